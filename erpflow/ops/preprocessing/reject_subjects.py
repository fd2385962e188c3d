"""Exclude whole subjects who have too few trials left, who lost too many, or who are named."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field, PlainSerializer

from erpflow.core.dataset import (
    EXCLUDED,
    OBSERVATION,
    REASONS,
    kept,
    label_values,
    mark_rejected,
    reason_code,
    rejection_codes,
)
from erpflow.core.errors import (
    ErpflowError,
    StudyError,
    counted,
    errors_at_option,
    listing,
    suggest,
)
from erpflow.core.options import Accepts, Label, OneOrMore, Positive, as_list, as_share_below_one
from erpflow.ops import exclusions
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.exclusions import BY_NAME, TOO_FEW, TOO_MANY_IN_ONE, TOO_MANY_LOST
from erpflow.ops.per_subject import find_subject, subjects_in
from erpflow.ops.preprocessing.select import study_subjects, study_values
from erpflow.ops.registry import add_history, operator
from erpflow.ops.tally import (
    FATES,
    INCOMPLETE,
    NOT_IN_CONTRAST,
    USED,
    extend_record,
    overlap_record,
    tally_trials,
)

_EVERY = "*"
_LEFT = np.isin(FATES, (USED, EXCLUDED, INCOMPLETE))
_FOUND = _LEFT | np.isin(FATES, REASONS)

Share = Annotated[
    float,
    Field(ge=0, lt=1, json_schema_extra={"orName": True, "kind": "share, such as 25%"}),
    BeforeValidator(as_share_below_one),
    Accepts("str | float"),
]
TrialsByCondition = Annotated[
    dict[Label, Positive],
    Field(min_length=1, json_schema_extra={"orOne": True, "kind": "whole number, or a mapping"}),
    BeforeValidator(lambda given: given if isinstance(given, Mapping) else {_EVERY: given}),
    PlainSerializer(lambda least: least[_EVERY] if list(least) == [_EVERY] else least),
    Accepts("int | {declared}"),
]
NamesWithReasons = Annotated[
    dict[Label, Label],
    Field(json_schema_extra={"orValues": True, "kind": "names, or a mapping to reasons"}),
    BeforeValidator(
        lambda given: (
            given if isinstance(given, Mapping) else dict.fromkeys(map(str, as_list(given)), "")
        )
    ),
    Accepts("{item} | Collection[{item}] | {declared}"),
]


@operator(scope="subject")
def reject_subjects(
    data: xr.Dataset,
    *,
    min_trials: TrialsByCondition | None = None,
    max_rejected: Share | None = None,
    max_rejected_per_condition: Share | None = None,
    conditions: OneOrMore[Label] | None = None,
    subjects: NamesWithReasons | None = None,
) -> xr.Dataset:
    """Exclude whole subjects by the trials that they have left, the share that they lost, or name.

    It takes trials or averages, and adds up a subject's sessions and runs. Nothing is removed: the
    subject's data is marked as `rejected`, so that later averages and tests leave it out. The
    accounting table, the report and the methods text name each subject with the reason.

    Options:
        min_trials: The fewest trials that a subject may have left in each condition, or a mapping
            from some conditions to that number. A condition that a subject lacks has zero trials.
        max_rejected: The largest share of all trials, such as `25%`, that a subject may have lost
            for any reason. A trial that is in several conditions counts once.
        max_rejected_per_condition: The largest share that a subject may have lost in any one
            condition. A condition that a subject lacks is wholly lost.
        conditions: The conditions whose trials are counted. By default, all of them.
        subjects: The subjects to exclude in any case, or a mapping from each to the reason.

    Returns:
        The same `signal(observation, channel, time)`, with the marks in `rejected(observation)`
        and `rejected_for(observation)`. Variables along `exclusion_row` hold each subject's counts.

    Example:
        >>> ops.reject_subjects(trials, max_rejected="25%", min_trials=6)
    """
    shares = {TOO_MANY_LOST: max_rejected, TOO_MANY_IN_ONE: max_rejected_per_condition}
    if not min_trials and subjects is None and set(shares.values()) == {None}:
        raise ErpflowError("reject_subjects has no rule.", "Give one, such as `max_rejected: 25%`.")
    if "subject" not in data.coords:
        raise ErpflowError(
            "subjects were averaged together, so none can be excluded.",
            "Put `reject_subjects` before that `average`.",
        )
    tally = tally_trials(data, np.ones(data.sizes[OBSERVATION], bool), kept(data))
    owners, levels = tally["tally_subject"][1], tally["tally_condition"][1]
    known = _known_conditions(data, levels)
    _check_conditions(conditions or [], known, "conditions")
    _check_conditions([c for c in min_trials or () if c != _EVERY], known, TOO_FEW)
    wanted = conditions or known
    least = dict.fromkeys(wanted, min_trials[_EVERY]) if _EVERY in (min_trials or {}) else {}  # type: ignore[index]
    least |= {c: n for c, n in (min_trials or {}).items() if c != _EVERY}
    rules: list[tuple[str, str, float]] = [(TOO_FEW, c, n) for c, n in least.items()]
    if max_rejected is not None:
        rules.append((TOO_MANY_LOST, "", max_rejected))
    if max_rejected_per_condition is not None:
        rules += [(TOO_MANY_IN_ONE, c, max_rejected_per_condition) for c in wanted]
    named = _named_subjects(subjects or {}, data)
    own = subjects_in(data)
    table = pd.DataFrame(
        [
            row
            for s in dict.fromkeys(own)
            for row in (
                (s, BY_NAME, "", float(s in named), named.get(s, "")),
                *((s, *rule, "") for rule in rules),
            )
        ],
        columns=exclusions.KEYS,
    )
    judge = partial(_judge, table, owners, levels, wanted, not study_subjects())
    overlap = _overlap(data, conditions) if max_rejected is not None else ()
    figures = apply_to_whole_arrays(
        judge, tally["tally"][1], *overlap, shape=(len(table), 3), dtype=int
    )
    arrays = (rejection_codes(data), own, table["subject"].to_numpy(object), figures)
    codes = apply_to_whole_arrays(_mark, *arrays, shape=own.shape, dtype=np.int8)
    result = extend_record(
        mark_rejected(data, codes), exclusions.exclusion_variables(table, figures)
    )
    return add_history(result, _describe(min_trials or {}, shares, conditions, named))


def _known_conditions(data: xr.Dataset, levels: np.ndarray) -> list[str]:
    """Return the conditions of the whole study, some of which this subject may lack."""
    own = list(dict.fromkeys(levels))
    others = list(data.attrs.get("conditions", ()))
    if not others and "select" not in data.attrs.get("removed_by", ()):
        others = study_values("condition")
    return others if set(own) <= set(others) else own


def _check_conditions(names: list[str], known: list[str], option: str) -> None:
    for place, name in enumerate(names):
        if name not in known:
            remedy = suggest(name, known) if any(known) else "Put this before they are averaged."
            path = (option, name if option == TOO_FEW else place)
            raise StudyError(f"no trials are counted in a condition {name!r}.", remedy, path)


def _named_subjects(subjects: dict[str, str], data: xr.Dataset) -> dict[str, str]:
    with errors_at_option(BY_NAME):
        named = {find_subject(name, data): reason for name, reason in subjects.items()}
    if set(study_subjects() or subjects_in(data)) <= set(named):
        raise StudyError(
            f"every subject is excluded by name: {listing(named, 30)}.",
            "Name only the subjects to leave out under `subjects`.",
            BY_NAME,
        )
    return named


def _overlap(data: xr.Dataset, conditions: list[str] | None) -> tuple[Any, ...]:
    """Return the subjects and counts of `overlap_record`, or nothing if no trials are shared."""
    among = np.ones(data.sizes[OBSERVATION], bool)
    if conditions and "condition" in data.coords:
        among = np.isin(label_values(data, "condition"), conditions)
    record = data.variables if "n_trials" in data else overlap_record(data, among)
    if "overlap_counts" not in record:
        return ()
    return record["overlap_subject"].values, record["overlap_counts"].data


def _judge(
    rules: pd.DataFrame,
    owners: np.ndarray,
    levels: np.ndarray,
    wanted: list[str],
    is_whole_study: bool,
    tally: np.ndarray,
    sharers: np.ndarray | None = None,
    overlap: np.ndarray | None = None,
) -> np.ndarray:
    """Return, for each row of `rules`, the trials left, the trials found and whether it applies."""
    # A difference wave's tally also has conditions that it does not use.
    unused = set(levels[tally[:, FATES.index(NOT_IN_CONTRAST)] > 0])
    wanted = [condition for condition in wanted if condition not in unused]
    figures = np.zeros((len(rules), 3), int)
    for row, (subject, rule, condition, limit, _) in zip(figures, rules.to_numpy(), strict=True):
        counted_here = np.isin(levels, [condition] if condition else wanted)
        counts = tally[(owners == subject) & counted_here].sum(axis=0)
        left, found = counts[_LEFT].sum(), counts[_FOUND].sum()
        if rule == TOO_MANY_LOST and overlap is not None and (sharers == subject).any():
            left, found = _counted_once(left, found, overlap[sharers == subject].sum(axis=0))
        if rule == BY_NAME:
            applies = limit > 0
        elif rule == TOO_FEW:
            applies = left < limit
        else:
            applies = not found or (found - left) / found > limit + 1e-12
        row[:] = left, found, applies and condition not in unused
    if is_whole_study:
        record = rules.assign(**dict(zip(exclusions.FIGURES, figures.T, strict=True)))
        if exclusions.is_everyone_excluded(record) and (
            error := exclusions.summarise_exclusions(record)
        ):
            raise error
    return figures


def _counted_once(left: int, found: int, overlap: np.ndarray) -> tuple[int, int]:
    n_all, n_lost, n_copies, n_lost_copies = overlap
    if n_copies and (n_all, n_lost) != (found, found - left):
        raise ErpflowError(
            "these averages share trials, and they no longer show which of those were lost, so "
            "`max_rejected` cannot count each trial once.",
            "Put `reject_subjects` before `average`.",
            TOO_MANY_LOST,
        )
    return left - (n_copies - n_lost_copies), found - n_copies


def _mark(
    codes: np.ndarray, subjects: np.ndarray, judged: np.ndarray, figures: np.ndarray
) -> np.ndarray:
    is_excluded = pd.Series(subjects).isin(judged[figures[:, 2] > 0]).to_numpy()
    return np.where(is_excluded & (codes == 0), reason_code(EXCLUDED), codes).astype(np.int8)


def _describe(
    least: dict[str, int],
    shares: dict[str, float | None],
    conditions: list[str] | None,
    named: dict[str, str],
) -> str:
    any_one = "any condition"
    if conditions:
        any_one = ("any of " if len(conditions) > 1 else "") + listing(conditions, 300)
    where = {
        TOO_MANY_LOST: f" in {listing(conditions, 300)}" if conditions else "",
        TOO_MANY_IN_ONE: f" in {any_one}",
    }
    rules = [
        f"lost more than {100 * share:g}% of their trials{where[rule]}"
        for rule, share in shares.items()
        if share is not None
    ]
    for condition, n in sorted(least.items(), key=lambda item: item[0] == _EVERY):
        place = condition
        if condition == _EVERY:
            place = "any other condition" if len(least) > 1 and not conditions else any_one
        rules.append(f"had fewer than {counted(n, 'trial')} left in {place}")
    parts = [f"subject{'s' if len(named) > 1 else ''} {listing(named, 300)}"] if named else []
    parts += [f"any subjects who {', or who '.join(rules)}"] if rules else []
    return f"Excluded {', and '.join(parts) or 'no subject'}."
