"""Read what a test asks of a model, as a comparison of marginal means (Searle et al. 1980).

A marginal mean gives equal weight to each level of the factors that it does not name, and holds
the other covariates at their means. So the answer does not depend on how the formula is spelled.
"""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.core.names import normalise_text
from erpflow.ops.inference.contrasts import contrast_weights
from erpflow.ops.inference.formula_syntax import Part
from erpflow.ops.inference.predictors import Keep, Predictor

Test = str | dict[str, float] | None

Setting = dict[int, np.ndarray]
"""This says what is done with some predictors, by their numbers.

A factor has one weight per level. A covariate has the weights of its constant and of its slope, so
[1, 30] holds it at 30 and [0, 1] takes the slope.
"""
Sum = list[tuple[float, Setting]]
"""This is a weighted sum of the model's predictions."""

_SLOPE, _AT_ZERO = np.array([0.0, 1.0]), np.array([1.0, 0.0])


@dataclass(frozen=True, eq=False)
class Question:
    """A question holds the sums that a test compares with zero, one per degree of freedom."""

    name: str
    """This is the term or the contrast."""
    sums: list[Sum]
    """These are the sums."""
    direction: str = ""
    """For a term of factors with two levels, this says which is subtracted from which."""
    held: tuple[str, ...] = ()
    """These phrases, such as "age is 0", say where a coefficient that is no marginal mean holds."""

    def levels_used(self, number: int) -> set[int]:
        """Return the numbers of the levels of one factor that the question names."""
        settings = (setting for each in self.sums for _, setting in each)
        return {int(i) for setting in settings for i in np.flatnonzero(setting.get(number, []))}


@dataclass(frozen=True, eq=False)
class Margins:
    """This turns questions about a model into weights of its coefficients."""

    predictors: list[Predictor]
    """These are the model's variables."""
    coefficients: list[tuple[Part, ...]]
    """These are the parts of each coefficient."""
    terms: list[tuple[int, ...]]
    """These are the numbers of the predictors in each term."""

    def name_of(self, parts: tuple[Part, ...]) -> str:
        """Return a coefficient's name, such as "Intercept" or "condition[T.b]:rt"."""
        names = []
        for number, level, is_difference in parts:
            predictor, mark = self.predictors[number], "T." if is_difference else ""
            which = "" if level is None else f"[{mark}{predictor.levels[level]}]"
            names.append(predictor.name + which)
        return ":".join(names) or "Intercept"

    def question(self, test: Test) -> Question:
        """Return the question for a term, or for a contrast of levels, slopes or coefficients.

        `test` may be None if there is only one term besides the intercept.
        """
        terms = {":".join(self.predictors[n].name for n in t) or "Intercept": t for t in self.terms}
        if test is None:
            candidates = [name for name in terms if name != "Intercept"] or list(terms)
            if len(candidates) > 1:
                raise ErpflowError(
                    "the formula has several terms.",
                    f"Name one with `test`: {listing(candidates)}.",
                )
            test = candidates[0]
        if name := _named_term(test, list(terms)):
            return self._term_question(name, terms[name])
        known = self._named_quantities()
        try:
            weights = contrast_weights(test, known, "term, coefficient or level")
        except ErpflowError as error:
            raise ErpflowError(
                error.problem, suggest(test, dict.fromkeys([*terms, *known])), "test"
            ) from None
        origins = {n: {} if _is_marginal(known[n]) else self._origin(known[n]) for n in weights}
        total = [(w, self._setting(known[n]) | origins[n]) for n, w in weights.items()]
        held = [phrase for n in weights if origins[n] for phrase in self.crossed_at(known[n])]
        written = " + ".join(f"{weight:.4g} × {n}" for n, weight in weights.items())
        name = test if isinstance(test, str) else written
        return Question(name, [total], held=tuple(dict.fromkeys(held)))

    def _term_question(self, name: str, term: tuple[int, ...]) -> Question:
        factors = [self.predictors[n].levels for n in term if self.predictors[n].levels]
        differences = [
            [Part(n, i, True) for i in range(1, len(self.predictors[n].levels))]
            if self.predictors[n].levels
            else [Part(n, None, False)]
            for n in term
        ]
        sums = [[(1.0, self._setting(parts))] for parts in product(*differences)]
        pairs = [f"{levels[1]} - {levels[0]}" for levels in factors] if len(sums) == 1 else []
        return Question(name, sums, " × ".join(pairs))

    def _named_quantities(self) -> dict[str, tuple[Part, ...]]:
        """Return what a contrast can name: coefficients, and the mean or slope of any cell."""
        known = {self.name_of(parts): parts for parts in self.coefficients}
        by_levels: dict[str, dict[frozenset[Part], tuple[Part, ...]]] = {}
        factors = sorted({(n,) for term in self.terms for n in term if self.predictors[n].levels})
        for term in [*factors, *filter(None, self.terms)]:
            choices = [range(len(self.predictors[n].levels)) or [None] for n in term]
            for levels in product(*choices):
                parts = tuple(Part(n, i, False) for n, i in zip(term, levels, strict=True))
                known[self.name_of(parts)] = parts
                if None not in levels:
                    by_levels.setdefault(self.cell_name(parts), {})[frozenset(parts)] = parts
        for name, cells in by_levels.items():
            # A level that two factors share names the one whose mean is a coefficient, if any.
            meant = [p for p in cells.values() if len(cells) == 1 or p in self.coefficients]
            if len(meant) == 1:
                known[name] = meant[0]
        return known

    def cell_name(self, parts: tuple[Part, ...]) -> str:
        """Return the levels of a cell, joined by a slash."""
        return "/".join(self.predictors[n].levels[i] for n, i, _ in parts if i is not None)

    def _setting(self, parts: tuple[Part, ...]) -> Setting:
        setting = {}
        for number, level, is_difference in parts:
            one = np.eye(len(self.predictors[number].levels))
            if level is None:
                setting[number] = _SLOPE
            else:
                setting[number] = one[level] - one[0] if is_difference else one[level]
        return setting

    def _origin(self, parts: tuple[Part, ...]) -> Setting:
        """Return where a coefficient holds: at the first level or zero of what it is crossed with."""
        own = {part.variable for part in parts}
        crossed = {n for term in self.terms if own < set(term) for n in term} - own
        return {
            n: np.eye(len(predictor.levels))[0] if predictor.levels else _AT_ZERO
            for n, predictor in enumerate(self.predictors)
            if n in crossed and not predictor.is_centred
        }

    def crossed_at(self, parts: tuple[Part, ...]) -> list[str]:
        """Return phrases, such as "age is 0", that say where a coefficient holds."""
        held = (self.predictors[number] for number in self._origin(parts))
        return [f"{each.name} is {each.levels[0] if each.levels else 0}" for each in held]

    def _averages(self, rows: np.ndarray, keep: Keep) -> Setting:
        setting = {}
        for number, predictor in enumerate(self.predictors):
            if predictor.levels:
                present = predictor.present(rows, keep)
                setting[number] = present / present.sum()
            else:
                setting[number] = np.array([1.0, predictor.numbers(rows, keep)[keep].mean()])
        return setting

    def weights(self, question: Question, rows: np.ndarray, keep: Keep) -> np.ndarray:
        """Return the weights (sum, coefficient) that answer the question in the kept rows."""
        return self._weights(question, self._averages(rows, keep))

    def _weights(self, question: Question, others: Setting) -> np.ndarray:
        return np.array(
            [sum(w * self._predict(others | own) for w, own in each) for each in question.sums]
        )

    def _predict(self, setting: Setting) -> np.ndarray:
        """Return each coefficient's weight in a prediction, which is a product over predictors."""
        weights = np.ones(len(self.coefficients))
        for number, own in setting.items():
            without = own.sum() if self.predictors[number].levels else own[0]
            for column, parts in enumerate(self.coefficients):
                place = [1 if i is None else i for n, i, _ in parts if n == number]
                weights[column] *= own[place[0]] if place else without
        return weights

    def describe(self, question: Question) -> str:
        """Return the question's name, with the predictors on whose treatment its answer depends."""
        # The values are arbitrary, but none is zero, which would hide an interaction.
        usual = {n: np.ones(len(p.levels) or 2) for n, p in enumerate(self.predictors)}
        usual |= {n: w / w.size for n, w in usual.items() if self.predictors[n].levels}
        answer, factors, covariates = self._weights(question, usual), list[str](), list[str]()
        for number, predictor in enumerate(self.predictors):
            moved = usual | {number: np.eye(usual[number].size)[0]}
            if not np.allclose(self._weights(question, moved), answer):
                (factors if predictor.levels else covariates).append(predictor.name)
        details = [question.direction] if question.direction else []
        details += [f"where {' and '.join(question.held)}"] if question.held else []
        details += [f"averaged equally over {' and '.join(factors)}"] if factors else []
        details += [f"at the mean of {' and '.join(covariates)}"] if covariates else []
        return f"{question.name} ({', '.join(details)})" if details else question.name


def _is_marginal(parts: tuple[Part, ...]) -> bool:
    """In a contrast, only the intercept and names with `T.` stand for the coefficient itself."""
    return bool(parts) and not any(part.is_difference for part in parts)


def _named_term(test: Test, names: list[str]) -> str | None:
    """Return the term that `test` names, or None. `rt` also names `log(rt)`, if that is unique."""

    def key(name: str, function: str) -> list[str]:
        parts = (
            re.sub(rf"^{function}\((.*)\)$", r"\1", normalise_text(p)) for p in name.split(":")
        )
        return sorted(part.casefold().rstrip("_") for part in parts)

    for function in ("C", r"\w+") if isinstance(test, str) else ():
        if len(found := [n for n in names if key(n, function) == key(str(test), "C")]) == 1:
            return found[0]
    return None
