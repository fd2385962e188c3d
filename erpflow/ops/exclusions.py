"""Record which subjects were excluded and why, and put the record into words.

The record has one row for each subject, rule and condition, along the dimension `exclusion_row`.
It travels with the data through all later operators.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.errors import ErpflowError, counted

ROW = "exclusion_row"
BY_NAME, TOO_FEW, TOO_MANY_LOST = "subjects", "min_trials", "max_rejected"
TOO_MANY_IN_ONE = "max_rejected_per_condition"
KEYS = ("subject", "rule", "condition", "limit", "remark")
FIGURES = ("left", "found", "applies")
_MOST_NAMED = 12


def exclusion_variables(rules: pd.DataFrame, figures: Any) -> dict[str, xr.Variable]:
    """Return the record of the `rules`, a table of `KEYS`, and their `figures` (row, `FIGURES`)."""
    columns = {key: rules[key].to_numpy(float if key == "limit" else object) for key in KEYS}
    columns |= {name: figures[:, i] for i, name in enumerate(FIGURES)}
    return {f"exclusion_{name}": xr.Variable(ROW, values) for name, values in columns.items()}


def exclusion_record(data: xr.Dataset) -> pd.DataFrame:
    """Return every row of the record, whether its rule applies or not. This computes if need be."""
    names = (*KEYS, *FIGURES)
    if ROW not in data.dims:
        return pd.DataFrame(columns=names)
    record = pd.DataFrame({name: data[f"exclusion_{name}"].values for name in names})
    holder = next((name for name in ("tally_subject", "subject") if name in data.variables), None)
    present = {str(subject) for subject in data[holder].values} if holder else {""}
    return record if "" in present else record[record["subject"].isin(present)]


def exclusion_reasons(record: pd.DataFrame) -> dict[str, str]:
    """Return the excluded subjects of a record, each with the reasons and figures in words."""
    reasons: dict[str, list[str]] = {}
    for row in record[record["applies"] > 0].to_dict("records"):
        reasons.setdefault(str(row["subject"]), []).append(_reason(row))
    return {subject: " and ".join(dict.fromkeys(texts)) for subject, texts in reasons.items()}


def excluded_subjects(data: xr.Dataset) -> dict[str, str]:
    """Return the subjects who are known to be excluded, each with the reasons in words.

    Nothing is computed, so the answer is empty as long as the exclusions are lazy.
    """
    if ROW not in data.dims or data["exclusion_applies"].chunks is not None:
        return {}
    return exclusion_reasons(exclusion_record(data))


def _reason(row: dict[Any, Any]) -> str:
    where = f" in {row['condition']}" if row["condition"] else ""
    if row["rule"] == BY_NAME:
        return str(row["remark"]) or "chosen by the analyst"
    if row["rule"] == TOO_FEW:
        return f"{counted(int(row['left']), 'trial')} left{where}"
    if not row["found"]:
        return f"no trials{where}"
    lost = int(row["found"] - row["left"])
    share = lost / row["found"]
    digits = next((n for n in (1, 2, 3) if round(share, n + 2) > row["limit"]), 4)
    return f"{lost:,} of {counted(int(row['found']), 'trial')} lost{where}, {share:.{digits}%}"


def list_exclusions(reasons: dict[str, str], most: int | None = None) -> str:
    """Return the subjects with their reasons, like "subject 3 (2 trials left in rare)"."""
    named = [f"subject {subject} ({why})" for subject, why in reasons.items()][:most]
    more = len(reasons) - len(named)
    return "; ".join([*named, f"and {more} more"] if more else named)


def summarise_exclusions(record: pd.DataFrame) -> ErpflowError | None:
    """Return an error that says who was excluded and how to keep more, or None if no one was."""
    if not (reasons := exclusion_reasons(record)):
        return None
    n = record["subject"].nunique()
    share = "every subject is" if len(reasons) == n else f"{len(reasons)} of {n} subjects are"
    applied = record[record["applies"] > 0]
    advice = [_advice(str(rule), rows) for rule, rows in applied.groupby("rule", sort=False)]
    remedy = f"To keep more subjects, {' and '.join(advice)}."
    if ((applied["left"] < applied["found"]) & (applied["rule"] != BY_NAME)).any():
        remedy += " Or loosen the limits of `reject`, so that fewer trials are lost."
    problem = f"{share} excluded: {list_exclusions(reasons, _MOST_NAMED)}."
    return ErpflowError(problem, remedy, str(applied["rule"].mode()[0]))


def _advice(rule: str, rows: pd.DataFrame) -> str:
    """Name the limit at which the rule would exclude no one."""
    if rule == BY_NAME:
        return "name fewer under `subjects`"
    if rule == TOO_FEW and rows["left"].min() > 0:
        return f"lower `{rule}` (all have {rows['left'].min()} or more)"
    if rule != TOO_MANY_LOST and (rows["left"] == 0).any():
        return f"relax `{rule}`, or list under `conditions` only those that the analysis needs"
    worst = np.ceil(100 * (1 - rows["left"] / rows["found"].clip(lower=1)).max() - 1e-9)
    if worst >= 100:
        shares = 1 - rows["left"] / rows["found"].clip(lower=1)
        if (others := shares[shares <= 0.99]).empty:
            return f"remove `{rule}` (these subjects lost all or nearly all of their trials)"
        worst = np.ceil(100 * others.max() - 1e-9)
        return f"raise `{rule}` ({worst:.0f}% keeps all but those who lost nearly every trial)"
    return f"raise `{rule}` (none lost more than {worst:.0f}%)"


def is_everyone_excluded(record: pd.DataFrame) -> bool:
    """Return whether the record has subjects, and excludes all of them."""
    return 0 < len(exclusion_reasons(record)) == record["subject"].nunique()
