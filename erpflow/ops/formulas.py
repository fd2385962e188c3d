"""Model formulas. formulaic expands them, but sees only names of our making, so none can run code."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator

from erpflow.core.dataset import as_text, find_label
from erpflow.core.errors import ErpflowError, concerning, listing, suggest
from erpflow.core.names import natural_order, tidy
from erpflow.core.options import Label
from erpflow.ops.contrasts import contrast_weights

_FUNCTIONS = ("C", "center", "scale", "log")
_NAME = r"[^\W\d]\w*|`[^`]+`"
_TOKEN = re.compile(
    rf"\s*(?:({'|'.join(_FUNCTIONS)})\(\s*({_NAME})\s*\)"  # a function of a label
    rf"|({_NAME})(?![\w.]|\s*\()"  # a label
    r"|([01](?![\w.])|[-+*:()]))"
)
_MOST_VARIABLES = 10
_SYNTAX = "Use labels with + - * : ( ), 0 to drop the intercept, and C(), center(), scale() or log()."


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


Formula = Annotated[Label, AfterValidator(_checked)]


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
        is_text = self._labels[name].dtype.kind not in "iuf"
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

    def _frame(self, rows: np.ndarray) -> pd.DataFrame:
        """Centring and scaling are within these rows."""
        frame = {}
        for key, column in self._columns.items():
            if key in self._levels:
                frame[key] = column[rows]
                continue
            function, values = column[0], column[1][rows]
            values = values - values.mean() if function in ("center", "scale") else values
            frame[key] = values / (values.std(ddof=1) or 1) if function == "scale" else values
        return pd.DataFrame(frame, index=range(len(rows)))

    def _expand(self, formula: str, frame: pd.DataFrame) -> Any:
        import formulaic

        return formulaic.model_matrix(formula, frame, context={}, output="numpy")

    def matrix(self, rows: np.ndarray) -> np.ndarray:
        """(observation, coefficient)"""
        return np.asarray(self._expand(self._safe, self._frame(rows)), dtype=float)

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
            {self._shown[k]: level for k, _, level in parts}
            if all(level and not t for _, t, level in parts)
            else {}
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

    def term(self, test: str | dict[str, float] | None, rows: np.ndarray) -> Term:
        """A term of the formula, given the others; or a contrast of coefficients or of levels."""
        frame, matrix = self._frame(rows), self.matrix(rows)
        spans_constant = np.linalg.matrix_rank(
            np.c_[matrix, np.ones(len(rows))]
        ) == np.linalg.matrix_rank(matrix)
        # With effect coding and a constant, a term is tested averaged over the other factors.
        coded = re.sub(
            r"v\d+", lambda v: f"C({v[0]}, contr.sum)" if v[0] in self._levels else v[0], self._safe
        )
        effects = self._expand(f"{coded} + 1" if spans_constant else coded, frame)
        terms = {}
        for term, columns in effects.model_spec.term_indices.items():
            keys = re.findall(r"v\d+", str(term))
            terms[":".join(self._shown[key] for key in keys) or "Intercept"] = keys, list(columns)
        if test is None:
            candidates = [name for name in terms if name != "Intercept"] or list(terms)
            if len(candidates) > 1:
                raise ErpflowError(
                    "the formula has several terms.",
                    f"Name one with `test`: {listing(candidates)}.",
                )
            test = candidates[0]
        for name, (keys, columns) in terms.items():
            if isinstance(test, str) and _term_key(test) == _term_key(name) and columns:
                values = np.asarray(effects, dtype=float)
                pairs = [self._levels[key] for key in keys if len(self._levels.get(key, ())) == 2]
                signed = len(columns) == 1 and spans_constant and pairs
                sides = f" ({' × '.join(f'{b} - {a}' for a, b in pairs)})" if signed else ""
                scale = (-0.5) ** len(pairs) if signed else 1
                return Term(
                    name + sides, scale * values[:, columns], np.delete(values, columns, axis=1)
                )
        return self._contrast(test, frame, matrix, list(terms))

    def _contrast(
        self,
        test: str | dict[str, float],
        frame: pd.DataFrame,
        matrix: np.ndarray,
        terms: list[str],
    ) -> Term:
        known: dict[str, np.ndarray] = {}
        for key, levels in self._levels.items():  # each level's mean, with all else as it is
            for code, level in enumerate(levels):
                everyone = frame.assign(
                    **{key: pd.Categorical([code] * len(frame), range(len(levels)))}
                )
                mean = np.asarray(self._expand(self._safe, everyone), dtype=float).mean(axis=0)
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


def _term_key(name: str) -> list[str]:
    return sorted(
        re.sub(r"^\w+\((.*)\)$", r"\1", tidy(part)).casefold().rstrip("_")
        for part in name.split(":")
    )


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
