"""Turn the sentences of a step's history into those of a paper."""

import re
from collections.abc import Sequence

import xarray as xr

from erpflow.core.errors import in_words

_IRREGULAR_VERBS = (
    "Read", "Cut", "Kept", "Took", "Made", "Ran", "Did", "Found", "Built", "Set", "Put", "Split",
    "Left", "Chose", "Drew", "Gave",
)  # fmt: skip
_ACTIONS = {
    "Averaged": "averaging",
    "Corrected": "correction by ICA",
    "Cut": "cutting of epochs",
    "Decoded": "decoding",
    "Excluded": "exclusion of subjects",
    "Filtered": "filtering",
    "Fitted": "model fit",
    "Interpolated": "interpolation",
    "Kept": "selection",
    "Marked": "marking of bad channels",
    "Measured": "measurement",
    "Moved": "shift of events",
    "Re-referenced": "re-referencing",
    "Rejected": "rejection of artefacts",
    "Resampled": "resampling",
    "Subtracted": "baseline correction",
}
_PRODUCTS = {
    "Averaged": "averages",
    "Cut": "trials",
    "Decoded": "decoding scores",
    "Fitted": "coefficients",
    "Measured": "measure",
    "Scored": "scores",
}
_SPECTRAL = re.compile(
    r"Computed the (\w+ power|inter-trial coherence) (of each trial)?|Estimated the power spectral density "
)
_ORDINALS = ("first", "second", "third", "fourth")


def common_length(history: Sequence[str], other: Sequence[str]) -> int:
    """Return the number of sentences with which two histories both begin."""
    pairs = enumerate(zip(history, other, strict=False))
    return next((place for place, (a, b) in pairs if a != b), min(len(history), len(other)))


def to_first_person(sentence: str, step: xr.Dataset) -> str:
    """Return a sentence of the step's history with "We" as its subject.

    Operators say what they did without "We", and end a test's sentence with a colon and its design.
    """
    if design := step.attrs.get("design_text", "").removesuffix("."):
        kind = design if design.startswith("Welch") else design[0].lower() + design[1:]
        article = "" if kind.startswith("Welch") else "an " if kind[0] in "aeiu" else "a "
        kind = re.sub(r", using F$", ", using F tests", kind.replace(", by ", ", using "))
        sentence = sentence.replace(f": {design}", f", by {article}{kind}")
        sentence = sentence.replace(". Tested ", ". We tested ")
    sentence = re.sub("^Averaged the averages", "Took the mean of those averages", sentence)
    is_past = _verb(sentence).endswith("ed") or _verb(sentence) in _IRREGULAR_VERBS
    return f"We {sentence[0].lower()}{sentence[1:]}" if is_past else sentence


def nearest_path(history: Sequence[str], paths: Sequence[list[str]]) -> list[str]:
    """Return the described history from which a paragraph on `history` should start.

    That is the first one, unless another shares more and gives data that has a name of its own.
    """
    made: dict[str, set[tuple[str, ...]]] = {}
    for path in paths:
        for place, sentence in enumerate(path):
            made.setdefault(_product(sentence), set()).add(tuple(path[: place + 1]))
    for path in sorted(paths, key=lambda path: -common_length(history, path)):
        shared = path[: common_length(history, path)]
        noun = next((_product(each) for each in reversed(shared) if _product(each)), "")
        is_plain = all(_verb(each) in _ACTIONS for each in _since_product(shared))
        if path is paths[0] or (
            noun and is_plain and (len(made[noun]) == 1 or _which_trials(shared, paths))
        ):
            return path
    return []


def with_starting_point(
    sentence: str,
    described: Sequence[str],
    n_shared: int,
    is_branch: bool = False,
    paths: Sequence[list[str]] = (),
) -> str:
    """Begin a paragraph by saying which data it uses: that after `n_shared` steps of `described`.

    If `described` is a branch, the reader cannot assume its later steps, so the last one is named.
    If the described `paths` cut several sets of trials, it says which set.
    """
    products = list(filter(None, map(_product, described[:n_shared])))
    read = next(
        (noun for noun in ("trials", "averages") if f"{noun} of" in described[0]), "recordings"
    )
    start = f"In the same {[read, *products][-1]}"
    start = _which_trials(described[:n_shared], paths) or start
    is_placed = False
    if is_branch and (later := _since_product(described[:n_shared])):
        last = _verb(later[-1])
        start += f", after {'the' if last == 'Excluded' else 'their'} {_ACTIONS[last]}"
        is_placed = [_verb(each) for each in described].count(last) == 1
    following = _verb(described[n_shared]) if n_shared < len(described) else "Tested"
    is_evident = following in _PRODUCTS and sentence.startswith(f"We {following.lower()} ")
    if n_shared < len(described) and _SPECTRAL.match(described[n_shared]):
        is_evident = True  # The noun before it already says that the data are not yet transformed.
    if following != "Tested" and not is_evident and not is_placed:
        start += f", taken before {_action(described, n_shared)}"
    if sentence.startswith("We "):
        return f"{start}, w{sentence[1:]}"
    return f"{start}, we went on as follows. {sentence}"


def _which_trials(shared: Sequence[str], paths: Sequence[list[str]]) -> str:
    """Tell the trials that `shared` ends with from the other sets, or return "" if none can."""
    own = tuple(shared[: len(shared) - len(_since_product(shared))])
    cuts = {tuple(p[: i + 1]) for p in paths for i, each in enumerate(p) if _verb(each) == "Cut"}
    if own not in cuts or len(cuts) < 2:
        return ""
    for name in (_conditions_of_cut, _window_of_cut):
        others = [name(cut[-1]) for cut in cuts - {own}]
        if name(own[-1]) and all(others) and name(own[-1]) not in others:
            return f"In the same trials {name(own[-1])}"
    return ""


def _conditions_of_cut(sentence: str) -> str:
    names = re.findall(r"[:;] ([^:;=]+) = ", sentence)
    return f"of {in_words(names)}" if 0 < len(names) <= 4 else ""


def _window_of_cut(sentence: str) -> str:
    found = re.search(r"from \S+ to \S+ ms", sentence)
    return found[0] if found else ""


def _product(sentence: str) -> str:
    """Return the name of the new kind of data that an operation gives, or the empty string."""
    if re.match(r"(Computed|Averaged .* computed) the waves? ", sentence):
        return "difference waves"
    if found := _SPECTRAL.match(sentence):
        return (
            f"{'single-trial ' if found[2] else ''}values of {found[1]}" if found[1] else "spectra"
        )
    return _PRODUCTS.get(_verb(sentence), "")


def _since_product(history: Sequence[str]) -> Sequence[str]:
    """Return the operations after the last one that gave a new kind of data."""
    last = max((place for place, each in enumerate(history) if _product(each)), default=-1)
    return history[last + 1 :]


def _action(history: Sequence[str], place: int) -> str:
    """Name an operation of the history, so that it cannot be taken for another of its kind."""
    verbs = [_verb(sentence) for sentence in history]
    verb, n_before = verbs[place], verbs[:place].count(verbs[place])
    if verb not in _ACTIONS or n_before >= len(_ORDINALS):
        opening = history[place].partition(" (")[0].partition(". ")[0].removesuffix(".")
        return f"we {opening[0].lower()}{opening[1:]}"
    return (
        f"the {_ORDINALS[n_before]} {_ACTIONS[verb]}"
        if verbs.count(verb) > 1
        else f"the {_ACTIONS[verb]}"
    )


def _verb(sentence: str) -> str:
    return sentence.partition(" ")[0].removesuffix(",")
