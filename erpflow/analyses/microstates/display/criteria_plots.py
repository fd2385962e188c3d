"""Draw the criteria that chose the number of microstates, and the variance that they explain."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from erpflow.analyses.microstates.criteria import CLUSTER_CRITERIA, CRITERIA, over_subjects
from erpflow.analyses.microstates.display import reading
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels
from erpflow.plot import kit

_NUMBER = kit.dimension("states", "Number of states")


def microstate_criteria(
    data: kit.Data, *, subject: str | None = None, colours: kit.Colours = None
) -> hv.Overlay:
    """Draw both cross-validation criteria against the number of microstates, on a log scale.

    The chosen number is marked. By default it is the one with the smallest modified criterion. The
    generalised criterion is drawn for comparison.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `microstates`, either stored or as the operator returned it.
    subject : str, optional
        One subject, if each has their own maps. By default their geometric mean is drawn.
    colours : mapping or list, optional
        The colours of the curves "modified" and "generalised".

    Returns
    -------
    holoviews.Overlay
        One Curve per criterion in the group "lines".

    Examples
    --------
    >>> plot.microstate_criteria(results["states"])  # doctest: +SKIP
    """
    result = _read_search(data, subject)
    curves = {}
    for label, name in (("modified", "mcv"), ("generalised", "gcv")):
        values = _per_owner(result, name)
        curves[label] = np.exp(np.log(np.where(values > 0, values, np.nan)).mean(axis=0))
    both, unit = np.concatenate(list(curves.values())), labels(result, "unit")[0]
    both = both[np.isfinite(both)] if np.isfinite(both).any() else np.ones(1)
    ylim = (float(both.min() / 1.2), float(both.max() * 1.2))
    y = kit.dimension("criterion", "Criterion", f"({unit})²" if "/" in unit else f"{unit}²")
    return _against_number(
        result, curves, kit.pick_colours(list(curves), colours), y, "Cross-validation criteria",
        ylim=ylim, logy=True, yticks=_log_ticks(*ylim), ylabel=f"Criterion ({y.unit}, log scale)",
    )  # fmt: skip


def microstate_variance(data: kit.Data, *, subject: str | None = None) -> hv.Overlay:
    """Draw the explained variance R² against the number of microstates, and mark the chosen one.

    R² is computed on the data that was fitted. More states thus tend to raise it, whether or not
    they are real.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `microstates`, either stored or as the operator returned it.
    subject : str, optional
        One subject, if each has their own maps. By default their mean is drawn.

    Returns
    -------
    holoviews.Overlay
        The Curve in the group "lines" has R² in per cent.

    Examples
    --------
    >>> plot.microstate_variance(results["states"])  # doctest: +SKIP
    """
    result = _read_search(data, subject)
    curves = {"": 100 * _per_owner(result, "candidate_r2").mean(axis=0)}
    y = kit.dimension("r2", "R²", "%")
    return _against_number(result, curves, [kit.INK], y, "Explained variance", ylim=(0, 104))


def microstate_indices(
    data: kit.Data, *, subject: str | None = None, colours: kit.Colours = None
) -> hv.Overlay:
    """Draw the five indices of clustering against the number of microstates.

    Each index is scaled from 0 at its worst number to 1 at its best. The chosen number is marked.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `microstates`, either stored or as the operator returned it.
    subject : str, optional
        One subject, if each has their own maps. By default the mean over subjects is drawn.
    colours : mapping or list, optional
        The colours of the curves, such as "silhouette" and "Dunn".

    Returns
    -------
    holoviews.Overlay
        One Curve per index in the group "lines".

    Examples
    --------
    >>> plot.microstate_indices(results["states"])  # doctest: +SKIP
    """
    result, curves = _read_search(data, subject), {}
    if "silhouette" not in result:
        problem = "this result holds no indices of clustering."
        raise ErpflowError(problem, "Run `microstates` with a range of `states`.")
    for name in CLUSTER_CRITERIA:
        values = over_subjects(name, _per_owner(result, name))
        values = values if CRITERIA[name].best == "largest" else -values
        if np.isfinite(values).any():
            below, reach = np.nanmax(values) - values, np.nanmax(values) - np.nanmin(values)
            curves[CRITERIA[name].words.removesuffix(" index")] = 1 - below / (reach or 1)
    y, chosen = (
        kit.dimension("index", "Worst (0) to best (1)"),
        kit.pick_colours(list(curves), colours),
    )
    return _against_number(result, curves, chosen, y, "Indices of clustering", ylim=(-0.05, 1.05))


def _read_search(data: kit.Data, subject: str | None) -> xr.Dataset:
    result = reading.read_states(data)
    if "mcv" not in result:
        raise ErpflowError(
            "these maps came from a `model`, so no numbers of states were compared.",
            "Give the step in which the maps were fitted.",
        )
    return result if subject is None else reading.of_subject(result, subject)


def _per_owner(result: xr.Dataset, name: str) -> np.ndarray:
    """Return a variable with shape (owner, candidate). An owner is a subject or the whole group."""
    return result[name].transpose(..., "candidate").values.reshape(-1, result.sizes["candidate"])


def _against_number(
    result: xr.Dataset,
    curves: dict[str, np.ndarray],
    colours: list[str],
    y: hv.Dimension,
    title: str,
    ylim: kit.Range,
    **options: Any,
) -> hv.Overlay:
    tried, chosen, layers = result["candidate"].values, result.sizes["state"], []
    for (label, values), colour in zip(curves.items(), colours, strict=True):
        line = hv.Curve((tried, values), _NUMBER, y)
        layers += [
            kit.layer(line, "lines", label=label, color=colour, line_width=2),
            kit.layer(hv.Scatter(line), "dots", hover=[_NUMBER.name, y.name], color=colour, size=7),
        ]
    mark = hv.Curve(([chosen, chosen], list(ylim)), _NUMBER, y)
    layers.append(
        kit.rule(mark, "chosen", label=f"chosen: {chosen}", color=kit.INK, line_dash="dashed")
    )
    return kit.frame(
        layers, _NUMBER, y, title=reading.owner_title(result, title), ylim=ylim,
        xlim=(tried[0] - 0.5, tried[-1] + 0.5), xticks=tried[:: -(-tried.size // 12)].tolist(),
        width=540, height=280, legend="right", **options,
    )  # fmt: skip


def _log_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Choose the ticks of a log axis, as the usual ones are too few within one or two decades."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    ticks: Any = np.outer(decades, [1, 2, 5] if decades.size <= 3 else [1]).ravel()
    if high < 5 * low:
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [(float(tick), f"{tick:g}") for tick in ticks if low <= tick <= high]
