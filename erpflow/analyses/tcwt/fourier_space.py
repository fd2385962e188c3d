"""Set up the reduced Fourier representation that `dft_filter`, `reject_pca` and `tcwt` share."""

from functools import partial
from typing import Annotated, Any

import dask.array as da
import numpy as np
import xarray as xr
from pydantic import Field, PlainValidator, WithJsonSchema

from erpflow.analyses.tcwt.maths import pca_outliers
from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.core.dataset import TIME, sampling_rate
from erpflow.core.errors import ErpflowError
from erpflow.core.options import Accepts, as_share
from erpflow.core.quantities import milliseconds, size_text
from erpflow.core.resources import resources
from erpflow.plugins import Number, Time

_PCA_COPIES = 7  # This counts the copies of the coefficients at the peak of a PCA or a fit.


def _parse_criterion(given: Any) -> pca_outliers.Criterion:
    if given == "average":
        return "average"
    try:
        share = float(str(as_share(given)))
    except (TypeError, ValueError):
        share = 0
    if not 0 < share <= 1:
        raise ErpflowError(
            f"{given!r} is not a share of the variance.", "Give one like 0.99, or `average`."
        )
    return share


Variance = Annotated[
    Any,
    PlainValidator(_parse_criterion),
    WithJsonSchema({"kind": "share, or `average`", "type": ["number", "string"]}),
    Accepts("float | str"),
]


Fade = Annotated[Time, Field(ge=0)]
Coefficient = Annotated[Number, Field(ge=1)]


def criterion_text(variance: pca_outliers.Criterion) -> str:
    """Describe which principal components are kept, for a sentence of the history."""
    return (
        "above the average eigenvalue"
        if variance == "average"
        else f"for {100 * variance:g}% of the variance"
    )


def fourier_of(
    data: xr.Dataset, cutoff: float, fade_in: float | None, fade_out: float | None
) -> Fourier:
    """Check the cutoff and the fades, and return the Fourier transform for the data's epochs.

    By default, the fades take the same share of the epoch as in the paper: 20 ms and 200 ms of 600
    ms.
    """
    rate, n = sampling_rate(data), data.sizes[TIME]
    if not rate / n / 2 <= cutoff < rate / 2:
        raise ErpflowError(
            f"the cutoff, {cutoff:g} Hz, is not between {rate / n / 2:.3g} Hz, which the epoch's "
            f"length sets, and the Nyquist frequency, {rate / 2:g} Hz.",
            "Choose a cutoff between them.",
            "cutoff",
        )
    fades = (
        n / rate / 30 if fade_in is None else fade_in,
        n / rate / 3 if fade_out is None else fade_out,
    )
    if sum(fades) > n / rate:
        raise ErpflowError(
            f"the fades take {milliseconds(sum(fades))} of an epoch of {milliseconds(n / rate)}.",
            "Shorten them. A time without a unit is in seconds.",
            "fade_out",
        )
    return Fourier(n, rate, cutoff, *fades)


def fourier_text(fourier: Fourier) -> str:
    """Describe the Fourier transform, for a sentence of the history."""
    return (
        f"{fourier.basis.shape[1]} Fourier coefficients per channel "
        f"(cutoff {fourier.cutoff:g} Hz; fading in over {milliseconds(fourier.fade_in)} "
        f"and out over {milliseconds(fourier.fade_out)})"
    )


def multiply_along_time(signal: da.Array, matrix: np.ndarray) -> da.Array:
    """Multiply a lazy signal (observation, channel, sample) by a matrix (sample, value).

    The result is lazy, and has the shape (observation, channel, value).
    """
    chunks = (*signal.chunks[:2], matrix.shape[1:])
    return signal.map_blocks(
        partial(_multiply_epochs, matrix=matrix), chunks=chunks, meta=signal._meta
    )


def _multiply_epochs(epochs: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (epochs.reshape(-1, len(matrix)) @ matrix).reshape(*epochs.shape[:2], -1)


def check_pca_memory(n_trials: int, n_variables: int) -> int:
    """Return the bytes that a PCA of the trials needs, or raise an error if they do not fit."""
    needed = 8 * (_PCA_COPIES * n_trials * n_variables // 2 + 4 * min(n_trials, n_variables) ** 2)
    if needed > resources().working_bytes:
        raise ErpflowError(
            f"{n_trials:,} trials of {n_variables:,} coefficients need {size_text(needed)} of memory.",
            "Raise --memory, lower the `cutoff`, or use fewer channels or a shorter window.",
        )
    return needed
