"""Page through recordings or trials that may be larger than memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.dataset import is_brain, kept, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import match_channels
from erpflow.core.quantities import parse_quantity
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.continuous import Continuous
from erpflow.plot import kit
from erpflow.plot.page_drawing import draw_page, usual_spacing
from erpflow.plot.pages import Page, recording_page, stream_ends, trial_page

_CHANNELS_IN_VIEW, _TRIALS_IN_VIEW = 32, 5
_DURATIONS = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0, 120.0, 300.0)
_SCALES = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
_AUTOMATIC = "automatic"
_SECONDS = kit.dimension("time", "Time", "s")


def browse(
    data: kit.Data | Continuous,
    *,
    channels: kit.Names = None,
    subject: str | None = None,
    start: kit.Time | None = None,
    duration: kit.Time | None = None,
    scale: str | None = None,
    positive: kit.Positive = "up",
) -> hv.DynamicMap:
    """Page through continuous recordings or through trials, and read only what is in view.

    The controls need a running notebook, such as JupyterLab. Drag the slider, or type a number
    in its box. To save a view, choose it with the arguments, and give the attribute `last` of the
    result to `holoviews.save`.

    Each channel is centred on its median in the view, and bad channels are grey. Where several
    samples share a pixel, their minimum and maximum are drawn, so no spike is lost. A recording
    shows its events, its gaps and its stretches that are marked bad. Trials lie side by side, with
    their conditions and the reasons for their rejection.

    Some operators need more than the view: a filter reads its own length on each side, and the first
    view after `detrend` or `reject_subjects` reads a whole recording or subject.

    Parameters
    ----------
    data : continuous recordings, xarray.Dataset or xarray.DataTree
        What `erpflow.read` or an operator returned, or a stored step of trials or averages.
    channels : str or list of str, optional
        The channels to offer, by default all. A view has up to 32 channels of one unit.
    subject : str, optional
        The subject on whom to open, by default the first.
    start, duration : time, optional
        The first view of a recording, such as "90 s" and "20 s". By default it is the first 10 s.
    scale : str, optional
        The distance between two channels, such as "100 uV". By default it suits the first view,
        and then stays the same.
    positive : "up" or "down"
        The direction of positive values.

    Returns
    -------
    holoviews.DynamicMap
        Its dimensions are `recording`, `start`, `duration`, `channels` and `scale`. For trials they
        are `subject`, `trials`, `first`, `channels` and `scale`; once the rejections are computed,
        `trials` can be "kept" or "rejected". A view is an Overlay of the groups "traces", "bad
        traces", "events" and "unused".

    Examples
    --------
    >>> plot.browse(erpflow.read("big.vhdr"), start="90 s")  # doctest: +SKIP
    >>> plot.browse(ops.reject(trials, peak_to_peak="150 uV"))  # doctest: +SKIP
    """
    kit.pick_names(["up", "down"], positive, "direction", "positive")
    if isinstance(data, Continuous):
        tables = [recording.channels for recording in data.recordings]
    elif start is not None or duration is not None:
        raise ErpflowError(
            "`start` and `duration` are times in a continuous recording, but these data are cut.",
            "Leave them out, and choose the trials with the slider.",
        )
    else:
        data = kit.observations(data)
        tables = [channels_of(data)]
    viewer = _Viewer(_channel_groups(tables, channels), positive)
    shared = [_choice("channels", "Channels", list(viewer.groups)), viewer.scales(scale)]
    if isinstance(data, Continuous):
        view, own = _of_recordings(data, viewer, subject, start, duration)
    else:
        view, own = _of_trials(data, viewer, subject)
    browser = hv.DynamicMap(view, kdims=[*own, *shared], cache_size=1)
    browser[tuple(each.default for each in browser.kdims)]  # This makes the first view `last`.
    return browser


@dataclass(eq=False)
class _Viewer:
    """This class draws pages, and remembers the automatic scale of each unit."""

    groups: dict[str, tuple[list[str], str]]
    positive: kit.Positive
    spacings: dict[str, float] = field(default_factory=dict)

    def scales(self, scale: str | None) -> hv.Dimension:
        units = list(dict.fromkeys(unit for _, unit in self.groups.values()))
        first, sizes = _AUTOMATIC, set[float](_SCALES)
        if scale is not None:
            with errors_at_option("scale"):
                size, unit = parse_quantity(scale, "amplitude")
            if size <= 0 or unit != units[0]:
                remedy = f"Give a positive amplitude in {units[0]}, or choose other `channels`."
                raise ErpflowError(f"{scale} is no scale for the first channels.", remedy, "scale")
            first, sizes = f"{size:g}", sizes | {size}
        values = [_AUTOMATIC, *dict.fromkeys(f"{size:g}" for size in sorted(sizes))]
        return _choice("scale", "Scale", values, first, " or ".join(filter(None, units)))

    def picks(self, group: str, table: Channels) -> list[int]:
        places = {str(name): place for place, name in enumerate(table.names)}
        return [places[name] for name in self.groups[group][0] if name in places]

    def draw(
        self, page: Page, names: Any, x: hv.Dimension, title: str, group: str, scale: str
    ) -> hv.Overlay:
        unit = self.groups[group][1]
        if scale == _AUTOMATIC and not self.spacings.get(unit):
            self.spacings[unit] = usual_spacing(page)
        spacing = (self.spacings[unit] or 1.0) if scale == _AUTOMATIC else float(scale)
        rows = max(len(own) for own, _ in self.groups.values())
        return draw_page(page, list(names), x, title, spacing, unit, self.positive, rows)


def _choice(
    name: str, label: str, values: Sequence[Any], first: Any = None, unit: str | None = None
) -> hv.Dimension:
    default = values[0] if first is None else first
    return hv.Dimension(name, label=label, values=list(values), default=default, unit=unit or None)


def _channel_groups(tables: list[Channels], wanted: kit.Names) -> dict[str, tuple[list[str], str]]:
    """Return the names and the unit of each set of channels that is shown together."""
    kinds = {
        str(name): (str(unit), bool(brain))
        for table in tables
        for name, unit, brain in zip(table.names, table.units, is_brain(table.types), strict=True)
    }
    names = list(kinds)
    units = dict.fromkeys(unit for unit, _ in sorted(kinds.values(), key=lambda own: not own[1]))
    if wanted is not None:
        listed = [str(name) for name in np.atleast_1d(np.asarray(wanted, dtype=object))]
        if not listed:
            raise ErpflowError("`channels` is empty.", "Name at least one.", "channels")
        with errors_at_option("channels"):
            names = [names[place] for place in match_channels(listed, names)]
        units = dict.fromkeys(kinds[name][0] for name in names)
    groups = {}
    for unit in units:
        own = [name for name in names if kinds[name][0] == unit]
        for part in np.array_split(own, -(-len(own) // _CHANNELS_IN_VIEW)):
            text = listing(part) if len(part) < 4 else f"{part[0]} to {part[-1]}"
            groups[text] = part.tolist(), unit
    return groups


def _seconds(given: kit.Time | None, default: float, option: str) -> float:
    with errors_at_option(option):
        return default if given is None else parse_quantity(given, "time").value


def _of_recordings(
    data: Continuous,
    viewer: _Viewer,
    subject: str | None,
    start: kit.Time | None,
    duration: kit.Time | None,
) -> tuple[Callable[..., hv.Overlay], list[hv.Dimension]]:
    names = [each.name for each in data.recordings]
    if len(set(names)) < len(names):
        names = [f"{place}: {name}" for place, name in enumerate(names, 1)]
    subjects = [str(each.labels.get("subject", "")) for each in data.recordings]
    first = kit.pick_names(subjects, subject, "subject", "subject")[0]
    ends = [float(stream_ends(each)[-1]) for each in data.recordings]
    begin, length = _seconds(start, 0.0, "start"), _seconds(duration, 10.0, "duration")
    if not 0 <= begin < ends[first]:
        remedy = f"Choose a time from 0 to {ends[first]:.6g} s."
        raise ErpflowError(f"{start} lies outside {names[first]}.", remedy, "start")
    if not 0 < length < np.inf:
        raise ErpflowError(f"a view cannot last {duration}.", "Give one like '10 s'.", "duration")

    def view(recording: str, start: float, duration: float, channels: str, scale: str) -> Any:
        chosen = data.recordings[names.index(recording)]
        picks = viewer.picks(channels, chosen.channels)
        page = recording_page(chosen, picks, start, duration)
        return viewer.draw(page, chosen.channels.names[picks], _SECONDS, recording, channels, scale)

    last = float(max(np.ceil(max(ends)) - 1, begin, 1))
    return view, [
        _choice("recording", "Recording", names, names[first]),
        # Panel loses the value of a slider whose dimension has a `unit`.
        hv.Dimension("start", label="Start (s)", range=(0.0, last), step=1.0, default=begin),
        _choice("duration", "Duration", sorted({*_DURATIONS, length}), length, "s"),
    ]


def _of_trials(
    data: xr.Dataset, viewer: _Viewer, subject: str | None
) -> tuple[Callable[..., hv.Overlay], list[hv.Dimension]]:
    n, table = data.sizes["observation"], channels_of(data)
    owners = label_values(data, "subject") if "subject" in data.coords else np.full(n, "all")
    subjects = [str(name) for name in dict.fromkeys(owners)]
    opening = subjects[kit.pick_names(subjects, subject, "subject", "subject")[0]]
    masks = {"all": np.ones(n, bool)}
    if "rejected" in data and data["rejected"].chunks is None:  # Otherwise all would be read.
        masks |= {"kept": kept(data), "rejected": ~kept(data)}
    noun = "Average" if "n_trials" in data else "Trial"
    span = kit.time_text(1000 * data["time"].values)
    x = kit.dimension("trial", f"{noun}, each from {span}")

    def view(subject: str, trials: str, first: int, channels: str, scale: str) -> Any:
        own = np.flatnonzero(owners == subject)
        among = np.flatnonzero(masks[trials][own])
        places = among[min(int(first), max(among.size, 1)) - 1 :][:_TRIALS_IN_VIEW]
        picks = viewer.picks(channels, table)
        page = trial_page(data, own[places], places + 1, picks, _TRIALS_IN_VIEW)
        which = "" if trials == "all" else f", {among.size:,} {trials}"
        title = f"Subject {subject}: {own.size:,} {noun.lower()}{'s' * (own.size != 1)}{which}"
        return viewer.draw(page, table.names[picks], x, title, channels, scale)

    most = max(int(np.unique(owners, return_counts=True)[1].max()), 2)
    return view, [
        _choice("subject", "Subject", subjects, opening),
        _choice("trials", f"{noun}s", list(masks)),
        hv.Dimension("first", label="First in view", range=(1, most), step=1, default=1),
    ]
