"""Read the arguments that all plots share, and choose what a plot shows without them."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr

from erpflow.core.axes import extra_axis
from erpflow.core.dataset import SOURCE, window_slice
from erpflow.core.errors import ErpflowError, errors_at_option, listing, suggest
from erpflow.core.names import match_channels
from erpflow.core.quantities import parse_quantity
from erpflow.core.reads import note_read
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.engine.tables.effects import outright_rejections
from erpflow.plot.kit.head import in_scalp_order, leading_type
from erpflow.plot.kit.reading import is_test, one_family

Names = str | Sequence[str] | None
Time = str | float
"""A time with its unit, such as "400 ms". A bare number is in seconds."""
Window = Sequence[Time] | None

UNCORRECTED = "uncorrected"
_USUAL_ALPHA = 0.05
_BROKEN = 3  # times the median noise of the channels


def pick_channels(data: xr.Dataset, names: Names, option: str = "channels") -> list[int]:
    """Return the indices of the named channels, or of all. `*` in a name stands for any text."""
    if names is None:
        return list(range(data.sizes["channel"]))
    with errors_at_option(option):
        return match_channels(_as_list(names, option), labels(data, "channel"))


def pick_mean(data: xr.Dataset, channel: Names) -> tuple[list[int], str]:
    """Return the indices of the channels that `channel` averages, and a name for their mean.

    Without `channel`, that is the channel on which a plot opens.
    """
    if channel is None and (point := tested_point(data)):
        channel = point[0]
    picks = [opening(data)[0]] if channel is None else pick_channels(data, channel, "channel")
    names, units = ([labels(data, key)[i] for i in picks] for key in ("channel", "unit"))
    if len(set(units)) > 1:
        raise ErpflowError(
            f"channels in {listing(dict.fromkeys(units))} cannot be averaged.",
            "Choose channels of one type.",
            "channel",
        )
    return picks, names[0] if len(names) == 1 else f"mean of {listing(names, 6)}"


def pick_names(known: Sequence[str], names: Names, noun: str, option: str) -> list[int]:
    """Return the indices of `names` among the `known` ones, or of all."""
    wanted = known if names is None else _as_list(names, option)
    for name in wanted:
        if name not in known:
            raise ErpflowError(f"there is no {noun} {name!r}.", suggest(name, known), option)
    return [list(known).index(name) for name in dict.fromkeys(wanted)]


def pick_conditions(data: xr.Dataset, conditions: Names) -> list[int]:
    """Return the indices along `level` of the named conditions, or of all."""
    return pick_names(labels(data, "level"), conditions, "condition", "conditions")


def pick_window(seconds: xr.DataArray, window: Window, option: str = "window") -> slice:
    """Return the samples within a window, including both ends, or all of them."""
    if window is None:
        return slice(None)
    remedy = 'Give a start and a later end, as in ["300 ms", "500 ms"].'
    if isinstance(window, str) or np.shape(window) != (2,):
        raise ErpflowError(f"{window!r} is not a window.", remedy, option)
    try:
        start, end = (parse_quantity(time, "time").value for time in window)
        if start > end:
            raise ErpflowError("the window ends before it starts.", remedy)
        return window_slice(seconds.values, (start, end))
    except ErpflowError as error:
        problem = error.problem.replace("outside the epoch", "outside the data")
        within = f"Choose a window within them.{_why_shorter(seconds)}"
        remedy = error.remedy.replace(
            "Choose a window within the epoch, or cut longer epochs.", within
        )
        raise ErpflowError(problem, remedy, option) from None


def pick_time(seconds: xr.DataArray, time: Time) -> int:
    """Return the index of the sample that is nearest to a time within the data."""
    with errors_at_option("time"):
        wanted = 1000 * parse_quantity(time, "time").value
    times = milliseconds(seconds)
    nearest = int(np.abs(times - wanted).argmin())
    if abs(times[nearest] - wanted) > np.diff(times).max(initial=0.5):
        raise ErpflowError(
            f"{time_text(np.array([wanted]))} lies outside the data, {time_text(times)}.",
            f'Choose a time within them, with its unit, as in "400 ms".{_why_shorter(seconds)}',
            "time",
        )
    return nearest


def time_text(times: np.ndarray) -> str:
    """Write the first and last of some times in ms as "300 to 500 ms", or one as "400 ms"."""
    ends = dict.fromkeys(f"{round(float(t), 1) + 0.0:.10g}" for t in (times[0], times[-1]))
    return " to ".join(ends).replace("-", "−") + " ms"


def pick_correction(result: xr.Dataset, correction: str | None) -> str:
    """Return the label of a test's correction, by default its first, or "uncorrected"."""
    known = [*labels(result, "method"), UNCORRECTED]
    return known[pick_names(known, correction, "correction", "correction")[0]]


def pick_quantity(result: xr.Dataset, quantity: str | None) -> str:
    """Return the name of the test's variable that is to be drawn, by default its statistic."""
    known = [name for name in ("statistic", "estimate") if name in result]
    return known[pick_names(known, quantity, "quantity", "quantity")[0]]


def check_limit(limit: float | None) -> float | None:
    """Return the end of a colour scale, which must be a positive number if it is given."""
    if limit is not None and not (isinstance(limit, Real) and 0 < limit < np.inf):
        remedy = "Give a number above zero, in the unit of the colours."
        raise ErpflowError(f"the limit cannot be {limit!r}.", remedy, "limit")
    return limit


def significant(result: xr.Dataset, correction: str | None = None) -> np.ndarray:
    """Return which points of one family of a test are significant, as booleans (channel, time)."""
    label = pick_correction(result, correction)
    if label not in labels(result, "method"):
        return plane(result["p"]) <= result.attrs.get("alpha", _USUAL_ALPHA)
    marks = plane(result["significant"].sel({"method": label})).astype(bool)
    return marks | outright_rejections(result, label)


def opening(data: xr.Dataset, correction: str | None = None) -> tuple[int, int]:
    """Return the indices of the channel and the sample on which a plot opens.

    For one family of a test, that is the strongest significant point, or else the strongest one.
    For the result of `means`, it is where the conditions differ most, among the channels that are
    not far noisier than the rest. The sample then counts along `epoch_time`.
    """
    count = data.sizes["channel"]
    order = in_scalp_order(data.assign_coords(place=("channel", np.arange(count))))
    eligible = np.zeros(count, bool)
    eligible[order["place"].values] = leading_type(order)
    if "statistic" in data:
        statistic, marked = plane(data["statistic"]), significant(data, correction)
        strength = {"both": np.abs(statistic), "greater": statistic, "less": -statistic}
        points = marked if marked.any() else eligible[:, None] & ~np.isnan(statistic)
        best = np.where(points, strength[data.attrs["tail"]], -np.inf).argmax()
        return divmod(int(best), statistic.shape[1])
    erp, half = (
        np.nan_to_num(data[name].transpose("level", "channel", ...).values)
        for name in ("erp", "erp_ci")
    )
    contrast = np.ptp(erp, axis=0) if len(erp) > 1 else np.abs(erp[0])
    noise = (half if half.any() else np.abs(np.diff(erp, prepend=erp[..., :1]))).mean(axis=(0, 2))
    sound = eligible & (noise <= _BROKEN * np.median(noise[eligible]))
    if "marked_bad" in data.coords:
        sound &= ~data["marked_bad"].values
    channel = int(np.where(sound if sound.any() else eligible, contrast.mean(axis=1), -1).argmax())
    return channel, int(contrast[channel].argmax())


def tested_point(data: xr.Dataset) -> tuple[str, float] | None:
    """Return the channel and the time in seconds of the peak of the run's first related test.

    That is a test of some of these conditions and channels. Without one, for a test itself, and for
    data that is not stored, it is None.
    """
    if "statistic" in data or not (stored := data.encoding.get(SOURCE)):
        return None
    levels, channels = labels(data, "level"), labels(data, "channel")
    peak = related_peak(stored[0], levels, channels)
    note_read("peak", levels, channels, value=peak)
    return peak


def related_peak(
    tree: xr.DataTree, levels: list[str], channels: list[str]
) -> tuple[str, float] | None:
    """Return the peak of a run's first test of some of these conditions and channels, if any."""
    for step in tree.children.values():
        test, own = step.to_dataset(), set(levels)
        if extra_axis(test):
            continue
        if is_test(test) and "tail" in test.attrs and own & set(labels(test, "level")):
            test = one_family(test)
            channel, sample = opening(test)
            if (name := labels(test, "channel")[channel]) in channels:
                return name, float(test["time"].values[sample])
    return None


def family_text(data: xr.Dataset) -> str:
    """Return the words that name the family that `one_family` chose, or an empty text."""
    name = data.attrs.get("family", "")
    return (
        f"Subject {name}" if data.attrs.get("family_of") == "subject" else name.replace(":", " × ")
    )


def _why_shorter(seconds: xr.DataArray) -> str:
    return "" if seconds.name == "epoch_time" else " A test has results only in its tested window."


def _as_list(names: str | Sequence[str], option: str) -> list[str]:
    listed = [str(name) for name in np.atleast_1d(np.asarray(names, dtype=object))]
    if not listed:
        raise ErpflowError(f"`{option}` is empty.", "Name at least one, or leave it out.", option)
    return listed
