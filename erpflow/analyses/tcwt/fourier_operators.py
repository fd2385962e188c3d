"""Filtering through the reduced Fourier representation, and rejecting outliers in it."""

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
    along_time,
    check_decomposable,
    criterion_text,
    fourier_of,
    fourier_text,
)
from erpflow.analyses.tcwt.maths import pca_outliers
from erpflow.core.dataset import (
    OBSERVATION,
    TIME,
    label_values,
    marked,
    reason_code,
    rejection_codes,
    sampling_rate,
)
from erpflow.core.errors import ErpflowError, concerning, listing
from erpflow.io.channels import channels_of
from erpflow.ops.chunks.blocks import in_one_piece, lazy_signal, with_signal
from erpflow.ops.inference.design_from_labels import subjects_of
from erpflow.ops.picks import watched_channels
from erpflow.plugins import Frequency, Label, OneOrMore, Probability, add_history, kept, operator

_FEWEST_SCREENED = 8


@operator(scope="recording", sees_labels=False, cites=[citations.BOSTANOV])
def dft_filter(
    data: xr.Dataset,
    *,
    cutoff: Frequency = 25,
    fade_in: Fade | None = None,
    fade_out: Fade | None = None,
) -> xr.Dataset:
    """Low-pass epochs as t-CWT does: window them, taper their spectrum, and go back to time.

    Options:
        cutoff: The gain is 1 up to here, and falls in a line to 0 at twice this frequency.
        fade_in: The time over which the window rises. By default, a thirtieth of the epoch.
        fade_out: The time over which it falls. By default, a third of the epoch.
    """
    fourier = fourier_of(data, cutoff, fade_in, fade_out)
    signal = along_time(along_time(lazy_signal(data), fourier.forward), fourier.basis.T)
    return add_history(
        with_signal(data, signal), f"Filtered the signal to {fourier_text(fourier)}."
    )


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
    """Mark as `rejected` the trials that lie far from the others in their principal components.

    It needs no amplitude limit. Each trial's Mahalanobis `distance` is kept, and trials with missing
    values are rejected too.

    Options:
        c: A trial is an outlier if its distance is this many standard deviations above the mean.
        variance: The share of variance that the components keep, or `average` for those with an
            eigenvalue above the average.
        cutoff: As in `dft_filter`; what is faster than twice this is not looked at.
        fade_in: As in `dft_filter`.
        fade_out: As in `dft_filter`, but by default a thirtieth of the epoch, to hide nothing.
        by_condition: Whether to make a second pass within each condition.
        pooled: Whether to screen all subjects' trials together, and not each subject's apart.
        least_share: When pooled, a subject who keeps less than this share is rejected whole.
        filter: Whether to replace the signal by its part in the components that were kept.
        channels: The channels to look at. By default, the brain channels that are not marked bad.
    """
    brief = data.sizes[TIME] / sampling_rate(data) / 30
    fourier = fourier_of(data, cutoff, fade_in, brief if fade_out is None else fade_out)
    table = channels_of(data)
    watched = watched_channels(table, channels)
    subject_of, names = pd.factorize(subjects_of(data))
    with concerning("by_condition"):
        conditions = pd.factorize(label_values(data, "condition"))[0] if by_condition else None
    coefficients, keep = along_time(lazy_signal(data), fourier.forward), kept(data)
    parts, groups = [], [np.flatnonzero(subject_of == s) for s in range(len(names))]
    for rows in (groups := [np.arange(subject_of.size)] if pooled else groups):
        good = watched & ~data["bad"].values[rows].any(axis=0) if "bad" in data else watched
        if rows.size < _FEWEST_SCREENED or not good.any():
            raise ErpflowError(
                f"subject {listing(names[np.unique(subject_of[rows])])} has {rows.size} trials on "
                f"{good.sum()} good channels, too few to find outliers among.",
                f"At least {_FEWEST_SCREENED} trials are needed: put this before `average`.",
            )
        check_decomposable(rows.size, int(good.sum()) * coefficients.shape[2])
        own = None if conditions is None else conditions[rows]
        sets = subject_of if pooled else None
        work = partial(_screen, c, variance, least_share, filter, good, table.units, own, sets)
        shape = (rows.size, 3 + filter * int(np.prod(coefficients.shape[1:])))
        parts.append(
            in_one_piece(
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
        data = with_signal(data, along_time(filtered, fourier.basis.T))
    before = rejection_codes(data)
    data = marked(data, da.where(before > 0, before, packed[:, 2]))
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


def _screen(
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
    """For each trial: its distance, the limit, its reason for rejection, and its coefficients."""
    good = good & np.isfinite(coefficients[keep]).any(axis=(0, 2))
    present = np.isfinite(coefficients[:, good]).all(axis=(1, 2))
    rows, out = np.flatnonzero(keep & present), np.full((keep.size, 3), np.nan)
    out[:, 2] = reason_code("missing values") * ~present
    filtered = coefficients.copy() if with_filtered else coefficients[:, :0]
    if rows.size >= _FEWEST_SCREENED and good.any():
        trials, scale = coefficients[np.ix_(rows, good)], np.ones((good.sum(), 1))
        kinds = set(units[good])
        for unit in kinds if len(kinds) > 1 else ():  # so that no unit dominates
            scale[units[good] == unit] = (
                np.median(trials[:, units[good] == unit].std(axis=(0, 2))) or 1
            )
        trials = (trials / scale).reshape(rows.size, -1)
        sets = None if subjects is None else np.unique(subjects[rows], return_inverse=True)[1]
        found = pca_outliers.screen(trials, c, criterion, sets, least_share)
        outlier, inside = found.outlier.copy(), ~found.outlier
        if conditions is not None:
            outlier[inside] = pca_outliers.screen_conditions(
                found.normalised[inside], conditions[rows][inside], c
            )
        reasons = np.where(
            found.whole, reason_code("outlying subject"), reason_code("multivariate outlier")
        )
        out[rows] = np.column_stack(
            [found.distance, np.full(rows.size, found.limit), reasons * outlier]
        )
        if with_filtered:
            # About the mean, which eq. 38 would lose where no component lies along it.
            centre = trials[inside].mean(axis=0)
            projected = centre + (trials - centre) @ found.axes.T @ found.axes
            filtered[np.ix_(rows, good)] = projected.reshape(rows.size, good.sum(), -1) * scale
    return np.hstack([out, filtered.reshape(keep.size, filtered[0].size)])
