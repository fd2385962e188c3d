"""Read contrasts, which are written as `a`, as `a - b`, or as a mapping of labels to weights."""

import math
import re
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from erpflow.core.dataset import without_leading_zeros
from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.names import normalise_text
from erpflow.core.options import Accepts
from erpflow.core.quantities import normalise_symbols

_FORMS = "Write `a`, `a - b`, or weights like {a: 1/2, b: 1/2, c: -1}."
_MINUS = re.compile(r"\s[-−–]\s")


def _parse_weight(label: str, given: Any) -> float:
    text = normalise_symbols(str(given))
    try:
        weight = float(Fraction(text)) if "/" in text else float(text)
    except (ValueError, ZeroDivisionError, OverflowError):
        weight = math.nan
    if not math.isfinite(weight):
        raise ErpflowError(f"the weight of {label} is {given!r}, not a number.", _FORMS, label)
    return weight


def parse_contrast(given: Any) -> str | dict[str, float]:
    """Check the option `contrast`, and return it as text or as a mapping of labels to weights."""
    if isinstance(given, str | int | float) and str(given).strip():
        return str(given).strip()
    if not isinstance(given, Mapping):
        raise ErpflowError(f"expected a contrast, found {given!r}.", _FORMS)
    weights = {str(label): _parse_weight(str(label), weight) for label, weight in given.items()}
    total, size = sum(weights.values()), sum(map(abs, weights.values()))
    if not size:
        raise ErpflowError("the contrast has no weight other than zero.", _FORMS)
    if 1e-6 * size < abs(total) < 0.02 * size:
        raise ErpflowError(
            f"the weights sum to {total:.3g}, so the contrast would include part of the mean "
            "response.",
            "Make them sum to zero; fractions such as 1/3 are allowed.",
        )
    return weights


Contrast = Annotated[
    Any,
    PlainValidator(parse_contrast),
    WithJsonSchema({"kind": "contrast", "type": ["string", "number", "object"]}),
    Accepts("str | float | Mapping[Any, float | str]"),
]


def contrast_weights(
    contrast: str | dict[str, float], levels: Collection[str], by: str
) -> dict[str, float]:
    """Return the contrast's weights on the `levels` of the label `by`, without those of zero."""
    known = {normalise_text(level): level for level in levels if level}
    # A table's `09` is read as the number 9, but a recipe may spell it as the table does.
    written = re.findall(
        r"\b0[0-9]+\b", " ".join(contrast) if isinstance(contrast, dict) else contrast
    )
    known = {n: known[k] for n in written if (k := without_leading_zeros(n)) in known} | known
    if isinstance(contrast, dict):
        asked = list(contrast.items())
    elif normalise_text(contrast) in known:
        asked = [(contrast, 1.0)]
    else:
        cuts = [(contrast[: m.start()], contrast[m.end() :]) for m in _MINUS.finditer(contrast)]
        fitting = [cut for cut in cuts if all(normalise_text(side) in known for side in cut)]
        if len(fitting) > 1 or (len(cuts) > 1 and not fitting):
            raise ErpflowError(f"{contrast!r} has more than one minus.", _FORMS, "contrast")
        sides = list((fitting or cuts)[0]) if cuts else [contrast]
        asked = list(zip(sides, (1.0, -1.0), strict=False))
    weights: dict[str, float] = {}
    for name, weight in asked:
        if normalise_text(name) not in known:
            spaces = " A difference needs spaces around its minus." if "-" in name else ""
            remedy = suggest(name.strip(), known.values()) + spaces
            raise ErpflowError(f"there is no {by} {name.strip()!r}.", remedy, "contrast")
        if known[normalise_text(name)] in weights:
            raise ErpflowError(f"{name.strip()!r} is compared with itself.", _FORMS, "contrast")
        weights[known[normalise_text(name)]] = weight
    return {level: weight for level, weight in weights.items() if weight}


def contrast_text(weights: dict[str, float]) -> str:
    """Return the weights as text, such as "a - b" or "0.5 × a + 0.5 × b - c"."""
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.4g} × '}{level}"
        for level, weight in weights.items()
    ]
    return " ".join(terms).removeprefix("+ ")
