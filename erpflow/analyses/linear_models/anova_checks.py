"""Check what an `anova` assumes: sphericity, equal variances, and no confound with the session."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.linear_models.anova_design import Factorial
from erpflow.core.dataset import add_remarks, label_values
from erpflow.methods import sphericity
from erpflow.methods.blocks import indicators, with_block_columns
from erpflow.methods.design import Scheme
from erpflow.methods.linear import LinearDesign
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.chunks.by_channel import over_channels, zero_incomplete_points
from erpflow.ops.inference.blocking import confound_remarks
from erpflow.ops.inference.pooled_confounds import Effect, check_shares
from erpflow.ops.inference.variances import check_variances
from erpflow.ops.pending import warn_when_computed
from erpflow.ops.shares import parts_of

DesignOf = Callable[[np.ndarray, Scheme], LinearDesign]

_HARMLESS_EPSILON = 0.8
_OCCASIONS = ("session", "run")


def estimate_epsilon(
    design_of: DesignOf, observations: Any, keep: Any, method: sphericity.Sphericity
) -> Any:
    """Return the lazy map (channel, time) of epsilon, from (unit × contrast, channel, time).

    All effects on the same contrasts have the same residuals, and so share it.
    """
    work = partial(_epsilon, design_of, method)
    return over_channels(work, observations, keep, observations.shape[2])


def _epsilon(design_of: DesignOf, method: str, block: np.ndarray, keep: np.ndarray) -> np.ndarray:
    design = design_of(keep, "auto")
    values, q = zero_incomplete_points(block[keep].reshape(keep.sum(), -1))[0], design.n_contrasts
    epsilon = sphericity.greenhouse_geisser(
        design.residuals(values).reshape(-1, q, values.shape[1])
    )
    if method != "greenhouse_geisser":
        epsilon = sphericity.huynh_feldt(epsilon, q, design.df[1] / q)
    return epsilon.reshape(block.shape[1:])


def warn_unless_spherical(result: xr.Dataset, effect: str, epsilon: Any, bad: Any) -> xr.Dataset:
    """Return the result of an uncorrected F, with a warning if Huynh and Feldt's epsilon is low."""
    warning = (
        f"Sphericity does not hold for {effect} (the median Huynh–Feldt ε is {{figure}}), so the p "
        "of F is too small, and so are those of FDR, Holm, Bonferroni and `rft`. Set "
        "`sphericity: greenhouse_geisser`."
    )
    figure = apply_to_whole_arrays(_low_median, epsilon, bad, shape=())
    return warn_when_computed(result, figure, warning, "sphericity does not hold")


def _low_median(epsilon: np.ndarray, bad: np.ndarray) -> np.ndarray:
    known = epsilon[np.isfinite(epsilon) & ~bad[:, None]]
    median = np.median(known) if known.size else 1.0
    return np.array(median if median < _HARMLESS_EPSILON else np.nan)


def check_effect_variances(
    result: xr.Dataset,
    plan: Factorial,
    effect: str,
    term: str,
    observations: Any,
    keep_units: Any,
    bad: Any,
) -> xr.Dataset:
    """Return the result with a warning if unequal variances between units inflate one effect."""
    if len(plan.terms) == 1:
        return result
    tested, nuisance = plan.model(term)
    if term in plan.covariates:
        remedy = "Treat a p near alpha with caution."
    elif effect == term and not plan.inner:
        remedy = "To compare two of the groups without pooling, use `ttest` with `welch: true`."
    else:
        remedy = (
            "To compare two of the groups without pooling, use `select` to keep only the subjects "
            "who have every cell, as this ANOVA does. Then reduce each subject's cells to one value "
            f"with {'`average`' if effect == term else 'the `contrast` of `measure`'}, and use "
            "`ttest` with `welch: true`."
        )
    if not term:
        remedy = "Test it in each group by itself, with `select`, and without `between`."
    return check_variances(
        result,
        observations,
        keep_units,
        (tested, with_block_columns(nuisance, plan.blocks)),
        remedy,
        bad=bad,
        effect=effect,
        predictor=term in plan.covariates,
        checks=(len(plan.terms) - 1) * 2 ** len(plan.inner),
    )


def check_pooled_shares(result: xr.Dataset, data: xr.Dataset, plan: Factorial) -> xr.Dataset:
    """Return the result with a warning about each effect that goes with what the averages hold."""
    strata = list(plan.strata()) if parts_of(data) else []
    checks = sum(len(effects) for _, effects in strata)
    for contrasts, effects in strata:
        for effect, term in effects.items():
            tested, nuisance = plan.model(term)
            model = tested, with_block_columns(nuisance, plan.blocks)
            result = check_shares(result, data, Effect(effect, model, plan.rows, contrasts, checks))
    return result


def check_confounds(
    result: xr.Dataset, data: xr.Dataset, plan: Factorial, blocks: list[str] | None
) -> xr.Dataset:
    """Return the result with a warning about each effect that goes with the session or the run."""
    in_model = [*(factor.name for factor in plan.factors), *plan.covariates]
    data = data.drop_vars([name for name in _OCCASIONS if name in in_model])
    codes = {n: pd.factorize(label_values(data, n))[0] for n in _OCCASIONS if n in data.coords}
    changing = [name for name, own in codes.items() if np.ptp(own[plan.rows], axis=1).any()]
    n_units, n_cells = plan.rows.shape
    subjects = np.repeat(np.arange(n_units), n_cells)
    for contrasts, effects in plan.strata() if codes else ():
        for effect, term in effects.items():
            model = plan.model(term)
            if effect == term:
                constant = data.drop_vars(changing)
                remarks = confound_remarks(constant, model, plan.rows[:, 0], blocks, effect)
            elif changing:
                tested, others = (np.kron(columns, contrasts.T) for columns in model)
                model = tested, np.hstack([others, indicators(subjects)])
                remedy = "Use `select` to keep subjects among whom the order is balanced."
                remarks = confound_remarks(data, model, plan.rows.ravel(), None, effect, remedy)
            else:
                continue
            if remarks["warnings"]:
                result = result.assign_attrs(add_remarks(result.attrs, **remarks))
    return result
