"""Find decoded classes that go with sessions or runs, from the evidence of all tested subjects.

An imbalance that is too slight to be seen in one subject raises every subject's AUC, and a test over
subjects finds that. So each decoding keeps a χ² statistic, and the test adds them up.
"""

import json

import xarray as xr

from erpflow.core.dataset import add_remarks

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


def with_imbalance_remarks(test: xr.Dataset, scores: xr.Dataset) -> xr.Dataset:
    """Return a test of `scores` with a warning and a doubt if their classes are confounded.

    `Operator.apply` calls this for every test. Only the tested subjects count, if it names them.
    """
    if not (entries := [json.loads(entry) for entry in scores.attrs.get(ATTRIBUTE, ())]):
        return test
    if "cell_subject" in test.coords:
        subjects = set(test["cell_subject"].values)
        entries = [entry for entry in entries if entry[0] in subjects]
    for label in ("session", "run"):
        found = [entry[3:] for entry in entries if entry[2] == label]
        together = imbalance_p(sum(each[0] for each in found), sum(each[1] for each in found))
        if together < _TOGETHER or any(imbalance_p(*each) < RARELY for each in found):
            doubt = f"the decoded classes are confounded with {label}"
            attrs = add_remarks(test.attrs, warnings=[imbalance_warning(label)], doubts=[doubt])
            return test.assign_attrs(attrs)
    return test
