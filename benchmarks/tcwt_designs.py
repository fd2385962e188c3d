"""False positives of t-CWT in awkward designs: python -m benchmarks.tcwt_designs [STUDIES]

No design has an effect. Each study has 96 trials of 3 channels × 30 samples, and 19 resamples.
"""

import sys
import warnings

import numpy as np

from benchmarks.common import cap, dataset, smooth_noise, table
from erpflow import ops

NAMES, POSITIONS = (each[:3] for each in cap(64))
TRIAL = np.arange(96)
SESSION, RUN = TRIAL // 48, TRIAL // 24
UNEVEN, RARE = (TRIAL % 4 == 0) == SESSION, TRIAL % 6 > 0
DESIGNS = {  # The classes, the size of the sessions' offsets, the SD of class a, and the options.
    "16 v 80, nothing wrong": (RARE, 0, 1, {}),
    "Sessions of 75:25 and 25:75": (UNEVEN, 1, 1, {}),
    "The same, `blocks: session`": (UNEVEN, 1, 1, {"blocks": "session"}),
    "The same, `leave_out: run`": (UNEVEN, 1, 1, {"validate": {"leave_out": "run"}}),
    "16 v 80, SDs of 1.5:1": (RARE, 0, 1.5, {}),
    "48 v 48, SDs of 1.5:1": (TRIAL % 2 > 0, 0, 1.5, {}),
}
TESTS = ["error_p", "hotelling_p", "randomisation_p", "tmax_p"]


def study(seed, is_b, offset, spread, options):
    noise = smooth_noise(np.random.default_rng(seed), 98, POSITIONS, 30)
    signal = noise[:96] * np.where(is_b, 1, spread)[:, None, None] + offset * noise[96:][SESSION]
    labels = {"subject": 0 * TRIAL, "session": SESSION, "run": RUN}
    data = dataset(signal, NAMES, POSITIONS, 100.0, condition=np.where(is_b, "b", "a"), **labels)
    quick = {"cutoff": 10, "points_per_scale": 4, "resamples": 19, "validate": 3, "seed": seed}
    result = ops.tcwt(data, contrast="a - b", **quick | options)
    return bool(result.attrs.get("warnings")), *(float(result[name]) for name in ["auc", *TESTS])


def row(name, n):
    warned, auc, *ps = np.transpose([study(seed, *DESIGNS[name]) for seed in range(n)])
    cells = (f"{(p <= 0.05).sum()} of {np.isfinite(p).sum()}" for p in ps)
    return name, f"{warned.mean():.0%}", f"{auc.mean():.3f}", *cells


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_studies = int(sys.argv[1]) if sys.argv[1:] else 200
    headings = ["Design", "Warned", "AUC", "Binomial", "Hotelling", "Randomisation", "tmax"]
    table(headings, (row(name, n_studies) for name in DESIGNS))
