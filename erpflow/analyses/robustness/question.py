"""Work out what a step tests, however its recipe spells the question."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import OBSERVATION, find_label, kept, label_names, label_values
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import channels_hold
from erpflow.io.continuous import label_table
from erpflow.ops.inference.contrasts import contrast_weights
from erpflow.ops.inference.result import is_factorial, tests_a_formula
from erpflow.recipe.plan import Call

_FACTOR_OPTIONS = ("by", "within", "between")
_MODEL_OPTIONS = ("formula", "covariates")
_MOST_CODES = 5  # A label of numbers with more values than this is a covariate in a model.


@dataclass(frozen=True, eq=False)
class Question:
    """A question says which observations and labels a test is about."""

    data: xr.Dataset
    """These are the real observations of the subjects who enter the test."""
    subject_of: np.ndarray
    """This gives the subject of each observation, as a number from 0."""
    used: np.ndarray
    """This mask marks the observations that no later selection or contrast leaves out."""
    between: list[str]
    """These are all the labels that are constant within every subject."""
    tested: list[str]
    """The test itself names these labels, as factors or as covariates."""
    factors: list[str]
    """The test, or an operator before it, groups the observations by these labels."""
    blocks: list[str]
    """The test exchanges observations only within the levels of these labels."""
    wholes: list[str]
    """Each level of these labels, such as a run, has one condition and is relabelled as a whole."""
    weights: dict[str, dict[str, float]]
    """For each label on which the step takes a contrast, this holds the weight of each level."""
    compares: bool
    """This is true if the test compares observations, and false if it tests against zero."""
    only_between: bool
    """This is true if the test only compares subjects with each other."""
    over_subjects: bool
    """This is true if the test generalises over subjects, and false if it does so over trials."""
    has_model: bool
    """This is true if the test has a formula or factors, and so no single contrast."""

    @classmethod
    def read(
        cls, data: xr.Dataset, calls: Sequence[Call], tested_data: xr.Dataset, result: xr.Dataset
    ) -> Self:
        """Read the question from the `calls` that turn `data` into the test's `result`.

        `tested_data` is what the test itself was given.
        """
        inside = np.isin(label_values(data, "subject"), _tested_subjects(tested_data, result))
        if inside.any() and not inside.all():
            data = data.isel({OBSERVATION: inside})
        subject_of = pd.factorize(label_values(data, "subject"))[0]
        first = np.unique(subject_of, return_index=True)[1][subject_of]
        names = [name for name in label_names(data) if name != "subject"]
        between = [n for n in names if ((v := label_values(data, n)) == v[first]).all()]

        options = [call.options.model_dump() for call in calls[: place_of_test(calls) + 1]]
        test, has_formula = options[-1], tests_a_formula(result)
        # Scores are above chance only if the trials' classes differ, so that is the real question.
        of_chance = is_decoded(data, tested_data) and not _compares(test, result, names)
        if of_chance:
            test = next((own for own in options if "validate" in own), test)
            per = [name for name in test.get("per", ()) if name != "subject"]
            test, has_formula = test | {"blocks": per}, False
        # With a formula, `by` belongs to a contrast that is taken before the model is fitted.
        tested = _named(test, _MODEL_OPTIONS + (() if has_formula else _FACTOR_OPTIONS), names)
        if not tested and result.attrs.get("by") in names:
            tested = [result.attrs["by"]]
        modelled = [n for n in _named(options, _MODEL_OPTIONS, names) if not is_quantity(data, n)]
        grouping = _named(options, _FACTOR_OPTIONS, names) + (
            [] if has_formula or is_factorial(result) else tested
        )
        factors = list(
            dict.fromkeys([*grouping, *modelled, *_named({"by": "condition"}, ("by",), names)])
        )

        weights = _contrasts(data, options, names)
        used = _selected(data, calls)
        for label, levels in weights.items():
            used &= np.isin(label_values(data, label), list(levels))
        compares = of_chance or _compares(test, result, names)
        only_between = (
            compares and bool(tested) and set(tested) <= set(between) and not test.get("within")
        )
        left_out = [name for name in _named(test, ("leave_out",), names) if name != "trial"]
        table = label_table(data)[used]
        wholes = [
            name
            for name in left_out
            if tested and (table.groupby(["subject", name])[tested].nunique() <= 1).all(axis=None)
        ]
        blocks = _named(test, ("blocks",), names) + [n for n in left_out if n not in wholes]
        per_subject = "subject" in result.dims or result.attrs.get("sampling_unit") == "trial"
        return cls(
            data,
            subject_of,
            used,
            between,
            tested,
            factors,
            list(dict.fromkeys(blocks)),
            wholes,
            weights,
            compares,
            only_between,
            bool(subject_of.max()) and (only_between or not per_subject),
            has_formula or is_factorial(result),
        )

    @property
    def groups(self) -> list[str]:
        """Return the factors by which the test divides the subjects into groups."""
        return [n for n in self.tested if n in self.between and n in self.factors]

    @property
    def conditions(self) -> list[str]:
        """Return the factors that vary within subjects."""
        return [name for name in self.factors if name not in self.between]

    @property
    def kept(self) -> np.ndarray:
        """Return a mask of the observations that were not rejected."""
        return np.asarray(kept(self.data))

    @property
    def unit_of(self) -> np.ndarray:
        """Return each observation's unit, which is its subject, its whole run or itself."""
        if self.over_subjects:
            return self.subject_of
        return self.cells(["subject", *self.wholes]) if self.wholes else np.arange(self.used.size)

    def cells(self, names: Sequence[str]) -> np.ndarray:
        """Return a number for each observation that stands for its values of these labels."""
        codes = np.zeros(self.subject_of.size, int)
        for name in names:
            own, levels = pd.factorize(label_values(self.data, name))
            codes = pd.factorize(codes * len(levels) + own)[0]
        return codes


def is_decoded(data: xr.Dataset, tested_data: xr.Dataset) -> bool:
    """Return whether the test is of decoding scores that the step makes from the trials `data`."""
    return channels_hold(tested_data) == "decoding" != channels_hold(data)


def place_of_test(calls: Sequence[Call]) -> int:
    """Return the index of the first call that gives something else than a signal."""
    gives = [call.operator.gives_with(call.options) for call in calls]
    return next(place for place, kind in enumerate(gives) if kind not in (None, "epochs"))


def _tested_subjects(tested_data: xr.Dataset, result: xr.Dataset) -> list[str]:
    if "cell_used" in result and "cell_subject" in result.coords:
        return [str(name) for name in result["cell_subject"].values[result["cell_used"].values]]
    return list(label_values(tested_data, "subject")) if "subject" in tested_data.coords else []


def _texts(options: Any, keys: Sequence[str], wanted: bool = False) -> Iterator[str]:
    """Yield the texts that stand under any of `keys`, at any depth of the options."""
    if isinstance(options, Mapping):
        for key, value in options.items():
            if key not in ("where", "contrast", "test"):
                yield from _texts(value, keys, key in keys)
    elif isinstance(options, list | tuple):
        for value in options:
            yield from _texts(value, keys, wanted)
    elif wanted and isinstance(options, str):
        yield options


def _label(word: str, names: list[str]) -> str | None:
    try:
        return find_label(word, names)
    except ErpflowError:
        return None


def _named(options: Any, keys: Sequence[str], names: list[str]) -> list[str]:
    """Return those of the labels `names` that the options under `keys` mention."""
    found = []
    for text in _texts(options, keys):
        words = [text] if _label(text, names) else re.findall(r"`[^`]+`|\w+", text)
        found += [_label(word.strip("`"), names) for word in words]
    return [name for name in dict.fromkeys(found) if name]


def labels_in(formula: str, names: list[str]) -> list[str]:
    """Return those of the labels `names` that a formula, or a part of one, mentions."""
    return _named({"formula": formula}, _MODEL_OPTIONS, names)


def is_quantity(data: xr.Dataset, name: str) -> bool:
    """Return whether a label holds so many different numbers that it counts as a covariate."""
    return data[name].dtype.kind in "iuf" and len(set(label_values(data, name))) > _MOST_CODES


def _contrasts(
    data: xr.Dataset, options: list[dict[str, Any]], names: list[str]
) -> dict[str, dict[str, float]]:
    """Return the weights of each contrast whose levels are already labels of `data`."""
    found: dict[str, dict[str, float]] = {}
    for own in options:
        by = own["by"] if isinstance(own.get("by"), str) else "condition"
        if own.get("contrast") is None or not (label := _label(by, names)) or label in found:
            continue
        try:
            levels = dict.fromkeys(label_values(data, label))
            found[label] = contrast_weights(own["contrast"], levels, label)
        except ErpflowError:
            continue  # An earlier operator makes these levels, as `glm` does.
    return found


def _selected(data: xr.Dataset, calls: Sequence[Call]) -> np.ndarray:
    """Return a mask of the observations that meet the `where` of every call."""
    table = label_table(data)
    selected = np.ones(len(table), bool)
    for call in calls:
        where = getattr(call.options, "where", None)
        for given, criterion in where.items() if isinstance(where, Mapping) else ():
            if (name := _label(given, list(table))) and hasattr(criterion, "holds"):
                own = criterion.for_numbers() if table[name].dtype.kind in "iuf" else criterion
                # If nothing is left, the criterion names levels that an operator makes later.
                if (narrowed := selected & own.holds(table[name])).any():
                    selected = narrowed
    return selected


def _compares(test: dict[str, Any], result: xr.Dataset, names: list[str]) -> bool:
    """Return whether a response that all observations share leaves the null hypothesis true."""
    if is_factorial(result):
        return True
    has_formula, text = tests_a_formula(result), str(result.attrs.get("contrast", ""))
    asked = test.get("test" if has_formula else "contrast")
    if "Intercept" in text:
        return False
    if isinstance(asked, Mapping):
        return bool(abs(sum(asked.values())) <= 1e-6 * sum(map(abs, asked.values())))
    if not has_formula:
        levels = result.attrs.get("compared", result["level"].values if "level" in result else ())
        return len(levels) == 2 and text == " - ".join(map(str, levels))
    if asked is None or "[T." in asked or re.search(r"\s[-−–]\s", asked):
        return True
    return "[" not in asked and bool(_named({"formula": asked}, _MODEL_OPTIONS, names))
