"""Options and simulated input for every operator, for the tests that walk them all."""

import functools

import numpy as np

import erpflow
from erpflow import ops
from tests.support import dataset, make_raw


@functools.cache
def stored_classifier(contrast="a - b"):
    """A t-CWT model of other trials than those of `example_input`."""
    signal = 10 * np.random.default_rng(2).standard_normal((40, 10, 40))
    signal[::2, 2:6, 20:30] += 8
    data = dataset(signal, start=-0.1, subject="other", condition=["a", "b"])
    return ops.tcwt(data, **EXAMPLES["tcwt"] | {"resamples": 0, "contrast": contrast})


EXAMPLES = {
    "select": {"channels": ["Pz", "Cz", "Fz"], "where": {"condition": "a"}},
    "filter": {"highpass": 1, "lowpass": 20},
    "resample": {"rate": 40},
    "detrend": {},
    "reference": {},
    "interpolate": {"channels": ["Cz"]},
    "ica": {"remove": [1], "components": 3},
    "remove_eye_artifacts": {"eog": "Fz"},
    "shift_events": {"by": "20 ms", "events": "a"},
    "epoch": {"window": [-0.1, 0.4]},
    "deconvolve": {"window": [-0.1, 0.4], "reject": "70 uV"},
    "baseline": {},
    "reject": {"peak_to_peak": "60 uV"},
    "reject_subjects": {"min_trials": 5},
    "mark_bad": {"channels": ["Cz"]},
    "dft_filter": {"cutoff": 10},
    "reject_pca": {"cutoff": 10, "c": 1.5, "filter": True},
    "tcwt": {
        "contrast": "a - b",
        "cutoff": 8,
        "points_per_scale": 5,
        "validate": 3,
        "resamples": 19,
    },
    "tcwt_test": {"model": "fitted", "contrast": "a - b"},
    "microstates": {"states": [2, 3], "restarts": 2},
    "decode": {"contrast": "a - b"},
    "time_frequency": {"frequencies": [15, 20, 30], "cycles": 3, "baseline": [0, 0.1]},
    "spectrum": {"frequencies": [5, 30], "segment": 0.2},
    "gfp": {},
    "tanova": {"contrast": "a - b", "resamples": 99},
    "rft": {"contrast": "a - b", "montage": ["Fz - Cz"], "resamples": 19},
    "rft_sources": {"spacing": "25 mm"},
    "measure": {"kind": "fractional_area_latency", "window": [0.05, 0.25], "resamples": 50},
    "average": {},
    "derive": {"channels": {"bipolar": "C3 - C4", "central": ["C3", "Cz", "C4"]}},
    "csd": {},
    "lateralise": {"left": "a", "right": "b"},
    "difference": {"waves": {"effect": "a - b", "mean": {"a": 0.5, "b": 0.5}}},
    "ttest": {"contrast": "a - b"},
    "anova": {"between": "condition", "covariates": "rt"},
    "regress": {"formula": "rt + condition", "test": "rt"},
    "lmm": {"formula": "condition + rt + (1 + condition || item)", "test": "condition"},
    "glm": {"formula": "0 + condition + rt", "method": "wls"},
    "correct": {
        "methods": ["tmax", "cluster", "gfwer", "fdr_bh", "tfce", "cluster_depth", "rft"],
        "resamples": 300,
    },
}


def example_input(name, kind, chunks=None):
    """One subject's trials, of which two are rejected; a recording; or a test of the trials."""
    if kind == "continuous":
        return erpflow.from_mne(make_raw())
    signal = 10 * np.random.default_rng(1).standard_normal((40, 10, 40))
    signal[::2, 2:6, 20:30] += 8
    data = dataset(signal, start=-0.1, subject="s", condition=["a", "b"], rt=np.sin(np.arange(40)))
    data["rejected"] = ("observation", np.isin(np.arange(40), [3, 20]))
    if name == "lmm":
        data = data.assign_coords(item=("observation", np.arange(40) // 5))
    if chunks:
        data = data.assign(
            {
                key: data[key].variable.chunk({d: chunks.get(d, -1) for d in data[key].dims})
                for key in data
            }
        )
    if kind == "rft":
        return ops.rft(data, contrast="a - b")
    return ops.ttest(data, contrast="a - b") if kind == "test" else data
