"""What a test must offer for any correction to be applied to it.

A design says how observations may be exchanged and what each relabelling scores at each point.
A score is anything that rises with the statistic; `Scale` converts between the two.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from erpflow.methods.relabel import Draws

Scheme = Literal["auto", "permutation", "flip", "bootstrap"]


@dataclass(frozen=True)
class Scale:
    """From a score's extremity to the statistic's.

    `gain` times the score is the statistic itself or, if `df` is given, the correlation r with
    t = r √(df / (1 − r²)). `slack` bounds the score's rounding error. It is added to every
    resampled score, so that a tie with the observed value always counts as a tie.
    """

    gain: float = 1.0
    df: float = 0.0
    slack: float = 0.0

    def statistic(self, score: np.ndarray) -> np.ndarray:
        value = (score.astype(np.float64) + self.slack) * self.gain
        if not self.df:
            return value
        return value * np.sqrt(self.df / np.maximum(1 - value**2, 1e-300))

    def score(self, statistic: float) -> float:
        value = statistic / np.sqrt(self.df + statistic**2) if self.df else statistic
        return float(value / self.gain - self.slack)


class Design(Protocol):
    """The relabellings of a test, and their scores."""

    @property
    def n_relabellings(self) -> int:
        """How many there are in all."""

    @property
    def mirrored(self) -> bool:
        """Whether each relabelling has a twin that negates every score."""

    @property
    def exact(self) -> bool:
        """Whether the null hypothesis makes all relabellings equally likely."""

    @property
    def includes_observed(self) -> bool:
        """Whether relabelling 0 scores the observed statistic; a bootstrap's does not."""

    @property
    def description(self) -> str:
        """What is done to the observations, for a sentence."""

    @property
    def caveat(self) -> str:
        """A warning that goes with this design, if any."""

    @property
    def scale(self) -> Scale: ...

    @property
    def dtype(self) -> type[np.floating]:
        """The type of the scores."""

    def threshold(self, p: float, tail: int) -> float:
        """The extremity of the statistic that has this uncorrected p-value."""

    def relabel(self, draws: Draws, start: int, stop: int) -> np.ndarray:
        """Relabellings along the first axis, coded as `score` wants them."""

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """Whatever can be done once to (observation, point). Points stay on the last axis."""

    def score(self, relabellings: np.ndarray, prepared: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, (resample, point)."""
