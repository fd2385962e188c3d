"""Measure tmax in a regression with unequal variances, by shuffled and by flipped residuals.

Run it as `python -m benchmarks.regression_variances`. Each study has 30 independent points.
"""

import numpy as np

from erpflow.methods.assumptions import variance_inflation
from erpflow.methods.design import Scheme
from erpflow.methods.linear import LinearDesign
from erpflow.methods.relabel import Draws

STUDIES, POINTS, RESAMPLES = 400, 30, 200
SCHEMES: tuple[Scheme, ...] = ("auto", "flip")


def designs(random: np.random.Generator) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return each design's predictor and the standard deviation of each observation."""
    found = {}
    for small, large, ratio in [(10, 30, 1), (10, 30, 2), (5, 30, 2), (20, 20, 2), (30, 170, 1.5)]:
        group = np.repeat([1.0, 0.0], [small, large])
        found[f"{small} v {large}, SDs {ratio}:1"] = group, 1 + (ratio - 1) * group
    for n in (20, 40, 200):
        x = random.standard_normal(n)
        found[f"{n} with a predictor, equal SDs"] = x, np.ones(n)
        found[f"{n} with a predictor, SD 1 + |x|"] = x, 1 + np.abs(x)
    x = random.lognormal(0, 0.7, 40)
    return found | {"40 with a skewed predictor, SD 1 + x": (x, 1 + x)}


def rates(x: np.ndarray, spread: np.ndarray, random: np.random.Generator) -> list[float]:
    """Return the shares of studies with a warning, and with a false effect under each scheme."""
    nuisance = np.column_stack([np.ones(x.size), random.standard_normal(x.size)])
    values = spread[:, None] * random.standard_normal((STUDIES, x.size, POINTS))
    shares = [np.mean([np.isfinite(variance_inflation(v, x[:, None], nuisance)) for v in values])]
    for scheme in SCHEMES:
        design = LinearDesign(x[:, None], nuisance, "t", 1, scheme)
        relabellings = design.relabel(Draws(RESAMPLES, False, 0), 0, RESAMPLES)
        scores, p = np.empty((RESAMPLES, POINTS)), []
        for study in values:
            design.score(relabellings, design.prepare(study), scores)
            largest = np.abs(scores).max(axis=1)
            p.append(np.mean(largest >= largest[0]))
        shares.append(np.mean(np.array(p) <= 0.05))
    return [float(share) for share in shares]


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    print("| Design | Warned | Shuffled | Flipped |\n|---|---|---|---|")
    for name, design in designs(generator).items():
        print(f"| {name} | " + " | ".join(f"{r:.1%}" for r in rates(*design, generator)) + " |")
