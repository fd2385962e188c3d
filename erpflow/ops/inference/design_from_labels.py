"""Read the design of a contrast from the labels: what is compared, and within or between whom."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import label_names, label_values
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing
from erpflow.core.holds import channels_hold, site_label
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.coefficients import KIND, check_no_slope_among_means, remedy_for_mixed_kinds
from erpflow.ops.exclusions import excluded_subjects
from erpflow.ops.inference.contrasts import contrast_weights
from erpflow.ops.label_advice import advice_on_level
from erpflow.ops.tally import has_separate_conditions


@dataclass(frozen=True, eq=False)
class Layout:
    """A layout says how the observations enter the test of a contrast.

    A *unit* is what is sampled: a subject, or a trial of the only subject.
    """

    by: str
    """This is the label whose levels the contrast compares."""
    weights: dict[str, float]
    """This is the weight of each level in the contrast."""
    sampling_unit: str
    """The sampling unit is "subject" or "trial"."""
    level_of: np.ndarray
    """This is each observation's index in `weights`, or -1 if the contrast does not use it."""
    rows: np.ndarray | None
    """These are the observations' indices (subject, level) for a contrast within subjects.

    For any other contrast, it is None.
    """
    warnings: list[str]
    """These warnings name the subjects that were left out."""

    @property
    def design(self) -> str:
        """Return "one-sample", "paired" or "independent"."""
        if len(self.weights) == 1:
            return "one-sample"
        return "independent" if self.rows is None else "paired"

    @property
    def groups(self) -> np.ndarray:
        """Return each unit's group, or -1 for none, of shape (unit,)."""
        return self.level_of if self.rows is None else np.zeros(len(self.rows), int)

    @property
    def group_weights(self) -> np.ndarray:
        """Return each group's weight. A contrast within subjects has one group, of weight 1."""
        return np.array(list(self.weights.values())) if self.rows is None else np.ones(1)

    @property
    def is_comparison(self) -> bool:
        """Return whether the weights sum to zero, so that a common mean has no effect."""
        weights = np.array(list(self.weights.values()))
        return bool(abs(weights.sum()) < 1e-3 * np.abs(weights).sum())

    def units(self, signal: Any) -> Any:
        """Return the values to test (unit, ...) from a signal of shape (observation, ...).

        For a contrast within subjects, these are each subject's weighted sum of the levels.
        """
        if self.rows is None:
            return signal
        is_one_level = list(self.weights.values()) == [1]
        if is_one_level and np.array_equal(self.rows[:, 0], range(len(signal))):
            return signal
        terms = zip(self.weights.values(), self.rows.T, strict=True)
        first, *rest = (np.float64(weight) * signal[rows] for weight, rows in terms)
        return sum(rest, first)

    def kept_units(self, keep: Any) -> Any:
        """Return a mask (unit,) of the units in the test, from the mask `keep` (observation,)."""
        if self.rows is None:
            return keep & (self.level_of >= 0)
        return keep[self.rows.ravel()].reshape(self.rows.shape).all(axis=1)

    def used(self, keep: Any) -> Any:
        """Return a mask (observation,) of the observations in the test. It is lazy if `keep` is.

        In a contrast within subjects, a subject is used only if all of its levels are kept.
        """
        return apply_to_whole_arrays(self._used_observations, keep, shape=keep.shape, dtype=bool)

    def _used_observations(self, keep: np.ndarray) -> np.ndarray:
        if self.rows is None:
            return self.kept_units(keep)
        return np.isin(np.arange(keep.size), self.rows[self.kept_units(keep)])

    def sizes(self, kept_units: np.ndarray | None = None) -> np.ndarray:
        """Return the number of units per group, counting only `kept_units` if that is given."""
        groups = self.groups[self.groups >= 0 if kept_units is None else kept_units]
        return np.bincount(groups, minlength=self.group_weights.size)

    def check_two_groups(self, what: str) -> None:
        """Refuse independent groups unless there are two, with the weights 1 and -1.

        This is for tests that allow other weights only within subjects.
        """
        if self.design == "independent" and sorted(self.weights.values()) != [-1, 1]:
            problem = f"independent {what} are compared in two groups."
            raise ErpflowError(problem, "Give `a - b`.", "contrast")

    def check_sizes(self, kept_sizes: np.ndarray | None = None) -> None:
        """Refuse a group with fewer than two units.

        The groups are counted as they are labelled, unless their sizes after rejection are given.
        """
        n, when = (self.sizes(), "") if kept_sizes is None else (kept_sizes, " after rejection")
        if n.min() >= 2:
            return
        names = [" and ".join(self.weights)] if self.rows is not None else list(self.weights)
        found = listing(f"{count} with {name}" for count, name in zip(n, names, strict=True))
        raise ErpflowError(
            f"too few {self.sampling_unit}s for a test{when}: {found}.",
            f"At least two {self.sampling_unit}s are needed in each. "
            + ("Loosen the rejection limits." if when else "Check that `files` matches them all."),
        )


def read_layout(data: xr.Dataset, contrast: str | dict[str, float], by: str) -> Layout:
    """Return the layout of a contrast between the levels of the label `by`.

    One subject's trials, or subjects with one level each, form independent groups. Subjects with
    every level are paired. Several subjects are refused if one has several observations per level.
    """
    with errors_at_option("by"):
        labels = label_values(data, by)
    try:
        weights = contrast_weights(contrast, dict.fromkeys(labels), by)
    except ErpflowError as error:
        error.remedy += advice_on_level(data, error.problem)
        raise
    level_of = pd.Index(list(weights)).get_indexer(labels)
    subjects = subjects_of(data)
    subject_of, names = pd.factorize(pd.Series(subjects).where(level_of >= 0))
    counts = np.zeros((len(names), len(weights)), int)
    np.add.at(counts, (subject_of[level_of >= 0], level_of[level_of >= 0]), 1)
    excluded = set(excluded_subjects(data))  # These are reported where they were excluded.
    absent = sorted(set(subjects) - set(names) - excluded)
    unlabelled = sorted(set(subjects[labels == ""]) - set(names) - excluded)

    def left_out_warnings(some: list[str], lacking: str) -> list[str]:
        text = f"Subject {listing(some, 100)} has no {lacking} and was left out of the test."
        return [text] if some else []

    if len(names) == 1:
        if channels_hold(data) == "decoding":
            raise ErpflowError(
                f"decoding scores are tested over subjects, and there is only one subject, {names[0]}.",
                "Use at least two subjects, or test this subject's trials with `tcwt`.",
            )
        check_distinct_trials(data, level_of >= 0)
        check_no_slope_among_means(data, level_of >= 0)
        if counts.max() == 1:
            raise ErpflowError(
                f"too few subjects for a test: only {names[0]}, with one observation per {by}.",
                "Use at least two subjects ({subject} in `files`), or test this subject's single "
                "trials, without `average`.",
            )
        return Layout(
            by, weights, "trial", level_of, None, left_out_warnings(absent, " or ".join(weights))
        )
    if counts.max() > 1:
        raise pooling_error(data, by, names[counts.max(axis=1).argmax()], counts.max())
    check_no_slope_among_means(data, level_of >= 0)
    if len(weights) > 1 and counts.sum(axis=1).max() == 1:
        return Layout(by, weights, "subject", level_of, None, left_out_warnings(unlabelled, by))

    complete = counts.all(axis=1)
    included = ~np.isin(names, list(excluded))
    lacking = np.argwhere((counts == 0) & included[:, None])
    empty = [f"{names[s]} lacks {list(weights)[k]}" for s, k in lacking]
    if (n_complete := (complete & included).sum()) < included.sum() / 2:
        raise ErpflowError(
            f"only {n_complete} of {included.sum()} subjects have every {by} of the contrast "
            f"({listing(empty, 4)}), so it is neither paired nor independent.",
            "Select the subjects that make up one design.",
            "contrast",
        )
    rows = np.zeros(counts.shape, int)
    rows[subject_of[level_of >= 0], level_of[level_of >= 0]] = np.flatnonzero(level_of >= 0)
    lost = [f"Subjects were left out of the test: {listing(empty, 100)}."] if empty else []
    lost += (
        left_out_warnings(absent, " or ".join(weights))
        if len(weights) > 1 or (has_separate_conditions(data) and by in ("condition", "term"))
        else left_out_warnings(unlabelled, by)
    )
    return Layout(by, weights, "subject", level_of, rows[complete], lost)


def subjects_of(data: xr.Dataset) -> np.ndarray:
    """Return each observation's subject. Data that was averaged over subjects is refused."""
    if "subject" not in data.coords:
        raise ErpflowError(
            "subjects were averaged together, so there is nothing to generalise over.",
            "Keep `subject` in the `by` of `average`.",
        )
    return label_values(data, "subject")


def pooling_error(
    data: xr.Dataset, by: str, subject: str, n: int, within: list[str] | None = None
) -> ErpflowError:
    """Return the error for a subject who has `n` observations where a test needs one.

    Observations of one person are not independent of each other, as those of different people are.
    `within` names the factors within subjects, if the test is an ANOVA.
    """
    if "n_trials" not in data:
        of_one = "" if by == "subject" else f" of one {by}"
        return ErpflowError(
            f"several subjects' trials would be pooled in one test (subject {subject} has {n}"
            f"{of_one}), which would overstate the evidence.",
            "Reduce each subject first, with `average` or `glm`.",
        )
    own = label_values(data, "subject") == subject
    others = [name for name in label_names(data) if name not in (*by.split(", "), KIND)]
    varying = [name for name in others if len(set(label_values(data, name)[own])) > 1]
    of, cells = ("", by) if by == "subject" else (f" of one {by}", f"subject, {by}")
    remedy = remedy_for_mixed_kinds(data, own, cells.split(", ")) or (
        f"Keep one with `select: {{where: ...}}`, or join them with `average: {{by: [{cells}]}}`."
    )
    site = site_label(data)
    if within is not None and varying:
        added = site if site in varying else varying[0]
        remedy = (
            f"To make {added} a factor, write `within: [{', '.join([*within, added])}]`. {remedy}"
        )
    elif site and site in varying:
        remedy += (
            f" To test each {site}, give each a step of its own, with `select: {{where: {{{site}: "
            f"{data[site].values[0]}}}}}` before the test. To compare them, use `anova` with {site} "
            "under `within`."
        )
    is_between = (
        by != "subject" and by in data.coords and len(set(label_values(data, by)[own])) == 1
    )
    if is_between and varying and len(set(label_values(data, by))) > 1:
        factor = "condition" if "condition" in varying else varying[0]
        remedy += (
            f" To test whether the effect of {factor} depends on {by}, use `anova: {{within: "
            f"{factor}, between: {by}}}` and read the interaction."
        )
    return ErpflowError(
        f"subject {subject} has {counted(n, 'average')}{of}"
        + (f", differing in {listing(varying)}." if varying else "."),
        remedy,
    )


def check_distinct_trials(data: xr.Dataset, rows: np.ndarray | slice = slice(None)) -> None:
    """Refuse a test over trials in which one trial stands twice, once in each of two conditions."""
    if "shared_trial" not in data.coords or "n_trials" in data:
        return
    names = [name for name in ("shared_trial", "subject", "session", "run") if name in data.coords]
    copies = pd.DataFrame({name: label_values(data, name)[rows] for name in names})
    if n := int(copies[copies["shared_trial"] != ""].duplicated().sum()):
        raise ErpflowError(
            f"{counted(n, 'trial')} would enter the test twice, being in more than one condition.",
            "Compare conditions that share no trials, or test the averages of several subjects.",
        )
