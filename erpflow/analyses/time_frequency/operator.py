"""Define the operator `time_frequency`, which gives wavelet power or inter-trial coherence."""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.time_frequency import checks, citations, wording
from erpflow.analyses.time_frequency.averages import averaged
from erpflow.analyses.time_frequency.maths.baselines import Scale
from erpflow.analyses.time_frequency.maths.transform import Transform
from erpflow.analyses.time_frequency.maths.wavelets import Wavelets
from erpflow.analyses.time_frequency.options import Cycles, Frequencies, Kind, cycles_at
from erpflow.analyses.time_frequency.trials import trial_power, without_evoked
from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME, sampling_rate
from erpflow.ops.channel_maps import check_waveforms
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.preprocessing.average import (
    compute_averages,
    count_trials,
    mark_empty,
    mixed_wave_warnings,
    number_cells,
)
from erpflow.ops.registry import Scope
from erpflow.plugins import (
    Citation,
    ErpflowError,
    Label,
    OneOrMore,
    Positive,
    Window,
    add_history,
    kept,
    now_holding,
    operator,
)

FREQUENCY = "frequency"


def _uses_groups(options: Any) -> bool:
    return options.average or options.kind == "induced"


def _scope(options: Any) -> Scope:
    return "study" if _uses_groups(options) and "subject" not in options.by else "subject"


def _cites(options: Any) -> list[Citation]:
    first = citations.PHASE_LOCKING if options.kind == "itc" else citations.TALLON_BAUDRY
    return [first, citations.COHEN, *([citations.VINCK] if options.scale == "ppc" else [])]


@operator(scope=_scope, sees_labels=_uses_groups, cites=_cites)
def time_frequency(
    data: xr.Dataset,
    *,
    frequencies: Frequencies,
    cycles: Cycles = (3, 7),  # type: ignore[assignment]
    kind: Kind = "total",
    baseline: Window | None = None,
    scale: Scale | None = None,
    decimate: Positive = 1,
    average: bool = True,
    by: OneOrMore[Label] = ("subject", "condition"),  # type: ignore[assignment]
) -> xr.Dataset:
    """Compute power or inter-trial coherence over frequency and time, with Morlet wavelets.

    It takes trials, and stands in the place of `average`. Power relative to a baseline is also
    called ERSP or ERD/ERS, and coherence is also called the phase-locking factor. Near the ends of
    the epoch a wavelet lacks data, so those samples are NaN and are not tested. This edge is
    0.48 × cycles / frequency long, which is 358 ms for 3 cycles at 4 Hz.

    Options:
        frequencies: A range, such as `{from: 4 Hz, to: 40 Hz, number: 20}`, or a list of single
            frequencies.
        cycles: The wavelets' number of cycles. Two numbers are those of the lowest and the highest
            frequency, with a straight line between them. More cycles separate frequencies better,
            and times less well.
        kind: `total` is the trials' mean power. `evoked` is the power of their average, and
            `induced` is their power once that average is subtracted. `itc` is the inter-trial
            coherence, from 0 for random phases to 1 for equal phases.
        baseline: The times to compare with, such as `[-500 ms, -200 ms]`. They must lie outside
            the edges. Each average or trial has its own baseline.
        scale: `db`, `percent` or `z` for the change from the baseline, or `absolute` to subtract
            it. By default, power with a baseline is in `db`, and all else is `absolute`. Without a
            baseline, `db` is 10 log10 of the power. For `itc`, `ppc` gives the pairwise phase
            consistency, which unequal numbers of trials do not bias.
        decimate: Keep one in this many samples of the result, including the one at time zero.
        average: Whether to give one result per group of trials. With `false`, each trial keeps its
            own power, for `glm`, `lmm` or a test within one subject.
        by: The labels that group the trials, as in `average`. With `average: false`, they only
            say which average `kind: induced` subtracts.

    Returns:
        `signal(observation, channel, frequency, time)`. Averages have `n_trials` and `n_rejected`.
        Along `frequency` lie `wavelet_cycles`, the resolution `wavelet_fwhm_time` and
        `wavelet_fwhm_frequency`, and the times `valid_start` and `valid_end` between the edges.

    Example:
        >>> ops.time_frequency(trials, frequencies={"from": 15, "to": 30, "number": 4}, cycles=3)
        >>> ops.time_frequency(trials, frequencies=[20, 25, 30], cycles=3, kind="itc")
    """
    check_waveforms(data, "time_frequency")
    scale = scale or ("db" if baseline and kind != "itc" else "absolute")
    checks.check_options(kind, scale, baseline is not None, average)
    _check_trials(data, kind)
    times, hertz = data[TIME].values, frequencies.hertz()
    wavelets = Wavelets(hertz, cycles_at(hertz, cycles), sampling_rate(data))
    zero = round(-times[0] * wavelets.rate)
    transform = Transform(wavelets, times.size, decimate, zero % decimate)
    checks.check_wavelets(transform, times)
    samples = checks.baseline_samples(transform, times, baseline, scale) if baseline else None
    warnings = checks.filter_warnings(data.attrs, hertz) + checks.sampling_warnings(transform)
    warnings += checks.baseline_warnings(baseline)
    attrs: dict[str, Any] = {"tf_kind": kind, "tf_scale": scale, "tf_average": int(average)}
    attrs |= {"tf_baseline": list(baseline)} if baseline else {}

    if average:
        warnings += mixed_wave_warnings(data, by) + checks.count_warnings(data, by, attrs)
        data, signal = _of_averages(data, by, transform, kind, samples, scale)
    else:
        trials, keep = lazy_signal(data), kept(data)
        if kind == "induced":
            trials = without_evoked(trials, keep, cells := number_cells(data, by)[0])
            data = _with_shared_marks(data, cells)
        subjects = number_cells(data, ["subject"])[0]
        if scale in ("percent", "z"):
            data = _with_shared_marks(data, subjects)
        signal = trial_power(trials, keep, subjects, transform, samples, scale)

    data, notes = _with_free_names(data)
    if len(frequencies.values or ()) == 2:
        notes.append(
            f"Only the two frequencies {hertz[0]:g} and {hertz[1]:g} Hz were computed. For those "
            f"between them, write `frequencies: {{from: {hertz[0]:g} Hz, to: {hertz[1]:g} Hz, "
            "number: 20}`."
        )
    result = _as_signal(data, signal, transform, kind, scale).assign_attrs(attrs)
    sentence = wording.describe(transform, frequencies, kind, baseline, scale, average, by)
    remarks = {key: texts for key, texts in (("notes", notes), ("warnings", warnings)) if texts}
    return add_history(result, sentence, **remarks)


def _check_trials(data: xr.Dataset, kind: Kind) -> None:
    if "n_trials" in data and kind != "evoked":
        raise ErpflowError(
            f"`kind: {kind}` needs single trials, but the data holds averages or coefficients.",
            "Put `time_frequency` in the place of `average`, since it averages by itself. For the "
            "power of the averages, write `kind: evoked`.",
        )


def _of_averages(
    data: xr.Dataset,
    by: list[str],
    transform: Transform,
    kind: Kind,
    baseline: slice | None,
    scale: Scale,
) -> tuple[xr.Dataset, Any]:
    """Return the averaged waveforms with their labels and counts, and their lazy power."""
    averages = compute_averages(data, by)
    if kind == "evoked":
        own = np.arange(averages.sizes[OBSERVATION])
        waves = lazy_signal(averages)
        return averages, averaged(waves, kept(averages), own, transform, "total", baseline, scale)
    cells, first = number_cells(data, by)
    if kind != "total":  # One trial has a coherence of 1, and no induced power.
        counts = count_trials(data, cells, first.size)
        averages = mark_empty(averages, counts[:, 0] < 2, counts)
    signal = averaged(lazy_signal(data), kept(data), cells, transform, kind, baseline, scale)
    return averages, signal


def _with_shared_marks(data: xr.Dataset, groups: np.ndarray) -> xr.Dataset:
    """Mark a channel bad in a whole group of trials if it is bad in one, since they share a mean."""
    if "bad" not in data:
        return data
    marks = np.zeros((groups.max() + 1, data.sizes[CHANNEL]), bool)
    np.logical_or.at(marks, groups, data["bad"].transpose(OBSERVATION, CHANNEL).values)
    return data.assign(bad=((OBSERVATION, CHANNEL), marks[groups]))


def _with_free_names(data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Rename a label that is called `frequency`, and return a note if there was one."""
    if FREQUENCY not in data.variables:
        return data, []
    note = "The label 'frequency' is called 'frequency_' here, since its own name is taken."
    data = data.rename_vars({FREQUENCY: "frequency_"})
    if by := data.attrs.get("averaged_by"):
        data = data.assign_attrs(averaged_by=[n + "_" if n == FREQUENCY else n for n in by])
    return data, [note]


def _as_signal(
    data: xr.Dataset, signal: Any, transform: Transform, kind: Kind, scale: Scale
) -> xr.Dataset:
    """Return the data with the new signal, and with the coordinates that describe the wavelets."""
    wavelets, time = transform.wavelets, data.variables[TIME]
    units = [wording.unit_of(str(unit), kind, scale) for unit in data["unit"].values]
    seconds, hertz = {"units": "s"}, {"units": "Hz"}
    coords = {
        TIME: (TIME, time.values[transform.kept], time.attrs),
        FREQUENCY: (FREQUENCY, wavelets.frequencies, hertz),
        "wavelet_cycles": (FREQUENCY, wavelets.cycles),
        "wavelet_fwhm_time": (FREQUENCY, wavelets.fwhm_time, seconds),
        "wavelet_fwhm_frequency": (FREQUENCY, wavelets.fwhm_frequency, hertz),
        "valid_start": (FREQUENCY, time.values[wavelets.edge], seconds),
        "valid_end": (FREQUENCY, time.values[-1 - wavelets.edge], seconds),
        "unit": (CHANNEL, np.array(units, dtype=object)),
    }
    attrs = {"units": units[0]} if len(set(units)) == 1 else {}
    result = data.drop_dims(TIME).assign_coords(coords)
    result["signal"] = ((OBSERVATION, CHANNEL, FREQUENCY, TIME), signal, attrs)
    return now_holding(result, "itc" if kind == "itc" else "power")
