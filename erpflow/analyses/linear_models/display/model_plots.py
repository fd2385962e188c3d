"""Draw a linear model's design matrix, its trials' weights, and the trials that they tell apart."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.palettes import Blues9, interp_palette

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels, milliseconds, quality
from erpflow.plot import kit

_LOW_IS_DARK = list(interp_palette(Blues9, 65))
_LONGEST_NAME = 36


def design_matrix(data: kit.Data, *, subject: str | None = None) -> hv.Overlay:
    """Draw a linear model's design matrix, with one row per coefficient.

    The columns are one subject's trials, or the subjects of a model over subjects. Each row is
    scaled to its largest absolute value.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `glm` or `regress`, either stored or as the operator returned it.
    subject : str, optional
        The subject, if each has a model. By default it is the first.

    Returns
    -------
    holoviews.Overlay
        The Image "matrix", with the dimensions `scaled` and `value`.

    Examples
    --------
    >>> plot.design_matrix(results["fits"], subject="03")  # doctest: +SKIP
    """
    result = _read(data, "design_matrix", "design matrix", "Give the result of `glm` or `regress`.")
    _, rows, whose = _pick_fit(result, subject)
    result = kit.computed(result[["design_matrix"]].isel(trial=rows))
    matrix = result["design_matrix"].transpose("coefficient", "trial").values
    values = np.dstack([matrix / largest_values(matrix.T)[:, None], matrix])
    z = [kit.dimension("scaled", "Scaled"), kit.dimension("value", "Value")]
    names, style = shortened(labels(result, "coefficient")), kit.colour_scale(1, signed=True)
    return _image(result, "matrix", values, z, "Coefficient", names, f"{whose}Design matrix", style)


def trial_weights(
    data: kit.Data, *, channels: kit.Names = None, subject: str | None = None
) -> hv.Overlay:
    """Draw the weight of each trial at each channel of a weighted linear model.

    Dark trials count for less in the fit. Orange ones were rejected, or have no value. The weights
    of IRLS are averaged over time.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `glm` with the method `wls` or `irls`, stored or as the operator returned it.
    channels : str or list of str, optional
        The channels to draw. By default they are all, from left to right and from front to back.
    subject : str, optional
        The subject, by default the first.

    Returns
    -------
    holoviews.Overlay
        The Image "weights", whose columns are those of `design_matrix`.

    Examples
    --------
    >>> plot.trial_weights(results["fits"], subject="03")  # doctest: +SKIP
    """
    result = kit.as_dataset(data)
    result = result if has_weights(result) else _read_weighted(data)
    _, rows, whose = _pick_fit(result, subject)
    name = "mean_weight" if "mean_weight" in result else "weight"
    own = kit.computed(result[[name]].isel(trial=rows))
    if channels is None:
        own = kit.in_scalp_order(own)
    own = own.isel(channel=kit.pick_channels(own, channels))
    weights = quality.trial_weights(own)
    assert weights is not None
    style = {"cmap": _LOW_IS_DARK, "clim": (0, 1), "clipping_colors": {"NaN": "#e69f00"}}
    z, title = [kit.dimension("weight", "Weight")], whose + weights_title(result)
    return _image(result, "weights", weights.T, z, "Channel", labels(own, "channel"), title, style)


def weight_waves(
    data: kit.Data,
    *,
    subject: str | None = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw the mean of the tenth of trials with the highest weights, and of that with the lowest.

    The means are at the channel that varies most between trials. They show what the weights
    respond to, and do not test an effect.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `glm` with the method `wls` or `irls`, stored or as the operator returned it.
    subject : str, optional
        The subject, by default the first.
    positive : "up" or "down"
        The direction of positive values.
    colours : mapping or list, optional
        The colours of "high weight" and "low weight".

    Returns
    -------
    holoviews.Overlay
        Two Curves in the group "lines".

    Examples
    --------
    >>> plot.weight_waves(results["fits"], subject="03")  # doctest: +SKIP
    """
    result = _read_weighted(data)
    name, _, whose = _pick_fit(result, subject)
    place = labels(result, "fit_subject").index(name)
    fit = kit.computed(result[["weight_erp", "fit_channel"]].isel(fit=place))
    channel, times = int(fit["fit_channel"]), milliseconds(result["time"])
    names = [f"{name} weight" for name in labels(result, "weight_class")]
    y = kit.dimension("amplitude", "Amplitude", labels(result, "unit")[channel])
    means = fit["weight_erp"].transpose("weight_class", "time").values
    lines = kit.wave_layers(times, means, None, y, names, kit.pick_colours(names, colours))
    title = f"{whose}Trials of high and low weight at {labels(result, 'channel')[channel]}"
    return kit.frame(
        kit.zero_lines() + lines, kit.TIME, y, title=title, xlim=kit.time_range(times),
        positive=positive,
    )  # fmt: skip


def sampled(result: xr.Dataset) -> str:
    """Return what the rows of the design matrix stand for: "trial" or "subject"."""
    return "subject" if result.attrs.get("sampling_unit") == "subject" else "trial"


def rows_per_fit(result: xr.Dataset) -> dict[str, np.ndarray]:
    """Return each subject's rows of the design matrix. A model over subjects has the key ""."""
    subjects = np.array(labels(result, "trial_subject"))
    if sampled(result) == "subject":
        return {"": np.arange(subjects.size)}
    return {str(name): np.flatnonzero(subjects == name) for name in dict.fromkeys(subjects)}


def largest_values(matrix: np.ndarray) -> np.ndarray:
    """Return the largest absolute value of each column of (trial, coefficient), or 1 for zeros."""
    return np.array([kit.magnitude(column) for column in matrix.T])


def shortened(names: Sequence[str]) -> list[str]:
    """Cut the middle out of long names of coefficients."""
    return [n if len(n) <= _LONGEST_NAME else f"{n[:17]}…{n[-18:]}" for n in names]


def weights_title(result: xr.Dataset) -> str:
    """Return the title of the image of the weights."""
    over = ["time"] if "mean_weight" in result else []
    if (axis := extra_axis(result)) and (over or result.sizes["time"] > 1):
        over.append(AXES[axis].noun)
    return f"Weights, averaged over {' and '.join(over)}" if over else "Weights"


def has_weights(result: xr.Dataset) -> bool:
    """Return whether a result holds the weights of a fit by WLS or IRLS."""
    is_weighted = result.attrs.get("glm_method", "ols") != "ols"
    return "weight_erp" in result or (is_weighted and bool({"weight", "mean_weight"} & set(result)))


def _read(data: kit.Data, variable: str, noun: str, remedy: str) -> xr.Dataset:
    result = kit.as_dataset(data)
    if variable not in result:
        raise ErpflowError(f"these data hold no {noun}.", remedy)
    return result


def _read_weighted(data: kit.Data) -> xr.Dataset:
    if (axis := extra_axis(result := kit.as_dataset(data))) and has_weights(result):
        raise ErpflowError(
            f"trials of high and low weight are not compared in data with {AXES[axis].plural}.",
            "`plot.trial_weights` draws the weights themselves.",
        )
    remedy = "Give the result of `glm` with `method: wls` or `method: irls`."
    return _read(data, "weight_erp", "weights of trials", remedy)


def _pick_fit(result: xr.Dataset, subject: str | None) -> tuple[str, np.ndarray, str]:
    """Return the subject of one fit, its rows, and the words with which its title begins."""
    fits = rows_per_fit(result)
    if sampled(result) == "subject" and subject:
        problem = "one model was fitted to all subjects together."
        raise ErpflowError(problem, "Leave out `subject`.", "subject")
    name = list(fits)[kit.pick_names(list(fits), subject, "subject", "subject")[0]]
    return name, fits[name], f"Subject {name}: " if len(fits) > 1 else ""


def _image(
    result: xr.Dataset,
    name: str,
    values: np.ndarray,
    z: list[hv.Dimension],
    row_noun: str,
    rows: list[str],
    title: str,
    style: dict[str, Any],
) -> hv.Overlay:
    """Draw values (row, column) as an image. Column c, counted from 1, is centred on x = c."""
    x = kit.dimension(sampled(result), sampled(result).capitalize())
    y, count = kit.ROW.clone(label=row_noun), values.shape[1]
    image = hv.Image(values, [x, y], z, bounds=(0.5, 0.5 - len(rows), count + 0.5, 0.5))
    layer = kit.layer(image, name, colour_bar=z[0].label, hover=[z[-1].name], **style)
    ticks: dict[str, Any] = {"xticks": list(range(1, count + 1))} if count <= 20 else {}
    return kit.frame(
        [layer], x, y, title=title, xlim=(0.5, count + 0.5), rows=rows, width=700,
        height=max(kit.rows_height(len(rows), 20), 170), **ticks,
    )  # fmt: skip
