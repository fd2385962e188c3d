"""Draw the patterns of a decoding on the head."""

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.decoding.results import CLASS, DESCRIBING, PATTERN, SENSOR
from erpflow.core.axes import extra_axis
from erpflow.core.dataset import DIMS, OBSERVATION, kept, label_values
from erpflow.core.errors import ErpflowError, suggest
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.plot.maps import scalp_map


def decoding_patterns(
    data: kit.Data,
    *,
    time: kit.Time | None = None,
    window: kit.Window = None,
    subject: str | None = None,
    channel_type: str | None = None,
) -> hv.Overlay:
    """Draw the activity that the classifiers of `decode` picked up, as a map on the head.

    A pattern is the change at each channel that goes with one standard deviation of the
    classifier's score, towards the named class (Haufe et al., 2014). Unlike the weights, it can be
    read like a scalp map. It shows only noise at times where the AUC is at chance.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `decode`, either stored or as the operator returned it.
    time : time, optional
        The time, such as "400 ms". By default it is that of the highest mean AUC.
    window : pair of times, optional
        The window to average over instead, such as `["300 ms", "500 ms"]`.
    subject : str, optional
        One subject to draw instead of the mean. A bad channel does not count in the mean.
    channel_type : str, optional
        The type of sensor to draw, if there are several.

    Returns
    -------
    holoviews.Overlay
        One head for two classes, or else one for each class against the others.

    Examples
    --------
    >>> plot.decoding_patterns(results["scores"], time="300 ms")  # doctest: +SKIP
    """
    found = kit.observations(data, with_axis=True)
    if PATTERN not in found:
        remedy = "Give a step that ends with `decode`."
        raise ErpflowError("this result holds no patterns of a decoding.", remedy)
    subjects, chosen = label_values(found, "subject"), np.asarray(kept(found))
    if subject is not None:
        if str(subject) not in subjects[chosen]:
            remedy = suggest(subject, dict.fromkeys(subjects[chosen]))
            raise ErpflowError(f"subject {subject} was not decoded.", remedy, "subject")
        chosen = chosen & (subjects == str(subject))
    if not chosen.any():
        raise ErpflowError("no subject was decoded.", "See the warnings of `decode`.")
    found = found.isel({OBSERVATION: chosen})
    if time is None and window is None:
        time = _best_time(found)
    each = found[PATTERN].variable.to_base_variable()
    means = [each[subjects[chosen] == name].mean(OBSERVATION) for name in set(subjects[chosen])]
    values = xr.Variable.concat(means, "subject").mean("subject").values
    names = np.array([f"Pattern of {name}" for name in labels(found, CLASS)], dtype=object)
    coords = {
        "channel": labels(found, SENSOR),
        "time": found["time"].values,
        "condition": (OBSERVATION, names),
        "subject": (OBSERVATION, np.full(names.size, str(subject), dtype=object)),
    }
    described = (name for name in DESCRIBING if f"pattern_{name}" in found.coords)
    coords |= {name: ("channel", found[f"pattern_{name}"].values) for name in described}
    bad = (DIMS[:2], np.isnan(values).any(axis=2))
    maps = xr.Dataset({"signal": (DIMS, values), "bad": bad}, coords)
    who = None if subject is None else str(subject)
    return scalp_map(maps, time=time, window=window, subject=who, channel_type=channel_type)


def _best_time(found: xr.Dataset) -> float:
    """Return the time, in seconds, of the classifier with the highest mean AUC."""
    auc = found["signal"].isel(channel=0).mean(OBSERVATION).compute()
    if axis := extra_axis(auc):
        auc = auc.max(axis)
    return float(auc.idxmax("time"))
