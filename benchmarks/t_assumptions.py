"""Error rates of t tests, and how often they warn, when their assumptions fail.

    python -m benchmarks.t_assumptions [STUDIES] [PART OF A DESIGN'S NAME]...

There is no true effect. Each study has 8 independent channels of 40 smooth samples, and 99
resamples. The table gives percentages of studies.
"""

import sys
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from erpflow.methods import p_adjustment
from erpflow.methods.assumptions import harmful_skewness, variance_inflation
from erpflow.methods.block_contrasts import BlockContrast
from erpflow.methods.blocks import group_model
from erpflow.methods.design import Scale
from erpflow.methods.permutation import summarise_resamples
from erpflow.methods.relabel import Draws
from erpflow.methods.student import contrast_of_means, p_value
from erpflow.methods.t_designs import t_design
from erpflow.methods.trimmed import TrimmedDesign
from erpflow.ops.inference.correction_base import Family
from erpflow.ops.inference.correction_methods import METHODS

SHAPE = (8, 40)
KINDS = ("tmax", "gfwer", "cluster", "tfce", "cluster_depth")
NEIGHBOURS = np.abs(np.subtract.outer(range(SHAPE[0]), range(SHAPE[0]))) == 1


class Study(NamedTuple):
    sizes: tuple[int, ...]
    sds: tuple[float, ...] = (1, 1)
    welch: bool = False
    trim: float = 0
    skew: float = 0
    """The sigma of log-normal noise: 0.5 gives a skewness of 1.75, and 0.2 one of 0.6."""
    n_blocks: int = 0


STUDIES = {
    "pooled, equal SDs": Study((10, 30)),
    "pooled, 2:1": Study((10, 30), (2, 1)),
    "pooled, 1.2:1": Study((10, 30), (1.2, 1)),
    "pooled, 20 v 20, 2:1": Study((20, 20), (2, 1)),
    "pooled, 8 v 8, 2:1": Study((8, 8), (2, 1)),
    "pooled, skewed": Study((10, 30), skew=0.5),
    "Welch, equal SDs": Study((10, 30), welch=True),
    "Welch, 2:1": Study((10, 30), (2, 1), True),
    "Welch, 1:2": Study((10, 30), (1, 2), True),
    "Welch, 20 v 60, 2:1": Study((20, 60), (2, 1), True),
    "Welch, 20 v 20, 2:1": Study((20, 20), (2, 1), True),
    "Welch, skewed": Study((10, 30), welch=True, skew=0.5),
    "Welch, 2 blocks, 2:1": Study((10, 30), (2, 1), True, n_blocks=2),
    "Welch, 5 blocks, 2:1": Study((10, 30), (2, 1), True, n_blocks=5),
    "Yuen, equal SDs": Study((10, 30), trim=0.2),
    "Yuen, equal SDs, 20 v 20": Study((20, 20), trim=0.2),
    "Yuen, 2:1": Study((10, 30), (2, 1), trim=0.2),
    "Yuen with welch, 2:1": Study((10, 30), (2, 1), True, 0.2),
    "Yuen with welch, 1:2": Study((10, 30), (1, 2), True, 0.2),
    "one sample of 20": Study((20,)),
    "one sample of 20, skewed": Study((20,), skew=0.5),
    "one sample of 20, mildly skewed": Study((20,), skew=0.2),
    "one sample of 200, skewed": Study((200,), skew=0.5),
    "one sample of 200, mildly skewed": Study((200,), skew=0.2),
}


def simulate(study, number):
    """Return whether each correction finds anything, and whether each check fires."""
    random = np.random.default_rng([number, *study.sizes])
    groups = np.repeat(np.arange(len(study.sizes)), study.sizes)
    weights = np.array([1.0, -1.0][: len(study.sizes)])
    noise = gaussian_filter1d(random.normal(size=(groups.size, *SHAPE)), 2, mode="wrap")
    values = noise.reshape(groups.size, -1) * (4 * np.sqrt(np.pi)) ** 0.5
    if study.skew:
        values = np.exp(study.skew * values) - np.exp(study.skew**2 / 2)
    values *= np.array(study.sds)[groups, None]
    cells, cell_weights, blocks = groups, weights, None
    if study.n_blocks:
        blocks = np.arange(groups.size) % study.n_blocks
        values += 3 * blocks[:, None]
        blocked = BlockContrast(groups, weights, blocks)
        cells, cell_weights = blocked.cells, blocked.cell_weights
    if study.trim:
        design = TrimmedDesign("independent", groups, study.trim, study.welch, study.welch)
        contrast = design.observe(values)
    else:
        design = t_design(groups, weights, study.welch, "auto", blocks)
        parts = [values[cells == cell] for cell in range(cell_weights.size)]
        moments = zip(*((len(x), x.mean(0), len(x) * x.var(0)) for x in parts), strict=True)
        contrast = contrast_of_means(*map(np.array, moments), cell_weights, study.welch)
    t = contrast.estimate / contrast.standard_error
    p = p_value(t, contrast.df, 0)
    family = Family(np.ones(SHAPE, bool), t, p, 0, 0.05, design, NEIGHBOURS)
    methods = [METHODS[kind]() for kind in KINDS]
    summaries = [method.summary(family) for method in methods]
    nulls = summarise_resamples(
        design,
        [design.prepare(values)],
        t.size,
        summaries,
        Draws(100, False, number),
        (0, 100),
        100,
    )
    found = []
    for kind, method, null, summary in zip(KINDS, methods, nulls, summaries, strict=True):
        null[0] = summary(t[None], Scale())[0]
        allowed = method.u if kind == "gfwer" else 0
        found.append((method.conclude(family, null).p <= 0.05).sum() > allowed)
    return [
        *found,
        p_adjustment.holm(p).min() <= 0.05,
        p_adjustment.benjamini_hochberg(p).min() <= 0.05,
        variance_inflation(values, *group_model(groups, weights, blocks)) > 1,
        harmful_skewness(values, cells, cell_weights, 0, t.size) > 0,
    ]


def main(n_studies="300", *words):
    columns = ["Design", *KINDS, "holm", "fdr_bh", "variance check", "skewness check"]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for name, study in STUDIES.items():
        if not words or any(word in name for word in words):
            rates = np.mean([simulate(study, i) for i in range(int(n_studies))], axis=0)
            print(f"| {name} | " + " | ".join(f"{100 * x:.1f}" for x in rates) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
