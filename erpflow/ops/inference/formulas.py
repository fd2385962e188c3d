"""Model formulas. formulaic expands them, but sees only names of our making, so none can run code."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator

from erpflow.core.dataset import as_text, find_label
from erpflow.core.errors import ErpflowError, concerning, listing, suggest
from erpflow.core.names import natural_order, tidy
from erpflow.core.options import Accepts, Label
from erpflow.ops.inference.contrasts import contrast_weights

_FUNCTIONS = ("C", "center", "scale", "log")
_NAME = r"[^\W\d]\w*|`[^`]+`"
_TOKEN = re.compile(
    rf"\s*(?:({'|'.join(_FUNCTIONS)})\(\s*({_NAME})\s*\)"  # a function of a label
    rf"|({_NAME})(?![\w.]|\s*\()"  # a label
    r"|([01](?![\w.])|[-+*:()]))"
)
_CENTRING = ("center", "scale")
_MOST_VARIABLES = 10
_ALL = slice(None)
Keep = np.ndarray | slice
Test = str | dict[str, float] | None
_SYNTAX = (
    "Use labels with + - * : ( ), 0 to drop the intercept, and C(), center(), scale() or log()."
)


def _parse(formula: str) -> tuple[str, list[tuple[str, str]]]:
    """The formula over v0, v1, ..., and each of those as a function (or none) and a label."""
    text = re.sub(r"^\s*\w*\s*~", "", formula).strip()
    pieces, variables, place = [], list[tuple[str, str]](), 0
    while place < len(text):
        if not (token := _TOKEN.match(text, place)):
            raise ErpflowError(f"the formula cannot hold {text[place:].strip()[:40]!r}.", _SYNTAX)
        place, variable = token.end(), (token[1] or "", (token[2] or token[3] or "").strip("`"))
        if variable[1] and variable not in variables:
            variables.append(variable)
        pieces.append(token[4] or f"v{variables.index(variable)}")
    if len(variables) > _MOST_VARIABLES or len(pieces) > 200:
        raise ErpflowError("the formula is too long.", f"Use at most {_MOST_VARIABLES} labels.")
    return " ".join(pieces), variables


def _checked(formula: str) -> str:
    import formulaic  # slow to import

    safe = _parse(formula)[0]
    try:
        if re.search(r"[\w)] [\w(]", safe) or not safe or not len(formulaic.Formula(safe)):
            raise ValueError
    except (ValueError, formulaic.errors.FormulaicError):
        raise ErpflowError(f"{formula!r} is no formula with a term.", _SYNTAX) from None
    return formula


Formula = Annotated[Label, AfterValidator(_checked), Accepts("str")]


@dataclass(frozen=True, eq=False)
class Term:
    """A hypothesis: the model as its tested and its nuisance columns."""

    text: str
    tested: np.ndarray
    nuisance: np.ndarray


class Model:
    """A formula on the labels of some observations. Text is categorical, and numbers are not."""

    def __init__(self, formula: str, labels: pd.DataFrame) -> None:
        self.formula, self._safe, variables = formula, *_parse(formula)
        self._labels = labels
        self._shown: dict[str, str] = {}
        self._levels: dict[str, list[str]] = {}
        self._columns: dict[str, Any] = {}
        for number, (function, given) in enumerate(variables):
            with concerning("formula"):
                name = find_label(given, labels.columns)
                self._add(f"v{number}", function, name)

    def _add(self, key: str, function: str, name: str) -> None:
        texts = as_text(self._labels[name])
        if (texts == "").any():
            raise ErpflowError(
                f"{name} is missing for {(texts == '').sum()} observations of subject "
                f"{listing(dict.fromkeys(self._labels['subject'][texts == '']))}.",
                f"Fill it in, or leave them out with `select: {{where: {{{name}: '*'}}}}`.",
            )
        numbers = pd.to_numeric(texts, errors="coerce").astype(float)
        is_text = self._labels[name].dtype.kind not in "iuf" or name == "condition"
        if function == "C" or (is_text and not function):
            levels = sorted(set(texts), key=natural_order)
            if not function and len(levels) > 5 and 0.5 < np.isfinite(numbers).mean() < 1:
                word = texts[np.isnan(numbers)][0]
                raise ErpflowError(
                    f"{name} holds {word!r} among numbers.", f"Correct it, or write C({name})."
                )
            self._levels[key], self._shown[key] = levels, name
            self._columns[key] = pd.Categorical.from_codes(
                pd.Index(levels).get_indexer(texts), range(len(levels))
            )
            return
        if not np.isfinite(numbers).all() or (function == "log" and (numbers <= 0).any()):
            raise ErpflowError(
                f"{function}({name}) needs finite numbers, positive for log.", "Correct its values."
            )
        self._shown[key] = f"{function}({name})" if function else name
        self._columns[key] = (function, np.log(numbers) if function == "log" else numbers)

    def _frame(self, rows: np.ndarray, keep: Keep = _ALL) -> pd.DataFrame:
        """Centring and scaling are over those of these rows that are kept."""
        frame = {}
        for key, column in self._columns.items():
            if key in self._levels:
                frame[key] = column[rows]
                continue
            function, values = column[0], column[1][rows]
            values = values - values[keep].mean() if function in _CENTRING else values
            frame[key] = values / (values[keep].std(ddof=1) or 1) if function == "scale" else values
        return pd.DataFrame(frame, index=range(len(rows)))

    def _expand(self, formula: str, frame: pd.DataFrame) -> Any:
        import formulaic

        return formulaic.model_matrix(formula, frame, context={}, output="numpy")

    def matrix(self, rows: np.ndarray, keep: Keep = _ALL) -> np.ndarray:
        """(observation, coefficient)"""
        return np.asarray(self._expand(self._safe, self._frame(rows, keep)), dtype=float)

    @cached_property
    def _parts(self) -> list[list[tuple[str, str, str]]]:
        """For each coefficient, its variables: key, `T.` if it is a difference, and level."""
        names = self._expand(
            self._safe, self._frame(np.arange(len(self._labels)))
        ).model_spec.column_names
        found = [re.findall(r"(v\d+)(?:\[(T\.)?(\d+)\])?", name) for name in names]
        return [
            [(k, t, self._levels[k][int(i)] if i else "") for k, t, i in parts] for parts in found
        ]

    @property
    def names(self) -> list[str]:
        return [
            ":".join(self._shown[key] + f"[{t}{level}]" * bool(level) for key, t, level in parts)
            or "Intercept"
            for parts in self._parts
        ]

    @property
    def coefficient_labels(self) -> dict[str, list[str]]:
        """A coefficient that is the mean of a cell has that cell's levels. `condition` is those
        joined by a slash or, for any other coefficient, its name.
        """
        cells = [
            {self._shown[k]: level for k, _, level in parts} if _is_cell(parts) else {}
            for parts in self._parts
        ]
        labels = {name: [cell.get(name, "") for cell in cells] for cell in cells for name in cell}
        joined = [
            "/".join(cell.values()) or name for cell, name in zip(cells, self.names, strict=True)
        ]
        own = labels.get("condition", [""] * len(cells))
        return labels | {
            "term": self.names,
            "condition": [a or b for a, b in zip(own, joined, strict=True)],
        }

    @property
    def remarks(self) -> dict[str, list[str]]:
        """`notes` and `warnings` on what the coefficients could be mistaken for."""
        cells = {k for parts in self._parts if _is_cell(parts) for k, _, _ in parts}
        held = {
            key: f"{name} is {self._levels[key][0] if key in self._levels else 0}"
            for key, name in self._shown.items()
            if key not in cells and (key in self._levels or self._columns[key][0] not in _CENTRING)
        }
        crossed = {key for keys in self._terms if cells & set(keys) for key in keys} & set(held)
        text = (
            f"The coefficients labelled by {listing(self._shown[key] for key in sorted(cells))} "
            f"hold where {' and '.join(held.values())}."
        )
        simple = (
            " Their differences are simple effects there, not main effects. For those, fit every "
            "cell (`0 + a:b`) and centre covariates."
        )
        return {
            "notes": [text] * bool(cells and held and not crossed) + self.number_notes,
            "warnings": [text + simple] * bool(crossed),
        }

    @property
    def number_notes(self) -> list[str]:
        """On covariates that look like the codes of a factor."""
        return [
            f"{name} was taken as a quantity, with one slope. For levels, write C({name})."
            for key, name in self._shown.items()
            if key not in self._levels
            and not self._columns[key][0]
            and np.unique(self._columns[key][1]).size <= 5
            and not (self._columns[key][1] % 1).any()
        ]

    @cached_property
    def _terms(self) -> list[tuple[str, ...]]:
        """The formula's terms and those that they imply: `a:b` spans a constant, a and b too."""
        import formulaic

        terms: dict[frozenset[str], tuple[str, ...]] = {}
        for term in formulaic.Formula(self._safe):
            keys = re.findall(r"v\d+", str(term))
            factors = [key for key in keys if key in self._levels]
            for n in range(len(factors) + 1):
                for dropped in combinations(factors, n):
                    left = tuple(key for key in keys if key not in dropped)
                    terms.setdefault(frozenset(left), left)
        return sorted(terms.values(), key=len)

    def term(self, test: Test, rows: np.ndarray, keep: Keep = _ALL) -> Term:
        """A term of the formula, given the others; or a contrast of coefficients or of levels."""
        frame = self._frame(rows, keep)
        terms = {":".join(map(self._shown.__getitem__, k)) or "Intercept": k for k in self._terms}
        if test is None:
            candidates = [name for name in terms if name != "Intercept"] or list(terms)
            if len(candidates) > 1:
                raise ErpflowError(
                    "the formula has several terms.",
                    f"Name one with `test`: {listing(candidates)}.",
                )
            test = candidates[0]
        if not (name := _named_term(test, list(terms))):
            return self._contrast(test, frame, keep, self.matrix(rows, keep), list(terms))
        # With effect coding, a term is tested averaged over the other factors.
        coded = {k: f"C({k}, contr.sum)" if k in self._levels else k for k in self._shown}
        sums = (":".join(coded[key] for key in keys) or "1" for keys in self._terms)
        effects = self._expand(" + ".join(["0", *sums]), frame)
        keys, values = set(terms[name]), np.asarray(effects, dtype=float)
        (columns,) = (
            list(columns)
            for term, columns in effects.model_spec.term_indices.items()
            if set(re.findall(r"v\d+", str(term))) == keys
        )
        pairs = [self._levels[key] for key in terms[name] if key in self._levels]
        pairs = pairs if len(columns) == 1 else []
        over = {k for other in self._terms if keys < set(other) for k in other} - keys
        if name in self.names and (over := over & set(self._levels)):  # unlike that coefficient
            name += f" (averaged over {listing(self._shown[key] for key in sorted(over))})"
        name += f" ({' × '.join(f'{b} - {a}' for a, b in pairs)})" * bool(pairs)
        tested = (-0.5) ** len(pairs) * values[:, columns]
        return Term(name, tested, np.delete(values, columns, axis=1))

    def _contrast(
        self,
        test: str | dict[str, float],
        frame: pd.DataFrame,
        keep: Keep,
        matrix: np.ndarray,
        terms: list[str],
    ) -> Term:
        known: dict[str, np.ndarray] = {}
        for key, levels in self._levels.items():  # each level's mean, with all else as it is
            for code, level in enumerate(levels):
                everyone = frame.assign(
                    **{key: pd.Categorical([code] * len(frame), range(len(levels)))}
                )
                mean = np.asarray(self._expand(self._safe, everyone), dtype=float)[keep].mean(
                    axis=0
                )
                known |= {level: mean} if level not in known else {}
                known[f"{self._shown[key]}[{level}]"] = mean
        ambiguous = pd.Series([level for levels in self._levels.values() for level in levels])
        known = {k: v for k, v in known.items() if k not in set(ambiguous[ambiguous.duplicated()])}
        for aliases in (self.coefficient_labels["condition"], self.names):
            known = dict(zip(aliases, np.eye(len(aliases)), strict=True)) | known
        try:
            weights = contrast_weights(test, known, "term, coefficient or level")
        except ErpflowError as error:
            raise ErpflowError(
                error.problem, suggest(test, dict.fromkeys([*terms, *known])), "test"
            ) from None
        row = np.sum([weight * known[name] for name, weight in weights.items()], axis=0)[None]
        if np.abs(row).max() < 1e-10:
            raise ErpflowError(
                f"the contrast {test} cannot be estimated: it cancels.", "Change it.", "test"
            )
        lengths = np.linalg.norm(matrix, axis=0)  # a large covariate must not swamp the others
        matrix, row = matrix / lengths, row / lengths
        others = np.linalg.svd(row)[2][1:].T
        text = (
            test
            if isinstance(test, str)
            else " + ".join(f"{w:.4g} × {n}" for n, w in weights.items())
        )
        return Term(text, matrix @ np.linalg.pinv(row), matrix @ others)

    def check(self, matrix: np.ndarray, whose: str) -> None:
        for key, levels in self._levels.items():
            if len(levels) == 1:
                problem = f"{self._shown[key]} has the one level {levels[0]!r} for {whose}."
                raise ErpflowError(
                    problem, "Take it out of the formula, or leave them out.", "formula"
                )
        check_estimable(matrix, self.names, whose)


def _is_cell(parts: list[tuple[str, str, str]]) -> bool:
    return all(level and not is_difference for _, is_difference, level in parts)


def _named_term(test: Test, names: list[str]) -> str | None:
    """`rt` also names `log(rt)`, unless that leaves a doubt."""

    def key(name: str, function: str) -> list[str]:
        parts = (re.sub(rf"^{function}\((.*)\)$", r"\1", tidy(p)) for p in name.split(":"))
        return sorted(part.casefold().rstrip("_") for part in parts)

    for function in ("C", r"\w+") if isinstance(test, str) else ():
        if len(found := [n for n in names if key(n, function) == key(str(test), "C")]) == 1:
            return found[0]
    return None


def check_estimable(matrix: np.ndarray, names: list[str], whose: str) -> None:
    """Refuse a design with an empty cell, with terms that determine each other, or with no error."""
    lengths = np.linalg.norm(matrix, axis=0)
    if len(matrix) and not lengths.all():
        raise ErpflowError(
            f"{listing(np.array(names)[lengths == 0])} cannot be estimated for {whose}: the cell is "
            "empty, or the covariate does not vary.",
            "Simplify the model, reject fewer trials, or leave the subject out.",
        )
    if len(matrix) <= len(names):
        raise ErpflowError(
            f"too few observations: {whose} has {len(matrix)} for the {len(names)} coefficients "
            f"{listing(names)}.",
            "Simplify the model.",
        )
    _, strengths, axes = np.linalg.svd(matrix / lengths, full_matrices=False)
    if (lost := strengths < 1e-9 * strengths[0]).any():
        tied = np.array(names)[np.abs(axes[lost]).max(axis=0) > 1e-6]
        raise ErpflowError(
            f"the design is rank-deficient for {whose}: {listing(tied)} determine each other, as "
            "they do when a cell is empty or a covariate is constant.",
            "Drop one of these terms.",
        )
