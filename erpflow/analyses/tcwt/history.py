"""Describe a fitted t-CWT model for the history and the methods text."""

import xarray as xr

from erpflow.analyses.tcwt.fit import Job
from erpflow.analyses.tcwt.fourier_space import criterion_text, fourier_text
from erpflow.analyses.tcwt.maths.combined import MOST_FILTERS, filters_per_class
from erpflow.core.errors import counted, listing
from erpflow.ops.history_text import extent_text
from erpflow.ops.inference.blocking import blocks_text

_SCALE_TEXTS = {
    "auto": "channels rescaled if of another unit or of unusual amplitude",
    "channels": "channels scaled to equal variance",
    "none": "unscaled channels",
}


def history_sentence(result: xr.Dataset, job: Job, points_per_scale: int) -> str:
    """Return the sentences on how the models of a result were fitted and tested."""
    attrs, settings, priors = result.attrs, job.settings, job.priors
    if not isinstance(priors, str):
        priors = listing(f"{p:g} ({k})" for k, p in priors.items())
    what = f"Classified {attrs['contrast']} (by {attrs['by']})"
    whom = f"{'all subjects together' if attrs['group'] else 'each subject'} {extent_text(result)}"
    fourier, scale = fourier_text(settings.grid.fourier), _SCALE_TEXTS[attrs["scale"]]
    pca = f"components {criterion_text(settings.criterion)}, outliers at {settings.c:g} SD"
    tested = f"at alpha = {job.alpha:g}"
    if job.resamples:
        tested += f", and tested by {job.resamples:,} relabellings (seed {job.seed})"
    n, within = settings.spatial_filters or 0, blocks_text(attrs["blocks"])
    if settings.classifier == "combined":
        own = filters_per_class(n, result.sizes["channel"])
        return (
            f"{what} for {whom}, from {fourier}, with {scale} and {priors} priors; validated by "
            f"{job.validate}. Each trial's score was the sum of three standardised scores: that of "
            "an LDA whose noise covariance was the product of a spatial and a temporal one, and "
            "those of two ridge regressions on ERP covariances in tangent space. The LDA and the "
            f"first regression used {counted(min(n, MOST_FILTERS), 'xDAWN filter')} of the "
            "difference between the ERPs, after whitening in time. The second regression used "
            f"{counted(own, 'xDAWN filter')} of each class's ERP, after undoing the fades and "
            "removing each trial's mean. "
            "All were fitted to the training trials of each fold. The ERPs were "
            f"compared by t-CWT of {counted(n, 'xDAWN filter')} ({points_per_scale} points per "
            f"scale, {pca}, and a shrunk covariance), {tested}.{within}"
        )
    classifier = "a shrunk covariance"
    if settings.classifier == "stepdown":
        classifier = f"step-down selection (overall alpha {settings.stepdown_alpha:g})"
    filters = (
        f" The features were taken from the outputs of {counted(n, 'xDAWN filter')}, fitted to the "
        "training trials of each fold."
    )
    return (
        f"{what} by t-CWT for {whom}: {fourier}, {points_per_scale} points per scale, {scale}, "
        f"{pca}, and LDA with {classifier} and {priors} priors; validated by {job.validate}, "
        f"{tested}.{within}{filters if n else ''}"
    )
