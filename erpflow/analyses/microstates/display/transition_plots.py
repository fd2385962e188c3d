"""Draw the matrix of transitions between microstates, against those expected from coverage."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.microstates.display import reading
from erpflow.core.errors import ErpflowError, counted
from erpflow.engine.tables import labels
from erpflow.plot import kit

MOST_NUMBERED = 8
"""With more states than this, the cells of the matrix are too small for numbers."""
_SMALLEST_LIMIT = 5.0  # percentage points; a narrower scale would make noise look strong
_FROM, _TO = kit.dimension("state", "From state"), kit.dimension("next_state", "To state")
_EXCESS = kit.dimension("excess", "Observed − expected", "% points")


def microstate_transitions(
    data: kit.Data, *, condition: str | None = None, subject: str | None = None
) -> hv.Overlay:
    """Draw how much more or less often each state follows another than coverage predicts.

    A row is the state that ends, and a column is the next state. Each cell gives the observed
    probability and, in brackets, the expected one. Its colour is their difference, on one scale
    for all conditions. The matrix is a description, and not a test.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `microstates`, either stored or as the operator returned it.
    condition : str, optional
        The condition to draw, by default the first.
    subject : str, optional
        One subject. By default the mean over subjects is drawn, or the first subject if each has
        their own maps.

    Returns
    -------
    holoviews.Overlay
        The Image in the group "cells" has the differences in percentage points.

    Examples
    --------
    >>> plot.microstate_transitions(results["states"], condition="rest")  # doctest: +SKIP
    """
    result = read_cells(data, subject)
    levels = list(dict.fromkeys(labels(result, "cell_level")))
    level = levels[kit.pick_names(levels, condition, "condition", "condition")[0]]
    means = {each: _mean_percentages(result, each) for each in levels}
    limit = max(_SMALLEST_LIMIT, *(np.nan_to_num(abs(a - b)).max() for a, b in means.values()))
    (observed, expected), names = means[level], labels(result, "state_name")
    excess, ends = observed - expected, (-0.5, len(names) - 0.5)
    layers = [
        kit.layer(
            kit.row_image(excess, ends, _EXCESS, _TO, _FROM), "cells", hover=[_EXCESS.name],
            colour_bar=_EXCESS.pprint_label, clipping_colors={"NaN": kit.MISSING},
            **kit.colour_scale(float(limit), signed=True),
        )
    ]  # fmt: skip
    cells = np.argwhere(np.isfinite(excess))
    if cells.size and len(names) <= MOST_NUMBERED:
        inks = ["#ffffff" if abs(excess[i, j]) > 0.6 * limit else kit.INK for i, j in cells]
        style: dict[str, Any] = {"text_color": kit.INK, "text_font_size": "11px"}
        for name, values, shift, form in (
            ("observed", observed, 0.16, "{:.0f}%"),
            ("expected", expected, -0.16, "({:.0f}%)"),
        ):
            texts = [(j, shift - i, form.format(values[i, j])) for i, j in cells]
            element = hv.Labels(texts, [_TO, _FROM], [name])
            layers.append(kit.layer(element, name, each={"text_color": inks}, **style))
    subjects = result["cell_subject"].values[np.array(labels(result, "cell_level")) == level]
    whose = f"mean of {counted(subjects.size, 'subject')}"
    side = 45 * min(max(len(names), 5), 10)
    return kit.frame(
        layers, _TO, _FROM, title=f"{level}: {whose if subjects.size > 1 else f'subject {subjects[0]}'}",
        xlim=ends, rows=names, xticks=list(enumerate(names)), width=side + 190, height=side + 80,
    )  # fmt: skip


def read_cells(data: kit.Data, subject: str | None) -> xr.Dataset:
    """Return the result with only the cells that have data, of one subject or of all.

    If each subject has their own maps, the default is the first subject.
    """
    result = reading.read_states(data)
    if "transition_expected" not in result:
        raise ErpflowError(
            "this result was stored by an earlier version, without expected transitions.",
            "Run the recipe again.",
        )
    result = result.isel(cell=result["cell_seconds"].values > 0)
    if subject is None and "subject" not in result.dims:
        return result
    subjects = labels(result, "cell_subject")
    known = list(dict.fromkeys(subjects))
    chosen = known[kit.pick_names(known, subject, "subject", "subject")[0]]
    return result.isel(cell=np.array(subjects) == chosen)


def _mean_percentages(result: xr.Dataset, level: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the observed and expected percentages (state, next state) of one level.

    Both are means over the same subjects: those in whom the row's state is followed by another.
    """
    own = result.isel(cell=np.array(labels(result, "cell_level")) == level)
    observed, expected = (
        own[name].transpose("cell", "state", "next_state").values
        for name in ("transition", "transition_expected")
    )
    seen = np.isfinite(observed) & ~np.eye(observed.shape[1], dtype=bool)
    weights = 100 / np.where(seen.any(axis=0), seen.sum(axis=0), np.nan)
    return np.nansum(observed * seen, axis=0) * weights, np.nansum(
        expected * seen, axis=0
    ) * weights
