"""Turn model formulas into design matrices and hypotheses.

The library formulaic expands a formula. It sees only placeholder names that are made here, so no
formula can run code.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator

from erpflow.core.dataset import as_text, find_label
from erpflow.core.errors import ErpflowError, errors_at_option, listing, suggest
from erpflow.core.names import natural_order, normalise_text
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


def _parse_formula(formula: str) -> tuple[str, list[tuple[str, str]]]:
    """Return the formula with the placeholders v0, v1, ..., and what each placeholder stands for.

    Each stands for the name of a function (or an empty string) and a label.
    """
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


def _check_formula(formula: str) -> str:
    import formulaic  # It is slow to import.

    safe = _parse_formula(formula)[0]
    try:
        if re.search(r"[\w)] [\w(]", safe) or not safe or not len(formulaic.Formula(safe)):
            raise ValueError
    except (ValueError, formulaic.errors.FormulaicError):
        raise ErpflowError(
            f"{formula!r} is not a valid formula with at least one term.", _SYNTAX
        ) from None
    return formula


Formula = Annotated[Label, AfterValidator(_check_formula), Accepts("str")]


@dataclass(frozen=True, eq=False)
class Term:
    """A term is one hypothesis. It splits the model into tested and nuisance columns."""

    text: str
    """This says in words what is tested."""
    tested: np.ndarray
    """These are the tested columns, of shape (observation, column)."""
    nuisance: np.ndarray
    """These are the other columns, of shape (observation, column)."""


class Model:
    """A model applies a formula to the labels of some observations.

    A label of text is categorical, and a label of numbers is a covariate.
    """

    def __init__(self, formula: str, labels: pd.DataFrame) -> None:
        self.formula = formula
        self._safe_formula, variables = _parse_formula(formula)
        self._labels = labels
        self._display_names: dict[str, str] = {}
        self._levels: dict[str, list[str]] = {}
        self._columns: dict[str, Any] = {}
        for number, (function, given) in enumerate(variables):
            with errors_at_option("formula"):
                name = find_label(given, labels.columns)
                self._add_variable(f"v{number}", function, name)

    def _add_variable(self, key: str, function: str, name: str) -> None:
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
            self._levels[key], self._display_names[key] = levels, name
            self._columns[key] = pd.Categorical.from_codes(
                pd.Index(levels).get_indexer(texts), range(len(levels))
            )
            return
        if not np.isfinite(numbers).all() or (function == "log" and (numbers <= 0).any()):
            raise ErpflowError(
                f"{function}({name}) needs finite numbers, positive for log.", "Correct its values."
            )
        self._display_names[key] = f"{function}({name})" if function else name
        self._columns[key] = (function, np.log(numbers) if function == "log" else numbers)

    def _frame(self, rows: np.ndarray, keep: Keep = _ALL) -> pd.DataFrame:
        """Return the variables of these rows. Centring and scaling use only the kept rows."""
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
        """Return the design matrix of these rows, of shape (observation, coefficient).

        Covariates are centred and scaled over the rows in `keep`.
        """
        return np.asarray(self._expand(self._safe_formula, self._frame(rows, keep)), dtype=float)

    @cached_property
    def _coefficient_parts(self) -> list[list[tuple[str, str, str]]]:
        """Return each coefficient's variables, as (placeholder, `T.` for a difference, level)."""
        names = self._expand(
            self._safe_formula, self._frame(np.arange(len(self._labels)))
        ).model_spec.column_names
        found = [re.findall(r"(v\d+)(?:\[(T\.)?(\d+)\])?", name) for name in names]
        return [
            [(k, t, self._levels[k][int(i)] if i else "") for k, t, i in parts] for parts in found
        ]

    @property
    def names(self) -> list[str]:
        """Return the names of the coefficients, such as "Intercept" and "condition[T.b]"."""
        return [
            ":".join(
                self._display_names[key] + (f"[{t}{level}]" if level else "")
                for key, t, level in parts
            )
            or "Intercept"
            for parts in self._coefficient_parts
        ]

    @property
    def coefficient_labels(self) -> dict[str, list[str]]:
        """Return the labels of the coefficients, each as a list with one value per coefficient.

        A coefficient that is the mean of a cell has that cell's levels. `term` is the coefficient's
        name. Unless the cell has a level of `condition`, that label is the cell's levels joined by
        a slash or, for any other coefficient, its name.
        """
        cells = [
            {self._display_names[k]: level for k, _, level in parts} if _is_cell(parts) else {}
            for parts in self._coefficient_parts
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
        """Return `notes` and `warnings` about ways in which the coefficients could be misread."""
        cells = {k for parts in self._coefficient_parts if _is_cell(parts) for k, _, _ in parts}
        held = {
            key: f"{name} is {self._levels[key][0] if key in self._levels else 0}"
            for key, name in self._display_names.items()
            if key not in cells and (key in self._levels or self._columns[key][0] not in _CENTRING)
        }
        crossed = {key for keys in self._terms if cells & set(keys) for key in keys} & set(held)
        text = (
            f"The coefficients labelled by {listing(self._display_names[key] for key in sorted(cells))} "
            f"hold where {' and '.join(held.values())}."
        )
        simple = (
            " Their differences are simple effects there, not main effects. For those, fit every "
            "cell (`0 + a:b`) and centre covariates."
        )
        notes = [text] if cells and held and not crossed else []
        return {"notes": notes + self.number_notes, "warnings": [text + simple] if crossed else []}

    @property
    def number_notes(self) -> list[str]:
        """Return a note for each covariate whose values look like the codes of a factor."""
        return [
            f"{name} was taken as a quantity, with one slope. For levels, write C({name})."
            for key, name in self._display_names.items()
            if key not in self._levels
            and not self._columns[key][0]
            and np.unique(self._columns[key][1]).size <= 5
            and not (self._columns[key][1] % 1).any()
        ]

    @cached_property
    def _terms(self) -> list[tuple[str, ...]]:
        """Return the formula's terms and those that they imply: `a:b` also spans 1, a and b."""
        import formulaic

        terms: dict[frozenset[str], tuple[str, ...]] = {}
        for term in formulaic.Formula(self._safe_formula):
            keys = re.findall(r"v\d+", str(term))
            factors = [key for key in keys if key in self._levels]
            for n in range(len(factors) + 1):
                for dropped in combinations(factors, n):
                    left = tuple(key for key in keys if key not in dropped)
                    terms.setdefault(frozenset(left), left)
        return sorted(terms.values(), key=len)

    def term(self, test: Test, rows: np.ndarray, keep: Keep = _ALL) -> Term:
        """Return the hypothesis that `test` names, for the observations in `rows`.

        `test` is a term of the formula, which is tested given the other terms, or a contrast of
        coefficients or of levels. It may be None if there is only one term besides the intercept.
        """
        frame = self._frame(rows, keep)
        terms = {
            ":".join(map(self._display_names.__getitem__, k)) or "Intercept": k for k in self._terms
        }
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
        coded = {k: f"C({k}, contr.sum)" if k in self._levels else k for k in self._display_names}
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
        # The coefficient of the same name is not averaged, so the text tells the two apart.
        if name in self.names and (over := over & set(self._levels)):
            name += f" (averaged over {listing(self._display_names[key] for key in sorted(over))})"
        if pairs:
            name += f" ({' × '.join(f'{b} - {a}' for a, b in pairs)})"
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
        # A level stands for the mean prediction with every observation set to that level.
        for key, levels in self._levels.items():
            for code, level in enumerate(levels):
                everyone = frame.assign(
                    **{key: pd.Categorical([code] * len(frame), range(len(levels)))}
                )
                at_level = np.asarray(self._expand(self._safe_formula, everyone), dtype=float)
                mean = at_level[keep].mean(axis=0)
                known.setdefault(level, mean)
                known[f"{self._display_names[key]}[{level}]"] = mean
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
        lengths = np.linalg.norm(matrix, axis=0)  # A large covariate must not swamp the others.
        matrix, row = matrix / lengths, row / lengths
        others = np.linalg.svd(row)[2][1:].T
        text = (
            test
            if isinstance(test, str)
            else " + ".join(f"{w:.4g} × {n}" for n, w in weights.items())
        )
        return Term(text, matrix @ np.linalg.pinv(row), matrix @ others)

    def check(self, matrix: np.ndarray, whose: str) -> None:
        """Refuse a factor with one level, or a design matrix that cannot be estimated.

        `whose` names the owner of the observations in the message.
        """
        for key, levels in self._levels.items():
            if len(levels) == 1:
                problem = f"{self._display_names[key]} has the one level {levels[0]!r} for {whose}."
                raise ErpflowError(
                    problem, "Take it out of the formula, or leave them out.", "formula"
                )
        check_estimable(matrix, self.names, whose)


def _is_cell(parts: list[tuple[str, str, str]]) -> bool:
    return all(level and not is_difference for _, is_difference, level in parts)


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


def check_estimable(matrix: np.ndarray, names: list[str], whose: str) -> None:
    """Refuse a design matrix (observation, coefficient) that cannot be estimated.

    That is so if a cell is empty, terms determine each other, or no degree of freedom is left for
    the error.
    """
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
    _, singular_values, axes = np.linalg.svd(matrix / lengths, full_matrices=False)
    if (lost := singular_values < 1e-9 * singular_values[0]).any():
        dependent = np.array(names)[np.abs(axes[lost]).max(axis=0) > 1e-6]
        raise ErpflowError(
            f"the design is rank-deficient for {whose}: {listing(dependent)} determine each other, "
            "as they do when a cell is empty or a covariate is constant.",
            "Drop one of these terms.",
        )
