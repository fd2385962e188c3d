"""Give `correct` what it needs after a mixed model, or the reason why it cannot resample."""

from functools import partial

import numpy as np
import xarray as xr

from erpflow.analyses.mixed_models.maths.nulls import (
    LevelDesign,
    Pieces,
    cautious_test,
    joined_scores,
)
from erpflow.analyses.mixed_models.maths.nulls_scores import Scorer
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import counted
from erpflow.methods.design import Scheme
from erpflow.ops.inference.hypothesis import ModelHypothesis, attach_hypothesis

_WITHOUT_RESAMPLING = "set `methods` to `holm` or `fdr_bh`"


def attach_resampling(result: xr.Dataset, pieces: Pieces) -> xr.Dataset:
    """Attach to a computed test of `lmm` what `correct` needs, and return that test.

    Each of `pieces` holds flat indices into (channel, time), and the scores at these points.
    """
    statistic = result["statistic"].transpose(CHANNEL, TIME).values
    df = np.broadcast_to(result["df"].values, statistic.shape)
    return attach_hypothesis(result, hypothesis_of(pieces, statistic, df))


def attach_stand_in(result: xr.Dataset, scorer: Scorer) -> xr.Dataset:
    """Attach a hypothesis without fits, with which the options of `correct` can be checked."""
    outline = scorer.outline()
    if refusal := _refusal([(np.arange(0), outline)]):
        return attach_hypothesis(result, ModelHypothesis(refusal=refusal))
    sizes, m = tuple(len(values) for values in outline.values), outline.n_contrasts
    zeros = np.broadcast_to(0.0, (sum(sizes) * m, result.sizes[CHANNEL], result.sizes[TIME]))
    design = partial(_design, sizes, m, "level")
    return attach_hypothesis(result, ModelHypothesis(zeros, design=design))


def hypothesis_of(pieces: Pieces, statistic: np.ndarray, df: np.ndarray) -> ModelHypothesis:
    """Return the hypothesis of a test with these maps (channel, time) of t or F, and of its df."""
    tested = np.isfinite(statistic)
    pieces = [(points, scores) for points, scores in pieces if tested.flat[points].any()]
    if not pieces:
        problem = "the model could not be fitted at any point"
        return ModelHypothesis(refusal=(problem, "Read the warnings of `lmm` for the cause."))
    maps = dict(zip(("statistic", "df", "p"), cautious_test(pieces, statistic, df), strict=True))
    sentence, m = _sentence(pieces), pieces[0][1].n_contrasts
    if refusal := _refusal(pieces):
        return ModelHypothesis(maps=maps, sentence=sentence, refusal=refusal)
    scores = joined_scores(pieces, tested)
    sizes = tuple(len(values) for values in scores.values())
    return ModelHypothesis(
        np.concatenate(list(scores.values())).reshape(-1, *tested.shape),
        design=partial(_design, sizes, m, " and ".join(scores)),
        maps=maps,
        sentence=sentence,
    )


def _design(
    sizes: tuple[int, ...], n_contrasts: int, factors: str, keep: np.ndarray, scheme: Scheme
) -> LevelDesign:
    """Return the design. `correct` replaces its degrees of freedom by the median of the test's."""
    return LevelDesign(sum(sizes), n_contrasts, 1.0, sizes=sizes, factors=factors)


def _sentence(pieces: Pieces) -> str:
    """Return the sentence on how the test was changed for the correction, if it was."""
    factors = [factor for _, scores in pieces for factor in scores.factors if factor.fully]
    if not factors:
        return ""
    cap = max(scores.most_df for _, scores in pieces if scores.factors)
    names = " and ".join(dict.fromkeys(factor.name for factor in factors))
    sentence = (
        f" For the correction, the degrees of freedom were limited to the {cap} that the "
        f"levels of {names} provide"
    )
    if pieces[0][1].n_contrasts > 1 and any(factor.by_slope for factor in factors):
        sentence += ", and F was scaled as in Hotelling's test"
    return f"{sentence}."


def _refusal(pieces: Pieces) -> tuple[str, str] | None:
    """Return why the scores cannot be resampled and a remedy, or None if they can."""
    for _, scores in pieces:
        if not scores.factors:
            return (
                "the tested term, or a part of it, varies within the levels of "
                f"{' and '.join(scores.names)} and has no random slope there, so the model has no "
                "independent units to resample",
                "Add the term as a random slope in `formula`, as in "
                f"`(1 + condition | {scores.names[0]})`. If it truly has the same effect in all of "
                f"them, {_WITHOUT_RESAMPLING}.",
            )
        for factor in scores.factors:
            if factor.df <= scores.n_contrasts:
                return (
                    f"{factor.name} has only {counted(factor.levels.size, 'level')} with data at "
                    "some or all channels, which is too few to resample for this term",
                    "Leave out the `channels` that lack data, take the factor out of the random "
                    f"terms of `formula`, or {_WITHOUT_RESAMPLING}.",
                )
    return None
