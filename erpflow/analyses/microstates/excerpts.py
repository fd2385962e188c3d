"""Choose the pieces of signal, with their labels, that a report of microstates shows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from erpflow.analyses.microstates.backfit import SERIES, BackFit, sample_series
from erpflow.analyses.microstates.blocks import Block
from erpflow.analyses.microstates.fit import grand_averages
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths import segmentation
from erpflow.analyses.microstates.maths.segmentation import Rule
from erpflow.plugins import compute

_MOST_TRACES = 16
_EXCERPT_SECONDS = 3


class Trace(NamedTuple):
    """A trace is one average, epoch or piece of a recording that the report shows."""

    subject: str
    """This names the subject of the trace, or the whole group for a grand average."""
    level: str
    """This is the name of the level that the trace belongs to."""
    start: float
    """This is the start within the recording, in seconds. It is 0 for epochs."""
    samples: np.ndarray
    """The samples have shape (time, channel)."""
    series: dict[str, np.ndarray]
    """These are the label, the intensity and the GFP, each with shape (time,)."""


def average_traces(
    study: StateStudy,
    keep: np.ndarray,
    owner_of: np.ndarray,
    owners: np.ndarray,
    maps: np.ndarray,
    rule: Rule,
) -> list[Trace]:
    """Return one labelled trace per level, from the averages of each owner of maps.

    An owner is the whole group or one subject, and `maps` has shape (owner, state, channel). At
    most 16 traces are returned.
    """
    traces = []
    for place, owner in enumerate(owners[:_MOST_TRACES]):
        erps, levels = grand_averages(study, keep & (owner_of == place))
        erps = rule.free_of_reference(erps)
        series = sample_series(segmentation.back_fit_each(erps, maps[place], rule), maps.shape[2])
        for i, level in enumerate(levels):
            own = {name: values[i] for name, values in series.items()}
            traces.append(Trace(owner, study.levels[level], 0.0, erps[i], own))
    return traces[:_MOST_TRACES]


def example_traces(
    study: StateStudy, blocks: Sequence[Block], found: BackFit, rule: Rule, each_subject: bool
) -> list[Trace]:
    """Return the first labelled epoch, or the first labelled seconds, of each level.

    If `each_subject` is true, there is one trace per subject and level. At most 16 traces are
    returned.
    """
    traces: dict[Any, Trace] = {}
    for block, labelled in zip(blocks, found.labelled, strict=True):
        for place in np.flatnonzero(labelled):
            row = block.rows[place]
            subject, level = study.subjects[row], study.levels[study.level_of[row]]
            key = (subject if each_subject else "", level)
            if key in traces or len(traces) == _MOST_TRACES:
                continue
            span = slice(block.start, block.start + block.core.stop - block.core.start)
            loaded = compute(*(v[row, span] for v in found.series.values()), what="Loading")
            series = dict(zip(SERIES, loaded, strict=True))
            (signal,) = compute(block.signal[int(place), :, block.core], what="Loading")
            if study.continuous:
                first = int((series["label"] >= 0).argmax())
                part = slice(first, first + round(_EXCERPT_SECONDS * study.rate))
            else:
                first, part = 0, slice(None)
            traces[key] = Trace(
                subject,
                level,
                (block.start + first) / study.rate,
                rule.free_of_reference(signal[:, part]),
                {name: values[part] for name, values in series.items()},
            )
    return list(traces.values())


def trace_variables(traces: Sequence[Trace], start: float, rate: float) -> tuple[dict, dict]:
    """Return the `trace_*` variables and coordinates of the result, as two dictionaries.

    Shorter traces are padded to the length of the longest.
    """
    n = max(len(trace.samples) for trace in traces)

    def pad(values: np.ndarray, fill_value: Any) -> np.ndarray:
        """Extend `values` along its first axis to the length of the longest trace."""
        return np.concatenate([values, np.full((n - len(values), *values.shape[1:]), fill_value)])

    variables = {
        f"trace_{name}": (
            ("trace", "trace_time"),
            [pad(t.series[name], fill_value) for t in traces],
        )
        for name, fill_value in SERIES.items()
    }
    signals = np.array([pad(trace.samples, np.nan).T for trace in traces])
    return variables | {"trace_signal": (("trace", "channel", "trace_time"), signals)}, {
        "trace_subject": ("trace", np.array([trace.subject for trace in traces], dtype=object)),
        "trace_level": ("trace", np.array([trace.level for trace in traces], dtype=object)),
        "trace_start": ("trace", [trace.start for trace in traces]),
        "trace_time": start + np.arange(n) / rate,
    }
