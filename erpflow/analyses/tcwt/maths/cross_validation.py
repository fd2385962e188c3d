"""How well a t-CWT model tells two classes apart, judged on trials that it has not seen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.methods.linear import LinearDesign
from erpflow.methods.relabel import Draws, shuffles, sign_flips

FEWEST = 3
"""Trials of each class that a fit needs."""


class TooFewTrials(Exception):
    """Its argument is each class's count in a training set."""


class Rates(NamedTuple):
    """Over the classes, then in total."""

    error: np.ndarray
    chance: np.ndarray
    p: np.ndarray


def checked(space: Space, classes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The training trials among `rows`."""
    training = space.training(classes, rows)
    counts = np.bincount(classes[training], minlength=1 if space.settings.against_zero else 2)
    if counts.min() < FEWEST:
        raise TooFewTrials(counts)
    return training


def leave_one_out(
    space: Space, classes: np.ndarray, trials: np.ndarray | None = None
) -> np.ndarray:
    """The score of each of `trials`, or of all, from a model of the others."""
    everyone = np.arange(classes.size)
    base = checked(space, classes, everyone >= 0)
    sums, scores = space.sums(classes, base), []
    for trial in everyone if trials is None else trials:
        model = space.fit(
            space.moved(sums, classes, base, checked(space, classes, everyone != trial))
        )
        scores.append(space.scores[trial] @ model.direction + model.offset)
    return np.array(scores)


def held_out(
    coefficients: np.ndarray,
    classes: np.ndarray,
    folds: np.ndarray,
    settings: Settings,
    subjects: np.ndarray | None,
) -> np.ndarray:
    """Each fold's scores from everything fitted anew to the other trials. Fold -1 only trains."""
    scores = np.full(classes.size, np.nan)
    for fold in np.unique(folds[folds >= 0]):
        train = folds != fold
        if (counts := np.bincount(classes[train], minlength=classes.max() + 1)).min() < FEWEST:
            raise TooFewTrials(counts)
        own = None if subjects is None else np.unique(subjects[train], return_inverse=True)[1]
        space = Space.of(coefficients[train], settings, own)
        model = space.fit(space.sums(classes[train], checked(space, classes[train], train[train])))
        scores[~train] = space.project(coefficients[~train]) @ model.direction + model.offset
    return scores


def stretches(classes: np.ndarray, n: int, subjects: np.ndarray | None = None) -> np.ndarray:
    """Each subject's class cut into `n` runs of consecutive trials, since neighbours are alike."""
    folds, cells = np.zeros(classes.size, int), classes + (0 if subjects is None else 2 * subjects)
    for members in (cells == cell for cell in np.unique(cells)):
        folds[members] = np.arange(members.sum()) * n // members.sum()
    return folds


def hotelling(
    space: Space, classes: np.ndarray, subjects: np.ndarray | None = None
) -> tuple[float, float]:
    """T² and its p, on the later half of each class, in the components chosen on the earlier.

    Classes are compared within subjects.
    """
    test = stretches(classes, 2, subjects) == 1
    own = np.zeros(test.sum(), int) if subjects is None else subjects[test]
    if confounding(classes[test], own) > 1 - 1e-9:
        return np.nan, np.nan
    members = 1.0 * (own[:, None] == np.unique(own))
    try:
        selected = space.fit(space.sums(classes, checked(space, classes, ~test))).selected
    except TooFewTrials:
        return np.nan, np.nan
    values = space.scores[test] @ selected[:, : (own.size - members.shape[1] + 1) // 2]
    if not values.any():
        return 0.0, 1.0
    tested, nuisance = 1.0 * classes[test, None], members
    if space.settings.against_zero:
        tested, nuisance = np.ones_like(tested), members[:, :0]
    design = LinearDesign(tested, nuisance, "hotelling", values.shape[1])
    f, (q, df) = design.observe(values.reshape(-1, 1)).statistic, design.df
    return float(f[0] * q * (df + q - 1) / df), float(design.p_value(f, 1)[0])


def randomise(
    space: Space, classes: np.ndarray, subjects: np.ndarray | None, resamples: int, seed: int
) -> np.ndarray:
    """The separation of the classes and the scalogram's largest |t|, as (2, resample), with the
    features extracted anew for each relabelling. Resample 0 is the observed one.

    The second pass for outliers sees labels, so it is left out throughout.
    """
    rows = ~space.outlier
    sums, null = space.sums(classes, rows), []
    strata = np.zeros(rows.sum(), int) if subjects is None else subjects[rows]
    for scores, labels in _relabellings(
        space, space.scores[rows], classes[rows], strata, Draws(resamples + 1, False, seed)
    ):
        model = space.fit(space.relabelled(sums, scores, labels))
        null.append((model.separation, np.abs(model.scalogram).max()))
    return np.transpose(null)


def _relabellings(
    space: Space, scores: np.ndarray, classes: np.ndarray, strata: np.ndarray, draws: Draws
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    by_stratum = np.argsort(strata, kind="stable")
    _, first, subject_of = np.unique(strata, return_index=True, return_inverse=True)
    between = confounding(classes, strata) > 1 - 1e-9
    for resample in range(draws.size):
        if space.settings.against_zero:
            yield sign_flips(classes.size, draws, resample, resample + 1).T * scores, classes
        elif between:  # whole subjects change groups
            yield scores, shuffles(classes[first], draws, resample, resample + 1)[0][subject_of]
        else:  # labels move within subjects only
            order = shuffles(np.arange(classes.size), draws, resample, resample + 1)[0]
            labels = np.empty_like(classes)
            labels[by_stratum] = classes[np.lexsort((order, strata))]
            yield scores, labels


def area_under_roc(scores: np.ndarray, classes: np.ndarray) -> float:
    """Against zero, the scores are set against their own negatives. NaN scores are left out."""
    a, b = (scores[np.isfinite(scores) & (classes == k)] for k in (0, 1))
    b = np.sort(b if classes.any() else -a)
    below = np.searchsorted(b, a, "left") + np.searchsorted(b, a, "right")
    return float(below.sum() / (2 * a.size * b.size)) if a.size and b.size else np.nan


def error_rates(
    scores: np.ndarray, classes: np.ndarray, equal_priors: bool, crossed: bool = False
) -> Rates:
    """A score above zero means A, and a tie is half an error. Binomial p-values are one-sided.

    With priors, chance is to name the larger class always. With equal priors it is 50% for the
    mean of the classes' rates, which unequal classes cannot flatter; the total's p tests that.
    For a class, chance is how often the model names the other one, over all trials.

    If `crossed`, each trial also trained the others' models. Every pair of trials then bears on the
    errors twice, which can double their variance, so each trial counts half.
    """
    scored = np.isfinite(scores)
    says_b, classes = (1 - np.sign(scores[scored])) / 2, classes[scored]
    wrong, n = np.abs(says_b - classes), np.bincount(classes)
    each = np.bincount(classes, wrong) / n
    error, sizes = np.append(each, wrong.mean()), np.append(n, n.sum())
    tested, chance = error.copy(), np.full(error.size, 0.5)
    if n.size == 2:
        chance[:2] = says_b.mean(), 1 - says_b.mean()
    if equal_priors:
        tested[-1], sizes[-1] = each.mean(), n.size**2 / (1 / n).sum()
    else:
        chance[-1] = n.min() / n.sum()
    errors, sizes = np.ceil(tested * sizes - 1e-9) / (1 + crossed), sizes / (1 + crossed)
    p = np.where(errors < sizes, special.betainc(sizes - errors, errors + 1, 1 - chance), 1.0)
    return Rates(error, chance, p)


def confounding(classes: np.ndarray, subjects: np.ndarray) -> float:
    """The share of the classes' variance that lies between subjects: 1 if each has one class."""
    shares = np.bincount(subjects, classes) / np.maximum(np.bincount(subjects), 1)
    return float(shares[subjects].var() / classes.var()) if classes.var() else 0.0
