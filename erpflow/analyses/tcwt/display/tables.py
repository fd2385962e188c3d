"""Build the report's tables of t-CWT classifiers."""

import xarray as xr

from erpflow.analyses.tcwt.tables import has_equal_priors, subjects_table
from erpflow.engine.tables import labels
from erpflow.report.markup import Block
from erpflow.report.number_format import count, in_per_cent, number, p_value
from erpflow.report.table import Column, table


def classification(result: xr.Dataset, step: str) -> Block:
    """Tabulate each subject's held-out error rates and AUC, and the biased error rate."""
    frame, levels = subjects_table(result), labels(result, "level")
    alpha = result.attrs["alpha"]
    columns = [Column("subject", "Subject"), Column("n_scored", "Trials scored", count)]
    for level in levels if len(levels) > 1 else ():
        columns.append(Column(f"error_rate: {level}", f"Errors, {level} (%)", in_per_cent))
        columns.append(Column(f"error_p: {level}", f"p, {level}", p_value))
    columns += [
        Column("error_rate", "Errors, total (%)", in_per_cent),
        Column("chance_rate", "Chance (%)", in_per_cent),
        Column("error_p", "p, total", p_value),
        Column("auc", "AUC", "{:.3f}".format),
        Column("error_rate_biased", "Biased errors (%)", in_per_cent),
    ]
    caption = "Each p is one-sided and binomial, and is not corrected across subjects. "
    if len(levels) > 1 and has_equal_priors(result):
        caption += "With equal priors, the total's p tests the mean of the two classes' rates. "
    elif len(levels) > 1:
        caption += "Chance is the error rate of always choosing the larger class. "
    caption += (
        f"Rows are shaded where the total's p is at most {alpha:g}. Biased errors are those of "
        "the training trials, and are no evidence; all else is held out."
    )
    if within := result.attrs.get("blocks"):
        caption += f" The rates and the AUC compare the classes within each {' and '.join(within)}."
    frame["found"] = frame["error_p"] <= alpha
    return table(
        frame, columns, caption=caption, source=f"tables/{step}_subjects.csv", flag="found"
    )


def classifier_tests(result: xr.Dataset, step: str) -> Block:
    """Tabulate each model's tests, and its numbers of outliers, features and components."""
    frame = subjects_table(result).dropna(subset="n_features")
    columns = [
        Column("subject", "Subject"),
        Column("hotelling_t2", "Hotelling T²", number),
        Column("hotelling_p", "Hotelling p", p_value),
        Column("randomisation_p", "Randomisation p", p_value),
        Column("tmax", "tmax", number),
        Column("tmax_critical", "Critical tmax", number),
        Column("tmax_p", "tmax p", p_value),
        Column("n_outliers", "Outliers", count),
        Column("n_features", "Extrema", count),
        Column("n_components", "Components", count),
        Column("n_selected", "Selected", count),
    ]
    caption = "T² tests the later half of each class, in components chosen on the earlier half."
    if "tmax" in frame:
        caption += (
            " The randomisation test extracts the features anew for each relabelling; tmax is the "
            "largest |t| in the scalograms."
        )
    caption += " An empty cell means that the test could not run."
    shown = [column for column in columns if column.name in frame]
    return table(frame, shown, caption=caption, source=f"tables/{step}_subjects.csv")
