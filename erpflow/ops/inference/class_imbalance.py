"""Find decoded classes that go with sessions or runs, from the evidence of all tested subjects.

An imbalance that is too slight to be seen in one subject raises every subject's AUC, and a test over
subjects finds that. So each decoding keeps a χ² statistic, and the test adds them up.
"""

import json
from collections.abc import Collection

import xarray as xr

ATTRIBUTE = "class_imbalance"
RARELY = 1e-4
"""This is the p for one subject. A random order of classes should hardly ever get a warning."""
_TOGETHER = 0.005


def imbalance_entry(subject: str, cell: str, label: str, statistic: float, df: int) -> str:
    """Return the text that `ATTRIBUTE` lists for the trials of one `cell` and one label."""
    return json.dumps([subject, cell, label, round(statistic, 4), df])


def imbalance_p(statistic: float, df: int) -> float:
    """Return the p-value of a χ² statistic, or 1 if it has no degrees of freedom."""
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic)) if df else 1.0


def imbalance_warning(label: str) -> str:
    """Return the warning that the classes go with the values of `label`."""
    per = "[session, run]" if label == "run" else label
    return (
        f"The classes have different shares of the {label}s, so a difference between {label}s can "
        f"be decoded as if it were the class. If the {label}s have every class, add `per: {label}` "
        + (f"(with sessions, `per: {per}`) " if per != label else "")
        + "to `decode`, and `average` its scores."
    )


def imbalance_remarks(data: xr.Dataset, subjects: Collection[str]) -> dict[str, list[str]]:
    """Return `warnings` and `doubts` if the decoded classes of the `subjects` are confounded."""
    entries = [json.loads(entry) for entry in data.attrs.get(ATTRIBUTE, ())]
    for label in ("session", "run"):
        found = [entry[3:] for entry in entries if entry[0] in subjects and entry[2] == label]
        together = imbalance_p(sum(each[0] for each in found), sum(each[1] for each in found))
        if together < _TOGETHER or any(imbalance_p(*each) < RARELY for each in found):
            doubt = f"the decoded classes are confounded with {label}"
            return {"warnings": [imbalance_warning(label)], "doubts": [doubt]}
    return {"warnings": [], "doubts": []}
