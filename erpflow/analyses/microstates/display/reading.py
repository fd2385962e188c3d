"""Read the maps and the labelled traces of a microstates result, for its plots and figures."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.errors import ErpflowError, listing
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.report.number_format import time

STATE = kit.dimension("state", "State")
# These colours are Paul Tol's, and differ from the colours of the conditions. If two states share
# a colour, their letters tell them apart.
_COLOURS = [
    "#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377",
    "#ee7733", "#332288", "#44aa99", "#8c613c", "#ffaabb", "#999933",
]  # fmt: skip


def read_states(data: kit.Data) -> xr.Dataset:
    """Return a microstates result in memory, without the labels of all its samples."""
    result = kit.as_dataset(data)
    if result.attrs.get("kind") != "microstates":
        raise ErpflowError(
            "these data hold no microstates.", "Give the result of the operator `microstates`."
        )
    return kit.computed(result.drop_dims(["observation", "time", "gap"], errors="ignore"))


def of_subject(result: xr.Dataset, subject: str | None) -> xr.Dataset:
    """Return one subject's part of a result, by default the first, if each has their own maps.

    The subject is then named in `attrs["owner"]`. A result with shared maps is returned whole.
    """
    if "subject" not in result.dims:
        if subject is not None and set(labels(result, "cell_subject")) != {str(subject)}:
            raise ErpflowError(
                f"these maps were not fitted to subject {subject!r} alone.",
                "Leave out `subject`, or give `microstates` the option `group: false`.",
                "subject",
            )
        return result
    known = labels(result, "subject")
    place = kit.pick_names(known, subject, "subject", "subject")[0]
    own = np.array(labels(result, "trace_subject")) == known[place]
    return result.isel(subject=place, trace=own).assign_attrs(owner=known[place])


def owner_title(result: xr.Dataset, title: str = "") -> str:
    """Return a title that begins with the subject whom `of_subject` chose, if there is one."""
    owner = f"Subject {result.attrs['owner']}" if "owner" in result.attrs else ""
    return ": ".join(part for part in (owner, title) if part)


def state_colours(
    result: xr.Dataset, colours: kit.Colours = None, names: list[str] | None = None
) -> list[str]:
    """Return the colour of each of the named states, or of all."""
    known = labels(result, "state_name")
    names, usual = names or known, dict(zip(known, cycle(_COLOURS)))
    chosen = kit.one_for_each(names, colours, [usual[name] for name in names], known, "colours")
    return kit.pick_colours(names, chosen)


def read_traces(result: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Return the trace of each level, from a result that `of_subject` gave.

    A trace has a `title`, the `signal` (time, channel), and the `label`, `gfp` and `fitted`
    intensity (time,). The last two are on one scale, and are NaN where there is no state.
    """
    if not result.sizes["trace"]:
        raise ErpflowError(
            f"the result keeps no labelled waveform of subject {result.attrs.get('owner')!r}.",
            "It keeps those of the first few subjects only. Choose one of them, or `select` this "
            "subject before `microstates`.",
            "subject",
        )
    traces = {}
    for place, level in enumerate(labels(result, "trace_level")):
        one = result.isel(trace=place)
        label = one["trace_label"].values
        fitted = one["trace_intensity"].values / np.sqrt(result.sizes["channel"])
        traces[level] = {
            "title": _title(one),
            "label": label,
            "gfp": np.where(label >= 0, one["trace_gfp"].values, np.nan),
            "fitted": np.where(label >= 0, fitted, np.nan),
            "signal": one["trace_signal"].transpose("trace_time", "channel").values,
        }
    return traces


def pick_traces(traces: dict[str, dict[str, Any]], conditions: kit.Names, option: str) -> list[str]:
    """Return the named levels, or all that have a trace."""
    known = list(traces)
    try:
        return [known[i] for i in kit.pick_names(known, conditions, "condition", option)]
    except ErpflowError as error:
        remedy = f"The result keeps the labelled waveforms of {listing(known, 16)}."
        raise ErpflowError(error.problem, remedy, option) from None


def strongest_sample(trace: dict[str, Any]) -> int:
    """Return the index of the sample with the largest GFP."""
    return int(np.nan_to_num(trace["gfp"]).argmax())


def _title(trace: xr.Dataset) -> str:
    level, subject = trace["trace_level"].item(), trace["trace_subject"].item()
    if trace.attrs["continuous"]:
        start = time(float(trace["trace_start"]))
        return f"{level}: an excerpt of subject {subject}, from {start} s"
    if trace.attrs["fit_on"] != "averages":
        return f"{level}: the first usable epoch of subject {subject}"
    if subject in labels(trace, "cell_subject"):
        return f"{level}: the average of subject {subject}"
    return f"{level}: grand average"
