"""Fit one t-CWT model, score its held-out trials, and run its tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.tcwt.checks import inflation_of
from erpflow.analyses.tcwt.design import Comparison
from erpflow.analyses.tcwt.maths import combined, cross_validation
from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.analyses.tcwt.maths.fitting import fit_features, reducer_of, score_pattern
from erpflow.analyses.tcwt.maths.spatial import Reducer
from erpflow.analyses.tcwt.options import Validation
from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME
from erpflow.core.errors import ErpflowError, listing
from erpflow.methods.blocks import indicators, with_block_columns
from erpflow.methods.permutation import critical_value, share_at_least
from erpflow.ops.overview import WAVES, band_scale


@dataclass(frozen=True, eq=False)
class Job:
    """This describes one model to fit. Its arrays have the shape (trial,)."""

    whose: str
    """Messages name the model's trials with this text, such as "subject 3"."""
    levels: list[str]
    """These are the names of the one or two classes."""
    settings: Settings
    """The features and the discriminant are fitted with these settings."""
    classes: np.ndarray
    """This gives each trial's class, as an index into `levels`."""
    subjects: np.ndarray
    """This gives each trial's subject."""
    comparison: Comparison
    """This gives the blocks within which the classes are compared."""
    held_out_labels: np.ndarray | None
    """This gives each trial's value of the label whose values are left out in turn, or is None."""
    validate: Validation
    """This says which trials are held out."""
    priors: Any
    """The priors are "equal", "observed", or a mapping from each class to its probability."""
    resamples: int
    """The randomisation test uses this many relabellings. With 0, it is not run."""
    alpha: float
    """The critical value of tmax is computed for this significance level."""
    seed: int
    """The relabellings are drawn with this seed."""
    n_models: int
    """The study has this many models."""


def check_job(job: Job, usable: np.ndarray) -> None:
    """Raise an error if the trials in the mask `usable` cannot be validated as the job asks."""
    counts = np.bincount(job.classes[usable], minlength=len(job.levels))
    if counts.min() < max(2 * cross_validation.MIN_TRAINING_TRIALS, job.validate.folds or 0):
        raise _too_few_trials_error(job, counts)
    if job.comparison.whole == "subject" and job.validate.leave_out != "subject":
        raise ErpflowError(
            "each subject has one class, so a model could predict the class by recognising the "
            "subject.",
            "Use `validate: {leave_out: subject}`.",
            "validate",
        )
    if job.held_out_labels is not None and len(set(job.held_out_labels[usable])) < 2:
        problem = f"{job.whose} has one {job.validate.leave_out}, so none can be left out."
        raise ErpflowError(problem, "Validate in another way.", "validate")


def _too_few_trials_error(job: Job, counts: np.ndarray, when: str = "") -> ErpflowError:
    found = listing(f"{n} of {level}" for n, level in zip(counts, job.levels, strict=True))
    return ErpflowError(
        f"too few trials{when}: {job.whose} has {found}.",
        f"Each class needs {2 * cross_validation.MIN_TRAINING_TRIALS} single trials, "
        f"at least one per fold, and {cross_validation.MIN_TRAINING_TRIALS} in every training set. "
        "Leave such a subject out with `select`, use `group`, or validate in another way. "
        "Do not `average` first.",
    )


def fit_and_test(job: Job, coefficients: np.ndarray, keep: np.ndarray) -> dict[str, xr.Variable]:
    """Fit, validate and test one model, and return the variables of its result by name.

    `coefficients` has the shape (trial, channel, coefficient). `keep` is a mask (trial,) of the
    trials that are not rejected.
    """
    usable = keep & np.isfinite(coefficients).all(axis=(1, 2))
    check_job(job, usable)
    if not usable.all():
        coefficients = coefficients[usable]
    classes = job.classes[usable]
    subjects = pd.factorize(job.subjects[usable])[0]
    pooled_subjects = subjects if subjects.any() else None
    comparison = job.comparison.of(usable)
    blocks = comparison.blocks
    if not np.ptp(coefficients, axis=0).any():
        raise ErpflowError(f"the trials of {job.whose} are all the same.", "Check the channels.")
    is_combined = job.settings.classifier == "combined"
    by_updates = job.validate.leave_out == "trial" and not is_combined
    try:
        if not by_updates:
            folds = _folds(job, classes, comparison.exchange.blocks, usable)
            scores = cross_validation.held_out_scores(
                coefficients, classes, folds, job.settings, pooled_subjects, blocks
            )
        space = Space.of(coefficients, job.settings, pooled_subjects, blocks)
        training = cross_validation.training_trials(space, classes, np.ones(classes.size, bool))
        reducer = reducer_of(space, coefficients)
        if by_updates:
            scores = cross_validation.leave_one_out(space, classes, reducer=reducer)
    except cross_validation.TooFewTrials as error:
        raise _too_few_trials_error(job, error.args[0], " to train on") from None
    fitted = fit_features(space, reducer, classes, training)
    model, arrays = fitted.model, {}
    if is_combined:
        arrays = combined.fit(coefficients, classes, classes >= 0, job.settings, blocks)
        biased = combined.score(coefficients, arrays)
        discriminant, intercept = combined.linear_weights(arrays), float(arrays.pop("intercept"))
    else:
        biased = fitted.space.scores @ model.direction + model.offset
        discriminant, intercept = fitted.discriminant()
    pattern = score_pattern(coefficients, biased, training, space.blocks)
    priors = None
    if job.priors != "equal" and len(job.levels) == 2:
        given = (
            [job.priors[level] for level in job.levels]
            if isinstance(job.priors, dict)
            else np.bincount(classes)
        )
        priors = np.array(given) / np.sum(given)
    log_odds = 0.0 if priors is None else float(np.log(priors[0] / priors[1]))  # eq. 15
    scores, biased = scores + log_odds, biased + log_odds
    scalogram = model.scalogram
    if reducer is not None:
        scalogram = space.compare(space.sums(classes, training)).scalogram
    extremum = np.zeros(scalogram.shape, bool)
    extremum[job.settings.grid.extrema(scalogram)] = True

    def over_trials(values: np.ndarray, absent: Any = np.nan) -> xr.Variable:
        """Expand values of the usable trials to all trials, and fill the others with `absent`."""
        full = np.full(usable.size, absent)
        full[usable] = values
        return xr.Variable(OBSERVATION, full)

    variables = {
        "discriminant": xr.Variable((CHANNEL, TIME), discriminant),
        "pattern": xr.Variable((CHANNEL, TIME), pattern @ job.settings.grid.fourier.basis.T),
        "component_weights": xr.Variable(("component", CHANNEL, TIME), fitted.component_weights()),
        **{name: xr.Variable(combined.STORED[name], values) for name, values in arrays.items()},
        "scalogram": xr.Variable((CHANNEL, "vertex"), scalogram.astype(np.float32)),
        "extremum": xr.Variable((CHANNEL, "vertex"), extremum),
        "channel_gain": xr.Variable(CHANNEL, space.gains),
        "score_block": over_trials(space.blocks, 0),
        "score": over_trials(scores),
        "score_biased": over_trials(biased),
        "distance": over_trials(space.distance),
        "distance_limit": over_trials(np.full(classes.size, space.limit)),
        "outlier": over_trials(~training, False),
        "used": xr.Variable(OBSERVATION, usable),
        **_waveforms(job, coefficients[training], classes[training], space.blocks[training]),
    }
    if fitted.filters is not None:
        weights, patterns = fitted.filters
        variables |= {
            "spatial_filter": xr.Variable(("filter", CHANNEL), weights),
            "spatial_pattern": xr.Variable(("filter", CHANNEL), patterns),
            "filter_erp": xr.Variable(("level", "filter", TIME), weights @ variables["erp"].values),
        }
    biased_rates = cross_validation.error_rates(biased, classes, priors is None, blocks=blocks)
    stepdown = job.settings.classifier == "stepdown"
    scalars: dict[str, Any] = {
        "intercept": intercept + log_odds,
        "auc": cross_validation.area_under_roc(scores, classes, blocks),
        "error_rate_biased": biased_rates.error[-1],
        "n_features": model.extrema[0].size,
        "n_components": model.n_components,
        "n_selected": model.selected.shape[1] if stepdown else model.n_components,
    }
    scalars |= _tests(job, space, reducer, classes, comparison)
    scalars["variance_inflation"] = inflation_of(
        coefficients, classes, comparison, space.outlier, job.n_models
    )
    crossed = not job.validate.split
    rates = cross_validation.error_rates(scores, classes, priors is None, crossed, blocks)
    if comparison.whole:
        rates.p[:] = np.nan
    for name, values in zip(("error_rate", "chance_rate", "error_p"), rates, strict=True):
        scalars[name], variables[f"class_{name}"] = values[-1], xr.Variable("level", values[:-1])
    return variables | {name: xr.Variable((), value) for name, value in scalars.items()}


def _tests(
    job: Job, space: Space, reducer: Reducer | None, classes: np.ndarray, comparison: Comparison
) -> dict[str, float]:
    """Run Hotelling's test, the randomisation test and tmax. A test that cannot run gives NaN."""
    exchange, t2, p = comparison.exchange, np.nan, np.nan
    if not comparison.whole:
        t2, p = cross_validation.hotelling(space, classes, exchange.blocks, reducer)
    tests = {"hotelling_t2": t2, "hotelling_p": p}
    if not job.resamples:
        return tests
    null = cross_validation.randomisation_null(
        space, classes, exchange, job.resamples, job.seed, reducer
    )
    inside = ~space.outlier
    if classes.any() and exchange.of(inside).smallest_p(classes[inside]) > job.alpha:
        missing = dict.fromkeys(("randomisation_p", "tmax_p", "tmax_critical"), np.nan)
        return tests | missing | {"tmax": null[1, 0]}
    tests["randomisation_p"], tests["tmax_p"] = (
        float(share_at_least(row * (1 + 1e-9), row[0])) for row in null
    )
    return tests | {"tmax": null[1, 0], "tmax_critical": critical_value(null[1], job.alpha)}


def _folds(job: Job, classes: np.ndarray, blocks: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Return each usable trial's fold. Trials in fold -1 are used only for training."""
    if job.validate.leave_out == "trial":
        return np.arange(classes.size)
    if job.held_out_labels is not None:
        return pd.factorize(job.held_out_labels[usable])[0]
    folds = cross_validation.consecutive_folds(classes, job.validate.folds or 2, blocks)
    return folds - 1 if job.validate.split else folds


def _waveforms(
    job: Job, coefficients: np.ndarray, classes: np.ndarray, blocks: np.ndarray
) -> dict[str, xr.Variable]:
    """Return the filtered ERPs of the training trials and their uncorrected t.

    These are the curves of Figure 2 in Bostanov (2015). The differences between the blocks are
    taken out first, as a linear model of class and block estimates them.
    """
    basis, n = job.settings.grid.fourier.basis, np.bincount(classes)
    mean, squares = np.empty((2, n.size, coefficients.shape[1], len(basis)))
    members = indicators(classes)
    model = with_block_columns(members, blocks if np.ptp(blocks) else None)
    inverse = np.linalg.pinv(model)
    for channel in range(coefficients.shape[1]):
        values = coefficients[:, channel]
        values = values - model[:, n.size :] @ (inverse[n.size :] @ values)
        for k in range(n.size):
            trials = values[classes == k] @ basis.T
            mean[k, channel], squares[k, channel] = trials.mean(axis=0), trials.var(axis=0) * n[k]
    weights = np.array([1.0, -1.0])[: n.size]
    estimate = np.tensordot(weights, mean, 1)
    variance = squares.sum(axis=0) / max(classes.size - model.shape[1], 1)
    error = np.sqrt(variance * ((weights @ inverse[: n.size]) ** 2).sum())
    return {
        "erp": xr.Variable(WAVES, mean),
        "erp_ci": xr.Variable(WAVES, np.sqrt(squares) * band_scale(n)[:, None, None]),
        "n": xr.Variable("level", n),
        "t_curve": xr.Variable(
            (CHANNEL, TIME), estimate / np.where(error > 1e-9 * error.max(), error, np.nan)
        ),
    }
