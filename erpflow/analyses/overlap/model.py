"""Turn one subject's events and the formulas into predictors and labelled coefficients."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from erpflow.analyses.overlap.advice import check_values_present, check_varies
from erpflow.analyses.overlap.maths.splines import cardinal_basis
from erpflow.analyses.overlap.options import without_splines
from erpflow.core.dataset import as_text, find_label
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.ops.coefficients import KIND, MEAN
from erpflow.ops.inference.formula_syntax import parse_formula
from erpflow.ops.inference.formulas import Model
from erpflow.ops.inference.marginal_means import Margins
from erpflow.ops.inference.model_wording import coefficient_labels, coefficient_remarks
from erpflow.ops.inference.predictors import read_predictor

_LEAST_SINGULAR_VALUE = 1e-4
_MOST_EXTRAPOLATED = 0.25  # of the distance from an outer knot to the next


class EventModel(Model):
    """This model may hold splines.

    A spline is coded as a factor whose levels are its knots, and of which an event has a share of
    each. The middle knot comes first, so it is the reference.
    """

    def __init__(self, formula: str, events: pd.DataFrame) -> None:
        plain, splines = without_splines(formula)
        n = len(events)
        if any(len(knots) > n for _, knots in splines.values()):
            raise ErpflowError(f"a spline has more knots than its {n} events.", "Use fewer knots.")
        stand_ins = {
            name: as_text(np.arange(n) % len(knots)) for name, (_, knots) in splines.items()
        }
        super().__init__(plain, events.assign(**stand_ins))
        self.checked_keep(np.ones(n, bool))
        self.splines: dict[int, tuple[str, list[float], np.ndarray]] = {}
        for number, predictor in enumerate(self.predictors):
            if predictor.label in splines:
                label, knots = splines[predictor.label]
                label = find_label(label, events.columns)
                values = read_predictor("center", label, events[label]).values
                if np.isnan(values).any():
                    raise ErpflowError(
                        f"{label} is not a number for {np.isnan(values).sum()} events.",
                        "Fill it in.",
                    )
                middle = knots[(len(knots) - 1) // 2]
                levels = as_text([middle, *(knot for knot in knots if knot != middle)])
                self.predictors[number] = replace(predictor, levels=list(levels))
                self.splines[number] = label, knots, values
        self.margins = Margins(self.predictors, self.coefficients, self.terms)
        self.names = [self.margins.name_of(parts) for parts in self.coefficients]

    def columns(self, n_events: int) -> tuple[np.ndarray, list[list[dict[str, Any]]]]:
        """Return the matrix (event, coefficient), and the factors whose product each column is.

        The factors are described in plain values, from which waveforms can be predicted later.
        """
        matrix = np.ones((n_events, len(self.coefficients)))
        described = []
        for column, parts in zip(matrix.T, self.coefficients, strict=True):
            factors = [self._factor(number, level) for number, level, _ in parts]
            for values, _ in factors:
                column *= values
            described.append([about | {"mean": float(v.mean())} for v, about in factors])
        return matrix, described

    def _factor(self, number: int, level: int | None) -> tuple[np.ndarray, dict[str, Any]]:
        each = self.predictors[number]
        if level is None:
            raw = np.exp(each.values) if each.function == "log" else each.values
            shift = each.values.mean() if each.is_centred else 0.0
            spread = each.values.std(ddof=1) if each.function == "scale" and raw.size > 1 else 1.0
            about = {"log": each.function == "log", "shift": shift, "spread": spread or 1.0}
            return (each.values - shift) / (spread or 1.0), about | _covariate(each.label, raw)
        if number not in self.splines:
            about = {"label": each.label, "level": each.levels[level]}
            return (each.values == level).astype(float), about
        label, knots, raw = self.splines[number]
        knot = knots.index(float(each.levels[level]))
        about = {"knots": knots, "knot": knot} | _covariate(label, raw)
        return cardinal_basis(raw, knots)[:, knot], about


def _covariate(label: str, values: np.ndarray) -> dict[str, Any]:
    return {"label": label, "usual": np.quantile(values, [0.1, 0.5, 0.9]).tolist()}


@dataclass(eq=False)
class Coefficients:
    """This holds all the coefficients of one fit."""

    columns: list[np.ndarray] = field(default_factory=list)
    """These are the predictors, each of shape (event,)."""
    labels: list[dict[str, str]] = field(default_factory=list)
    """These are the labels of each coefficient."""
    descriptions: list[str] = field(default_factory=list)
    """Each is JSON text that says how the coefficient enters a predicted waveform."""
    levels: list[str] = field(default_factory=list)
    """Every subject needs these levels, or else coefficients of one name would differ in meaning."""
    condition_levels: list[str] = field(default_factory=list)
    """These are needed only by subjects who have the condition. Each is a pair in JSON."""
    references: list[str] = field(default_factory=list)
    """These sentences say at which values of the predictors the waveforms hold."""
    is_joint: bool = False
    """This is true if one formula covers all conditions."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def names(self) -> np.ndarray:
        """Return the names of the coefficients."""
        return np.array([labels["term"] for labels in self.labels], dtype=object)


def is_joint(formula: str | dict[str, str] | None) -> bool:
    """Return whether there is one formula that names `condition`, and so covers all events."""
    if not isinstance(formula, str):
        return False
    variables = parse_formula(without_splines(formula)[0])[1]
    return any(label.casefold() == "condition" for _, label in variables)


def build_coefficients(
    events: pd.DataFrame, conditions: list[str], formula: str | dict[str, str] | None, whose: str
) -> Coefficients:
    """Return the coefficients for these events. `whose` names their owner in messages."""
    found = Coefficients()
    if isinstance(formula, str) and is_joint(formula):
        found.is_joint = True
        _add_model(found, events, conditions, formula, whose, joint=True)
        return found
    for name in conditions:
        own = formula.get(name) if isinstance(formula, dict) else formula
        _add_model(found, events, [name], own or "1", whose, joint=False)
    return found


def _add_model(
    found: Coefficients,
    events: pd.DataFrame,
    conditions: list[str],
    formula: str,
    whose: str,
    joint: bool,
) -> None:
    rows = np.flatnonzero(np.isin(as_text(events["condition"]), conditions))
    with errors_at_option("formula"):
        check_values_present(formula, events, rows, whose)
    try:
        with errors_at_option("formula"):
            model = EventModel(formula, events.iloc[rows])
    except ErpflowError as error:
        error.problem = f"{error.problem.removesuffix('.')} ({listing(conditions)} of {whose})."
        error.option = ("formula",)
        raise
    matrix, described = model.columns(rows.size)
    labels = pd.DataFrame(coefficient_labels(model)).to_dict("records")
    prefix = "" if joint else f"condition[{conditions[0]}]"
    for own, parts, column, factors in zip(
        labels, model.coefficients, matrix.T, described, strict=True
    ):
        if not joint:
            term = f"{prefix}:{own['term']}" if parts else prefix
            is_mean = not parts or own[KIND] == MEAN
            own |= {"term": term, "condition": conditions[0] if is_mean else term}
            own[KIND] = MEAN if is_mean else own[KIND]
        found.labels.append({str(name): value for name, value in own.items()})
        found.columns.append(np.bincount(rows, column, len(events)))
        about = {"fit": whose, "conditions": conditions, "size": len(labels), "factors": factors}
        found.descriptions.append(json.dumps(about))
    try:
        _check_columns(matrix, found.names[-len(labels) :], whose)
    except ErpflowError:
        covariates = [each.label for each in model.predictors if not each.levels]
        for label in [*covariates, *(label for label, _, _ in model.splines.values())]:
            check_varies(label, events, rows, whose)
        raise
    # A subject may lack a condition, unless a coefficient compares with it.
    compared = {part.variable for parts in model.coefficients for part in parts if part[2]}
    fitted = {part.variable for parts in model.coefficients for part in parts}
    for number, factor in enumerate(model.predictors):
        is_single = number not in fitted and len(factor.levels) == 1
        if is_single and factor.label != "condition":
            check_varies(factor.label, events, np.arange(len(events)), whose)
        names = [f"{factor.name}[{level}]" for level in factor.levels]
        if number in model.splines:
            continue
        if joint and number in compared:
            found.levels += names
        elif not joint and (number in compared or is_single):
            found.condition_levels += [json.dumps([conditions[0], name]) for name in names]
    _add_remarks(found, model, "" if joint else conditions[0], whose)


def _check_columns(matrix: np.ndarray, names: np.ndarray, whose: str) -> None:
    """Refuse predictors (event, coefficient) that could not be told apart even without overlap."""
    lengths = np.linalg.norm(matrix, axis=0)
    if not lengths.all():
        raise ErpflowError(
            f"{listing(names[lengths == 0])} cannot be estimated for {whose}: the cell is empty, "
            "or the covariate does not vary.",
            "Simplify the formula, or leave the subject out.",
            "formula",
        )
    squares, axes = np.linalg.eigh((matrix / lengths).T @ (matrix / lengths))
    if (lost := squares < _LEAST_SINGULAR_VALUE**2 * squares[-1]).any():
        raise ErpflowError(
            f"{listing(names[np.abs(axes[:, lost]).max(axis=1) > 1e-3])} cannot be told apart for "
            f"{whose}: these predictors determine each other, or nearly so.",
            "Drop one of these terms, centre a covariate with `center()`, or choose knots among "
            "the covariate's values.",
            "formula",
        )


def _add_remarks(found: Coefficients, model: EventModel, condition: str, whose: str) -> None:
    remarks = coefficient_remarks(model)
    found.notes += remarks["notes"]
    found.warnings += remarks["warnings"]
    if held := _held_values(model):
        what = f"waveform of {condition} holds" if condition else "waveforms hold"
        text = f"The {what} where {' and '.join(held.values())}"
        found.references.append(f"{text}.")
        if condition:
            advice = "".join(
                f" For the mean of {each.label}, write center({each.label})."
                for number, each in enumerate(model.predictors)
                if number in held and not each.levels and not each.function
            )
            found.warnings.append(
                f"{text}. It is not the mean over all events of {condition}, and a contrast with "
                f"{condition} holds only there.{advice}"
            )
    for label, knots, values in model.splines.values():
        margins = _MOST_EXTRAPOLATED * np.diff(knots)
        if values.min() > knots[0] + margins[0] or values.max() < knots[-1] - margins[-1]:
            found.warnings.append(
                f"For {whose}, {label} runs only from {values.min():.3g} to {values.max():.3g}"
                f"{f' in {condition}' if condition else ''}, so the spline at an outer knot is "
                "extrapolated and noisy. Move the knots inward."
            )


def _held_values(model: EventModel) -> dict[int, str]:
    """Say, by the number of each predictor, at which of its values the waveforms hold."""
    means = [
        parts
        for parts in model.coefficients
        if all(part.level is not None and not part.is_difference for part in parts)
    ]
    cells = {part.variable for parts in means for part in parts}
    held = {}
    for number, each in enumerate(model.predictors if means else ()):
        if number in model.splines and number not in cells:
            held[number] = f"{model.splines[number][0]} is {each.levels[0]} (the reference knot)"
        elif number not in cells and len(each.levels) > 1:
            held[number] = f"{each.label} is {each.levels[0]} (the reference level)"
        elif not (each.levels or each.is_centred):
            held[number] = f"{each.name} is 0"
    return held
