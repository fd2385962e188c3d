"""Correct any test for multiple comparisons."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.axes import AXES, extra_axis, fold, unfold, values_per_channel
from erpflow.core.computing import checks_passed
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.options import Positive, Probability, Seed
from erpflow.methods.design import Design, Scheme
from erpflow.methods.function_design import FunctionDesign
from erpflow.methods.permutation import smallest_p
from erpflow.methods.relabel import Draws
from erpflow.methods.student import BOTH
from erpflow.ops.families import PER_FAMILY, family_dimension, split, stack_families
from erpflow.ops.inference.correction_base import Family, Method, Outcome
from erpflow.ops.inference.correction_methods import METHODS, Methods
from erpflow.ops.inference.equivalence import tests_equivalence
from erpflow.ops.inference.hypothesis import TAILS, Hypothesis, ModelHypothesis, hypotheses_of
from erpflow.ops.inference.null_distributions import (
    check_centred,
    check_room,
    compute_test_and_observations,
    null_distributions,
    on_common_scale,
)
from erpflow.ops.inference.result import is_signed
from erpflow.ops.inference.smoothness import check_smooth, fields_of
from erpflow.ops.inference.variances import after_flips
from erpflow.ops.measure_tests import check_family_of_measures
from erpflow.ops.neighbours import Neighbours, describe_neighbours, neighbour_matrix
from erpflow.ops.overview import add_loss_warnings
from erpflow.ops.registry import add_history, operator

_UNSUITED = "the resampling assumes something that the test itself does not"


@operator(
    takes=("test",),
    gives="result",
    lazy=False,
    sees_axis=True,
    cites=lambda options: [work for method in options.methods for work in method.cites],
)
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
    """Correct a test for multiple comparisons. All methods share one pass over the resamples.

    `p_adjusted` is final: compare it with alpha directly. Points that could not be tested are
    not part of the family. If the test has one more axis, such as `training_time`, the family
    covers all of it, and clusters also join its adjacent values.

    Options:
        methods: The corrections to apply. Give each by its name, or by its name with its options.
        alpha: The error rate to control.
        resamples: The number of random relabellings. If no more than this many are possible, each
            is used once.
        neighbours: Which channels are neighbours, for `cluster` and `tfce`. Give `triangulation`, a
            distance, `none`, or a mapping from each channel to its neighbours.
        scheme: How to resample. `permutation` exchanges labels. `flip` changes the signs of
            residuals, which allows for unequal variances. `bootstrap` draws centred residuals with
            replacement. `auto` chooses the scheme that suits the test.
        seed: The seed of the random relabellings. In a recipe, the default is the recipe's `seed`.

    Returns:
        The test's result with `p_adjusted(method, channel, time)`, `significant` in the same
        shape, and `critical(method)`. Pick one correction with `sel(correction="tmax")`. Methods
        that resample add `null(method, resample)`. `cluster` adds the map `cluster_label`, and
        `cluster_mass`, `cluster_size` and `cluster_p` along `cluster`. With several families, the
        maps have a first dimension `effect` or `subject`.

    Example:
        >>> result = ops.correct(test, methods=["tmax", "fdr_bh", {"cluster": {"p": 0.01}}])
        >>> result["significant"].sel(correction="tmax")
    """
    hypotheses, dimension = hypotheses_of(result), family_dimension(result)
    if axis := extra_axis(result):
        _check_axis(methods, axis)
    on_measures = check_family_of_measures(result, [method.kind for method in methods])
    if isinstance(hypotheses[0], ModelHypothesis):
        _check_model(methods, hypotheses[0])
    elif hypotheses[0].design is None:
        _check_parametric(methods, tests_equivalence(result))
    spatial = any(method.needs_neighbours for method in methods)
    linked = neighbour_matrix(result, neighbours if spatial else "none")
    result = fold(result)
    _check_methods(methods, result.sizes[CHANNEL] * result.sizes[TIME])
    if scheme not in ("auto", *hypotheses[0].schemes):
        raise ErpflowError(
            f"this test cannot be resampled by {scheme}, which would not keep its null hypothesis."
            if hypotheses[0].schemes
            else "this test has only its own scheme of resampling.",
            f"Choose from: {listing(('auto', *hypotheses[0].schemes))}.",
            "scheme",
        )
    resampling = any(method.resamples for method in methods)
    if resampling:
        check_room(hypotheses[0], resamples, sum(m.null_size(result.sizes[TIME]) for m in methods))
    if smooth := any(method.needs_residuals for method in methods):
        for hypothesis in hypotheses:
            check_smooth(_design(hypothesis, np.ones(hypothesis.keep.shape, bool), "auto"))
    checks_passed()

    corrected = []
    with compute_test_and_observations(result, hypotheses, resampling or smooth) as (
        result,
        computed,
    ):
        families = zip(split(result), hypotheses, computed, strict=True)
        for (label, test), hypothesis, (keep, observations) in families:
            if isinstance(hypothesis, ModelHypothesis):
                test = hypothesis.to_correct(test)
            tail = TAILS[test.attrs["tail"]]
            family = _build_family(
                test, label, tail, alpha, _design(hypothesis, keep, scheme), linked
            )
            _check_methods(methods, family.statistic.size)
            if smooth:
                design = _design(hypothesis, keep, "auto")
                fields = fields_of(test, design, tail, observations, keep)
                family = replace(family, fields=fields)
            n_relabellings = family.design.n_relabellings if resampling else 1
            draws = Draws.choose(n_relabellings, resamples, seed)
            corrected.append(_correct_family(family, methods, draws, observations, keep, test))

    outputs = (
        corrected[0]
        if dimension is None
        else _join_families(corrected, dimension, result[dimension].values)
    )
    if axis:
        places = {name: v for name, v in result.coords.variables.items() if v.dims == (CHANNEL,)}
        result, outputs = unfold(result), unfold(outputs.assign_coords(places))
    texts = outputs.variables["method_text"].values
    *others, last = (
        f"{text} (called {m.name})" if m.name else text
        for m, text in zip(methods, texts, strict=True)
    )
    named = f"{', by '.join(others)} and by {last}" if others else last
    sentence = f"Corrected for multiple comparisons at alpha = {alpha:g} by {named}."
    if dimension:
        sentence += f" Each {dimension} was a family of its own."
    if isinstance(hypotheses[0], ModelHypothesis):
        sentence += hypotheses[0].sentence
    sentence += "".join(dict.fromkeys(each.attrs["sentence"] for each in corrected))
    warnings = [text for each in corrected for text in each.attrs["warnings"]] + on_measures
    if spatial:
        outputs["neighbours"] = xr.DataArray(
            linked, {"neighbour": result[CHANNEL].values}, (CHANNEL, "neighbour")
        )
        sentence += f" {describe_neighbours(neighbours, linked, result)}"
        if neighbours != "none" and len(linked) > 1 and (alone := ~linked.any(axis=1)).any():
            warnings.append(f"Without any neighbour: {listing(result[CHANNEL].values[alone])}.")
    attrs = {name: value for name, value in outputs.attrs.items() if name in PER_FAMILY}
    labels = ("method", outputs.variables["method"].values.astype(object))
    result = xr.Dataset(
        {**result.data_vars.variables, **outputs.data_vars.variables},
        {**result.coords.variables, **outputs.coords.variables, "correction": labels},
        result.attrs | {"alpha": alpha, "seed": seed} | attrs,
    )
    doubts = [text for each in corrected for text in each.attrs.get("doubts", ())]
    remarks = {"warnings": warnings} | ({"doubts": doubts} if doubts else {})
    result = add_loss_warnings(add_history(result, sentence, **remarks))
    if scheme == "flip" and resampling:
        return after_flips(result, [method.label for method in methods if not method.resamples])
    return result


def _check_axis(methods: Sequence[Method], axis: str) -> None:
    """Refuse the corrections that are defined only for time courses."""
    for place, method in enumerate(methods):
        if method.over_time_only:
            raise ErpflowError(
                f"{method.kind} follows each channel over time alone, and this test also has an "
                f"axis of {AXES[axis].plural}.",
                "Use `tmax` for claims about single points, or `cluster` or `tfce`.",
                ("methods", place),
            )


def _check_parametric(methods: Sequence[Method], of_equivalence: bool) -> None:
    """Refuse the corrections that need a test's observations, for a test that offers none."""
    for place, method in enumerate(methods):
        if method.resamples or method.needs_residuals:
            allowed = [k for k, m in METHODS.items() if not (m.resamples or m.needs_residuals)]
            why = "needs the observations behind a test, and this test gives only p-values"
            if of_equivalence:
                why = "assumes no effect, but an equivalence test assumes one at its bounds"
            raise ErpflowError(
                f"{method.kind} {why}.",
                f"Set `methods` to some of these: {listing(allowed)}.",
                ("methods", place),
            )


def _check_model(methods: Sequence[Method], hypothesis: ModelHypothesis) -> None:
    """Refuse the corrections that are not valid for this model."""
    for place, method in enumerate(methods):
        if method.needs_residuals:
            raise ErpflowError(
                "random fields need a statistic of known distribution, and that of this model is "
                "only approximate.",
                "Use `holm`." if hypothesis.refusal else "Use `tmax`.",
                ("methods", place),
            )
        if method.resamples and hypothesis.refusal:
            why, remedy = hypothesis.refusal
            raise ErpflowError(f"{method.kind} cannot be used: {why}.", remedy, ("methods", place))


def _design(hypothesis: Hypothesis, keep: np.ndarray, scheme: Scheme) -> Any:
    """Return the test's design, or None if it has no relabellings."""
    return hypothesis.design(keep, scheme) if hypothesis.design else None


def _build_family(
    test: xr.Dataset, label: str, tail: int, alpha: float, design: Design, linked: np.ndarray
) -> Family:
    statistic, p = test.variables["statistic"].values, test.variables["p"].values
    if not (tested := np.isfinite(statistic)).any():
        for_label = f" for {label}" if label else ""
        raise ErpflowError(
            f"no point can be tested{for_label}: all are flat, missing or marked bad.",
            "Check that the conditions differ, and `reject` trials with missing values.",
        )
    design, statistic = on_common_scale(design, statistic[tested], test)
    n_values = values_per_channel(test)
    return Family(tested, statistic, p[tested], tail, alpha, design, linked, n_values=n_values)


def _correct_family(
    family: Family,
    methods: Sequence[Method],
    draws: Draws,
    observations: Any,
    keep: np.ndarray,
    test: xr.Dataset,
) -> xr.Dataset:
    """Return one family's outputs, with a `sentence` and `warnings` on resampling as attributes."""
    resampled = [method for method in methods if method.resamples]
    nulls = {}
    if resampled:
        if isinstance(family.design, FunctionDesign) and is_signed(test):
            check_centred(observations, keep, family)
        summaries = [method.summary(family) for method in resampled]
        found = null_distributions(observations, keep, family, summaries, draws)
        nulls = dict(zip((method.label for method in resampled), found, strict=True))
    empty_null = np.full(draws.size if resampled else 0, np.nan)
    outcomes = [method.conclude(family, nulls.get(method.label, empty_null)) for method in methods]
    obstacles = []
    for place, method in enumerate(methods):
        if why := method.obstacle(family, nulls.get(method.label, empty_null)):
            obstacles.append(f"The correction {method.label} could not be run, because {why}")
            outcomes[place] = _without_p_values(outcomes[place])
    variables, coords = _output_variables(family, methods, outcomes)
    if family.fields:
        variables["resels"] = ((), family.fields.region.resels / family.tested.any(axis=1).sum())
    if not resampled:
        return xr.Dataset(variables, coords, {"sentence": "", "warnings": []})

    each = [nulls.get(method.label, empty_null) for method in methods]
    variables["null"] = (
        ("method", "resample"),
        [null if null.ndim == 1 else empty_null for null in each],
    )
    design = family.design
    lowest_p = smallest_p(design, draws, family.tail == BOTH or not is_signed(test))
    warnings = [design.caveat, *obstacles] if design.caveat else obstacles
    if lowest_p > family.alpha:
        scarce = f"{test.attrs['sampling_unit']}s" if draws.enumerated else "resamples"
        warnings.append(
            f"With so few {scarce}, the smallest p that a permutation test can give is "
            f"{lowest_p:.3g}, above alpha = {family.alpha:g}: it cannot find an effect."
        )
    noun = "relabellings" if design.includes_observed else "resamples"
    sentence = f" All {draws.size:,} relabellings ({design.description}) were used."
    if not draws.enumerated:
        sentence = (
            f" {draws.size - 1:,} random {noun} ({design.description}; seed {draws.seed}) were "
            "used, with the observed one."
        )
    values = (draws.size, draws.enumerated, design.exact, lowest_p, design.description)
    attrs = dict(zip(PER_FAMILY, values, strict=True))
    is_doubtful = design.caveat and not getattr(design, "caveat_is_harmless", False)
    attrs |= {"doubts": [_UNSUITED] if is_doubtful else []}
    return xr.Dataset(variables, coords, attrs | {"sentence": sentence, "warnings": warnings})


def _method_text(method: Method, design: Design) -> str:
    """Return the method in words. A bootstrap or random multipliers make no permutation test."""
    if method.resamples and not design.includes_observed:
        return method.text.replace("permutation", "resampling")
    return method.text


def _without_p_values(outcome: Outcome) -> Outcome:
    """Return the outcome of a method that could not run: its p-values are missing, and not 1."""
    cluster_p = None if outcome.cluster_p is None else outcome.cluster_p * np.nan
    return replace(outcome, p=outcome.p * np.nan, cluster_p=cluster_p, cluster_critical=np.nan)


def _join_families(families: list[xr.Dataset], dimension: str, labels: np.ndarray) -> xr.Dataset:
    """Join the families' outputs along a dimension. Cluster numbers continue across families."""
    first = families[0]
    counts = [family.sizes.get("cluster", 0) for family in families]
    for family, earlier in zip(families, np.cumsum([0, *counts]), strict=False):
        if "cluster_label" in family:
            family["cluster_label"] += (earlier * (family["cluster_label"] > 0)).astype(np.int32)
    joined = xr.Dataset(
        coords={n: v for n, v in first.coords.variables.items() if "cluster" not in v.dims}
    )
    for name, variable in first.variables.items():
        each = [family.variables[name] for family in families]
        if "cluster" in variable.dims and name != "cluster":
            joined[name] = ("cluster", np.concatenate([one.values for one in each]))
        elif name in first.data_vars:
            joined[name] = (
                variable if name == "cluster_statistic" else stack_families(dimension, each)
            )
    for name in first.attrs.keys() & PER_FAMILY:
        joined[name] = (dimension, [family.attrs[name] for family in families])
    if "cluster" not in first.dims:
        return joined
    joined.coords[f"cluster_{dimension}"] = ("cluster", np.repeat(labels, counts))
    return joined.set_coords("cluster_method").assign_coords(cluster=np.arange(1, sum(counts) + 1))


def _check_methods(methods: Sequence[Method], n_points: int) -> None:
    for place, method in enumerate(methods):
        with errors_at_option("methods", place, method.kind):
            method.check(n_points)


def _output_variables(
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
        "method_text": along_methods(_method_text(method, family.design) for method in methods),
    }
    enhanced = {
        i: outcome.enhanced for i, outcome in enumerate(outcomes) if outcome.enhanced is not None
    }
    if enhanced:
        scores = np.full(p.shape, np.nan)
        for i, values in enhanced.items():
            scores[i, family.tested] = values
        variables["tfce"] = (
            (maps, scores) if len(enhanced) > 1 else (maps[1:], scores[min(enhanced)])
        )
    found = {i: outcome.clusters for i, outcome in enumerate(outcomes) if outcome.clusters}
    if not found:
        return variables, coords
    labels, owners = np.zeros(p.shape, np.int32), list[str]()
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
