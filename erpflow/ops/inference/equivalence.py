"""Test whether a measure lies between two bounds, which is the option `equivalence` of `ttest`."""

import re
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import PlainValidator, WithJsonSchema

from erpflow.core.citations import Citation
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.holds import is_measure
from erpflow.core.options import Accepts, as_list
from erpflow.core.quantities import Quantity, normalise_symbols, parse_unit
from erpflow.methods.equivalence import Equivalence, two_one_sided_tests
from erpflow.methods.student import BOTH, Contrast, critical_t
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.inference.hypothesis import Hypothesis, attach_hypothesis
from erpflow.ops.registry import add_history

# fmt: off
_SCHUIRMANN = Citation(
    "Schuirmann, D. J.", 1987,
    "A comparison of the two one-sided tests procedure and the power approach for assessing the "
    "equivalence of average bioavailability",
    "Journal of Pharmacokinetics and Biopharmaceutics", "15", "657–680")
# fmt: on
_BOUND = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?) ?([^\d,.].*)?")
_FORMS = "Write one bound like `1 uV`, `10 ms` or `50 uV*ms`, or two like [-1 uV, 2 uV]."


def _quantity(text: str) -> Quantity:
    """Read one bound in erpflow's own units. A unit that erpflow cannot convert stays as it is."""
    if not (match := _BOUND.fullmatch(normalise_symbols(text))):
        raise ErpflowError(f"expected a number with a unit, found {text!r}.", _FORMS)
    parts = [
        parse_unit(part, "amplitude") or parse_unit(part, "time") or Quantity(1.0, part)
        for part in re.split(r" ?[*·] ?| ", match[2] or "")
    ]
    size = float(match[1]) * float(np.prod([part.value for part in parts]))
    return Quantity(size, "·".join(part.unit for part in parts))


def _parse_bounds(given: Any) -> list[str]:
    """Check the option, and return the lower and the upper bound as text."""
    texts = [str(bound).strip() for bound in as_list(given)]
    if len(texts) == 1:
        size = texts[0].removeprefix("±").removeprefix("+").strip()
        if _quantity(size).value <= 0:
            raise ErpflowError(f"a single bound must be above zero, but is {size}.", _FORMS)
        texts = [f"-{size}", size]
    if len(texts) != 2:
        raise ErpflowError(f"expected one or two bounds, found {len(texts)}.", _FORMS)
    lower, upper = map(_quantity, texts)
    if lower.unit != upper.unit:
        raise ErpflowError(f"{texts[0]} and {texts[1]} differ in their kind of unit.", _FORMS)
    if lower.value >= upper.value:
        raise ErpflowError(f"{texts[0]} is not below {texts[1]}.", "Give the lower bound first.")
    return texts


Bounds = Annotated[
    Any,
    PlainValidator(_parse_bounds),
    WithJsonSchema({"kind": "bound or two bounds", "type": ["string", "number", "array"]}),
    Accepts("str | float | Collection[str | float]"),
]


def read_bounds(data: xr.Dataset, bounds: list[str], tail: str) -> tuple[float, float]:
    """Return the bounds in the unit of the data, or refuse data that they do not suit."""
    if not is_measure(data):
        raise ErpflowError(
            "equivalence is tested for a measure, but these are waveforms.",
            "Put `measure` before the test, with a window and channels that were chosen in advance.",
            "equivalence",
        )
    if tail != "both":
        problem = "an equivalence test has one tail at each of its bounds."
        raise ErpflowError(problem, "Remove `tail`.", "tail")
    lower, upper = map(_quantity, bounds)
    units = [str(unit) for unit in data["unit"].values]
    fits = np.array([normalise_symbols(unit) == normalise_symbols(lower.unit) for unit in units])
    if fits.all():
        return lower.value, upper.value
    own = [_shown(Quantity(1, unit)).unit or "no unit" for unit in dict.fromkeys(units)]
    remedy = f"Give the bounds in the measure's unit. {_FORMS}"
    if fits.any():
        option = "measure" if "measure_name" in data.coords else "channels"
        names = dict.fromkeys(data["measure_name" if option == "measure" else CHANNEL].values[fits])
        remedy = f"Test one unit at a time, with `{option}: [{listing(names, 300)}]`."
    problem = f"the bound {bounds[1]} does not suit what is measured in {' and '.join(own)}."
    raise ErpflowError(problem, remedy, "equivalence")


def _shown(bound: Quantity) -> Quantity:
    """Return a latency in ms and an area in µV·ms, as the report shows them."""
    if bound.unit == "s" or bound.unit.endswith("·s"):
        return Quantity(1000 * bound.value, f"{bound.unit.removesuffix('s')}ms")
    return bound


def with_equivalence(result: xr.Dataset, lower: float, upper: float) -> xr.Dataset:
    """Turn the result of a two-sided t test into that of the two one-sided tests.

    It has no relabellings, because exchanging labels simulates no effect, and not one at a bound.
    """
    inputs = [result[name].data for name in ("estimate", "estimate_ci", "df")]
    shape = result["p"].shape
    maps = apply_to_whole_arrays(
        partial(_maps, lower, upper), *inputs, shape=(len(Equivalence._fields), *shape)
    )
    result = result.assign(
        {name: ((CHANNEL, TIME), maps[i]) for i, name in enumerate(Equivalence._fields)}
    ).assign(
        t_difference=result["statistic"].variable,
        p_difference=result["p"].variable,
        equivalence_lower=(CHANNEL, np.full(shape[0], lower)),
        equivalence_upper=(CHANNEL, np.full(shape[0], upper)),
    )
    unit = str(result["unit"].values[0])
    low, high = (str(_shown(Quantity(bound, unit))).strip() for bound in (lower, upper))
    result = add_history(
        result,
        f"Set the equivalence bounds of the two one-sided tests (TOST; {_SCHUIRMANN.short}) to "
        f"{low} and {high}. The larger of the two p-values is reported, with the 90% confidence "
        "interval of the contrast.",
        references=[_SCHUIRMANN.stored()],
    )
    return attach_hypothesis(result, Hypothesis())


def _maps(
    lower: float, upper: float, estimate: np.ndarray, half_width: np.ndarray, df: np.ndarray
) -> np.ndarray:
    contrast = Contrast(estimate, half_width / critical_t(0.05, df, BOTH), df)
    return np.stack(two_one_sided_tests(contrast, lower, upper))


def tests_equivalence(result: xr.Dataset) -> bool:
    """Return whether a small `p` of a result speaks for equivalence, and not for an effect."""
    return "equivalence_lower" in result


def refuse_calibration(result: xr.Dataset) -> None:
    """Refuse to calibrate an equivalence test on relabelled data."""
    if tests_equivalence(result):
        raise ErpflowError(
            "an equivalence test cannot be calibrated by relabelling. Relabelled studies have no "
            "effect, so to find equivalence in them is no error.",
            "Calibrate the same step without `equivalence`, which checks the t test that it uses.",
        )
