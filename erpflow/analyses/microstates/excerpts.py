"""The stretches of signal that a report of microstates shows, with their labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from erpflow.analyses.microstates.backfit import SERIES, BackFit, series_of
from erpflow.analyses.microstates.blocks import Block
from erpflow.analyses.microstates.fit import grand_averages
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths import segmentation
from erpflow.analyses.microstates.maths.segmentation import Rule
from erpflow.plugins import compute

_MOST_TRACES = 16
_EXCERPT_SECONDS = 3


class Trace(NamedTuple):
    subject: str
    level: str
    start: float
    """In seconds of its recording; 0 for epochs."""
    samples: np.ndarray
    """(time, channel)"""
    series: dict[str, np.ndarray]


def of_averages(
    study: StateStudy,
    keep: np.ndarray,
    owner_of: np.ndarray,
    owners: np.ndarray,
    maps: np.ndarray,
    rule: Rule,
) -> list[Trace]:
    """The grand averages of each owner of `maps`, (owner, state, channel)."""
    traces = []
    for place, owner in enumerate(owners[:_MOST_TRACES]):
        erps, levels = grand_averages(study, keep & (owner_of == place))
        erps = rule.free_of_reference(erps)
        series = series_of(segmentation.segment(erps, maps[place], rule), maps.shape[2])
        for i, level in enumerate(levels):
            own = {name: values[i] for name, values in series.items()}
            traces.append(Trace(owner, study.levels[level], 0.0, erps[i], own))
    return traces[:_MOST_TRACES]


def excerpts(
    study: StateStudy, blocks: Sequence[Block], found: BackFit, rule: Rule, each_subject: bool
) -> list[Trace]:
    """The first labelled epoch, or seconds, of each level or of each cell."""
    traces: dict[Any, Trace] = {}
    for block, labelled in zip(blocks, found.labelled, strict=True):
        for place in np.flatnonzero(labelled):
            row = block.rows[place]
            subject, level = study.subjects[row], study.levels[study.level_of[row]]
            if (key := (subject * each_subject, level)) in traces or len(traces) == _MOST_TRACES:
                continue
            span = slice(block.start, block.start + block.core.stop - block.core.start)
            series = dict(
                zip(
                    SERIES,
                    compute(*(v[row, span] for v in found.series.values()), what="Loading"),
                    strict=True,
                )
            )
            (signal,) = compute(block.signal[int(place), :, block.core], what="Loading")
            first = int((series["label"] >= 0).argmax()) * study.continuous
            part = slice(
                first, first + round(_EXCERPT_SECONDS * study.rate) if study.continuous else None
            )
            traces[key] = Trace(
                subject,
                level,
                (block.start + first) / study.rate,
                rule.free_of_reference(signal[:, part]),
                {name: values[part] for name, values in series.items()},
            )
    return list(traces.values())


def trace_variables(traces: Sequence[Trace], start: float, rate: float) -> tuple[dict, dict]:
    """Variables and coordinates."""
    n = max(len(trace.samples) for trace in traces)

    def padded(values: np.ndarray, absent: Any) -> np.ndarray:
        return np.concatenate([values, np.full((n - len(values), *values.shape[1:]), absent)])

    variables = {
        f"trace_{name}": (("trace", "trace_time"), [padded(t.series[name], absent) for t in traces])
        for name, absent in SERIES.items()
    }
    signals = np.array([padded(trace.samples, np.nan).T for trace in traces])
    return variables | {"trace_signal": (("trace", "channel", "trace_time"), signals)}, {
        "trace_subject": ("trace", np.array([trace.subject for trace in traces], dtype=object)),
        "trace_level": ("trace", np.array([trace.level for trace in traces], dtype=object)),
        "trace_start": ("trace", [trace.start for trace in traces]),
        "trace_time": start + np.arange(n) / rate,
    }
