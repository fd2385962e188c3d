"""Record which channels were computed from others, and append such channels to a stream.

`attrs["derived"]` is a list of JSON texts, so that it is stored and merged like other remarks.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from erpflow.core.buffers import large_empty
from erpflow.io.streams import Stream

DERIVED = "derived"
"""This is the type of a channel that was computed from brain channels. It is no sensor."""


class Derivation(NamedTuple):
    """This says how a derived channel was computed."""

    name: str
    """This is the name of the derived channel."""
    weights: dict[str, float]
    """These are the weights of the sensors, also if it was made from other derived channels."""
    eeg_weight: float
    """This is the sum of the EEG sensors' weights: 1 for their mean, and 0 for a bipolar channel."""

    def stored(self) -> str:
        """Return the entry for the attribute `derived`."""
        return json.dumps(self._asdict())


def derivations(attrs: Mapping[str, Any]) -> dict[str, Derivation]:
    """Return the channels that `derive` has added, by name. Some may have been dropped since."""
    records = (Derivation(**json.loads(text)) for text in attrs.get("derived", ()))
    return {record.name: record for record in records}


def is_derived(names: np.ndarray, attrs: Mapping[str, Any]) -> np.ndarray:
    """Return a mask (channel,) of the channels that `derive` has added, of whatever type."""
    known = derivations(attrs)
    return np.array([name in known for name in names], dtype=bool)


def append_sums(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return samples (..., channel, time) followed by one weighted sum per row of `weights`.

    `weights` has shape (new channel, channel). A channel without weight may hold NaN.
    """
    n = samples.shape[-2]
    result = large_empty(*samples.shape[:-2], n + len(weights), samples.shape[-1])
    result[..., :n, :] = samples
    fill_sums(result, weights)
    return result


def fill_sums(samples: np.ndarray, weights: np.ndarray) -> None:
    """Write the sums of `append_sums` into `samples`, which has room for them already."""
    n_new, n = weights.shape
    samples[..., n : n + n_new, :] = 0
    for new, source in np.argwhere(weights):
        samples[..., n + new, :] += weights[new, source] * samples[..., source, :]


def without_last_sums(stream: Stream) -> tuple[Stream, list[np.ndarray]]:
    """Return a stream without the sums that were appended last, and their weights in order.

    Appending copies all channels. Whoever copies the samples anyway can use `fill_sums` instead.
    """
    if not isinstance(stream, Extended):
        return stream, []
    before, weights = without_last_sums(stream.before)
    return before, [*weights, stream.weights]


@dataclass(frozen=True, eq=False)
class Extended:
    """A stream with the channels of `before`, followed by weighted sums of them.

    `weights` has shape (new channel, channel).
    """

    before: Stream
    weights: np.ndarray

    @property
    def n_channels(self) -> int:
        """Return the number of old and new channels together."""
        return self.before.n_channels + len(self.weights)

    @property
    def n_samples(self) -> int:
        """Return the number of samples, which is that of the stream before."""
        return self.before.n_samples

    @property
    def margin(self) -> int:
        """Return the margin of the stream before, since a sum needs no context."""
        return self.before.margin

    def footprint(self, n_samples: int) -> int:
        """Return the peak memory, in bytes, of a request for `n_samples` samples."""
        own = 8 * (self.n_channels + 1) * min(n_samples, self.n_samples)
        return self.before.footprint(n_samples) + own

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` up to `stop`, of shape (channel, time)."""
        return append_sums(self.before.read(start, stop), self.weights)
