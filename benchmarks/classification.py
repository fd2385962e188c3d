"""Single-trial classification against pyriemann: python -m benchmarks.classification FOLDER [NAME]...

FOLDER holds the public recordings gtec_p300, muse_n170 and bci2003_p300, and the names choose among
gtec, muse, bci10 and bci64. pyriemann must be installed. Every method gets the same epochs and the
same folds, and each AUC is that of all held-out scores pooled.

`python -m benchmarks.classification rates` gives the false positives with spatial filters.
"""

import sys
import time

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

import erpflow
from benchmarks.common import rate_cell, table
from erpflow import ops
from erpflow.analyses.tcwt.maths import cross_validation
from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.analyses.tcwt.maths.fitting import reducer_of
from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.analyses.tcwt.maths.scaling import Scaling
from erpflow.analyses.tcwt.maths.wavelets import LogGrid

TEN = ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "P3", "P4", "PO7", "PO8"]


def epochs(raw, band, end, channels=None):
    data = ops.resample(ops.filter(raw, highpass=band[0], lowpass=band[1]), rate=120)
    data = ops.baseline(ops.epoch(data, window=[-0.1, end]), window=[-0.1, 0])
    data = ops.select(data, window=[0, end], channels=channels).compute()
    return data.isel(observation=np.isfinite(data.signal.values).all(axis=(1, 2)))


def recordings(folder, name):
    """Each recording's name, its epochs with the folds as `run`, and its two classes."""
    if name == "gtec":
        for subject in range(1, 6):
            data = epochs(erpflow.read(f"{folder}/gtec_p300/sub-{subject}_raw.fif"), (0.5, 30), 0.8)
            fifths = np.arange(len(data.signal)) * 5 // len(data.signal)
            data = data.assign_coords(run=("observation", fifths.astype(str).astype(object)))
            yield f"gtec_p300, subject {subject}", data, ("target", "nontarget")
    elif name == "muse":
        raw = erpflow.read(
            f"{folder}/muse_n170/run-{{run}}.csv", conditions={"face": 2, "house": 1}
        )
        channels = ["TP9", "AF7", "AF8", "TP10"]
        yield "muse_n170", epochs(raw, (1, 30), 0.6, channels), ("face", "house")
    else:
        conditions = {"target": "target/*", "nontarget": "nontarget/*"}
        raw = erpflow.read(f"{folder}/bci2003_p300/AAS{{run}}_raw.fif", conditions=conditions)
        data = epochs(raw, (0.5, 20), 0.6, {"bci10": TEN, "bci64": None}[name])
        yield f"bci2003_p300, {data.sizes['channel']} channels", data, tuple(conditions)


def peer(data, classes):
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    n_filters = min(4, data.sizes["channel"] // 2)  # It takes this many for each class.
    pipeline = make_pipeline(
        XdawnCovariances(n_filters, estimator="oas"),
        TangentSpace(),
        LogisticRegression(max_iter=1000),
    )
    first = data.condition.values == classes[0]
    scores = cross_val_predict(
        pipeline,
        data.signal.values.astype(float),
        first,
        groups=data.run.values,
        cv=LeaveOneGroupOut(),
        method="decision_function",
    )
    return roc_auc_score(first, scores)


def ours(data, classes, **options):
    result = ops.tcwt(
        data, contrast=" - ".join(classes), validate={"leave_out": "run"}, resamples=0, **options
    )
    return roc_auc_score(result.score_level.values == classes[0], result.score.values)


def shuffled(data):
    labels = np.random.default_rng(0).permutation(data.condition.values)
    return data.assign_coords(condition=("observation", labels))


def rows(folder, names):
    developed_on = []
    each = (recording for name in names for recording in recordings(folder, name))
    for name, data, classes in each:
        started = time.process_time()
        best = ours(data, classes, classifier="combined")
        seconds = time.process_time() - started
        areas = (
            peer(data, classes),
            ours(data, classes, classifier="shrinkage", cutoff=10, spatial_filters=4),
            best,
            ours(shuffled(data), classes, classifier="combined"),
        )
        if not name.startswith("bci"):
            developed_on.append(areas)
        yield name, *(f"{area:.3f}" for area in areas), f"{seconds:.0f} s"
    if developed_on:
        means = np.mean(developed_on, axis=0)
        yield "Mean without bci2003_p300", *(f"{area:.3f}" for area in means), ""


def null_p_values(n_studies=1000):
    """The p of the randomisation test, tmax and Hotelling's test in each study without an effect."""
    grid = LogGrid(Fourier(30, 60.0, 8.0, 0.02, 0.1), 3)
    settings = Settings(grid, classifier="shrinkage", scaling=Scaling(), spatial_filters=2)
    classes = (np.arange(45) % 3 > 0).astype(int)
    for seed in range(n_studies):
        noise = np.random.default_rng(10_000 + seed).standard_normal((45, 6, 30))
        coefficients = (np.eye(6) + 0.4) @ noise @ grid.fourier.forward
        space = Space.of(coefficients, settings)
        reducer = reducer_of(space, coefficients)
        null = cross_validation.randomisation_null(space, classes, None, 19, seed, reducer)
        hotelling = cross_validation.hotelling(space, classes, None, reducer)[1]
        yield *(null * (1 + 1e-9) >= null[:, :1]).mean(axis=1), hotelling


if __name__ == "__main__" and sys.argv[1] == "rates":
    errors = np.array(list(null_p_values())) <= 0.05
    table(["Randomisation", "tmax", "Hotelling"], [map(rate_cell, errors.T)])
elif __name__ == "__main__":
    header = ["Recording", "pyriemann", "4 filters, shrinkage, 10 Hz", "`combined`"]
    table(
        [*header, "`combined`, labels shuffled", "Processor time of `combined`"],
        rows(sys.argv[1], sys.argv[2:] or ["bci10", "gtec", "muse", "bci64"]),
    )
