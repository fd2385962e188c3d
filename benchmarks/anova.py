"""Measure the error rates of `anova` without sphericity, and of the microstate test in groups.

Run `python -m benchmarks.anova`, or name some of its parts after it, such as `sphericity`.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.linalg import helmert

from erpflow import ops
from erpflow.methods.relabel import Draws
from erpflow.methods.sphericity import corrected_p, greenhouse_geisser
from erpflow.ops.families import split
from erpflow.ops.inference.hypothesis import hypotheses_of
from erpflow.ops.inference.smoothness import fields_of
from erpflow.ops.overview import add_loss_warnings

SPREADS = {"spherical": [1, 1, 1, 1, 1], "mild": [1, 1, 1, 2, 3], "severe": [1, 1, 1, 1, 8]}


def repeated_measures(random, spreads, sizes, n_studies, n_samples=1):
    """Simulate groups of subjects whose conditions differ in SD. Each channel is one study."""
    n, k = sum(sizes), len(spreads)
    noise = random.standard_normal((n, k, n_studies, n_samples))
    if n_samples > 1:
        noise = ndimage.gaussian_filter1d(noise, 3, mode="wrap")
    labels = {
        "subject": np.repeat(np.arange(n), k),
        "condition": np.tile(np.arange(k), n),
        "group": np.repeat(np.arange(len(sizes)), k * np.array(sizes)),
    }
    signal = (noise * np.reshape(spreads, (k, 1, 1))).reshape(n * k, n_studies, n_samples)
    return _dataset(signal, labels)


def _dataset(signal, labels):
    coords = {name: ("observation", values) for name, values in labels.items()}
    coords["channel"] = [f"E{i}" for i in range(signal.shape[1])]
    coords["time"] = np.arange(signal.shape[2]) / 250
    return xr.Dataset({"signal": (("observation", "channel", "time"), signal)}, coords)


def _largest_mass(f, threshold):
    labels, n = ndimage.label(f > threshold, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    return np.bincount(labels.ravel(), (f * (labels > 0)).ravel(), n + 1)[labels].max(axis=1)


def _errors(test, hypothesis, values, seed):
    """Return whether each correction finds an effect in one study of one channel."""
    f, errors = test["statistic"].values, {}
    errors["bonferroni"] = test["p"].values.min() * f.size <= 0.05
    for scheme in ("bootstrap", "auto"):
        design = hypothesis.design(hypothesis.keep, scheme)
        maps = np.empty((100, f.size))
        design.score(design.relabel(Draws(100, False, seed), 0, 100), design.prepare(values), maps)
        maps[0] = f
        summaries = {
            "tmax": maps.max(axis=1),
            "mass": _largest_mass(maps, design.threshold(0.05, 1)),
        }
        errors |= {f"{name}, {scheme}": (s >= s[0]).mean() <= 0.05 for name, s in summaries.items()}
    fields = fields_of(test, design, 1, values[:, None], hypothesis.keep)
    errors["rft"] = fields.region.p(fields.densities(f[0])).min() <= 0.05
    return errors


def sphericity():
    """Print the share of null studies with an effect, for one measure and for 50 samples."""
    random = np.random.default_rng(0)
    for name, spreads in SPREADS.items():
        data = repeated_measures(random, spreads, [15], 10_000)
        for method in ("none", "greenhouse_geisser", "huynh_feldt"):
            p = ops.anova(data, within="condition", sphericity=method)["p"].values
            print(f"{name}, {method}: {(p <= 0.05).mean():.1%}")
        data = repeated_measures(random, spreads, [8, 12], 500, 50)
        result = ops.anova(data, within="condition", between="group")
        hypotheses = hypotheses_of(result)
        for (effect, test), hypothesis in list(
            zip(split(result.compute()), hypotheses, strict=True)
        )[1:]:
            values, test = (
                np.asarray(hypothesis.observations),
                test[["statistic", "p", "df", "df_effect", "epsilon"]],
            )
            found = [
                _errors(test.isel(channel=[i]), hypothesis, values[:, i], i)
                for i in range(test.sizes["channel"])
            ]
            rates = (f"{key} {np.mean([each[key] for each in found]):.1%}" for key in found[0])
            print(f"{name}, {effect}: {'; '.join(rates)}")


def far_tail():
    """Print how much too often the corrected p of one point is below 0.001 and 0.0001."""
    random = np.random.default_rng(0)
    for name, spreads in SPREADS.items():
        p = []
        for _ in range(20):
            values = helmert(5) * spreads @ random.standard_normal((15, 5, 25_000))
            residuals = values - values.mean(axis=0)
            f = 15 * 14 * (values.mean(axis=0) ** 2).sum(axis=0) / (residuals**2).sum(axis=(0, 1))
            p.append(corrected_p(f, 4, 56, greenhouse_geisser(residuals)))
        print(name, [f"{np.mean(np.array(p) < level) / level:.1f}" for level in (1e-3, 1e-4)])


def false_warnings(n_studies=100):
    """Print how often a measure in a mixed design with equal variances gets a warning."""
    random, warned = np.random.default_rng(0), 0
    for _ in range(n_studies):
        data = repeated_measures(random, [1] * 3, [10, 30], 1)
        result = ops.anova(data, within="condition", between="group").compute()
        warned += "doubts" in add_loss_warnings(result).attrs
    print(f"A warning in {warned} of {n_studies} studies")


def microstate_groups(random, sizes, noise=(1, 1)):
    """Simulate two groups who have the same three states in turn, and these SDs of noise."""
    maps = random.standard_normal((3, 10))
    onsets = random.integers(-3, 4, (sum(sizes), 2)) + np.array([20, 40])
    states = (np.arange(60)[:, None] >= onsets[:, None]).sum(axis=2)
    signal = maps[states].transpose(0, 2, 1)
    signal = signal + np.repeat(noise, sizes)[:, None, None] * random.standard_normal(signal.shape)
    return _dataset(
        signal, {"subject": np.arange(sum(sizes)), "condition": np.repeat(["a", "b"], sizes)}
    )


def microstates(n_studies=100):
    """Print how often the test finds a difference between such groups, and how often it warns."""
    random = np.random.default_rng(0)
    for sizes, noise in (((10, 30), (1, 1)), ((15, 15), (1, 1.2))):
        found = []
        for seed in range(n_studies):
            data = microstate_groups(random, sizes, noise)
            result = ops.microstates(
                data, states=3, restarts=2, contrast="a - b", resamples=19, seed=seed
            )
            found.append([result["measure_p_overall"].min() <= 0.05, "doubts" in result.attrs])
        errs, warns = np.mean(found, axis=0)
        print(f"{sizes}, noise {noise}: a difference in {errs:.0%}, a warning in {warns:.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {f.__name__: f for f in (sphericity, far_tail, false_warnings, microstates)}
    for name in sys.argv[1:] or parts:
        parts[name]()
