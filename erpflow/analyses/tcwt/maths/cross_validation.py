"""Measure how well a t-CWT model separates two classes, on trials that it has not seen.

`classes`, `subjects`, `blocks` and `folds` are integer arrays of shape (trial,). Class 0 is A and
class 1 is B. Subjects and blocks are numbered from 0, and are None if there is only one.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from erpflow.analyses.tcwt.maths import combined
from erpflow.analyses.tcwt.maths.blocks import Exchange, balancing_weights, cell_counts
from erpflow.analyses.tcwt.maths.blocks import consecutive_folds as consecutive_folds
from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.analyses.tcwt.maths.fitting import fit_features, reducer_of
from erpflow.analyses.tcwt.maths.spatial import Reducer
from erpflow.methods.linear import LinearDesign
from erpflow.methods.relabel import Draws, sign_flips

MIN_TRAINING_TRIALS = 3
"""A fit needs at least this many training trials of each class."""


class TooFewTrials(Exception):
    """A training set has too few trials. The argument holds the count of each class."""


class Rates(NamedTuple):
    """These are the error rates of a classifier and their tests.

    Each array has one value per class, followed by one for all trials together.
    """

    error: np.ndarray
    """This is the share of trials that were classified wrongly."""
    chance: np.ndarray
    """This is the error rate that is expected by chance."""
    p: np.ndarray
    """This is the one-sided binomial p of an error rate below chance."""


def training_trials(space: Space, classes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return a mask (trial,) of the trials in the mask `rows` that are not outliers.

    It raises `TooFewTrials` if a class is left with too few trials to train on.
    """
    training = space.training(classes, rows)
    counts = np.bincount(classes[training], minlength=1 if space.settings.against_zero else 2)
    if counts.min() < MIN_TRAINING_TRIALS:
        raise TooFewTrials(counts)
    return training


def leave_one_out(
    space: Space,
    classes: np.ndarray,
    trials: np.ndarray | None = None,
    reducer: Reducer | None = None,
) -> np.ndarray:
    """Score each trial with a model that was fitted to the other trials.

    `trials` holds the indices of the trials to score; by default, all are scored. It returns one
    score per scored trial. With a `reducer`, the spatial filters are fitted again for each trial.
    """
    all_trials = np.arange(classes.size)
    base = training_trials(space, classes, all_trials >= 0)
    sums, scores = space.sums(classes, base), []
    for trial in all_trials if trials is None else trials:
        training = training_trials(space, classes, all_trials != trial)
        if reducer is None:
            own, model = space, space.fit(space.update_sums(sums, classes, base, training))
        else:
            own, model, _ = fit_features(space, reducer, classes, training)
        scores.append(own.scores[trial] @ model.direction + model.offset)
    return np.array(scores)


def held_out_scores(
    coefficients: np.ndarray,
    classes: np.ndarray,
    folds: np.ndarray,
    settings: Settings,
    subjects: np.ndarray | None,
    blocks: np.ndarray | None = None,
) -> np.ndarray:
    """Score each fold with a model that was fitted to the other folds, from the scaling onwards.

    `coefficients` has the shape (trial, channel, coefficient). It returns scores of shape (trial,).
    Trials in fold -1 are used only for training, and their scores are NaN.
    """
    scores = np.full(classes.size, np.nan)
    for fold in np.unique(folds[folds >= 0]):
        train = folds != fold
        if (
            counts := np.bincount(classes[train], minlength=classes.max() + 1)
        ).min() < MIN_TRAINING_TRIALS:
            raise TooFewTrials(counts)
        if settings.classifier == "combined":
            arrays = combined.fit(coefficients, classes, train, settings, blocks)
            scores[~train] = combined.score(coefficients[~train], arrays)
            continue
        train_subjects = (
            None if subjects is None else np.unique(subjects[train], return_inverse=True)[1]
        )
        train_blocks = None if blocks is None else blocks[train]
        own = coefficients[train]
        space = Space.of(own, settings, train_subjects, train_blocks)
        training = training_trials(space, classes[train], np.ones(train.sum(), bool))
        reducer = reducer_of(space, own)
        del own
        fitted = fit_features(space, reducer, classes[train], training)
        scores[~train] = fitted.scores(coefficients[~train])
        del space, reducer, fitted  # Free these before the next fold is copied.
    return scores


def hotelling(
    space: Space,
    classes: np.ndarray,
    blocks: np.ndarray | None = None,
    reducer: Reducer | None = None,
) -> tuple[float, float]:
    """Return Hotelling's T² and its p, from a split of the trials into halves.

    The components are chosen on the earlier half of each class in each block, and tested on the
    later half. Classes are compared within blocks. Both values are NaN if the test cannot run:
    there are too few trials, no block has both classes, or no component is selected. With a
    `reducer`, the spatial filters are fitted to the earlier half too.
    """
    test = consecutive_folds(classes, 2, blocks) == 1
    test_blocks = np.zeros(test.sum(), int) if blocks is None else blocks[test]
    comparable = cell_counts(classes[test], test_blocks).all(axis=1).any()
    if not (comparable or space.settings.against_zero):
        return np.nan, np.nan
    members = 1.0 * (test_blocks[:, None] == np.unique(test_blocks))
    try:
        training = training_trials(space, classes, ~test)
    except TooFewTrials:
        return np.nan, np.nan
    own, model, _ = fit_features(space, reducer, classes, training)
    values = own.scores[test] @ model.selected[:, : (test_blocks.size - members.shape[1] + 1) // 2]
    if not values.any():
        return np.nan, np.nan
    tested, nuisance = 1.0 * classes[test, None], members
    if space.settings.against_zero:
        tested, nuisance = np.ones_like(tested), members[:, :0]
    design = LinearDesign(tested, nuisance, "hotelling", values.shape[1])
    f, (q, df) = design.observe(values.reshape(-1, 1)).statistic, design.df
    if df < 1:
        return np.nan, np.nan
    return float(f[0] * q * (df + q - 1) / df), float(design.p_value(f, 1)[0])


def randomisation_null(
    space: Space,
    classes: np.ndarray,
    exchange: Exchange | None,
    resamples: int,
    seed: int,
    reducer: Reducer | None = None,
) -> np.ndarray:
    """Compute the null distributions of the classes' separation and of the largest |t|.

    The features are extracted again for each relabelling. The result has the shape (2, resamples +
    1): row 0 is the separation, row 1 is the largest |t| of the scalogram, and column 0 holds the
    observed values. Without `exchange`, any trials may exchange their classes. In a test against
    zero, the signs of the trials are flipped instead.

    The second pass for outliers uses the labels, so it is left out, also for the observed values.
    With a `reducer`, the separation is that of spatial filters which are fitted to each
    relabelling. The largest |t| is always that of the channels.
    """
    rows = ~space.outlier
    sums, null = space.sums(classes, rows), []
    exchange = (exchange or Exchange(space.blocks)).of(rows)
    draws = Draws(resamples + 1, False, seed)
    scores, labels, signs = space.scores[rows], classes.copy(), np.ones(classes.size)
    for resample in range(draws.size):
        if space.settings.against_zero:
            signs[rows] = sign_flips(len(scores), draws, resample, resample + 1)[0]
        else:
            labels[rows] = exchange.relabel(classes[rows], draws, resample)
        flips = signs[rows, None]
        relabelled = space.relabel_sums(sums, flips * scores, labels[rows], rows)
        if reducer is None:
            model = space.fit(relabelled)
            scalogram = model.scalogram
        else:
            own = reducer.through(reducer.filters(labels, rows, signs).weights)
            flipped = flips * own.scores[rows]
            model = own.fit(own.relabel_sums(own.sums(labels, rows), flipped, labels[rows], rows))
            scalogram = space.compare(relabelled).scalogram
        null.append((model.separation, np.abs(scalogram).max()))
    return np.transpose(null)


def area_under_roc(
    scores: np.ndarray, classes: np.ndarray, blocks: np.ndarray | None = None
) -> float:
    """Return the area under the ROC curve (AUC) of scores of shape (trial,).

    NaN scores are left out. If there is only class 0, the scores are compared with their own
    negatives. With `blocks`, it is the mean of the blocks' areas, weighted as in van Elteren's test.
    """
    scored = np.isfinite(scores)
    if blocks is not None:
        counts = cell_counts(classes[scored], blocks[scored])
        mixed = np.flatnonzero(counts.all(axis=1))
        areas = [area_under_roc(scores[blocks == k], classes[blocks == k]) for k in mixed]
        weights = counts[mixed].prod(axis=1) / (counts[mixed].sum(axis=1) + 1)
        return float(np.average(areas, weights=weights)) if areas else np.nan
    a, b = (scores[scored & (classes == k)] for k in (0, 1))
    b = np.sort(b if classes.any() else -a)
    below = np.searchsorted(b, a, "left") + np.searchsorted(b, a, "right")
    return float(below.sum() / (2 * a.size * b.size)) if a.size and b.size else np.nan


def error_rates(
    scores: np.ndarray,
    classes: np.ndarray,
    equal_priors: bool,
    crossed: bool = False,
    blocks: np.ndarray | None = None,
) -> Rates:
    """Return the error rates of scores (trial,), their chance rates and one-sided binomial p.

    A score above zero means class A, and a score of zero counts as half an error.

    With unequal priors, the total chance rate is that of always choosing the larger class. With
    equal priors it is 50%, and the total p tests the mean of the classes' error rates, because
    unequal class sizes cannot make that mean look better. The chance rate of one class is the share
    of all trials for which the model chooses the other class.

    `crossed` says that each trial also trained the models that scored the other trials. Every pair
    of trials then affects the errors twice, which can double their variance, so each trial counts
    as half a trial.

    With `blocks`, trials are weighted so that both classes are spread over the blocks alike. A
    model that only recognises the blocks is then at chance. The tests count Kish's effective number
    of trials. All values are NaN if no block has scores of both classes.
    """
    scored = np.isfinite(scores)
    predicted, classes = (1 - np.sign(scores[scored])) / 2, classes[scored]
    weights = balancing_weights(classes, None if blocks is None else blocks[scored])
    if not weights.any():
        return Rates(*np.full((3, 3), np.nan))
    shares = np.bincount(classes) / classes.size
    weights = weights / weights.max()
    totals = np.bincount(classes, weights)
    class_errors = np.bincount(classes, weights * np.abs(predicted - classes)) / totals
    n = totals**2 / np.bincount(classes, weights**2)
    tested_shares = np.full(n.size, 1 / n.size) if equal_priors else shares
    error, chance = np.append(class_errors, shares @ class_errors), np.full(n.size + 1, 0.5)
    tested = np.append(class_errors, tested_shares @ class_errors)
    sizes = np.floor(np.append(n, 1 / (tested_shares**2 / n).sum()) + 1e-9)
    if n.size == 2:
        chose_b = np.clip(shares @ (np.bincount(classes, weights * predicted) / totals), 0, 1)
        chance[:2] = chose_b, 1 - chose_b
    if not equal_priors:
        chance[-1] = shares.min()
    inflation = 2 if crossed else 1
    errors, sizes = np.ceil(tested * sizes - 1e-9) / inflation, sizes / inflation
    p = np.where(
        errors < sizes - 1e-9, special.betainc(sizes - errors, errors + 1, 1 - chance), 1.0
    )
    return Rates(error, chance, p)
