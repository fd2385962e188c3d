"""Keep the shared operators true for power, coherence and spectra, which are no voltages."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import OBSERVATION, TIME, label_values
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import SPECTRAL, channels_hold, holds, is_measure, is_spectral
from erpflow.core.quantities import milliseconds
from erpflow.ops.coefficients import MEAN, kinds_of

_DIFFERENCES = "power_differences"
"""This attribute lists, as `label=value`, the waves that are differences of power or coherence."""
MODELLED = "power_modelled"
"""This attribute says that the observations are the coefficients of a model of power.

Its value is what the data held when the model was fitted, such as `measure`.
"""
OFF_ZERO = re.compile(r"\b(peak|(positive|negative|rectified) area) from [-\d]")
"""This finds the descriptions of measures that noise alone moves away from zero."""
_PEAK_DOUBT = "noise alone moves the measure away from zero"
_PEAK_WARNING = (
    "A peak or a one-sided area is not zero in pure noise, so a test of it against zero can be "
    "significant where nothing changes. Use `kind: mean_amplitude` in `measure`, or measure each "
    "condition and compare them with the `contrast` of the test."
)

_FOR_VOLTAGES = (
    *("baseline", "detrend", "filter", "dft_filter", "resample", "reference", "csd", "interpolate"),
    *("reject", "reject_pca", "remove_eye_artifacts", "derive", "lateralise", "gfp"),
    *("time_frequency", "spectrum"),
)
_ANALYSES = ("tanova", "tcwt", "tcwt_test", "rft", "microstates", "decode")
_NOUNS = {"power": "power", "itc": "inter-trial coherence", "spectrum": "power density"}


def quantity(data: xr.Dataset) -> str:
    """Return the words for the values of spectral data, as in "mean power"."""
    is_ppc = data.attrs.get("tf_scale") == "ppc"
    noun = "pairwise phase consistency" if is_ppc else _NOUNS[channels_hold(data)]
    return f"change in {noun}" if "tf_baseline" in data.attrs else noun


def _source(data: xr.Dataset) -> str:
    return "spectrum" if channels_hold(data) == "spectrum" else "time_frequency"


def check_takes_spectral(data: xr.Dataset, operator: str, options: Mapping[str, Any]) -> None:
    """Refuse an operator that is for voltages, and a window of time in a spectrum."""
    if not is_spectral(data):
        return
    source, noun = _source(data), _NOUNS[channels_hold(data)]
    remedy = f"Put `{operator}` before `{source}`."
    if operator in ("reject_subjects", "mark_bad") and holds(data) in SPECTRAL:
        raise ErpflowError(f"{operator} cannot take {noun} at several frequencies.", remedy)
    if operator in _FOR_VOLTAGES or operator in _ANALYSES:
        if operator == "baseline" and source == "time_frequency":
            remedy = "Give `time_frequency` the option `baseline`, such as [-500 ms, -200 ms]."
        elif operator == "resample" and source == "time_frequency":
            remedy = "Give `time_frequency` the option `decimate`, or put `resample` before it."
        elif operator in (*_ANALYSES, "gfp", "time_frequency", "spectrum"):
            remedy = f"Apply `{operator}` in a step of its own that starts `from` the trials."
        raise ErpflowError(
            f"{operator} is for the waveforms of channels, but the data holds {noun}.", remedy
        )
    check_has_time(data, options.get("window"))


def check_has_time(data: xr.Dataset, window: Any) -> None:
    """Refuse a window in a spectrum."""
    if window is not None and holds(data) == "spectrum":
        raise ErpflowError(
            "a spectrum has frequencies, but no times.",
            "Remove `window`, or give it to `spectrum`. The option `frequency` of `select` and "
            "`measure` chooses a band.",
            "window",
        )


def at_edges(data: xr.Dataset) -> xr.Variable:
    """Return a mask of the points whose wavelet reaches past the epoch, and that have no value.

    Its dimensions are `frequency`, or `channel` in folded data, and `time`. Data without wavelets
    gives a scalar that is false.
    """
    if "valid_start" not in data.coords or "valid_end" not in data.coords:
        return xr.Variable((), False)
    start, end, times = (
        data.variables[name].to_base_variable() for name in ("valid_start", "valid_end", TIME)
    )
    return (start - 1e-9 > times) | (end + 1e-9 < times)


def clear_samples(data: xr.Dataset) -> slice:
    """Return the samples that have a value at every frequency of a signal, and refuse none."""
    if not (edges := at_edges(data)).ndim:
        return slice(0, data.sizes[TIME])
    if not (clear := np.flatnonzero(~edges.values.any(axis=0))).size:
        raise edge_error(data, "no sample has a value at every frequency")
    return slice(int(clear[0]), int(clear[-1]) + 1)


def edge_error(data: xr.Dataset, problem: str, widest: bool = False) -> ErpflowError:
    """Return an error that gives the times with values.

    These are the times at the frequency that has the fewest or, if `widest`, the most.
    """
    start, end = data["valid_start"].values, data["valid_end"].values
    at = (end - start).argmax() if widest else (end - start).argmin()
    return ErpflowError(
        f"{problem}. At {data['frequency'].values[at]:.3g} Hz, the wavelets fit within the epoch "
        f"only from {milliseconds(start[at], end[at])}.",
        f"Choose a `window` within these times, {'' if widest else 'raise the lower end of `frequency`, '}"
        "or cut longer epochs.",
        "window",
    )


def with_differences(
    result: xr.Dataset, data: xr.Dataset, label: str, waves: Mapping[str, Mapping[str, float]]
) -> xr.Dataset:
    """Return the waves made from `data`, with a record of those that are zero without an effect."""
    if not is_spectral(data):
        return result
    centred = set(label_values(data, label)[_centred(data)])
    names = [
        f"{label}={name}"
        for name, weights in waves.items()
        if abs(sum(w for level, w in weights.items() if level not in centred)) < 1e-9
    ]
    earlier = [n for n in data.attrs.get(_DIFFERENCES, ()) if not n.startswith(f"{label}=")]
    return result.assign_attrs({_DIFFERENCES: earlier + names})


def _centred(data: xr.Dataset) -> np.ndarray:
    """Return a mask (observation,) of the differences and slopes of power or coherence."""
    centred = np.zeros(data.sizes[OBSERVATION], bool)
    if MODELLED in data.attrs:
        centred |= ~np.isin(kinds_of(data), [MEAN, "Intercept"])
    for entry in data.attrs.get(_DIFFERENCES, ()):
        label, _, name = entry.partition("=")
        # A label that was averaged away no longer tells the differences from the other waves.
        centred |= label_values(data, label) == name if label in data.coords else True
    return centred


def check_zero_has_meaning(
    data: xr.Dataset, shift: Any, rows: Any, option: str
) -> dict[str, list[str]]:
    """Refuse a test of power or coherence against zero, if these are not zero without an effect.

    `shift` says how much the tested values would change if 1 were added to all the observations
    that `rows` selects. It is zero for a comparison. Return the `warnings` and `doubts` about a
    test that is allowed.
    """
    if not is_spectral(data) or np.abs(shift).max() < 1e-6:
        return {}
    # The pairwise phase consistency of noise is zero.
    has_zero = "tf_baseline" in data.attrs or data.attrs.get("tf_scale") == "ppc"
    if has_zero or _centred(data)[rows].all() or (data["unit"].values == "s").all():
        return _peak_remarks(data, rows)
    noun = _NOUNS[channels_hold(data)]
    why = "has no natural zero in dB" if "dB" in data["unit"].values else "is above zero in noise"
    remedy = "Compare two conditions or groups, with weights that add up to zero, or test a slope."
    if _source(data) == "time_frequency":
        remedy += " To test a change from before the event, give `time_frequency` a `baseline`."
    raise ErpflowError(f"{noun} {why}, so a test against zero says nothing.", remedy, option)


def _peak_remarks(data: xr.Dataset, rows: Any) -> dict[str, list[str]]:
    """Return a warning and a doubt if the observations `rows` are peaks or one-sided areas."""
    measures = str(data.attrs["measure"]).split("; ") if is_measure(data) else []
    if not any(OFF_ZERO.search(text) and "latency" not in text for text in measures):
        return {}
    # The slope of a peak is zero in noise, but the peak of a slope or of a difference is not.
    is_modelled = data.attrs.get(MODELLED) == "measure"
    if is_modelled and not np.isin(kinds_of(data), [MEAN, "Intercept"])[rows].any():
        return {}
    return {"warnings": [_PEAK_WARNING], "doubts": [_PEAK_DOUBT]}


def check_term_has_meaning(data: xr.Dataset, term: Any, rows: Any) -> dict[str, list[str]]:
    """Do what `check_zero_has_meaning` does, for the `Term` of a linear model."""
    if not is_spectral(data):
        return {}
    ones, others = np.ones(len(term.tested)), term.nuisance
    rest = ones - others @ np.linalg.lstsq(others, ones, rcond=None)[0]
    size = np.linalg.norm(term.tested, axis=0) * np.sqrt(ones.size)
    return check_zero_has_meaning(data, rest @ term.tested / size, rows, "test")
