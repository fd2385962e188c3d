"""Error rates from enough null studies to show an inflated one, at a millisecond or so a study."""

import dask
import numpy as np
from scipy import stats

from erpflow.methods.design import Scale
from erpflow.methods.influence import InfluenceDesign
from erpflow.methods.permutation import summarise_resamples
from erpflow.methods.relabel import Draws
from erpflow.ops.chunks.on_disk import prepared_blocks
from erpflow.ops.families import split
from erpflow.ops.inference.correction_base import Family
from erpflow.ops.inference.correction_methods import METHODS
from erpflow.ops.inference.hypothesis import TAILS, hypotheses_of


def likely_rates(n):
    """The range in which the share of errors among n studies lies, if their chance is 5%."""
    return stats.binom.ppf([0.001, 0.999], n, 0.05) / n


def false_positives(test, names, width, resamples=39, scheme="auto"):
    """Each method's count of significant points, over families and studies; and the uncorrected p.

    One call of the operator tests all the studies: each has `width` of its channels. They are then
    corrected one by one with the test's own design, as `correct` would.
    """
    methods = [METHODS[name]() for name in names]
    resampled = [method for method in methods if method.resamples]
    tested, linked = np.ones((width, test.sizes["time"]), bool), ~np.eye(width, dtype=bool)
    points, counts, seed = np.arange(tested.size), {name: [] for name in names}, 0
    hypotheses = hypotheses_of(test)
    result, *data = dask.compute(test, *((h.observations, h.keep) for h in hypotheses))
    for (_, maps), hypothesis, (values, keep) in zip(split(result), hypotheses, data, strict=True):
        design, tail = hypothesis.design(keep, scheme), TAILS[hypothesis.tail]
        statistic, p = (maps[name].values.reshape(-1, tested.size) for name in ("statistic", "p"))
        for study in range(len(p)):
            if isinstance(design, InfluenceDesign):
                df = maps["df"].values.reshape(statistic.shape)[study]
                design, statistic[study] = design.on_common_scale(statistic[study], df)
            family = Family(tested, statistic[study], p[study], tail, 0.05, design, linked)
            own = values[:, study * width : (study + 1) * width]
            blocks = prepared_blocks(own, keep, points, design.prepare)
            draws = Draws(resamples + 1, False, seed := seed + 1)
            summaries = [method.summary(family) for method in resampled]
            found = summarise_resamples(
                design, blocks, tested.size, summaries, draws, (0, draws.size), 64
            )
            nulls = {}
            for method, summary, null in zip(resampled, summaries, found, strict=True):
                null[0] = summary(family.statistic[None], Scale())[0]
                nulls[method.kind] = null
            for method in methods:
                adjusted = method.conclude(family, nulls.get(method.kind)).p
                counts[method.kind].append(np.count_nonzero(adjusted <= 0.05))
    return {name: np.array(each) for name, each in counts.items()}, result["p"]
