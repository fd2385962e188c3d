"""Advise on a label or a level that the data lacks, because it was pooled or lies elsewhere."""

import re

import xarray as xr

from erpflow.core.dataset import label_names, label_values
from erpflow.core.errors import ErpflowError


def add_advice_on_label(data: object, error: ErpflowError) -> None:
    """Add to an error about a label that averages lack how to keep that label."""
    found = re.match(r"there is no label '(.+?)'", error.problem)
    if not found or not isinstance(data, xr.Dataset) or "averaged_by" not in data.attrs:
        return
    if "Did you mean" in error.remedy or "pooled" in error.remedy:
        return
    made = set(data.attrs.get("wave_labels", ()))
    error.remedy += f" If `average` or `measure` pooled {found[1]}, add it to the `by` there."
    if made and found[1] not in made:
        maker, sides = "difference", ""
        if data.attrs.get("lateralised"):
            maker, sides = "lateralise", ", and add the label of the sides to that list"
        kept = [name for name in data.attrs["averaged_by"] if name != "laterality"]
        by = ", ".join(dict.fromkeys([*kept, found[1]]))
        error.remedy += f" If `{maker}` did, put `average: {{by: [{by}]}}` before it{sides}."


def advice_on_level(data: xr.Dataset, problem: str) -> str:
    """Return a sentence, after a space, on the label that has a level which a contrast misses."""
    if not (found := re.fullmatch(r"there is no .+? '(.+)'\.", problem)):
        return ""
    for name in label_names(data):
        if found[1] in set(label_values(data, name)):
            return f" {found[1]!r} is a value of {name}, so add `by: {name}`."
    if data.attrs.get("lateralised") and found[1] in ("contra", "ipsi"):
        return (
            " To compare contra and ipsi, keep them apart with `by: [subject, laterality]` in "
            "`measure` or `average`, and add `by: laterality` here."
        )
    return ""
