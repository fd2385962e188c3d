"""Define the operators that filter epochs and reject outliers in the reduced Fourier space."""

from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.tcwt import citations
from erpflow.analyses.tcwt.fourier_space import (
    Coefficient,
    Fade,
    Variance,
    check_pca_memory,
    criterion_text,
    fourier_of,
    fourier_text,
    multiply_along_time,
)
from erpflow.analyses.tcwt.maths import pca_outliers
from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.analyses.tcwt.maths.scaling import Scaling, typical_amplitudes
from erpflow.core.dataset import (
    OBSERVATION,
    TIME,
    label_values,
    mark_rejected,
    reason_code,
    rejection_codes,
    sampling_rate,
)
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.io.channels.resolve import channels_of
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, lazy_signal, with_signal
from erpflow.ops.distortions import mark_distorted
from erpflow.ops.inference.design_from_labels import subjects_of
from erpflow.ops.picks import watched_channels
from erpflow.plugins import Frequency, Label, OneOrMore, Probability, add_history, kept, operator

_MIN_TRIALS = 8
_NOISY = 4.0  # `reject_pca` scales down a channel with more than this times the median amplitude.
_FADED = 0.8  # Over this share of a fade, the signal loses more than a tenth of its amplitude.


@operator(scope="recording", sees_labels=False, cites=[citations.BOSTANOV])
def dft_filter(
    data: xr.Dataset,
    *,
    cutoff: Frequency = 25,
    fade_in: Fade | None = None,
    fade_out: Fade | None = None,
) -> xr.Dataset:
    """Low-pass filter each epoch in the same way as t-CWT does.

    Each epoch is multiplied by a window and Fourier transformed. Its spectrum is tapered, and then
    transformed back to time. The window reduces amplitudes at both ends of the epoch, so a later
    operator warns if its `window` lies there.

    Options:
        cutoff: The gain is 1 up to this frequency, and falls linearly to 0 at twice this frequency.
        fade_in: The time at the start of the epoch over which the window rises from 0 to 1. By
            default, it is a thirtieth of the epoch.
        fade_out: The time at the end of the epoch over which the window falls from 1 to 0. By
            default, it is a third of the epoch.

    Returns:
        The same data, with the filtered `signal(observation, channel, time)`.

    Example:
        >>> ops.dft_filter(trials, cutoff="20 Hz")
    """
    fourier = fourier_of(data, cutoff, fade_in, fade_out)
    signal = multiply_along_time(
        multiply_along_time(lazy_signal(data), fourier.forward), fourier.basis.T
    )
    data = _mark_fades(with_signal(data, signal), fourier, "dft_filter")
    return add_history(data, f"Filtered the signal to {fourier_text(fourier)}.")


def _mark_fades(data: xr.Dataset, fourier: Fourier, name: str) -> xr.Dataset:
    """Record the stretches at the ends of the epoch that the operator `name` has faded."""
    first, last = data[TIME].values[[0, -1]]
    stretches = {
        "in": (fourier.fade_in, (first, first + _FADED * fourier.fade_in)),
        "out": (fourier.fade_out, (first + fourier.duration - _FADED * fourier.fade_out, last)),
    }
    for end, (fade, stretch) in stretches.items():
        if fade and stretch[0] <= stretch[1]:
            remedy = (
                f"Give `{name}` a shorter `fade_{end}`, cut longer epochs, or choose a `window` "
                "outside the fade."
            )
            data = mark_distorted(data, stretch, f"`{name}` faded the signal {end}", remedy)
    return data


@operator(
    scope=lambda options: "study" if options.pooled else "subject",
    sees_labels=lambda options: options.by_condition,
    cites=[citations.BOSTANOV],
)
def reject_pca(
    data: xr.Dataset,
    *,
    c: Coefficient = 2.7,
    variance: Variance = 0.99,
    cutoff: Frequency = 25,
    fade_in: Fade | None = None,
    fade_out: Fade | None = None,
    by_condition: bool = True,
    pooled: bool = False,
    least_share: Probability = 0.5,
    filter: bool = False,
    channels: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Reject the trials that lie far from the others in their principal components.

    It needs no amplitude limit. Outliers are marked as `rejected`, and so are trials with missing
    values. Each trial's Mahalanobis distance is stored as `distance`. For the search, channels of
    different units are given the same size, and a channel with over four times the median amplitude
    is scaled down to the median.

    Options:
        c: A trial is an outlier if its distance is more than this many standard deviations above
            the mean distance.
        variance: The share of the variance that the principal components keep, or `average` to keep
            those whose eigenvalue is above the average.
        cutoff: The cutoff of the low-pass filter that is applied before the search, as in
            `dft_filter`. Frequencies above twice the cutoff are ignored.
        fade_in: The time at the start of the epoch over which the filter's window rises. By
            default, it is a thirtieth of the epoch.
        fade_out: The time at the end of the epoch over which the filter's window falls. By default,
            it is only a thirtieth of the epoch, so that late artefacts are not hidden.
        by_condition: Whether to search for outliers a second time, within each condition.
        pooled: Whether to search all subjects' trials together. By default, each subject is
            searched separately.
        least_share: With `pooled`, a subject who keeps less than this share of their trials loses
            all of them.
        filter: Whether to replace the signal by its low-pass filtered projection on the principal
            components that were kept. The mean is filtered too, so a response that is much weaker
            than the noise can shrink.
        channels: The channels in which to search for outliers. By default, these are the brain
            channels that are not marked bad.

    Returns:
        The same trials, with the outliers marked in `rejected(observation)`. The variables
        `distance(observation)` and `distance_limit(observation)` are added.

    Example:
        >>> ops.reject_pca(trials)
        >>> ops.reject_pca(trials, c=3, variance="average", by_condition=False)
    """
    short_fade = data.sizes[TIME] / sampling_rate(data) / 30
    fourier = fourier_of(data, cutoff, fade_in, short_fade if fade_out is None else fade_out)
    table = channels_of(data)
    watched = watched_channels(table, channels)
    subject_of, names = pd.factorize(subjects_of(data))
    with errors_at_option("by_condition"):
        conditions = pd.factorize(label_values(data, "condition"))[0] if by_condition else None
    coefficients, keep = multiply_along_time(lazy_signal(data), fourier.forward), kept(data)
    if pooled:
        groups = [np.arange(subject_of.size)]
    else:
        groups = [np.flatnonzero(subject_of == s) for s in range(len(names))]
    parts = []
    for rows in groups:
        good = watched & ~data["bad"].values[rows].any(axis=0) if "bad" in data else watched
        if rows.size < _MIN_TRIALS or not good.any():
            raise ErpflowError(
                f"subject {listing(names[np.unique(subject_of[rows])])} has {rows.size} trials on "
                f"{good.sum()} good channels, too few to find outliers among.",
                f"At least {_MIN_TRIALS} trials are needed: put this before `average`.",
            )
        check_pca_memory(rows.size, int(good.sum()) * coefficients.shape[2])
        group_conditions = None if conditions is None else conditions[rows]
        subjects = subject_of if pooled else None
        work = partial(
            _find_outliers,
            c,
            variance,
            least_share,
            filter,
            good,
            table.units,
            group_conditions,
            subjects,
        )
        n_filtered = int(np.prod(coefficients.shape[1:])) if filter else 0
        shape = (rows.size, 3 + n_filtered)
        parts.append(
            apply_to_whole_arrays(
                work,
                coefficients if len(groups) == 1 else coefficients[rows],
                keep[rows],
                shape=shape,
            )
        )
    packed, order = da.concatenate(parts), np.argsort(np.concatenate(groups))
    packed = packed if np.array_equal(order, np.arange(order.size)) else packed[order]

    if filter:
        filtered = packed[:, 3:].reshape(coefficients.shape).rechunk(coefficients.chunks)
        data = with_signal(data, multiply_along_time(filtered, fourier.basis.T))
        data = _mark_fades(data, fourier, "reject_pca")
    before = rejection_codes(data)
    data = mark_rejected(data, da.where(before > 0, before, packed[:, 2]))
    data = data.assign(
        distance=(OBSERVATION, packed[:, 0]), distance_limit=(OBSERVATION, packed[:, 1])
    )
    return add_history(
        data,
        f"Rejected, among {'all subjects' if pooled else 'each subject'}'s trials, those whose Mahalanobis "
        f"distance was more than {c:g} SD above the mean, in principal components "
        f"{criterion_text(variance)} of "
        f"{fourier_text(fourier)}{f' on {listing(channels, 300)}' if channels else ''}"
        + ("; then again within each condition" if by_condition else "")
        + (f"; and subjects left with under {least_share:.0%} of their trials" if pooled else "")
        + (". The signal was reduced to these components." if filter else "."),
    )


def _find_outliers(
    c: float,
    criterion: pca_outliers.Criterion,
    least_share: float,
    with_filtered: bool,
    good: np.ndarray,
    units: np.ndarray,
    conditions: np.ndarray | None,
    subjects: np.ndarray | None,
    coefficients: np.ndarray,
    keep: np.ndarray,
) -> np.ndarray:
    """Find the outliers among coefficients of shape (trial, channel, coefficient).

    The result has one row per trial. Its columns are the distance, the limit, the code of the
    reason for rejection and, if `with_filtered` is true, the projected coefficients.
    """
    good = good & np.isfinite(coefficients[keep]).any(axis=(0, 2))
    present = np.isfinite(coefficients[:, good]).all(axis=(1, 2))
    rows, out = np.flatnonzero(keep & present), np.full((keep.size, 3), np.nan)
    out[:, 2] = reason_code("missing values") * ~present
    filtered = coefficients.copy() if with_filtered else coefficients[:, :0]
    if rows.size >= _MIN_TRIALS and good.any():
        trials = coefficients[np.ix_(rows, good)]
        gains = Scaling(tuple(units[good]), 0, _NOISY).gains(typical_amplitudes(trials))[:, None]
        trials = (trials * gains).reshape(rows.size, -1)
        subject_codes = (
            None if subjects is None else np.unique(subjects[rows], return_inverse=True)[1]
        )
        screening = pca_outliers.screen(trials, c, criterion, subject_codes, least_share)
        outlier, inside = screening.outlier.copy(), ~screening.outlier
        if conditions is not None:
            outlier[inside] = pca_outliers.screen_conditions(
                screening.normalised[inside], conditions[rows][inside], c
            )
        reasons = np.where(
            screening.rejected_with_subject,
            reason_code("outlying subject"),
            reason_code("multivariate outlier"),
        )
        out[rows] = np.column_stack(
            [screening.distance, np.full(rows.size, screening.limit), reasons * outlier]
        )
        if with_filtered:
            axes = pca_outliers.filter_axes(trials[inside], criterion)
            projected = (trials @ axes.T @ axes).reshape(rows.size, good.sum(), -1)
            filtered[np.ix_(rows, good)] = projected / gains
    return np.hstack([out, filtered.reshape(keep.size, filtered[0].size)])
