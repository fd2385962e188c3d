"""Define what a test must offer so that any correction can be applied to it.

A design says how observations may be exchanged, and computes a score for each relabelling at each
point. A score is any number that rises with the statistic; `Scale` converts between the two.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from erpflow.methods.relabel import Draws

Scheme = Literal["auto", "permutation", "flip", "bootstrap"]


@dataclass(frozen=True)
class Scale:
    """A scale converts between the extremity of a score and that of the statistic."""

    gain: float = 1.0
    """The gain times the score is the statistic itself or, if `df` is given, a correlation r."""
    df: float = 0.0
    """If the degrees of freedom are not zero, the statistic is t = r √(df / (1 − r²))."""
    slack: float = 0.0
    """The slack bounds the score's rounding error.

    It is added to every resampled score, so that a tie with the observed value always counts as a
    tie.
    """

    def statistic(self, score: np.ndarray) -> np.ndarray:
        """Convert scores of any shape to the statistic, and return an array of the same shape."""
        value = (score.astype(np.float64) + self.slack) * self.gain
        if not self.df:
            return value
        return value * np.sqrt(self.df / np.maximum(1 - value**2, 1e-300))

    def score(self, statistic: float) -> float:
        """Return the score that corresponds to one value of the statistic."""
        value = statistic / np.sqrt(self.df + statistic**2) if self.df else statistic
        return float(value / self.gain - self.slack)


class Design(Protocol):
    """A design makes the relabellings of a test and computes their scores."""

    @property
    def n_relabellings(self) -> int:
        """Return the number of possible relabellings."""

    @property
    def mirrored(self) -> bool:
        """Return whether each relabelling has an opposite that negates every score."""

    @property
    def exact(self) -> bool:
        """Return whether the null hypothesis makes all relabellings equally likely."""

    @property
    def includes_observed(self) -> bool:
        """Return whether relabelling 0 gives the observed statistic. In a bootstrap it does not."""

    @property
    def description(self) -> str:
        """Return a phrase that says what is done to the observations, such as "flipped signs"."""

    @property
    def caveat(self) -> str:
        """Return a warning that goes with this design, or an empty string."""

    @property
    def scale(self) -> Scale:
        """Return the conversion between the scores and the statistic."""

    @property
    def dtype(self) -> type[np.floating]:
        """Return the floating-point type of the scores."""

    def threshold(self, p: float, tail: int) -> float:
        """Return the extremity of the statistic that has this uncorrected p-value."""

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Return the relabellings from `start` up to `stop`, along the first axis.

        The other axes hold whatever `score` needs.
        """

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Return values (observation, point) in the form that `score` needs.

        This does the work that is the same for all relabellings. Points stay on the last axis.
        """

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, of shape (resample, point), with the scores of the relabellings."""
