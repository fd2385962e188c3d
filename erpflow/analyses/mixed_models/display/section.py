"""Build the part of a step's section that shows the random part of its mixed model."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.mixed_models.display.components import variance_components
from erpflow.core.axes import fold
from erpflow.engine.tables import labels
from erpflow.report import blocks
from erpflow.report.figures.figure import Parts
from erpflow.report.markup import Block
from erpflow.report.number_format import number, percent
from erpflow.report.table import Column, table

_HOW_TO_READ = (
    "A random intercept says how much the levels of a grouping factor, such as the subjects, differ "
    "in their mean. A random slope says how much they differ in an effect. The residual is what "
    "remains between single trials. A fit is singular if a variance is estimated as zero, or a "
    "correlation as perfect. That is common wherever the true variance is small, and it is no "
    "reason to take a slope out of the model."
)


def random_effects(result: xr.Dataset, step: str) -> Parts:
    """Yield the figure and the table of the variance components."""
    if result["statistic"].isnull().all():
        return
    yield blocks.heading("Variance components", step)
    yield blocks.paragraph(result.attrs["fit_text"])
    yield blocks.folded("How to read this", blocks.paragraph(_HOW_TO_READ))
    yield variance_components(result)
    yield _components_table(result, step)


def _components_table(result: xr.Dataset, step: str) -> Block:
    """Tabulate each component's standard deviation over the points that have the same unit."""
    result = fold(result[["statistic", "random_variance"]])
    units, tested = np.array(labels(result, "unit")), result["statistic"].notnull().values
    rows = []
    for unit in dict.fromkeys(units[tested.any(axis=1)]):
        spreads = np.sqrt(result["random_variance"].values[:, tested & (units == unit)[:, None]])
        for name, own in zip(labels(result, "variance_of"), spreads, strict=True):
            zero = np.mean(own < 1e-4 * spreads[-1])
            rows.append((name, unit, np.median(own), own.min(), own.max(), zero))
    frame = pd.DataFrame(rows, columns=["component", "unit", "median", "low", "high", "zero"])
    columns = [Column("component", "Component"), Column("unit", "Unit")]
    if tested.sum() == 1:
        columns.append(Column("median", "SD", number))
    else:
        titles = {"median": "Median SD", "low": "Smallest", "high": "Largest"}
        columns += [Column(name, title, number) for name, title in titles.items()]
        columns.append(Column("zero", "Fits with zero", percent))
    caption = (
        "The table gives the standard deviation (SD) of each random effect. That of a covariate's "
        "slope is per unit of the covariate. The file has the variances and correlations of each fit."
    )
    return table(frame, columns, caption=caption, source=f"tables/{step}_fits.csv")
