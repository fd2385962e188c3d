"""Check that a step can be exported as asked, without reading its samples."""

import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.dataset import CHANNEL, TIME, sampling_rate
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.holds import is_measure
from erpflow.engine.exports.grand_averages import cell_labels
from erpflow.engine.exports.observations import subjects_of
from erpflow.ops.registry import Kind
from erpflow.recipe.export import ExportOptions


def check_kind(name: str, kind: Kind) -> None:
    """Raise an error unless data of this kind consists of trials, averages or measures."""
    if kind == "continuous":
        raise ErpflowError(
            f"{name} holds continuous data, which cannot be exported.",
            "Export a step that comes after `epoch`. In Python, `erpflow.to_mne` gives a Raw.",
        )
    if kind != "epochs":
        raise ErpflowError(
            f"{name} holds a test or a model, and neither waveforms nor measures.",
            "Export the step that it reads. A run writes its own results into the folder `tables`.",
        )


def check_export(name: str, data: xr.Dataset, options: ExportOptions) -> None:
    """Raise an error if these trials, averages or measures cannot be exported with `options`."""
    what = "" if "n_trials" in data else "single trials"
    what = "measures" if is_measure(data) else what
    if "fif" in options.formats:
        with errors_at_option("formats"):
            _check_fif(name, data, what)
    if options.layout == "wide" and what == "measures":
        raise ErpflowError(
            f"{name} holds measures, whose table always has one column per measure.",
            "Remove `layout`, which is for waveforms.",
            "layout",
        )
    if options.groups and options.grand_average is False:
        raise ErpflowError(
            "`groups` divides the grand averages, but `grand_average` is false.",
            "Remove one of them.",
            "groups",
        )
    if (options.groups or options.grand_average) and (what or "subject" not in data.coords):
        asked = "groups" if options.groups else "grand_average"
        raise ErpflowError(
            f"{name} holds {what or 'averages over subjects'}, and a grand average is made of "
            "each subject's averaged waveforms.",
            f"Remove `{asked}`, or export a step that ends in `average` by subject.",
            asked,
        )
    if has_grand_averages(data, options):
        cell_labels(data, options.groups)


def has_grand_averages(data: xr.Dataset, options: ExportOptions) -> bool:
    """Return whether the export includes grand averages."""
    if options.grand_average is not None or options.groups:
        return options.grand_average is not False
    return "n_trials" in data and not is_measure(data) and len(set(subjects_of(data))) > 1


def _check_fif(name: str, data: xr.Dataset, what: str) -> None:
    if what:
        raise ErpflowError(
            f"{name} holds {what}, but an -ave.fif file holds averaged waveforms.",
            "Use the format csv, or export a step that ends in `average`.",
        )
    if axis := extra_axis(data):
        raise ErpflowError(
            f"{name} has an axis of {AXES[axis].plural}, which an -ave.fif file cannot hold.",
            "Use the format csv.",
        )
    try:
        sampling_rate(data)
    except ErpflowError:
        spacing = "one sample" if data.sizes[TIME] == 1 else "unevenly spaced samples"
        raise ErpflowError(
            f"{name} has {spacing}, but an -ave.fif file needs a sampling rate.",
            "Use the format csv.",
        ) from None
    if unfit := [str(each) for each in data[CHANNEL].values if not str(each).isascii()]:
        raise ErpflowError(
            f"a FIF file cannot hold the channel name {listing(unfit)}.",
            "Use only ASCII characters in the name (see `rename` under `data`), or the format csv.",
        )
