"""Check and read the labelled data that operators pass to each other.

The data is an xarray Dataset with the variable `signal(observation, channel, time)`. It may have
one more axis, which `axes.py` describes.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.core.holds import DERIVED_TYPES, holds
from erpflow.core.kinds import kind_of_result
from erpflow.core.masks import per_chunk
from erpflow.core.quantities import MICROVOLT, milliseconds
from erpflow.core.variables import is_text, with_variables

OBSERVATION, CHANNEL, TIME = DIMS = ("observation", "channel", "time")
MODEL_DIMS = ("trial", "fit", "coefficient", "metric", "weight_class")
"""A linear model describes its fit along these dimensions. Later operators drop them."""
MEASURED, MEASURED_TIME = "measured", "measured_time"
"""The waveforms behind a measure have this time axis. In a test, they lie along `measured`."""
SOURCE = "erpflow_source"
"""Under this key, the `encoding` of a loaded step holds the tree of its run and its own name."""
BRAIN_TYPES = ("eeg", "mag", "grad", "ecog", "seeg", "dbs", "csd")

REASONS = (
    "outside the recording",
    "across a gap",
    "in a stretch marked bad",
    "missing values",
    "peak-to-peak",
    "flat",
    "no trials left",
    "marked beforehand",
    "multivariate outlier",
    "outlying subject",
    "absolute limit",
    "moving window",
    "step function",
    "subject excluded",
    "subject left out of the jackknife",
)
"""An observation is rejected for one of these reasons. `rejected_for` holds the position of the
reason in this list, counted from 1. New reasons go at the end, so that stored codes keep their
meaning.
"""
EXCLUDED = "subject excluded"
NOT_JACKKNIFED = "subject left out of the jackknife"

RESERVED = frozenset(
    (
        *DIMS,
        *("x", "y", "z", "channel_type", "unit", "signal", "bad", "standard_error"),
        *("rejected", "rejected_for", "reason", "n_trials", "n_rejected", "n_kept", "n_dropped"),
        *("erp", "erp_ci", "n", "level", "epoch_time", "cell"),
        *("cell_subject", "cell_level", "cell_used"),
        *("estimate", "statistic", "p", "df", "method", "cluster", "effect"),
        *("weight", "value", "sme", "distance", "score", "label", "state", "term"),
        *("fit", "coefficient", "metric", "distance_limit", "outlier", "vertex"),
        *("tally", "tally_row", "tally_subject", "tally_condition", "fate"),
        *("flag_row", "exclusion_row", "overlap_row", "rejected_by_test"),
    )
)
"""These names belong to dimensions and outputs. A user's label with such a name gains a trailing
underscore.
"""


def reason_code(reason: str) -> np.int8:
    """Return the number that stands for one of the `REASONS` in `rejected_for`."""
    return np.int8(REASONS.index(reason) + 1)


def standardise(data: object) -> xr.Dataset:
    """Check a Dataset, which may be hand-made, and return it in the standard form.

    The result has a floating-point `signal(observation, channel, time)` and has its labels as
    coordinates. Channels without a type are EEG, and those without a unit are in µV.
    """
    if isinstance(data, xr.Dataset) and "signal" not in data and SOURCE in data.encoding:
        data = _with_stored_signal(data)
    if not isinstance(data, xr.Dataset) or "signal" not in data:
        raise ErpflowError(
            "expected a Dataset with signal(observation, channel, time), found "
            + ("one without `signal`." if isinstance(data, xr.Dataset) else f"{type(data)}."),
            "Use erpflow.read or erpflow.from_mne. A test's result can only go on to `correct`.",
        )
    signal = data.variables["signal"]
    absent = [name for name in (CHANNEL, TIME, "subject") if name not in data.variables]
    if data.attrs.get("pooled"):
        absent = [name for name in absent if name != "subject"]
    dims = (OBSERVATION, CHANNEL, axis, TIME) if (axis := extra_axis(data)) else DIMS
    absent += [axis] if axis and axis not in data.variables else []
    if set(signal.dims) != set(dims) or absent or not signal.size:
        raise ErpflowError(
            f"signal has the shape {dict(signal.sizes)}"
            + (f" and lacks {listing(absent)}." if absent else "."),
            "Give it the dimensions observation, channel and time, channel names, times in "
            "seconds, and the labels subject and condition along observation.",
        )
    _check_axes(data)
    if taken := [name for name in label_names(data) if name in RESERVED - {"term", "rejected"}]:
        notes_on_names = [
            f"The label {name!r} is called {name + '_'!r} here, since its own name is taken."
            for name in taken
        ]
        data = data.rename_vars({name: f"{name}_" for name in taken})
        data = data.assign_attrs(add_remarks(data.attrs, notes=notes_on_names))
    changes: dict[str, Any] = {}
    if signal.dims != dims or signal.dtype not in (np.float32, np.float64):
        changes["signal"] = signal.transpose(*dims).astype(np.float64)
    if "rejected" in data.coords:
        data = data.reset_coords("rejected")
    coords: dict[str, Any] = {}
    for name in ("subject", "condition"):
        if name in data.variables and not data.variables[name].dims:
            coords[name] = (OBSERVATION, np.full(data.sizes[OBSERVATION], data[name].item()))
    for key, variable in data.data_vars.variables.items():
        is_label = variable.dims == (OBSERVATION,) and key not in RESERVED
        if is_label or key in ("x", "y", "z"):
            coords[str(key)] = variable.compute()
    for name, default in (("channel_type", "eeg"), ("unit", MICROVOLT)):
        if name not in data.variables:
            coords[name] = (CHANNEL, np.full(data.sizes[CHANNEL], default, dtype=object))
    data = data.assign(changes) if changes else data
    data = data if "holds" in data.attrs else data.assign_attrs(holds=holds(data))
    return data.assign_coords(coords) if coords else data


def _with_stored_signal(step: xr.Dataset) -> xr.Dataset:
    """Return a loaded step's observations from its store, without the summaries made of them."""
    tree, name = step.encoding[SOURCE]
    whole = tree.children[name].to_dataset()
    if "signal" not in whole:
        return step
    shared = (axis for axis in whole.indexes if axis in step.coords)
    cut = {
        a: np.atleast_1d(step[a].values) for a in shared if not np.array_equal(whole[a], step[a])
    }
    if cut.keys() - {CHANNEL, TIME, *AXES}:
        raise ErpflowError(
            f"only the summaries of the stored step {name!r} were selected, not its observations.",
            f'Give `results["{name}"]` whole, and use `select`. The observations themselves are in '
            f'`results.tree["{name}"].to_dataset()`.',
        )
    summaries = [
        dim
        for dim in whole.dims
        if dim in ("level", "cell", "epoch_time") or str(dim).startswith("quality_")
    ]
    whole = whole.sel(cut).drop_dims(summaries)
    if "reason" in whole.coords and whole.sizes["reason"] < len(REASONS):  # an earlier release's
        whole = whole.reindex(reason=np.array(REASONS, dtype=object), fill_value=0)
    return whole


def _check_axes(data: xr.Dataset) -> None:
    names = data.indexes[CHANNEL]
    if not names.is_unique:
        twice = listing(names[names.duplicated()])
        raise ErpflowError(f"channels are named twice: {twice}.", "Give each its own name.")
    times = data.variables[TIME].values
    if times.dtype.kind not in "fiu" or (np.diff(times) <= 0).any():
        raise ErpflowError("time is not a rising series of numbers.", "Give it in seconds.")
    if axis := extra_axis(data):
        values = data.variables[axis].values
        if values.dtype.kind not in "fiu" or not (np.diff(values.astype(float)) > 0).all():
            raise ErpflowError(
                f"{axis} is not a rising series of numbers.",
                f"Give it in {AXES[axis].unit}, from the lowest value to the highest.",
            )


def sampling_rate(data: xr.Dataset) -> float:
    """Return the sampling rate in hertz. The time axis must be evenly spaced."""
    times = data.coords.variables[TIME].values.astype(float)
    steps = np.diff(times)
    if not steps.size or np.ptp(steps) > 0.01 * steps.mean():
        raise ErpflowError(
            "the data has one sample or unevenly spaced samples, so it has no sampling rate.",
            "Apply this operator before samples are selected.",
        )
    return float(f"{steps.size / (times[-1] - times[0]):.12g}")


def window_slice(times: np.ndarray, window: tuple[float, float] | None) -> slice:
    """Return the slice of `times` that lies within a window, including both ends.

    Both are in seconds. An end of the window may lie up to one sample outside the epoch, since
    epochs are cut at whole samples. Without a window, the slice takes every sample.
    """
    if window is None:
        return slice(None)
    step = float(times[-1] - times[0]) / max(times.size - 1, 1)
    tolerance = max(1e-3 * step, 1e-9)
    overhang = max(step - tolerance, tolerance)
    if window[0] < times[0] - overhang or window[1] > times[-1] + overhang:
        raise outside_epoch(times, window)
    start, stop = np.searchsorted(times, [window[0] - tolerance, window[1] + tolerance])
    if start == stop:
        raise ErpflowError(
            f"the window, {milliseconds(*window)}, holds no sample.",
            f"Widen it: samples are {milliseconds(step)} apart.",
            "window",
        )
    return slice(int(start), int(stop))


def outside_epoch(times: np.ndarray, window: tuple[float, float]) -> ErpflowError:
    """Return the error for a window that reaches outside the epoch with these `times`."""
    bare = " A time without a unit is in seconds." if max(map(abs, window)) >= 10 else ""
    return ErpflowError(
        f"the window, {milliseconds(*window)}, reaches outside the epoch, "
        f"{milliseconds(times[0], times[-1])}.",
        f"Choose a window within the epoch, or cut longer epochs.{bare}",
        "window",
    )


def label_names(data: xr.Dataset) -> list[str]:
    """Return the names of the labels and covariates along `observation`."""
    along = data.coords.variables.items()
    return [str(name) for name, v in along if v.dims == (OBSERVATION,) and name != OBSERVATION]


def label_values(data: xr.Dataset, name: str) -> np.ndarray:
    """Return one label's values as text, as recipes name them, with shape (observation,).

    A missing value becomes the empty string.
    """
    return as_text(data.variables[find_label(name, label_names(data))].values)


def find_label(name: str, known: Iterable[str]) -> str:
    """Return a label's name as it is spelled among `known`, or raise an error.

    Upper and lower case need not match, because the column headings of tables may use either.
    """
    known = list(known)
    folded = "_".join(name.casefold().split())
    matching = [other for other in known if other.casefold() in (folded, f"{folded}_")]
    if name not in known and len(matching) != 1:
        raise ErpflowError(f"there is no label {name!r}.", suggest(name, known))
    return name if name in known else matching[0]


def as_text(values: Iterable[Any]) -> np.ndarray:
    """Return an array of the values as a recipe would write them.

    The number 2.0 becomes `2`, and a missing value becomes the empty string.
    """
    objects = np.asarray(values, dtype=object)
    if objects.ndim == 1 and is_text(objects):
        return objects.copy()
    codes, distinct = pd.factorize(objects)
    texts = [
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
        for value in distinct
    ]
    return np.array([*texts, ""], dtype=object)[codes]


def without_leading_zeros(text: str) -> str:
    """Return `9` for `09`, as `as_text` writes that number. Other text is unchanged."""
    return str(int(text)) if text.isascii() and text.isdigit() else text


def label_array(values: Iterable[Any]) -> np.ndarray:
    """Return a label's values as an array that can be stored: numbers, booleans or text."""
    items = list(values)
    if (types := set(map(type, items))) == {str}:
        return np.array(items, dtype=object)
    if types == {float} or (types == {int} and max(map(abs, items)) < 2**63):
        return np.array(items)
    column = pd.Series(items).infer_objects()
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
    return column.to_numpy() if is_plain else as_text(column)


def is_brain(types: Iterable[str]) -> np.ndarray:
    """Return, per channel type, whether it is analysed by default.

    That is true of brain signals and of summaries that are derived from them.
    """
    return np.array([kind in BRAIN_TYPES + DERIVED_TYPES for kind in types], dtype=bool)


def kept(data: xr.Dataset) -> Any:
    """Return a boolean array of shape (observation,) that is true where nothing was rejected.

    The array is lazy if the variable `rejected` is lazy.
    """
    if "rejected" in data:
        return per_chunk(_is_false, data.variables["rejected"].data, dtype=bool)
    return np.ones(data.sizes[OBSERVATION], bool)


def _is_false(marks: np.ndarray) -> np.ndarray:
    return ~marks.astype(bool)


def rejection_codes(data: xr.Dataset) -> Any:
    """Return each observation's reason for rejection as a code, or 0 if it is kept.

    This is `rejected_for`, made to agree with `rejected`, which a user may have set by hand.
    """
    codes: Any = data.variables["rejected_for"].data if "rejected_for" in data else np.int8(0)
    keep = kept(data)
    return per_chunk(_codes_unless_kept, keep, codes, dtype=codes.dtype)


def _codes_unless_kept(keep: Any, codes: Any) -> Any:
    return ~keep * (codes + (codes == 0) * reason_code("marked beforehand"))


def large_variable_names(data: xr.Dataset) -> list[str]:
    """Return the names of the variables that are too large to be loaded whole.

    These grow both with the size of the study and with the size of the signal.
    """
    kind = kind_of_result(data)
    growing_dims = (OBSERVATION, "trial", MEASURED, *(kind.large_along if kind else ()))
    long_dims = {TIME, "epoch_time", MEASURED_TIME, "vertex"}
    return [
        str(name)
        for name, v in data.data_vars.variables.items()
        if v.ndim > 1 and v.dims[0] in growing_dims and long_dims & set(v.dims)
    ]


def add_remarks(attrs: Mapping[str, Any], **remarks: Iterable[str]) -> dict[str, Any]:
    """Return a copy of `attrs` with sentences added to its `history`, `notes` or `warnings`."""
    merged = dict(attrs)
    for key, sentences in remarks.items():
        before = attrs.get(key, [])
        combined = [*([before] if isinstance(before, str) else before), *sentences]
        merged[key] = combined if key == "history" else list(dict.fromkeys(combined))
    return merged


def mark_rejected(data: xr.Dataset, codes: Any) -> xr.Dataset:
    """Return the data with `rejected` and `rejected_for` set from one code per observation.

    The codes are those of `reason_code`, and 0 keeps an observation.
    """
    return with_variables(
        data,
        {
            "rejected": (OBSERVATION, per_chunk(_is_positive, codes, dtype=bool)),
            "rejected_for": (OBSERVATION, codes.astype(np.int8)),
        },
    )


def _is_positive(codes: np.ndarray) -> np.ndarray:
    return codes > 0


def with_correction_labels(result: xr.Dataset) -> xr.Dataset:
    """Return the result with the coordinate `correction`, a copy of the labels along `method`.

    xarray takes `sel(method=...)` for an argument of its own, whereas `sel(correction=...)` works.
    Results of the first release lack the coordinate.
    """
    if "method" not in result.indexes or "correction" in result.variables:
        return result
    return result.assign_coords(correction=("method", result["method"].values.astype(object)))
