"""Measure how well a t-CWT model separates two classes, on trials that it has not seen.

`classes`, `subjects` and `folds` are integer arrays of shape (trial,). Class 0 is A and class 1 is
B. Subjects are numbered from 0, and `subjects` is None if there is only one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.methods.linear import LinearDesign
from erpflow.methods.relabel import Draws, shuffles, sign_flips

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
    space: Space, classes: np.ndarray, trials: np.ndarray | None = None
) -> np.ndarray:
    """Score each trial with a model that was fitted to the other trials.

    `trials` holds the indices of the trials to score; by default, all are scored. It returns one
    score per scored trial.
    """
    all_trials = np.arange(classes.size)
    base = training_trials(space, classes, all_trials >= 0)
    sums, scores = space.sums(classes, base), []
    for trial in all_trials if trials is None else trials:
        training = training_trials(space, classes, all_trials != trial)
        model = space.fit(space.update_sums(sums, classes, base, training))
        scores.append(space.scores[trial] @ model.direction + model.offset)
    return np.array(scores)


def held_out_scores(
    coefficients: np.ndarray,
    classes: np.ndarray,
    folds: np.ndarray,
    settings: Settings,
    subjects: np.ndarray | None,
) -> np.ndarray:
    """Score each fold with a model that was fitted to the other folds, including its first PCA.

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
        train_subjects = (
            None if subjects is None else np.unique(subjects[train], return_inverse=True)[1]
        )
        space = Space.of(coefficients[train], settings, train_subjects)
        training = training_trials(space, classes[train], np.ones(train.sum(), bool))
        model = space.fit(space.sums(classes[train], training))
        scores[~train] = space.project(coefficients[~train]) @ model.direction + model.offset
    return scores


def consecutive_folds(
    classes: np.ndarray, n: int, subjects: np.ndarray | None = None
) -> np.ndarray:
    """Divide each class of each subject into `n` folds of consecutive trials.

    The trials of a fold are consecutive because neighbouring trials are similar. It returns each
    trial's fold, of shape (trial,).
    """
    folds, cells = np.zeros(classes.size, int), classes + (0 if subjects is None else 2 * subjects)
    for members in (cells == cell for cell in np.unique(cells)):
        folds[members] = np.arange(members.sum()) * n // members.sum()
    return folds


def hotelling(
    space: Space, classes: np.ndarray, subjects: np.ndarray | None = None
) -> tuple[float, float]:
    """Return Hotelling's T² and its p, from a split of the trials into halves.

    The components are chosen on the earlier half of each class, and tested on the later half.
    Classes are compared within subjects. Both values are NaN if there are too few trials, or if
    each subject has only one class.
    """
    test = consecutive_folds(classes, 2, subjects) == 1
    test_subjects = np.zeros(test.sum(), int) if subjects is None else subjects[test]
    if confounding(classes[test], test_subjects) > 1 - 1e-9:
        return np.nan, np.nan
    members = 1.0 * (test_subjects[:, None] == np.unique(test_subjects))
    try:
        selected = space.fit(space.sums(classes, training_trials(space, classes, ~test))).selected
    except TooFewTrials:
        return np.nan, np.nan
    values = space.scores[test] @ selected[:, : (test_subjects.size - members.shape[1] + 1) // 2]
    if not values.any():
        return 0.0, 1.0
    tested, nuisance = 1.0 * classes[test, None], members
    if space.settings.against_zero:
        tested, nuisance = np.ones_like(tested), members[:, :0]
    design = LinearDesign(tested, nuisance, "hotelling", values.shape[1])
    f, (q, df) = design.observe(values.reshape(-1, 1)).statistic, design.df
    return float(f[0] * q * (df + q - 1) / df), float(design.p_value(f, 1)[0])


def randomisation_null(
    space: Space, classes: np.ndarray, subjects: np.ndarray | None, resamples: int, seed: int
) -> np.ndarray:
    """Compute the null distributions of the classes' separation and of the largest |t|.

    The features are extracted again for each relabelling. The result has the shape (2, resamples +
    1): row 0 is the separation, row 1 is the largest |t| of the scalogram, and column 0 holds the
    observed values.

    The second pass for outliers uses the labels, so it is left out, also for the observed values.
    """
    rows = ~space.outlier
    sums, null = space.sums(classes, rows), []
    strata = np.zeros(rows.sum(), int) if subjects is None else subjects[rows]
    for scores, labels in _relabellings(
        space, space.scores[rows], classes[rows], strata, Draws(resamples + 1, False, seed)
    ):
        model = space.fit(space.relabel_sums(sums, scores, labels))
        null.append((model.separation, np.abs(model.scalogram).max()))
    return np.transpose(null)


def _relabellings(
    space: Space, scores: np.ndarray, classes: np.ndarray, strata: np.ndarray, draws: Draws
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the scores (trial, component) and the classes (trial,) of each relabelling.

    `strata` gives each trial's subject. In a test against zero, the signs of the scores are
    flipped.
    """
    by_stratum = np.argsort(strata, kind="stable")
    _, first, subject_of = np.unique(strata, return_index=True, return_inverse=True)
    between = confounding(classes, strata) > 1 - 1e-9
    for resample in range(draws.size):
        if space.settings.against_zero:
            yield sign_flips(classes.size, draws, resample, resample + 1).T * scores, classes
        elif between:  # Each subject has one class, so whole subjects change classes.
            yield scores, shuffles(classes[first], draws, resample, resample + 1)[0][subject_of]
        else:  # Labels are shuffled only within each subject.
            order = shuffles(np.arange(classes.size), draws, resample, resample + 1)[0]
            labels = np.empty_like(classes)
            labels[by_stratum] = classes[np.lexsort((order, strata))]
            yield scores, labels


def area_under_roc(scores: np.ndarray, classes: np.ndarray) -> float:
    """Return the area under the ROC curve (AUC) of scores of shape (trial,).

    NaN scores are left out. If there is only class 0, the scores are compared with their own
    negatives.
    """
    a, b = (scores[np.isfinite(scores) & (classes == k)] for k in (0, 1))
    b = np.sort(b if classes.any() else -a)
    below = np.searchsorted(b, a, "left") + np.searchsorted(b, a, "right")
    return float(below.sum() / (2 * a.size * b.size)) if a.size and b.size else np.nan


def error_rates(
    scores: np.ndarray, classes: np.ndarray, equal_priors: bool, crossed: bool = False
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
    """
    scored = np.isfinite(scores)
    predicted, classes = (1 - np.sign(scores[scored])) / 2, classes[scored]
    wrong, n = np.abs(predicted - classes), np.bincount(classes)
    class_errors = np.bincount(classes, wrong) / n
    error, sizes = np.append(class_errors, wrong.mean()), np.append(n, n.sum())
    tested, chance = error.copy(), np.full(error.size, 0.5)
    if n.size == 2:
        chance[:2] = predicted.mean(), 1 - predicted.mean()
    if equal_priors:
        tested[-1], sizes[-1] = class_errors.mean(), n.size**2 / (1 / n).sum()
    else:
        chance[-1] = n.min() / n.sum()
    inflation = 2 if crossed else 1
    errors, sizes = np.ceil(tested * sizes - 1e-9) / inflation, sizes / inflation
    p = np.where(errors < sizes, special.betainc(sizes - errors, errors + 1, 1 - chance), 1.0)
    return Rates(error, chance, p)


def confounding(classes: np.ndarray, subjects: np.ndarray) -> float:
    """Return the share of the variance of `classes` that lies between subjects.

    It is 1 if each subject has only one class, and 0 if all have the same mix of classes.
    """
    shares = np.bincount(subjects, classes) / np.maximum(np.bincount(subjects), 1)
    return float(shares[subjects].var() / classes.var()) if classes.var() else 0.0
