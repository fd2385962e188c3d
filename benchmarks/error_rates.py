"""Each correction's error rate on simulated null studies: python -m benchmarks.error_rates [WORD]"""

import sys

import numpy as np

from benchmarks.common import cap, dataset, rate_cell, smooth_noise, table
from erpflow import ops

STUDIES, RESAMPLES = 1000, 199
NAMES, POSITIONS = cap(32)
METHODS = {
    "tmax": "tmax",
    "cluster mass": "cluster",
    "cluster size": {"cluster": {"statistic": "size", "name": "size"}},
    "cluster, 2 neighbours": {"cluster": {"min_neighbours": 2, "name": "pruned"}},
    "GFWER, u = 1": "gfwer",
    "BH": "fdr_bh",
    "BY": "fdr_by",
    "BKY": "fdr_bky",
    "Holm": "holm",
    "Bonferroni": "bonferroni",
}
CONSERVATIVE = ("BH", "BY", "BKY", "Holm", "Bonferroni")


def within(n, levels):
    return {"subject": np.repeat(np.arange(n), len(levels)), "condition": np.tile(levels, n)}


def between(*sizes):
    return {
        "subject": np.arange(sum(sizes)),
        "condition": np.repeat(["a", "b", "c"][: len(sizes)], sizes),
    }


# Labels, options of the test, and each condition's (offset, standard deviation).
DESIGNS = {
    "Paired, 16": (within(16, ["a", "b"]), {"contrast": "a - b"}, {}),
    "Paired, 8 (enumerated)": (within(8, ["a", "b"]), {"contrast": "a - b"}, {}),
    "One-sample, 30, one-sided": (within(30, ["a"]), {"contrast": "a", "tail": "greater"}, {}),
    "Groups of 12 and 20": (between(12, 20), {"contrast": "a - b"}, {"a": (10, 1), "b": (10, 1)}),
    "Welch, 20 and 30, SD 1.5 : 1": (
        between(20, 30),
        {"contrast": "a - b", "welch": True},
        {"a": (0, 1.5)},
    ),
    "Welch, 12 and 30, SD 2 : 1": (
        between(12, 30),
        {"contrast": "a - b", "welch": True},
        {"a": (0, 2)},
    ),
    "40 and 160 trials": (between(40, 160) | {"subject": "1"}, {"contrast": "a - b"}, {}),
    "Three groups, a and b unlike": (
        between(15, 15, 15),
        {"contrast": {"a": 0.5, "b": 0.5, "c": -1}},
        {"a": (1, 1), "b": (-1, 1)},
    ),
}


def error_rates(number, name):
    labels, options, shifts = DESIGNS[name]
    errors = []
    for study in range(STUDIES):
        random = np.random.default_rng([number, study])
        signal = smooth_noise(random, len(labels["condition"]), POSITIONS, 50)
        for condition, (offset, spread) in shifts.items():
            rows = labels["condition"] == condition
            signal[rows] = offset + spread * signal[rows]
        test = ops.ttest(dataset(signal, NAMES, POSITIONS, **labels), **options)
        result = ops.correct(test, methods=list(METHODS.values()), resamples=RESAMPLES, seed=study)
        allowed = (result.method_kind == "gfwer").values
        errors.append(result.significant.values.sum(axis=(1, 2)) > allowed)
    by_method = zip(METHODS, np.transpose(errors), strict=True)
    return name, *(rate_cell(each, method in CONSERVATIVE) for method, each in by_method)


if __name__ == "__main__":
    chosen = [each for each in enumerate(DESIGNS) if " ".join(sys.argv[1:]) in each[1]]
    table(["Design", *METHODS], (error_rates(*each) for each in chosen))
