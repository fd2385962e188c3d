"""Compare pairs of means after an ANOVA, which is the option `follow_up` of `anova`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import combinations, product
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import PlainValidator, WithJsonSchema

from erpflow.analyses.linear_models.anova_design import Factor, Factorial
from erpflow.core.dataset import CHANNEL, find_label
from erpflow.core.errors import ErpflowError, counted, errors_at_option, suggest
from erpflow.core.holds import is_measure
from erpflow.core.options import Accepts, as_list
from erpflow.methods.comparisons import compare_means
from erpflow.methods.effect_sizes import d_interval
from erpflow.methods.p_adjustment import holm
from erpflow.methods.student import BOTH, critical_t, p_value
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.inference.effect_size import CUMMING, jackknife_caveat
from erpflow.plugins import Citation, add_history

# fmt: off
_HOLM = Citation(
    "Holm, S.", 1979, "A simple sequentially rejective multiple test procedure",
    "Scandinavian Journal of Statistics", "6", "65–70")
# fmt: on
_VARIABLES = ("estimate", "ci", "t", "df", "p", "p_holm", "d", "d_lower", "d_upper")
_MOST_COMPARISONS = 5000
_FORMS = "Write `true`, a factor, an interaction like `a:b`, or simple effects like `a by b`."


def _parse_follow_up(given: Any) -> bool | list[str]:
    if (word := str(given).strip().casefold()) in ("true", "false"):
        return word == "true"
    if not (names := list(as_list(given))) or not all(isinstance(name, str) for name in names):
        raise ErpflowError(f"expected the names of effects, found {given!r}.", _FORMS)
    return [str(name) for name in names]


FollowUp = Annotated[
    Any,
    PlainValidator(_parse_follow_up),
    WithJsonSchema({"kind": "true, or effects", "type": ["boolean", "string", "array"]}),
    Accepts("bool | str | Collection[str]"),
]


@dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison is the difference between two means of a factorial design."""

    family: str
    """This names the comparisons that are corrected together."""
    pair: str
    """This names the two levels, as in `a - b`."""
    at: str
    """This names the levels at which other factors are held, or is empty."""
    between: np.ndarray
    """These are the weights of the groups, of shape (group,)."""
    within: np.ndarray
    """These are the weights of each unit's cells, of shape (cell,)."""

    @property
    def d_kind(self) -> str:
        """Return "d_z" for a comparison within subjects, and "d" for one between groups."""
        return "d_z" if (self.within < 0).any() else "d"


def plan_comparisons(
    data: xr.Dataset, plan: Factorial, follow_up: bool | list[str]
) -> list[Comparison]:
    """Return the comparisons that the option asks for, or refuse it."""
    if not follow_up:
        return []
    if not is_measure(data):
        raise ErpflowError(
            "follow-up comparisons are made for a measure, but these are waveforms.",
            "Put `measure` before `anova`, or compare the waveforms with `ttest` and `correct`.",
            "follow_up",
        )
    if plan.blocks is not None:
        raise ErpflowError(
            "follow-up comparisons cannot be made within blocks.",
            "List the label under `between` instead of `blocks`, or use `ttest` with `blocks`.",
            "follow_up",
        )
    factors = plan.factors
    if isinstance(follow_up, list):
        with errors_at_option("follow_up"):
            asked = [_read_family(text, factors) for text in follow_up]
    else:
        asked = [(c, c) for n in range(len(factors)) for c in combinations(factors, n + 1)]
    comparisons = []
    for compared, involved in dict.fromkeys(asked):
        for comparison in _comparisons(plan, compared, involved):
            comparisons.append(comparison)
            if len(comparisons) > _MOST_COMPARISONS:
                raise ErpflowError(
                    f"there would be more than {_MOST_COMPARISONS:,} follow-up comparisons.",
                    "Name only the effects that you planned to follow up.",
                    "follow_up",
                )
    return comparisons


def _read_family(text: str, factors: list[Factor]) -> tuple[tuple[Factor, ...], tuple[Factor, ...]]:
    """Return the factors whose levels are compared, and all factors of the effect."""
    known = [factor.name for factor in factors]

    def named(part: str) -> tuple[Factor, ...]:
        names = []
        for word in part.replace("×", ":").split(":"):
            try:
                names.append(find_label(word.strip(), known))
            except ErpflowError:
                problem = f"{word.strip()!r} is not a factor of this ANOVA."
                raise ErpflowError(problem, f"{suggest(word.strip(), known)} {_FORMS}") from None
        if len(set(names)) < len(names):
            raise ErpflowError(f"{text!r} names a factor twice.", _FORMS)
        return tuple(factor for factor in factors if factor.name in names)

    return named(text.partition(" by ")[0]), named(text.replace(" by ", ":", 1))


def _comparisons(
    plan: Factorial, compared: Sequence[Factor], involved: Sequence[Factor]
) -> Iterator[Comparison]:
    """Yield each pair of levels of the `compared` factors, at each level of the others involved."""
    family = ":".join(factor.name for factor in compared)
    if held := [factor.name for factor in involved if factor not in compared]:
        family += f" by {':'.join(held)}"
    for factor in compared:
        others = [other for other in involved if other is not factor]
        for places in product(*(range(len(other.levels)) for other in others)):
            fixed = dict(zip(others, places, strict=True))
            at = ", ".join(f"{other.name} {other.levels[i]}" for other, i in fixed.items())
            for first, second in combinations(range(len(factor.levels)), 2):
                weights = {f: np.full(len(f.levels), 1 / len(f.levels)) for f in plan.factors}
                weights |= {other: np.eye(len(other.levels))[i] for other, i in fixed.items()}
                weights[factor] = np.subtract(*np.eye(len(factor.levels))[[first, second]])
                between, within = (
                    reduce(np.kron, [np.ones(1), *(weights[f] for f in side)])
                    for side in (plan.outer, plan.inner)
                )
                pair = f"{factor.levels[first]} - {factor.levels[second]}"
                yield Comparison(family, pair, at, between, within)


def with_follow_up(
    result: xr.Dataset, plan: Factorial, comparisons: list[Comparison], signal: Any, keep: Any
) -> xr.Dataset:
    """Return the result with the variables `follow_up_...(comparison, channel)`.

    `signal` has shape (observation, channel, 1), and the mask `keep` has shape (unit,).
    """
    if not comparisons:
        return result
    found = apply_to_whole_arrays(
        partial(_test, plan, comparisons),
        signal,
        keep,
        result["statistic"].data,
        shape=(len(_VARIABLES), len(comparisons), signal.shape[1]),
    )
    result = result.assign(
        {f"follow_up_{n}": (("comparison", CHANNEL), found[i]) for i, n in enumerate(_VARIABLES)}
    ).assign_coords(
        {
            f"comparison_{n}": (
                "comparison",
                np.array([getattr(c, n) for c in comparisons], object),
            )
            for n in ("family", "pair", "at", "d_kind")
        }
    )
    sentence = _sentence(plan, comparisons, signal.shape[1]) + jackknife_caveat(result)
    return add_history(result, sentence, references=[_HOLM.stored(), CUMMING.stored()])


def _test(
    plan: Factorial,
    comparisons: list[Comparison],
    signal: np.ndarray,
    keep: np.ndarray,
    f: np.ndarray,
) -> np.ndarray:
    """Return the `_VARIABLES`, of shape (variable, comparison, channel)."""
    rows = plan.rows[keep]
    values = np.where(np.isnan(f).all(axis=(0, 2)), np.nan, signal[rows, :, 0].astype(float))
    groups = np.zeros(len(rows), int)
    for factor in plan.outer:
        groups = groups * len(factor.levels) + factor.codes[rows[:, 0]]
    covariates = np.hstack([np.empty((keep.size, 0)), *(plan.terms[c] for c in plan.covariates)])
    estimate, error, df, sd = np.empty((4, len(comparisons), signal.shape[1]))
    for i, comparison in enumerate(comparisons):
        (estimate[i], error[i], df[i]), sd[i] = compare_means(
            comparison.within @ values, groups, comparison.between, covariates[keep]
        )
    error[sd <= 1e-7 * np.abs(values).max(axis=(0, 1))] = np.nan  # This is only rounding error.
    t = estimate / error
    p, d = p_value(t, df, BOTH), estimate / np.where(np.isnan(error), np.nan, sd)
    families, adjusted = np.array([c.family for c in comparisons]), np.empty_like(p)
    for family in set(families):  # A comparison that cannot be made still counts in its family.
        own = families == family
        adjusted[own] = np.apply_along_axis(holm, 0, np.nan_to_num(p[own], nan=1.0))
    adjusted[np.isnan(p)] = np.nan
    half_width = error * critical_t(0.05, df, BOTH)
    return np.stack([estimate, half_width, t, df, p, adjusted, d, *d_interval(d, error / sd, df)])


def _sentence(plan: Factorial, comparisons: list[Comparison], n_channels: int) -> str:
    names = [comparison.family.replace(":", " × ") for comparison in comparisons]
    families = "; ".join(
        f"{name}, {counted(names.count(name), 'comparison')}" for name in dict.fromkeys(names)
    )
    text = "Compared pairs of means by two-sided t tests"
    if any(comparison.at for comparison in comparisons):
        text += ", for an interaction at each level of its other factors (simple effects)"
    text += ". "
    if len(plan.factors) > 1:
        text += "The levels of any remaining factor were averaged with equal weights. "
    text += (
        "The means were adjusted to the mean of the covariates, and the error was pooled over all "
        "groups. "
        if plan.covariates
        else "Each test took its error only from the cells that it compared. "
    )
    spreads = {
        "the standard deviation of the subjects' differences (d_z)": plan.inner,
        "the pooled standard deviation of the groups": plan.outer,
    }
    return (
        f"{text}The p-values were corrected by Holm's method ({_HOLM.short}) within each family "
        f"({families}){', separately for each channel and measure' if n_channels > 1 else ''}. "
        f"Cohen's d is the difference over {' or '.join(k for k, v in spreads.items() if v)}"
        f"{', after that adjustment' if plan.covariates else ''}, with an uncorrected 95% "
        f"confidence interval from the noncentral t distribution ({CUMMING.short})."
    )
