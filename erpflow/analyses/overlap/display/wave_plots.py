"""Draw deconvolved waveforms beside the plain averages, and at values of a covariate."""

from collections.abc import Sequence

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.overlap import prediction
from erpflow.core.dataset import is_brain, kept, label_values
from erpflow.core.errors import ErpflowError, counted
from erpflow.engine.tables import milliseconds
from erpflow.ops.coefficients import MEAN, PLAIN, kinds_of
from erpflow.plot import kit
from erpflow.plugins import compute


def overlap_waves(
    data: kit.Data,
    *,
    channel: kit.Names = None,
    conditions: kit.Names = None,
    subject: str | None = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw each deconvolved waveform as a solid line, and its plain average as a dashed one.

    Both are means over subjects. A subject in whom the channel is bad is left out.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `deconvolve`, perhaps followed by `baseline` or `select`.
    channel : str or list of str, optional
        A channel, or several whose mean is drawn. By default, it is the one that the correction
        for overlap changes most.
    conditions : str or list of str, optional
        The conditions or other coefficients to draw. By default, slopes and differences are not.
    subject : str, optional
        One subject to draw instead of the mean over subjects.
    positive : "up" or "down"
        The direction of positive values.
    colours : mapping or list, optional
        The conditions' colours.

    Returns
    -------
    holoviews.Overlay
        Two Curves per condition in the group "lines".

    Examples
    --------
    >>> plot.overlap_waves(results["responses"], channel="Pz")  # doctest: +SKIP
    """
    data, waves, place = _read(data, channel, subject)
    condition_of = label_values(data, "condition")
    known = list(dict.fromkeys(condition_of))
    if conditions is None:
        names = list(dict.fromkeys(condition_of[kinds_of(data) == MEAN])) or known
    else:
        wanted = kit.pick_conditions(xr.Dataset(coords={"level": known}), conditions)
        names = [known[i] for i in wanted]
    subjects = label_values(data, "subject")
    means = [
        _mean(wave[condition_of == name], subjects[condition_of == name])
        for wave in waves
        for name in names
    ]
    return _draw(
        data,
        np.array(means),
        names + [f"{name}, plain average" for name in names],
        2 * kit.pick_colours(names, colours, known),
        ["solid"] * len(names) + ["dashed"] * len(names),
        place,
        positive,
    )


def predicted_waves(
    data: kit.Data,
    *,
    covariate: str | None = None,
    values: Sequence[float] | None = None,
    condition: str | None = None,
    channel: kit.Names = None,
    subject: str | None = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw the waveform that the model predicts at several values of a covariate.

    Each subject's waveform is predicted from their own coefficients, with the other predictors at
    their means. The lines are the means over subjects.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `deconvolve`, perhaps followed by `baseline`.
    covariate : str, optional
        The label of a covariate or spline, by default the first.
    values : list of float, optional
        Its values, in its own unit. By default, they are its 10th, 50th and 90th percentiles.
    condition : str, optional
        The condition, by default the first whose model has the covariate.
    channel : str or list of str, optional
        A channel, or several whose mean is drawn. By default, it is the one that the correction
        for overlap changes most.
    subject : str, optional
        One subject to draw instead of the mean over subjects.
    positive : "up" or "down"
        The direction of positive values.
    colours : list, optional
        The lines' colours.

    Returns
    -------
    holoviews.Overlay
        One Curve per value in the group "lines".

    Examples
    --------
    >>> plot.predicted_waves(results["responses"], values=[0.3, 0.5])  # doctest: +SKIP
    """
    data, (waves, _), place = _read(data, channel, subject)
    usual = prediction.covariates(data)
    pairs = [key for key in usual if covariate in (None, key[0]) and condition in (None, key[1])]
    if not pairs:
        has = "; ".join(f"{label} for {name}" for label, name in usual)
        raise ErpflowError(
            "the model has no such covariate.",
            f"It has {has}." if has else "Add a covariate to the `formula` of `deconvolve`.",
            "covariate",
        )
    covariate, condition = pairs[0]
    try:
        at = np.array(usual[pairs[0]] if values is None else values, float).ravel()
    except ValueError:
        at = np.empty(0)
    if not at.size or not np.isfinite(at).all():
        raise ErpflowError(f"{values!r} are not numbers.", "Give them without a unit.", "values")
    described, subjects = prediction.descriptions(data), label_values(data, "subject")
    fits = np.array([about["fit"] for about in described], dtype=object)
    predicted, owners = [], []
    for name in dict.fromkeys(fits):
        rows = np.flatnonzero(fits == name)
        weights = prediction.weights([described[i] for i in rows], condition, covariate, at)
        if (used := weights.any(axis=0)).any():
            predicted.append(weights[:, used] @ waves[rows[used]])
            owners.append(subjects[rows[0]])
    means = np.array([_mean(each, np.array(owners)) for each in np.swapaxes(predicted, 0, 1)])
    names = [f"{covariate} = {value:g}" for value in at]
    shades = kit.pick_colours(names, colours)
    return _draw(data, means, names, shades, None, f"{condition} at {place}", positive)


def has_fit(data: kit.Data) -> bool:
    """Return whether the data are still the coefficients that `deconvolve` gave."""
    data = kit.as_dataset(data)
    return kit.has_observations(data) and PLAIN in kit.observations(data)


def _read(
    data: kit.Data, channel: kit.Names, subject: str | None
) -> tuple[xr.Dataset, np.ndarray, str]:
    """Return the data at the chosen channels, both estimates (2, observation, time), and a title."""
    if not has_fit(data):
        raise ErpflowError(
            "these data are not the coefficients of `deconvolve`.",
            "Give a step that ends with `deconvolve`, or with `baseline` or `select` after it.",
        )
    data = kit.observations(data, subject)
    usable = xr.Variable("observation", kept(data))
    usable = usable & ~data["bad"].variable if "bad" in data else usable
    both = xr.Variable.concat(
        [data[name].variable.where(usable) for name in ("signal", PLAIN)], "of"
    )
    if channel is None:
        is_mean = kinds_of(data) == MEAN
        change = (both[0] - both[1])[is_mean if is_mean.any() else ~is_mean]
        (sizes,) = compute(
            (change.fillna(0).sum("observation") ** 2).sum("time").data, what="Reading"
        )
        types = data["channel_type"].values
        first = types[is_brain(types).argmax()]
        channel = str(data["channel"].values[np.where(types == first, sizes, -1).argmax()])
    picks, place = kit.pick_mean(data, channel)
    (waves,) = compute(both.isel(channel=picks).mean("channel", skipna=False).data, what="Reading")
    n = len(set(label_values(data, "subject")[np.isfinite(waves[0]).any(axis=1)]))
    who = f"subject {subject}" if subject is not None else counted(n, "subject")
    return data.isel(channel=picks), waves, f"{place} ({who})"


def _mean(waves: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Return the mean of waveforms (observation, time), in which every subject counts equally."""
    return pd.DataFrame(waves).groupby(subjects).mean().mean().to_numpy()


def _draw(
    data: xr.Dataset,
    means: np.ndarray,
    names: list[str],
    colours: list[str],
    dashes: list[str] | None,
    title: str,
    positive: kit.Positive,
) -> hv.Overlay:
    times, y = milliseconds(data["time"]), kit.amplitude(data, 0).clone(soft_range=(0, 0))
    layers = kit.zero_lines() + kit.wave_layers(times, means, None, y, names, colours, dashes)
    return kit.frame(
        layers, kit.TIME, y, title=title, xlim=kit.time_range(times), positive=positive,
        width=760, legend="right",
    )  # fmt: skip
