"""Say what a model's coefficients and tests estimate, and how they could be misread."""

import numpy as np

from erpflow.core.errors import listing
from erpflow.ops.coefficients import KIND, MEAN, SLOPE
from erpflow.ops.inference.formula_syntax import Part
from erpflow.ops.inference.formulas import Model, Test

_MOST_CODES = 5


def coefficient_labels(model: Model) -> dict[str, list[str]]:
    """Return the labels of the coefficients, each as a list with one value per coefficient.

    A coefficient that is the mean of a cell has that cell's levels. `term` is the coefficient's
    name. Unless the cell has a level of `condition`, that label is the cell's levels joined by a
    slash or, for any other coefficient, its name.
    """
    cells = [
        {model.predictors[n].name: model.predictors[n].levels[i or 0] for n, i, _ in parts}
        if all(map(_is_level, parts))
        else {}
        for parts in model.coefficients
    ]
    labels = {name: [cell.get(name, "") for cell in cells] for cell in cells for name in cell}
    conditions = [
        cell.get("condition") or "/".join(cell.values()) or name
        for cell, name in zip(cells, model.names, strict=True)
    ]
    kinds = [_kind(model, parts) for parts in model.coefficients]
    return labels | {"term": model.names, "condition": conditions, KIND: kinds}


def _is_level(part: Part) -> bool:
    return part.level is not None and not part.is_difference


def _kind(model: Model, parts: tuple[Part, ...]) -> str:
    """Return what a coefficient estimates, apart from the cell in which it does so."""
    if not parts:
        # Beside a factor, the intercept is the mean of its first level alone.
        return (
            "Intercept"
            if any(len(term) and model.predictors[term[0]].levels for term in model.terms)
            else MEAN
        )
    rest = tuple(part for part in parts if not _is_level(part))
    if not rest:
        return MEAN
    is_slope = any(part.level is None for part in rest)
    return (SLOPE if is_slope else "") + model.margins.name_of(rest)


def coefficient_remarks(model: Model) -> dict[str, list[str]]:
    """Return `notes` and `warnings` about ways in which the coefficients could be misread."""
    means = [parts for parts in model.coefficients if all(map(_is_level, parts))]
    cells = {part.variable for parts in means for part in parts}
    held = {
        number: f"{each.name} is {each.levels[0] if each.levels else 0}"
        for number, each in enumerate(model.predictors)
        if number not in cells and not each.is_centred
    }
    crossed = {n for term in model.terms if cells & set(term) for n in term} & set(held)
    text = (
        f"The coefficients labelled by {listing(model.predictors[n].name for n in sorted(cells))} "
        f"hold where {' and '.join(held.values())}."
    )
    advice = "For those, fit every cell (`0 + a:b`) and centre covariates."
    simple = f"{text} Their differences are simple effects there, not main effects. {advice}"
    warnings = [simple] if crossed else []
    places = {
        name: phrases
        for name, parts in zip(model.names, model.coefficients, strict=True)
        if parts and (phrases := model.margins.crossed_at(parts))
    }
    if places and not crossed:
        where = "; ".join(f"{name} holds where {' and '.join(p)}" for name, p in places.items())
        warnings.append(
            f"Some coefficients are simple effects, not main effects: {where}. {advice}"
        )
    notes = [text] if cells and held and not crossed else []
    warnings += response_warnings(model.ignored_response)
    return {"notes": notes + _number_notes(model), "warnings": warnings}


def remarks_on_test(model: Model, test: Test) -> dict[str, list[str]]:
    """Return `notes` and `warnings` about ways in which a test could be misread."""
    held = model.margins.question(test).held
    warning = (
        f"The tested coefficient holds only where {' and '.join(held)}. For an effect that is "
        "averaged over the other predictors, give `test` a term or a contrast of levels."
    )
    warnings = ([warning] if held else []) + response_warnings(model.ignored_response)
    return {"notes": _number_notes(model), "warnings": warnings}


def response_warnings(label: str) -> list[str]:
    """Return a warning that this label before `~` was not modelled, or an empty list for ""."""
    warning = (
        f"The formula has the label {label} before `~`, but the response is always the signal. "
        f"These results describe the signal, and not {label}. Remove `~` and the name before it."
    )
    return [warning] if label else []


def _number_notes(model: Model) -> list[str]:
    """Return a note for each covariate whose values look like the codes of a factor."""
    notes = []
    for each in model.predictors:
        codes = np.unique(each.values[np.isfinite(each.values)])
        if not (each.levels or each.function or codes.size > _MOST_CODES or (codes % 1).any()):
            notes.append(
                f"{each.name} was taken as a quantity, with one slope. For levels, write "
                f"C({each.name})."
            )
    return notes
