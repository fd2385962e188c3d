"""Work out which components the option `remove` names, and say so in words."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from erpflow.analyses.ica.fitting import Decomposition
from erpflow.analyses.ica.groups import Group
from erpflow.analyses.ica.options import CLASSES, STORED, Choice, Files
from erpflow.core.dataset import without_leading_zeros
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.io.continuous import Data
from erpflow.ops.per_subject import for_subjects
from erpflow.ops.preprocessing.select import study_subjects, study_values
from erpflow.ops.preprocessing.spatial_filters import RECORDING_LABELS

_SURELY_BRAIN = 0.8


def listed_numbers(
    data: Data, groups: Sequence[Group], remove: Choice, files: Files | None
) -> tuple[list[list[int]], list[str], list[str]]:
    """Return the numbers that are listed for each group, and any notes and warnings on them."""
    if remove.by in ("class", "flag"):
        return [[] for _ in groups], [], []
    notes, warnings, fitted = [], [], files is None
    if remove.by == "subject":
        lists = [_from_mapping(remove.value, group) for group in groups]
    else:
        values = for_subjects(remove.value, data)
        lists = [sorted(set(values[group.subject])) for group in groups]
        notes, warnings = list(values.notes), list(values.warnings)
    n_fits = Counter(group.subject for group in groups)
    for group, numbers in zip(groups, lists, strict=True):
        is_own = remove.by == "subject" and _find(remove.value, group.key) is not None
        keys = [other.key for other in groups if other.subject == group.subject]
        if fitted and numbers and len(keys) > 1 and (not is_own or keys.count(group.key) > 1):
            raise ErpflowError(
                f"subject {group.subject} has {len(keys)} decompositions, in which the same "
                "number means different components.",
                "Fit one with `per: subject`, or give a list for each, like "
                f"`remove: {{{keys[0]}: [1, 3], {keys[1]}: [2]}}`.",
            )
        if numbers and files and not is_own and (names := _varying(groups, files)):
            warnings.append(
                f"A subject's numbers of components were used in the file of each {names[0]}. That "
                "is right only if those files hold the same decomposition. Otherwise give a list "
                "for each, under the names in the column `decomposition` of the table of components."
            )
    if remove.by == "number" and remove.value and max(len(n_fits), len(study_subjects())) > 1:
        warnings.append(
            f"The same components ({listing(remove.value)}) were removed from every subject, "
            "although a number means another component in each. Give a list for each subject, or "
            "`remove: {column: name}`."
        )
    return lists, notes, warnings


def _varying(groups: Sequence[Group], files: Files) -> list[str]:
    """Return the labels by which one subject has several files of components."""
    return [
        name
        for name in RECORDING_LABELS[1:]
        if files.pattern == STORED or f"{{{name}}}" in files.pattern
        if len({*study_values(name), *(group.labels.get(name, "") for group in groups)} - {""}) > 1
    ]


def _find(lists: dict[str, list[int]], key: str) -> list[int] | None:
    def plain(text: str) -> list[str]:
        return [without_leading_zeros(part) for part in text.split("/")]

    return lists.get(key, next((v for k, v in lists.items() if plain(k) == plain(key)), None))


def _from_mapping(lists: dict[str, list[int]], group: Group) -> list[int]:
    parts = group.key.split("/")
    for length in range(len(parts), 0, -1):
        if (numbers := _find(lists, "/".join(parts[:length]))) is not None:
            return numbers
    raise ErpflowError(
        f"no components are listed for {group.key} ({group.name}), only for {listing(lists)}.",
        f"Add its list. To remove nothing, write `{group.key}: []`.",
    )


def check_numbers(group: Group, numbers: Sequence[int], n: int, exact: bool = True) -> None:
    """Refuse a number above `n`, which is the number of components or a bound on it."""
    if beyond := [number for number in numbers if number > n]:
        raise ErpflowError(
            f"there is no component {listing(beyond)}: {group.name} has "
            f"{'' if exact else 'at most '}{counted(n, 'component')}.",
            "Run with `remove: []`, and take the numbers from the report.",
            "remove",
        )


def choose(
    group: Group,
    remove: Choice,
    numbers: Sequence[int],
    found: Decomposition,
    probability: np.ndarray | None,
) -> tuple[np.ndarray, list[str], list[str]]:
    """Return a mask of the components to remove, and any notes and warnings on them."""
    n = len(found.unmixing)
    check_numbers(group, numbers, n)
    removed = np.isin(np.arange(n), found.flagged if remove.by == "flag" else np.add(numbers, -1))
    nothing = f"No component was removed from {group.name}"
    if remove.by == "class":
        assert probability is not None
        own = probability[:, [CLASSES.index(name) for name in remove.value]]
        removed = np.asarray((own >= np.array(list(remove.value.values()))).any(axis=1))
        if not removed.any():
            best, kind = np.unravel_index(own.argmax(), own.shape)
            nearest = f"{list(remove.value)[kind]} {own.max():.3f}, for component {best + 1}"
            text = (
                f"{nothing}: the highest probability is {nearest}. Look at its components in the "
                "report, and lower the limit in `remove` if an artefact is left."
            )
            return removed, [], [text]
    elif not removed.any():
        if remove.by == "flag":
            text = f"{nothing}, because its file flags none. List them in `remove` if any are left."
            return removed, [], [text]
        return removed, [f"{nothing}, because none is listed."], []
    if removed.all():
        raise ErpflowError(
            f"all {n} components of {group.name} would be removed.", "Remove fewer.", "remove"
        )
    if remove.by not in ("class", "flag") and probability is not None:
        brain = np.flatnonzero(removed & (probability[:, 0] >= _SURELY_BRAIN)) + 1
        if brain.size:
            text = (
                f"ICLabel takes component {listing(brain)} of {group.name} for brain activity, but "
                "it was removed as listed. Check the numbers in the report: they start at 1, and "
                "change when the data or the fit changes."
            )
            return removed, [], [text]
    return removed, [], []


def describe_choice(remove: Choice) -> str:
    """Return the sentence of the history that says which components were removed."""
    if remove.by == "class":
        limits = [
            f"at least {p:g} for the class “{k.replace('_', ' ')}”" for k, p in remove.value.items()
        ]
        return f"A component was removed if its probability was {' or '.join(limits)}."
    if remove.by == "flag":
        return "The components that were flagged there were removed."
    if remove.by != "number":
        return "The components that were listed for each subject were removed."
    if len(remove.value) == 1:
        return f"Component {remove.value[0]} was removed."
    if remove.value:
        return f"Components {listing(remove.value, 300)} were removed."
    return "No component was removed."
