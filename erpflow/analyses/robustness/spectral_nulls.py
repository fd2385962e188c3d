"""Make null studies for tests of power and coherence.

The sign of a trial does not change its power. Flipping the signs of the power values would not do
either, because that hides any bias, such as that of decibels. So a test against the baseline gets
trials that are rotated in time, in which every sample has the same distribution.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from erpflow.analyses.robustness.null_studies import Relabelling
from erpflow.analyses.robustness.question import Question
from erpflow.core.dataset import DIMS
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import is_spectral
from erpflow.recipe.plan import Call

_LIMITS_OF_ROTATION = (
    "Rotation keeps the bias of the scale, but spreads the evoked response over the epoch and "
    "removes any slow change of power. So a good rate here cannot show that the baseline is free "
    "of activity."
)
_GROUP_COUNTS = (
    "Shuffling among the subjects also evens out the numbers of trials. So this rate cannot show "
    "the bias that power and coherence have if one group has fewer trials than another."
)


@dataclass(frozen=True, eq=False)
class SpectralRelabelling(Relabelling):
    """This relabelling keeps the number of kept trials in each condition, and flips no signs."""

    rotates: bool = False
    """This is true if each trial is also rotated in time."""

    @classmethod
    def of(cls, question: Question, tested: xr.Dataset) -> "SpectralRelabelling":
        """Return the relabelling for a test of the power or coherence `tested`."""
        has_baseline = "tf_baseline" in tested.attrs and not is_spectral(question.data)
        made = cls(question, has_baseline and not question.compares)
        if not (question.compares or made.rotates or made.within):
            raise ErpflowError(
                "the step tests power or coherence against zero, but these are above zero even in "
                "noise. So no study without an effect can be made.",
                "Compare conditions or groups, or give `time_frequency` a `baseline`.",
            )
        return made

    @property
    def notes(self) -> list[str]:
        """Return what these null studies cannot show, beside the limits of all shuffling."""
        notes = [_LIMITS_OF_ROTATION] if self.rotates else []
        return notes + ([_GROUP_COUNTS] if self.question.groups else [])

    def _strata(self) -> np.ndarray:
        # The bias of coherence depends on the numbers of trials, so rejected ones stay apart.
        strata = super()._strata()
        return strata if self.question.wholes else 2 * strata + self.question.kept

    def _centring_text(self) -> list[str]:
        text = "rotating each trial in time by a random amount, after levelling its two ends"
        return [text] if self.rotates else []

    def _centred(self, data: xr.Dataset, random: np.random.Generator) -> xr.Dataset:
        if not self.rotates:
            return data
        signal = data["signal"].data
        rotate = partial(rotated, random.integers(signal.shape[-1], size=len(signal)))
        if isinstance(signal, da.Array):
            signal = signal.rechunk({2: -1}).map_blocks(
                rotate, meta=np.empty((0, 0, 0), signal.dtype)
            )
        else:
            signal = rotate(signal)
        return data.assign(signal=(DIMS, signal, data["signal"].attrs))


def rotated(shifts: np.ndarray, trials: np.ndarray, block_info: Any = None) -> np.ndarray:
    """Move each of the trials (trial, channel, time) later by its shift, wrapping round at the end.

    A straight line is subtracted first, so that there is no jump where the two ends meet.
    """
    if block_info:
        shifts = shifts[slice(*block_info[0]["array-location"][0])]
    n = trials.shape[-1]
    ramp = np.linspace(-0.5, 0.5, n, dtype=trials.dtype)
    level = trials - (trials[..., -1:] - trials[..., :1]) * ramp
    return np.take_along_axis(level, (np.arange(n) - shifts[:, None, None]) % n, axis=-1)


def has_spectral_baseline(call: Call) -> bool:
    """Return whether a call relates power or coherence to a baseline."""
    options = dict(call.options)
    return "frequencies" in options and options.get("baseline") is not None


def refuse_power(tested: xr.Dataset) -> None:
    """Refuse to plant an effect for a test of power or coherence."""
    if is_spectral(tested):
        raise ErpflowError(
            "statistical power cannot be estimated for a test of oscillatory power or coherence. "
            "The planted effect is no oscillation, and the real differences in power would stay "
            "in the studies and pass for it.",
            "Leave out `effect`, to estimate only the rate of false positives. To try an "
            "oscillation of a known size, simulate a study with `bursts`.",
            "effect",
        )
