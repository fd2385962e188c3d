"""Define the operator `anova`, which tests factorial designs by F or by Hotelling's T²."""

from functools import partial
from typing import Any, Literal

import dask.array as da
import numpy as np
import xarray as xr

from erpflow.analyses.linear_models import anova_checks
from erpflow.analyses.linear_models.anova_design import Factorial, read_factorial
from erpflow.analyses.linear_models.follow_up import FollowUp, plan_comparisons, with_follow_up
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import listing
from erpflow.methods.design import Scheme
from erpflow.methods.sphericity import Sphericity, corrected_p
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments
from erpflow.ops.families import stack_families
from erpflow.ops.history_text import bad_channel_warnings, extent_text, units_text
from erpflow.ops.inference.blocking import Blocks, blocks_text
from erpflow.ops.inference.descriptives import descriptives
from erpflow.ops.inference.result import dataset_of_maps, design_attrs
from erpflow.ops.inference.statistic_maps import linear_maps
from erpflow.ops.measure_tests import (
    check_jackknife,
    pick_measures,
    with_measure_remarks,
    without_missing_values,
)
from erpflow.ops.overview import trial_counts, waveforms
from erpflow.ops.picks import marked_bad
from erpflow.plugins import (
    Citation,
    Hypothesis,
    Label,
    OneOrMore,
    Window,
    add_history,
    attach_hypothesis,
    kept,
    operator,
    tested_part,
)

# fmt: off
_SOURCES = {
    "greenhouse_geisser": [Citation(
        "Greenhouse, S. W.; Geisser, S.", 1959, "On methods in the analysis of profile data",
        "Psychometrika", "24", "95–112")],
    "huynh_feldt": [Citation(
        "Huynh, H.; Feldt, L. S.", 1976,
        "Estimation of the Box correction for degrees of freedom from sample data in randomized "
        "block and split-plot designs", "Journal of Educational Statistics", "1", "69–82"), Citation(
        "Lecoutre, B.", 1991,
        "A correction for the epsilon approximate test in repeated measures designs with two or "
        "more independent groups", "Journal of Educational Statistics", "16", "371–372")],
}
# fmt: on
_MAPS = ("p", "epsilon", "partial_eta_squared")
_FAR_TAIL = (
    "Far from sphericity, the smallest p-values of F are too small even with ε, by a factor of up "
    "to about 3, and so are those of FDR, Holm, Bonferroni and `rft`. This does not affect "
    "corrections that resample, or `statistic: hotelling`."
)


@operator(gives="test", pointwise=True)
def anova(
    data: xr.Dataset,
    *,
    within: OneOrMore[Label] | None = None,
    between: OneOrMore[Label] | None = None,
    covariates: OneOrMore[Label] | None = None,
    statistic: Literal["f", "hotelling"] = "f",
    sphericity: Sphericity = "greenhouse_geisser",
    blocks: Blocks = None,
    follow_up: FollowUp = False,
    window: Window | None = None,
    measure: OneOrMore[Label] | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Test every main effect and interaction of a factorial design, at every channel and sample.

    It takes one observation per subject and cell. With `between` alone, it also takes the trials of
    one subject. Sums of squares are of type III. `correct` treats each effect as a separate family
    of tests. A subject who lacks a cell is named in a warning, and left out.

    Options:
        within: The factors that vary within subjects (repeated measures).
        between: The factors that vary between subjects, or between the trials of one subject.
        covariates: Numeric labels that describe the subjects. They are centred, adjusted for, and
            tested.
        statistic: The test statistic. `hotelling` uses Hotelling's T², which needs no correction
            for sphericity, and reports it as the equivalent F.
        sphericity: How the p of `f` allows for unequal variances of the differences between
            repeated measures. The degrees of freedom are multiplied by the epsilon of
            `greenhouse_geisser`, or by the larger one of `huynh_feldt`. `none` assumes sphericity.
        blocks: The labels, such as `session`, within whose levels subjects or trials are compared
            and exchanged. A block holds all cells of a subject.
        follow_up: The effects of a measure to follow up by pairwise t tests (post hoc tests), or
            `true` for all. A factor compares its levels. `a by b` compares the levels of `a` at
            each level of `b` (simple effects), and `a:b` does that in both directions. Each entry
            is one family for Holm's correction.
        window: The times to test. By default, the whole epoch is tested.
        measure: The measures to test, if the operator `measure` took several. By default, each.
        channels: The channels to test. By default, these are the brain channels.
        types: The types of channel to test. It is needed if there are several types, as in MEG.

    Returns:
        A test that `correct` can take. It has F as `statistic(effect, channel, time)`, and `p`,
        `epsilon` and `partial_eta_squared` in the same shape. `p` is corrected for sphericity, but
        not for multiple comparisons. It rests on the degrees of freedom `df_effect(effect)` and
        `df(effect)`, each multiplied by `epsilon`, which is 1 where nothing is corrected. The mean
        of each cell is `erp(level, channel, epoch_time)`. A measure also has `level_mean` and
        `level_sd` over (level, channel). `follow_up` adds `follow_up_estimate`, `follow_up_t`,
        `follow_up_p_holm`, `follow_up_d` and others over (comparison, channel).

    Example:
        >>> ops.anova(averages, within=["face", "repetition"], between="group")
    """
    data, channels = pick_measures(data, measure, channels)
    data, samples = tested_part(data, channels, types, window)
    data = without_missing_values(data)
    plan = read_factorial(data, within, between, covariates, blocks)
    comparisons = plan_comparisons(data, plan, follow_up)
    levels, cell_of = plan.cells()
    in_design = [*(factor.name for factor in plan.factors), *(blocks or ())]
    in_test = np.where(np.isin(np.arange(cell_of.size), plan.rows), cell_of, -1)
    data = check_jackknife(data, in_test, in_design, covariates=bool(plan.covariates))
    signal, keep, rows = data.variables["signal"].data, kept(data), plan.rows
    keep_units = keep[rows.ravel()].reshape(rows.shape).all(axis=1)
    used = apply_to_whole_arrays(
        partial(_used_observations, rows, keep.size), keep_units, shape=keep.shape, dtype=bool
    )
    bad = marked_bad(data, cell_of, rows if plan.unit == "subject" else None)

    schemes: tuple[Scheme, ...] = ("permutation", "flip")
    schemes += ("bootstrap",) if statistic == "f" else ()
    effects, epsilons = [], {}
    for contrasts, terms in plan.strata():
        observations, q = _apply_contrasts(signal[:, :, samples], rows, contrasts), len(contrasts)
        keep_rows, epsilon = keep_units[np.repeat(np.arange(len(rows)), q)], None
        for name, term in terms.items():
            design = partial(plan.design, term, name, statistic, q)
            maps = linear_maps(design, observations, keep_rows, "greater", data["unit"].values, bad)
            if q > 1 and statistic == "f" and epsilon is None:
                epsilon = anova_checks.estimate_epsilon(design, observations, keep_rows, sphericity)
                epsilons[name] = epsilon
            maps |= _corrected_maps(maps, None if sphericity == "none" else epsilon)
            hypothesis = Hypothesis(observations, keep_rows, design, "greater", schemes)
            effects.append((name, term, maps, hypothesis))
    effects.sort(key=lambda effect: effect[0].count(":"))
    names, _, all_maps, hypotheses = zip(*effects, strict=True)

    counts, coords = trial_counts(data, levels, cell_of, used)
    variables = {key: stack_families("effect", [m[key] for m in all_maps]) for key in all_maps[0]}
    text, factors = _design_text(plan, statistic), " × ".join(f.name for f in plan.factors)
    moments = group_moments(signal, cell_of, used)
    result = dataset_of_maps(
        data,
        samples,
        variables | counts | waveforms(data, levels, *moments) | descriptives(data, moments, bad),
        coords | {"effect": np.array(names, dtype=object)},
        **design_attrs("anova", text, plan.unit),
        contrast=factors,
        by=factors,
        tail="greater",
        statistic_name="F",
        sphericity=sphericity if epsilons else "none",
    )
    result = add_history(
        result,
        f"Tested each effect {extent_text(result)}: {text}{blocks_text(blocks)}"
        + (_sphericity_text(sphericity) if epsilons else ""),
        references=[work.stored() for work in _SOURCES.get(result.attrs["sphericity"], [])],
        notes=[_FAR_TAIL] if epsilons and result["p"][0].size > 1 else [],
        warnings=plan.warnings + bad_channel_warnings(data, bad),
    )
    result = with_measure_remarks(result, data, cell_of)
    result = with_follow_up(result, plan, comparisons, signal, keep_units)
    result = anova_checks.check_confounds(result, data, plan, blocks)
    result = anova_checks.check_pooled_shares(result, data, plan)
    for name, term, _, hypothesis in effects:
        result = anova_checks.check_effect_variances(
            result, plan, name, term, hypothesis.observations, keep_units, bad
        )
        if sphericity == "none" and name in epsilons:
            result = anova_checks.warn_unless_spherical(result, name, epsilons[name], bad)
    return attach_hypothesis(result, *hypotheses)


def _design_text(plan: Factorial, statistic: str) -> str:
    parts = {
        "between": [factor.name for factor in plan.outer],
        "within": [factor.name for factor in plan.inner],
        "covariates": plan.covariates,
    }
    kinds = "; ".join(f"{kind}: {listing(names)}" for kind, names in parts.items() if names)
    how = "Hotelling's T², given as F" if statistic == "hotelling" else "F"
    return f"Analysis of variance over {units_text(plan.unit)} ({kinds}), by {how}."


def _sphericity_text(sphericity: Sphericity) -> str:
    if sphericity == "none":
        return " Sphericity was assumed."
    name = "Greenhouse–Geisser" if sphericity == "greenhouse_geisser" else "Huynh–Feldt"
    return (
        " For effects of a factor with more than two levels within subjects, both degrees of "
        f"freedom were multiplied by the {name} ε, which was estimated for each test "
        f"({'; '.join(work.short for work in _SOURCES[sphericity])})."
    )


def _corrected_maps(maps: dict[str, xr.Variable], epsilon: Any) -> dict[str, xr.Variable]:
    """Return `p`, `epsilon` and `partial_eta_squared`. An `epsilon` of None corrects nothing."""
    f, df_effect, df = (maps[name].data for name in ("statistic", "df_effect", "df"))
    epsilon = np.ones(()) if epsilon is None else epsilon
    found = apply_to_whole_arrays(_correct, f, df_effect, df, epsilon, shape=(len(_MAPS), *f.shape))
    return {name: xr.Variable((CHANNEL, TIME), found[i]) for i, name in enumerate(_MAPS)}


def _correct(f: np.ndarray, df_effect: Any, df: Any, epsilon: np.ndarray) -> np.ndarray:
    epsilon = np.where(np.isnan(f), np.nan, epsilon)
    share = f * df_effect / (f * df_effect + df)
    return np.stack([corrected_p(f, df_effect, df, epsilon), epsilon, share])


def _used_observations(rows: np.ndarray, n: int, keep_units: np.ndarray) -> np.ndarray:
    return np.isin(np.arange(n), rows[keep_units])


def _apply_contrasts(signal: Any, rows: np.ndarray, contrasts: np.ndarray) -> Any:
    """Apply the contrasts (contrast, cell) within each unit.

    The result has the shape (unit × contrast, channel, time).
    """
    in_order = np.array_equal(rows.ravel(), np.arange(len(signal)))
    signal = signal if in_order else signal[rows.ravel()]
    if rows.shape[1] == 1:
        return signal
    combine = partial(_combine, contrasts=contrasts)
    if not isinstance(signal, da.Array):
        return combine(signal)
    signal = signal.rechunk({0: rows.shape[1]})
    return signal.map_blocks(
        combine, chunks=(len(contrasts), *signal.chunks[1:]), meta=np.empty((0, 0, 0))
    )


def _combine(cells: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    by_unit = cells.reshape(-1, contrasts.shape[1], np.prod(cells.shape[1:]))
    return (contrasts @ by_unit).reshape(-1, *cells.shape[1:])
