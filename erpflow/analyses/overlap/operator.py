"""Define the operator `deconvolve`, which separates responses that overlap in time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import xarray as xr

from erpflow.analyses.overlap.checks import check_fit, fit_warnings
from erpflow.analyses.overlap.fitting import SEGMENT, Fit, fit
from erpflow.analyses.overlap.model import is_joint
from erpflow.analyses.overlap.options import Formulas, Windows, check_conditions, without_splines
from erpflow.analyses.overlap.problem import Problem, set_up
from erpflow.analyses.overlap.results import coefficients_result, stand_in
from erpflow.core.computing import NeedsSamples
from erpflow.core.dataset import add_remarks, as_text, find_label
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import natural_order
from erpflow.core.quantities import Quantity, milliseconds
from erpflow.io.continuous import Recording
from erpflow.io.events.rules import Conditions, make_choice
from erpflow.io.merge import merge
from erpflow.ops.preprocessing.events import with_event_step
from erpflow.ops.preprocessing.select import NothingSelected
from erpflow.plugins import (
    Amplitude,
    Citation,
    Continuous,
    Label,
    OneOrMore,
    add_history,
    checks_passed,
    compute,
    operator,
)

SMITH_KUTAS = Citation(
    "Smith, N. J.; Kutas, M.",
    2015,
    "Regression-based estimation of ERP waveforms: II. Nonlinear effects, overlap correction, and "
    "practical considerations",
    "Psychophysiology",
    "52",
    "169–181",
)
EHINGER_DIMIGEN = Citation(
    "Ehinger, B. V.; Dimigen, O.",
    2019,
    "Unfold: An integrated toolbox for overlap correction, non-linear modeling, and "
    "regression-based EEG analysis",
    "PeerJ",
    "7",
    "e7838",
)
_MOST_CHECKED = 1500  # unknowns; a larger design takes too long to solve in `erpflow check`


@operator(
    takes=("continuous",),
    gives="epochs",
    scope="subject",
    lazy=False,
    cites=[SMITH_KUTAS, EHINGER_DIMIGEN],
)
def deconvolve(
    data: Continuous,
    *,
    window: Windows,
    conditions: Conditions | None = None,
    formula: Formulas | None = None,
    reject: OneOrMore[Amplitude] | None = None,
    by: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Separate responses that overlap in time, by regression on each subject's recordings.

    It takes the place of `epoch` and `average`. Give a condition to every kind of event that causes
    a response, also to those that you do not test. Stretches that are marked bad and missing
    samples are left out, and no response reaches across a gap. Responses can be separated only if
    the intervals between their events vary. The model has no constant, so use a high-pass filter
    first.

    Options:
        window: The start and end of a response relative to its event. It may be given for each
            condition, as in `{stimulus: [-200 ms, 800 ms], response: [-400 ms, 400 ms]}`.
        conditions: The events or rules of each condition, as in `epoch`. By default, the conditions
            under `data` are used.
        formula: The model, written as for `glm`. It may also hold a spline with its knots, such as
            `spline(rt, 0.3, 0.4, 0.6)`. A formula that names `condition` covers all events. Any
            other is fitted for each condition. It may also be given for some conditions only, as in
            `{stimulus: center(rt)}`. By default, each condition has one waveform.
        reject: The largest peak-to-peak amplitude that a good brain channel may have within a
            segment of one second. Other segments are left out. For MEG, list one limit per unit.
        by: Labels of whole recordings, such as `session`, for whose values separate models are
            fitted. By default, all runs and sessions of a subject share one model.

    Returns:
        The coefficients as `signal(observation, channel, time)`, with one observation per subject
        and coefficient, labelled as by `glm`. They are NaN outside their condition's window.
        `plain_average` holds the same estimates without the correction for overlap.

    Example:
        >>> ops.deconvolve(recordings, window=["-200 ms", "800 ms"], reject="200 uV")
    """
    around = ""
    if conditions:
        choice = make_choice(conditions, None, None)
        data = with_event_step(data, choice)
        around = f" The conditions were: {choice}."
    recordings = [recording for recording in data.recordings if len(recording.events)]
    if not recordings:
        raise NothingSelected(
            f"{data.recordings[0].name} has no events of any condition.",
            "`erpflow inspect` lists the events of a file.",
        )
    order = _condition_names(data)
    windows = _windows(window, order, recordings)
    check_conditions(formula, order, "formula")
    problems = [
        set_up(whose, own, order, windows, formula, reject or ())
        for whose, own in _groups(recordings, by or []).items()
    ]
    sentence = _sentence(window, formula, reject, by) + around
    remarks = _remarks(data, problems, windows)
    if by:
        labels = ", ".join(dict.fromkeys(["subject", "condition", *by]))
        remarks["notes"].append(
            f"`average` and `measure` pool the models of a subject, unless they get `by: [{labels}]`."
        )

    def result_from(fits: Sequence[Fit], doubts: Callable[..., list[str]]) -> xr.Dataset:
        parts = [coefficients_result(p, f) for p, f in zip(problems, fits, strict=True)]
        joined = merge(parts, [problem.whose for problem in problems])
        assert isinstance(joined, xr.Dataset)
        own = {key: joined.attrs.get(key, []) for key in ("notes", "warnings")}
        attrs = joined.attrs | add_remarks(data.attrs, **own)
        warnings = [text for p, f in zip(problems, fits, strict=True) for text in doubts(p, f)]
        attrs = add_remarks(add_remarks(attrs, **remarks), warnings=warnings)
        result = joined.assign_attrs(attrs, glm_method="ols", erp_of="coefficients")
        return add_history(result, sentence)

    try:
        checks_passed()
    except NeedsSamples:
        for problem in problems:
            if problem.expansion.lags.sum() <= _MOST_CHECKED:
                check_fit(problem, fit(problem, read=False))
        checks_passed(result_from([stand_in(problem) for problem in problems], lambda *_: []))
    tasks = [dask.delayed(partial(fit, problem), pure=False)() for problem in problems]
    fits = compute(*tasks, what="Deconvolving")
    for problem, own_fit in zip(problems, fits, strict=True):
        check_fit(problem, own_fit)
    return result_from(fits, fit_warnings)


def _condition_names(data: Continuous) -> list[str]:
    """Return the conditions that were asked for, and then any others that the events have."""
    found = {name for each in data.recordings if len(each.events) for name in _names(each)}
    return list(
        dict.fromkeys([*data.attrs.get("conditions", ()), *sorted(found, key=natural_order)])
    )


def _names(recording: Recording) -> set[str]:
    return set(as_text(recording.events["condition"]))


def _windows(
    window: Any, order: list[str], recordings: list[Recording]
) -> dict[str, tuple[float, float]]:
    if not isinstance(window, dict):
        return dict.fromkeys(order, window)
    check_conditions(window, order, "window")
    present = set().union(*map(_names, recordings))
    if lacking := [name for name in order if name in present and name not in window]:
        raise ErpflowError(
            f"there is no window for {listing(lacking)}.",
            "Give every condition a window, or give one window for all.",
            "window",
        )
    return window


def _groups(recordings: list[Recording], by: list[str]) -> dict[str, list[Recording]]:
    """Return the recordings of each fit, by words that name it."""
    groups: dict[str, list[Recording]] = {}
    for recording in recordings:
        with errors_at_option("by"):
            names = dict.fromkeys(find_label(name, recording.labels) for name in ["subject", *by])
        values = as_text([recording.labels[name] for name in names])
        whose = ", ".join(f"{name} {value}" for name, value in zip(names, values, strict=True))
        groups.setdefault(whose, []).append(recording)
    return groups


def _sentence(
    window: Any, formula: Any, reject: list[Quantity] | None, by: list[str] | None
) -> str:
    if isinstance(window, dict):
        spans = ", ".join(f"from {milliseconds(*span)} for {name}" for name, span in window.items())
    else:
        spans = f"from {milliseconds(*window)}"
    text = (
        "Separated overlapping responses by least-squares regression on each subject's continuous "
        f"recordings. Responses were estimated at every sample {spans}"
    )
    text += f", separately for each {' and '.join(by)}." if by else "."
    if isinstance(formula, dict) and formula:
        models = " and ".join(f"“{own}” for {name}" for name, own in formula.items())
        text += f" The model was {models}, and one waveform for any other condition."
    elif formula:
        text += f" The model was “{formula}”{'' if is_joint(formula) else ' for each condition'}."
    formulas = formula.values() if isinstance(formula, dict) else [formula or ""]
    if any(without_splines(own)[1] for own in formulas):
        text += " Splines were natural and cubic, with the listed knots in every subject."
    if reject:
        text += (
            f" Segments of {SEGMENT:g} s were left out if a channel's peak-to-peak amplitude "
            f"exceeded {' or '.join(map(str, reject))}."
        )
    return text


def _remarks(
    data: Continuous, problems: list[Problem], windows: dict[str, tuple[float, float]]
) -> dict[str, list[str]]:
    notes = []
    warnings = [
        f"{r.name} has no event of any condition." for r in data.recordings if r.events.empty
    ]
    if any(r.timeline and len(r.timeline.times) > len(set(r.places)) for r in data.recordings):
        notes.append(
            "Some events are in no condition or were not selected, so they are not in the model. "
            "Any response to them still overlaps with the others."
        )
    if any(len({r.labels.get("session") for r in each.recordings}) > 1 for each in problems):
        notes.append("A subject's sessions share one model. `by: session` fits one for each.")
    if len(set(windows.values())) > 1:
        notes.append("The windows differ, and each waveform is missing outside its own.")
    if len(starts := {first for first, _ in windows.values()}) > 1:
        warnings.append(
            f"Some conditions begin only at {milliseconds(max(starts))}, so an earlier baseline "
            "makes their whole waveforms missing. Give `baseline` a `window` that all share."
        )
    if any(any(as_text(each.events.get("shared_trial", []))) for each in problems):
        warnings.append(
            "Some events are in several conditions. Their response is modelled as the sum of those "
            "conditions' waveforms, which are therefore not the conditions' averages."
        )
    return {"notes": notes, "warnings": warnings}
