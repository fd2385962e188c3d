"""Sweeps and calibration of tests of power, coherence and spectra."""

import dask.array as da
import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError, ops
from erpflow.analyses.robustness import sweep_tables
from erpflow.analyses.robustness.spectral_nulls import SpectralRelabelling, rotated
from tests.analyses.robustness.spellings import calibrated, question_of
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
WAVELET = {"frequencies": [40], "cycles": 3, "decimate": 5}
BASELINE = WAVELET | {"baseline": [0.04, 0.1]}
MEASURE = {"measure": {"window": [0.2, 0.24], "resamples": 0}}
PAIRED, ALONE = {"ttest": {"contrast": "a - b"}}, {"ttest": {"contrast": "a"}}


def trials(subjects=4, per_subject=12):
    """One channel at 250 Hz. Condition a has a strong induced burst at 220 ms."""
    random, n, times = np.random.default_rng(0), subjects * per_subject, np.arange(80) / 250
    burst = np.cos(2 * np.pi * 40 * times + random.uniform(0, 7, (n, 1, 1)))
    signal = random.standard_normal((n, 1, 80))
    signal[::2] += 10 * burst[::2] * np.exp(-(((times - 0.22) / 0.04) ** 2))
    data = dataset(signal, subject=np.arange(n) // per_subject, condition=["a", "b"])
    return data.assign_coords(time=times)


@pytest.mark.parametrize(
    ("calls", "how"),
    [
        ([{"time_frequency": BASELINE}, MEASURE, PAIRED], "shuffling"),
        ([{"time_frequency": BASELINE}, MEASURE, ALONE], "rotating"),
        (
            [{"time_frequency": BASELINE | {"average": False}}, "average", MEASURE, ALONE],
            "rotating",
        ),
        (
            [
                {"time_frequency": BASELINE | {"average": False}},
                {"select": {"window": [0.22, 0.221]}},
                {"lmm": {"formula": "condition + (1 | subject)"}},
            ],
            "subtracting",
        ),
    ],
)
def test_a_real_burst_is_gone_from_the_null_studies(calls, how):
    result = calibrated(trials(), calls, studies=6)
    assert how in result.attrs["relabelling"]
    assert (result.rate_studies == 6).all()
    assert (result.rate < 0.5).all()


def test_spectra_are_shuffled_and_their_signs_stay():
    spectra = ops.spectrum(trials(), frequencies=[39, 42], scale="db")
    calls = ["average", {"difference": {"waves": {"d": "a - b"}}}, {"ttest": {"contrast": "d"}}]
    result = calibrated(spectra, calls, studies=6)
    assert "flipping" not in result.attrs["relabelling"]
    assert (result.rate < 0.5).all()


def test_shuffling_keeps_each_conditions_number_of_kept_trials(random):
    data = trials().assign(rejected=("observation", np.arange(48) % 4 == 0))
    nulls = SpectralRelabelling(question_of(data, [{"time_frequency": WAVELET}, PAIRED]))
    study = nulls.null(random)
    assert (study.condition.values != data.condition.values).any()
    assert (study.condition.values[data.rejected.values] == "a").all()


def test_rotation_leaves_no_jump_and_does_not_depend_on_chunks(random):
    shifts, drift = np.array([0, 3, 7]), np.tile(np.arange(10.0), (3, 2, 1))
    np.testing.assert_allclose(rotated(shifts, drift), 4.5)
    waves = np.pad(random.standard_normal((3, 2, 8)), [(0, 0), (0, 0), (1, 1)])
    lazy = da.map_blocks(
        lambda block, block_info: rotated(shifts, block, block_info),
        da.from_array(waves, (2, 1, -1)),
        meta=waves[:0],
    )
    np.testing.assert_array_equal(
        lazy, [np.roll(w, s, -1) for w, s in zip(waves, shifts, strict=True)]
    )


def test_a_planted_effect_is_refused():
    with pytest.raises(ErpflowError, match="is no oscillation"):
        calibrated(trials(), [{"time_frequency": WAVELET}, PAIRED], effect="1 uV", time=0.2)


def test_a_sweep_matches_logarithmic_frequencies_and_gives_a_spectrum_no_time():
    burst = {"frequency": 30, "latency": 0.3, "amplitude": {"a": "30 uV"}}
    study = {"subjects": 1, "trials": {"a": 8, "b": 8}, "montage": "biosemi16", "rate": 100}
    cz, span = {"select": {"channels": "Cz"}}, {"from": 10, "to": 40, "number": "$number"}
    wavelets = {"frequencies": span, "cycles": 3, "decimate": 5, "scale": "db", "average": False}
    results = erpflow.run(
        {
            "parameters": {"number": 6},
            "sweep": {"number": [6, 7]},
            "data": {"simulate": study | {"bursts": {"gamma": burst}}},
            "steps": {
                "maps": [cz, {"time_frequency": wavelets}, PAIRED],
                "spectra": [cz, {"spectrum": {"scale": "db"}}, PAIRED],
            },
        }
    )
    maps, spectra = (
        results[f"{n}-sweep"].to_dataset().isel(finding=0) for n in ("maps", "spectra")
    )
    assert (maps.n_covering.sel(time=0.3, method="nearest") == 2).all()
    assert (maps.estimate > 5).all()
    assert float(spectra.anchor_frequency) == pytest.approx(30, abs=2)
    assert sweep_tables.variants_table(spectra)["anchor_ms"].isna().all()
