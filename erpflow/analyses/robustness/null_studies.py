"""Make studies without an effect from real observations, by shuffling their labels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from erpflow.analyses.robustness.question import Question
from erpflow.core.dataset import OBSERVATION, label_names, label_values
from erpflow.core.errors import listing


@dataclass(frozen=True, eq=False)
class Relabelling:
    """A relabelling removes any effect from the data by shuffling its labels.

    Labels that vary within a subject are shuffled together among the observations of that subject
    that the test uses. The other labels are shuffled among the subjects. No label leaves its block.
    A test against zero also needs random flips of sign.
    """

    question: Question
    """The question holds the real observations, and says what the test is about."""

    @cached_property
    def within(self) -> list[str]:
        """Return the labels that are shuffled within each subject."""
        question = self.question
        of_one_level = any(
            len(levels) == 1 for name, levels in question.weights.items() if name in question.tested
        )
        if question.only_between or of_one_level:
            return []
        fixed = ["subject", *question.between, *question.blocks, *question.wholes]
        return [name for name in label_names(question.data) if name not in fixed]

    @cached_property
    def between(self) -> list[str]:
        """Return the labels that are shuffled among the subjects."""
        question = self.question
        varying = [n for n in question.between if len(set(label_values(question.data, n))) > 1]
        return [name for name in varying if name not in question.blocks]

    @property
    def text(self) -> str:
        """Return a phrase that says how the null studies are made."""
        question, parts = self.question, []
        what = "averages" if "n_trials" in question.data else "trials"
        if self.within:
            levels = [k for name in self.within for k in question.weights.get(name, ())]
            of = f" of {listing(levels)}" if levels else ""
            blocks = [name for name in question.blocks if name not in question.between]
            moved = f"whole {question.wholes[0]}s" if question.wholes else what
            parts.append(f"shuffling the labels of each subject's {moved}{of}{_inside(blocks)}")
        if self.between:
            blocks = [name for name in question.blocks if name in question.between]
            parts.append(f"shuffling {listing(self.between)} among the subjects{_inside(blocks)}")
        if not question.compares:
            parts += self._centring_text()
        return " and ".join(parts)

    def null(self, random: np.random.Generator) -> xr.Dataset:
        """Return one null study: the data with shuffled labels and, if needed, flipped signs."""
        question = self.question
        subject_of, data = question.subject_of, question.data
        source, rows = np.arange(subject_of.size), np.flatnonzero(question.used)
        moved = question.cells(["subject", *question.wholes])[rows] if question.wholes else rows
        _, first, place = np.unique(moved, return_index=True, return_inverse=True)
        blocks = self._strata()
        source[rows] = shuffled(rows[first], blocks[rows[first]], random)[place]
        first_rows = np.unique(subject_of, return_index=True)[1]
        blocks = question.cells([name for name in question.blocks if name in question.between])
        other = shuffled(first_rows, blocks[first_rows], random)[subject_of]
        moves = dict.fromkeys(self.within, source) | dict.fromkeys(self.between, other)
        data = data.assign_coords({k: (OBSERVATION, data[k].values[v]) for k, v in moves.items()})
        return data if question.compares else self._centred(data, random)

    def _strata(self) -> np.ndarray:
        """Return a number for each observation. Labels move only among those of one number."""
        return self.question.cells(["subject", *self.question.blocks])

    def _centring_text(self) -> list[str]:
        what = "averages" if "n_trials" in self.question.data else "trials"
        units = "subjects' data" if self.question.over_subjects else what
        return [f"flipping the signs of the {units} at random"]

    def _centred(self, data: xr.Dataset, random: np.random.Generator) -> xr.Dataset:
        """Return the data without an effect for a test against zero."""
        unit_of = self.question.unit_of
        signs = random.choice([-1.0, 1.0], unit_of.max() + 1)[unit_of, None, None]
        return data.assign(signal=data["signal"].copy(data=data["signal"].data * signs))


def shuffled(items: np.ndarray, blocks: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return the items in a random order in which each takes the place of one of its own block."""
    moved = np.empty_like(items)
    order = np.lexsort((random.random(items.size), blocks))
    moved[np.argsort(blocks, kind="stable")] = items[order]
    return moved


def _inside(blocks: list[str]) -> str:
    return f" within each {' and '.join(blocks)}" if blocks else ""
