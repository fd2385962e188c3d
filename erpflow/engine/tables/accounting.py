"""The table that follows each subject and event from found to used, with a reason for each loss."""

import json
from collections import Counter, defaultdict
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import pandas as pd
import xarray as xr

from erpflow.core.kinds import is_review
from erpflow.engine.tables.quality import flags_table
from erpflow.engine.tables.reading import labels
from erpflow.io.accounts import Found, from_attribute
from erpflow.ops.exclusions import excluded_subjects
from erpflow.ops.tally import FATES, NOT_IN_CONTRAST, USED

LEFT_OUT = "left out: "
"""What the name of each reason's column begins with."""

REMOVED_BY = "removed by "
"""What the reason begins with if an operator removed the trials."""

KEYS = ["subject", "condition", "event"]
ALL_SUBJECTS, ALL_CONDITIONS = "all subjects", "all conditions"


def has_accounts(result: xr.Dataset) -> bool:
    """Return whether a stored step has what the table needs. The first release did not store it."""
    if is_review(result):
        return False
    if result.attrs.get("counts") == "segments":  # These were not cut around the events.
        return False
    return "found" in result.attrs and ("tally" in result or bool(missing_subjects(result)))


def count_noun(result: xr.Dataset) -> str:
    """Return what a step's counts are of: `average` if the files do not tell their trials.

    The spectrum of a continuous recording counts its segments.
    """
    nouns = {"averages": "average", "segments": "segment"}
    return nouns.get(result.attrs.get("counts", ""), "trial")


def missing_subjects(result: xr.Dataset) -> dict[str, str]:
    """Return the subjects who are listed but lack a usable recording, each with the reason."""
    return json.loads(result.attrs.get("missing_subjects", "{}"))


def accounting_table(result: xr.Dataset, by_test: bool = True) -> pd.DataFrame:
    """Return one row per subject and condition, and per subject and event outside the conditions.

    In every row, `found` is `used` plus `left_out`, and `left_out` is the sum of the reasons'
    columns. Where trials were pooled over conditions or subjects, so are their rows. With
    `by_test`, artefacts are counted under the names of their tests and not under the tests' kinds.
    """
    copies = map(tuple, json.loads(result.attrs.get("unread_copies", "[]")))
    return _accounts(
        _tally_of(result) if "tally" in result else None,
        _rejections_by_test(result) if by_test and "flag_row" in result.dims else None,
        tuple(excluded_subjects(result).items()),
        (*missing_subjects(result).items(), *copies),
    ).copy()


class _Tally(NamedTuple):
    """This holds a step's counts of events and trials, in a form that can be compared."""

    found: str
    counts: tuple[tuple[int, ...], ...]
    fates: tuple[str, ...]
    subjects: tuple[str, ...]
    conditions: tuple[str, ...]
    removal: str


_Rejections = tuple[tuple[str, str, str, str, int], ...]
_Reasons = tuple[tuple[str, str], ...]


@lru_cache(maxsize=32)  # The tables, the findings and the methods text all ask for the same counts.
def _accounts(
    tally: _Tally | None, rejections: _Rejections | None, exclusions: _Reasons, absent: _Reasons
) -> pd.DataFrame:
    rows = _join_counts(*tally) if tally else pd.DataFrame(columns=Found._fields)
    rows = rows if rejections is None else _split_by_test(rows, rejections)
    counts = rows[rows["n"] != 0].groupby([*KEYS, "reason"], sort=False)["n"].sum().astype(int)
    wide = counts.unstack("reason", fill_value=0).reindex(counts.index.droplevel(-1).unique())
    reasons = [
        reason for reason in dict.fromkeys(counts.index.get_level_values(-1)) if reason != USED
    ]
    table = wide.index.to_frame(index=False).assign(
        found=wide.sum(axis=1).to_numpy(int),
        used=wide[USED].to_numpy() if USED in wide else 0,
        left_out=wide[reasons].sum(axis=1).to_numpy(int),
        **{LEFT_OUT + reason: wide[reason].to_numpy() for reason in reasons},
        remark="",
    )
    excluded = {subject: f"excluded: {why}" for subject, why in exclusions}
    if excluded:
        in_condition = table["condition"] != ""
        table.loc[in_condition, "remark"] = table["subject"].map(excluded).fillna("")
    pooled = [item for item in excluded.items() if item[0] not in set(table["subject"])]
    for subject, reason in (*absent, *pooled):
        table.loc[len(table)] = [subject, "", "", *[0] * (3 + len(reasons)), reason]
    order = pd.factorize(table["subject"])[0] * 2 + (table["condition"] == "")
    return table.iloc[order.argsort(kind="stable")].reset_index(drop=True)


def _rejections_by_test(result: xr.Dataset) -> _Rejections:
    """Return the subject, condition, kind, test and number of each test's rejections."""
    flags = flags_table(result, only_conditions=True)
    columns = (
        flags[name].tolist() for name in ("subject", "condition", "kind", "test", "rejected")
    )
    return tuple(row for row in zip(*columns, strict=True) if row[-1] > 0)


def _split_by_test(rows: pd.DataFrame, rejections: _Rejections) -> pd.DataFrame:
    """Share out each count of a kind of artefact among the tests of that kind.

    A count stays whole if several tests share it and some of their trials were removed afterwards,
    as it is not known which.
    """
    parts: dict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
    for subject, condition, kind, test, n in rejections:
        for cell in product((subject, ALL_SUBJECTS), (condition, ALL_CONDITIONS)):
            parts[*cell, kind][test] += n
    rows = rows.groupby([*KEYS, "reason"], sort=False, as_index=False)[["n"]].sum()
    split = []
    for subject, condition, event, reason, n in rows.to_numpy():
        tests = parts[subject, condition, reason]
        if len(tests) == 1 and n < tests.total():
            tests = Counter(dict.fromkeys(tests, n))
        shares = tests if tests.total() == n else {reason: n}
        split += [(subject, condition, event, *share) for share in shares.items()]
    return pd.DataFrame(split, columns=[*KEYS, "reason", "n"])


class Chosen(NamedTuple):
    """This is the part of the accounting table that an analysis set out to use."""

    table: pd.DataFrame
    """These are the rows of the chosen subjects and conditions."""
    subjects: tuple[int, int]
    """These are the numbers of subjects that were chosen, and that were found."""
    conditions: tuple[int, int]
    """These are the same numbers for the chosen subjects' conditions."""
    only_compared: bool
    """This is true if some conditions were also set aside for being outside the contrast."""


def chosen_part(result: xr.Dataset) -> Chosen:
    """Return the account without the subjects and conditions that were set aside as a whole."""
    table = accounting_table(result)
    table = table[~table["subject"].isin(list(excluded_subjects(result)))]
    tests = set(labels(result, "flag_test")) - set(FATES)
    reasons = [LEFT_OUT + reason for reason in (*FATES, *tests)]
    table = table[(table["event"] == "") & (table["found"] > 0)]
    removal, counts = LEFT_OUT + _removal_reason(result), []
    # Other operators remove a subject only for lacking something, and that is a loss.
    can_choose = {"subject": list(result.attrs.get("removed_by", ())) == ["select"]}
    for key in ("subject", "condition"):
        n_found = table[key].nunique()
        if removal in table and can_choose.get(key, True):
            fates = table.reindex(columns=["used", *reasons], fill_value=0)
            arrived = fates.sum(axis=1).groupby(table[key]).transform("sum")
            removed = table.groupby(key)[removal].transform("sum")
            table = table[(arrived > 0) | (removed == 0)]
        counts.append((table[key].nunique(), n_found))
    n_rows = len(table)
    if (aside := LEFT_OUT + NOT_IN_CONTRAST) in table:
        # Nothing of such a condition is the test's loss, not even what `select` removed from it.
        table = table[(table[aside] == 0) | (table["used"] > 0)].drop(columns=aside)
    return Chosen(table, counts[0], counts[1], len(table) < n_rows)


def trial_losses(result: xr.Dataset) -> tuple[int, dict[str, int]]:
    """Return the number of trials that a step uses, and the numbers that it lost, by reason.

    Events outside the conditions, conditions outside a test's contrast, and whole subjects or
    conditions that were not selected or were excluded are not losses.
    """
    table = chosen_part(result).table
    totals = {str(c): int(table[c].sum()) for c in table if str(c).startswith(LEFT_OUT)}
    losses = {name.removeprefix(LEFT_OUT): n for name, n in totals.items() if n > 0}
    return int(table["used"].sum()), losses


def _tally_of(result: xr.Dataset) -> _Tally:
    return _Tally(
        result.attrs["found"],
        tuple(map(tuple, result["tally"].values.tolist())),
        tuple(result["tally"].attrs["fates"]),
        tuple(labels(result, "tally_subject")),
        tuple(labels(result, "tally_condition")),
        _removal_reason(result),
    )


def _join_counts(
    as_found: str,
    counts: tuple[tuple[int, ...], ...],
    fates: tuple[str, ...],
    subjects: tuple[str, ...],
    conditions: tuple[str, ...],
    removal: str,
) -> pd.DataFrame:
    """Return the counts in long form, where the reason `used` stands beside the others."""
    found = pd.DataFrame(from_attribute(as_found), columns=Found._fields)
    tally = pd.DataFrame(list(counts), columns=list(fates), dtype=int)
    tally = tally.assign(subject=list(subjects), condition=list(conditions), event="").melt(
        KEYS, var_name="reason", value_name="n"
    )

    in_condition = found["condition"] != ""
    if not tally["subject"].isin(found["subject"]).all():
        found.loc[in_condition, "subject"] = tally["subject"] = ALL_SUBJECTS
    known = set(zip(found["subject"], found["condition"], strict=True))
    pairs = set(zip(tally["subject"], tally["condition"], strict=True))
    pooled = {subject for subject, condition in pairs - known if subject} | {
        subject for subject, condition in pairs if not condition
    }
    found.loc[in_condition & found["subject"].isin(pooled), "condition"] = ALL_CONDITIONS
    tally.loc[tally["subject"].isin(pooled), "condition"] = ALL_CONDITIONS

    # What was handed to the operators but is in no column of the tally, an operator has removed.
    handed = found["reason"] == ""
    removed = found[handed].groupby(KEYS, sort=False)["n"].sum()
    removed = removed.sub(tally.groupby(KEYS)["n"].sum().reindex(removed.index, fill_value=0))
    removed_rows = removed.reset_index().assign(reason=removal)
    removed_rows.loc[removed_rows["n"] < 0, "reason"] = "used more than once"
    rows = pd.concat([found[~handed], removed_rows, tally], ignore_index=True)
    place = {key: i for i, key in enumerate(dict.fromkeys(found[KEYS].itertuples(index=False)))}
    ranks = [place.get(key, len(place)) for key in rows[KEYS].itertuples(index=False)]
    return rows.iloc[pd.Series(ranks).argsort(kind="stable")]


def _removal_reason(result: xr.Dataset) -> str:
    operators = " or ".join(result.attrs.get("removed_by", ()))
    return f"{REMOVED_BY}{operators or 'an operator'}"
