"""Corrections for multiple comparisons, applied to any test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.computing import checks_passed
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError, concerning, listing
from erpflow.core.options import Positive, Probability, Seed
from erpflow.methods.design import Scheme
from erpflow.methods.permutation import smallest_p
from erpflow.methods.relabel import Draws
from erpflow.methods.student import BOTH
from erpflow.ops.corrections import Family, Method, Methods, Outcome
from erpflow.ops.hypothesis import hypothesis_of
from erpflow.ops.neighbours import Neighbours, describe_neighbours, neighbour_matrix
from erpflow.ops.overview import with_losses_named
from erpflow.ops.registry import operator, told
from erpflow.ops.resampling import check_room, gathered, null_distributions


@operator(takes=("test",), gives="result", lazy=False)
def correct(
    result: xr.Dataset,
    *,
    methods: Methods = "tmax",
    alpha: Probability = 0.05,
    resamples: Positive = 5000,
    neighbours: Neighbours = "triangulation",
    scheme: Scheme = "auto",
    seed: Seed = 0,
) -> xr.Dataset:
    """Correct a test for its many comparisons. One pass over the resamples feeds every method.

    `p_adjusted` is final: compare it with alpha as it stands. Points that could not be tested are
    not part of the family.

    Options:
        methods: The corrections, each a name or a name with its options.
        alpha: The error rate to control.
        resamples: The random relabellings. If there are no more than this in all, each is used once.
        neighbours: For clusters: `triangulation`, a distance, `none`, or each channel's neighbours.
        scheme: How to resample. `permutation` exchanges labels. `flip` changes the signs of
            residuals, which allows for unequal variances. `auto` suits the test.
        seed: Of the random relabellings. In a recipe, its `seed` by default.
    """
    hypothesis = hypothesis_of(result)
    spatial = any(method.needs_neighbours for method in methods)
    linked = neighbour_matrix(result, neighbours if spatial else "none")
    _check_methods(methods, result["statistic"].size)
    resampling = any(method.resamples for method in methods)
    if resampling:
        check_room(hypothesis, resamples, len(methods))
    checks_passed()

    with gathered(result, hypothesis, resampling) as (result, keep, observations):
        statistic, p = result["statistic"].values, result["p"].values
        tested = np.isfinite(statistic)
        if not tested.any():
            raise ErpflowError(
                "no point can be tested: all are flat, missing or marked bad.",
                "Check that the conditions differ, and `reject` trials with missing values.",
            )
        _check_methods(methods, int(tested.sum()))
        design = hypothesis.design(keep, scheme)
        family = Family(
            tested, statistic[tested], p[tested], hypothesis.tail, alpha, design, linked
        )
        draws = Draws.choose(design.n_relabellings, resamples, seed)
        null = np.full((len(methods), draws.size if resampling else 0), np.nan)
        if resampling:
            rows = [i for i, method in enumerate(methods) if method.resamples]
            summaries = [methods[i].summary(family) for i in rows]
            null[rows] = null_distributions(observations, keep, family, summaries, draws)
    outcomes = [method.conclude(family, row) for method, row in zip(methods, null, strict=True)]

    variables, coords = _outputs(family, methods, outcomes)
    attrs: dict[str, Any] = {"alpha": alpha, "seed": seed}
    sentence = f"Corrected at alpha = {alpha:g} by {'; '.join(m.text for m in methods)}."
    warnings: list[str] = []
    if resampling:
        variables["null"] = (("method", "resample"), null)
        least = smallest_p(design, draws, hypothesis.tail == BOTH)
        attrs |= {"n_resamples": draws.size, "enumerated": draws.enumerated}
        attrs |= {"exact": design.exact, "smallest_p": least}
        sentence += (
            f" All {draws.size:,} relabellings ({design.description}) were used."
            if draws.enumerated
            else f" {resamples:,} random relabellings ({design.description}; seed {seed}) were "
            "used, with the observed one."
        )
        warnings += [design.caveat] if design.caveat else []
        if least > alpha:
            few = f"{result.attrs['sampling_unit']}s" if draws.enumerated else "resamples"
            warnings.append(
                f"With so few {few}, the smallest p that a permutation test can give is "
                f"{least:.3g}, above alpha = {alpha:g}: it cannot find an effect."
            )
    if spatial:
        variables["neighbours"] = ((CHANNEL, "neighbour"), linked)
        coords["neighbour"] = result[CHANNEL].values
        sentence += f" {describe_neighbours(neighbours, linked)}"
        if neighbours != "none" and len(linked) > 1 and (alone := ~linked.any(axis=1)).any():
            warnings.append(f"Without any neighbour: {listing(result[CHANNEL].values[alone])}.")
    result = xr.Dataset(
        {**result.data_vars.variables, **variables},
        {**result.coords.variables, **coords},
        result.attrs | attrs,
    )
    return with_losses_named(told(result, sentence, warnings=warnings))


def _check_methods(methods: Sequence[Method], n_points: int) -> None:
    for place, method in enumerate(methods):
        with concerning("methods", place, method.kind):
            method.check(n_points)


def _outputs(
    family: Family, methods: Sequence[Method], outcomes: Sequence[Outcome]
) -> tuple[dict[str, Any], dict[str, Any]]:
    def along_methods(values: Any) -> tuple[str, np.ndarray]:
        values = list(values)
        return "method", np.array(values, dtype=object if isinstance(values[0], str) else float)

    maps = ("method", CHANNEL, TIME)
    p = np.full((len(methods), *family.tested.shape), np.nan)
    p[:, family.tested] = [outcome.p for outcome in outcomes]
    variables: dict[str, Any] = {
        "p_adjusted": (maps, p),
        "significant": (maps, p <= family.alpha),
        "critical": along_methods((family.tail or 1) * o.critical for o in outcomes),
    }
    coords: dict[str, Any] = {
        "method": along_methods(method.label for method in methods),
        "method_kind": along_methods(method.kind for method in methods),
        "method_text": along_methods(method.text for method in methods),
    }
    found = {i: outcome.clusters for i, outcome in enumerate(outcomes) if outcome.clusters}
    if not found:
        return variables, coords
    labels, owners = np.zeros(p.shape, np.int32), []  # type: ignore[var-annotated]
    for i, clusters in found.items():
        labels[i, family.tested] = clusters.labels + len(owners) * (clusters.labels > 0)
        owners += [methods[i].label] * clusters.mass.size
    variables |= {
        "cluster_label": (maps, labels) if len(found) > 1 else (maps[1:], labels.sum(axis=0)),
        "cluster_mass": ("cluster", np.concatenate([c.mass for c in found.values()])),
        "cluster_size": ("cluster", np.concatenate([c.size for c in found.values()])),
        "cluster_p": ("cluster", np.concatenate([outcomes[i].cluster_p for i in found])),
        "cluster_threshold": along_methods(outcome.cluster_threshold for outcome in outcomes),
        "cluster_critical": along_methods(outcome.cluster_critical for outcome in outcomes),
        "cluster_statistic": along_methods(getattr(m, "statistic", "") for m in methods),
    }
    coords["cluster"] = np.arange(1, len(owners) + 1)
    coords["cluster_method"] = ("cluster", np.array(owners, dtype=object))
    return variables, coords
