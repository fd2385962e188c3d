"""This module defines the operator `microstates`, for ERPs and for resting-state recordings."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates import citations, dynamics, excerpts, labelling, leaks
from erpflow.analyses.microstates.backfit import BackFit, back_fit
from erpflow.analyses.microstates.blocks import Block, epoch_blocks, recording_blocks
from erpflow.analyses.microstates.compare import StateTest, check_refit, prepare_refit
from erpflow.analyses.microstates.criteria import CriterionName
from erpflow.analyses.microstates.fit import Search
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maps import Maps, map_variables
from erpflow.analyses.microstates.maths import segmentation
from erpflow.analyses.microstates.maths.segmentation import MEASURES, MOST_PASSES, Rule
from erpflow.analyses.microstates.options import (
    Levels,
    Smoothing,
    SmoothingOption,
    States,
)
from erpflow.analyses.microstates.plan import MapPlan
from erpflow.analyses.microstates.template_option import TemplateOption
from erpflow.core.computing import compute_small_variables
from erpflow.core.dataset import OBSERVATION, TIME, add_remarks
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.quantities import milliseconds
from erpflow.io.continuous import Data
from erpflow.ops.history_text import ALL_SUBJECTS
from erpflow.ops.inference.blocking import Blocks
from erpflow.ops.overview import add_loss_warnings, trial_counts
from erpflow.ops.picks import tested_channels
from erpflow.ops.stored_model import ModelOption, fitted_model, model_channels
from erpflow.plugins import (
    Continuous,
    Contrast,
    Label,
    OneOrMore,
    Positive,
    Probability,
    Seed,
    Window,
    add_history,
    checks_passed,
    compute,
    kept,
    operator,
)

_REFERENCE_NOTE = "For the microstates, the signal was referenced to the average of their channels."
_NO_ONSETS = (
    "Single trials were labelled, so there are no onsets and offsets: in a trial, noise decides "
    "where a state first and last appears. To measure them, put `average` first."
)


@operator(takes=("epochs", "continuous"), gives="result", lazy=False, cites=citations.cited)
def microstates(
    data: Data,
    *,
    states: States | None = None,
    criterion: CriterionName = "mcv",
    restarts: Positive = 20,
    polarity: Literal["ignore", "keep"] = "ignore",
    smoothing: SmoothingOption = True,
    backfit: Literal["samples", "peaks"] = "samples",
    min_duration: labelling.MinDuration | None = None,
    edge_segments: Literal["keep", "drop"] = "keep",
    fit_on: Literal["averages", "samples", "peaks"] | None = None,
    group: bool = True,
    levels: Levels = 1,
    template: TemplateOption | None = None,
    start: Literal["random", "template"] = "random",
    max_samples: Positive = 100_000,
    by: Label = "condition",
    contrast: Contrast | None = None,
    blocks: Blocks = None,
    resamples: Positive = 999,
    alpha: Probability = 0.05,
    seed: Seed = 0,
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
    model: ModelOption | None = None,
) -> xr.Dataset:
    """Fit microstate maps, label every sample with one of them, and measure each state.

    Microstates are a few scalp maps that follow one another in time. EEG is re-referenced to the
    average of the channels that are used. Flat, missing and rejected samples get the label -1, and
    no segment runs across them.

    Options:
        states: The number of microstates, or a range such as `[2, 8]` from which `criterion`
            chooses the number. By default, the range is 1 to 9, or the number is the template's.
        criterion: What chooses the number of states from a range. `mcv` is the paper's modified
            cross-validation criterion, which tends to choose too many for averages. The others are
            indices of how well the samples form clusters.
        restarts: The number of random starts of k-means. The best fit is kept.
        polarity: Whether to `ignore` the sign of a map, as Pascual-Marqui et al. (1995) do, or to
            `keep` it.
        smoothing: How the labels are smoothed over time. The default is
            `{half_width: 3, penalty: 5}`, where a bare number counts samples. A time, such as the
            paper's `half_width: 12 ms`, smooths alike at any sampling rate. `false` turns it off.
        backfit: Whether the maps label all `samples`, or only the `peaks` of the global field
            power. Every other sample then takes the state of the nearest peak, without smoothing.
        min_duration: The shortest segment, such as `20 ms`. The samples of shorter segments take
            the state of the nearest segment that is long enough. By default, there is no minimum.
        edge_segments: Whether to `keep` or `drop` the segments whose true length is unknown,
            because they touch an end of an epoch or recording, a gap, or unusable samples.
        fit_on: What the maps are fitted to: the grand `averages` of all levels of `by` (the default
            for epochs), all `samples` (the default for continuous data), or the `peaks` of the
            global field power (GFP).
        group: Whether all subjects share one set of maps. If not, each subject gets their own.
        levels: With 1, the subjects' data is pooled for one fit. With 2, maps are fitted to each
            subject, and these are clustered into the group's. Subjects with unusual maps are named.
        template: The maps by which the states are sorted, signed and named: a table, a step of a
            stored run (`reports/study/STEP`), an array, or `idealised` for erpflow's idealised maps
            of the classes A to D. Without it, the letters are not the published classes.
        start: Whether k-means starts from `random` samples, or once from the maps of `template`.
        max_samples: The largest number of samples or peaks that the maps are fitted to. If there
            are more, evenly spaced ones are used. All samples are still labelled.
        by: The label that divides the data into levels. Each level gets its own grand average and
            its own measures.
        contrast: Two levels of `by`, written as `a - b`, whose measures are compared by a
            randomisation test over subjects. By default, nothing is tested.
        blocks: The labels, such as `session`, within whose levels the subjects of two groups are
            compared and exchanged in the test of `contrast`.
        resamples: The number of relabellings in the test of `contrast`. Maps that were fitted to
            grand averages are fitted again for each relabelling.
        alpha: The significance level of the test of `contrast`.
        seed: The random seed of the k-means starts and of the relabellings. In a recipe, the
            default is the recipe's `seed`.
        window: The time range to use. By default, the whole epoch is used.
        channels: The channels to use. By default, these are the brain channels that are not marked
            bad.
        types: The type of channel to use. It is needed if the data has several types, as in MEG.
        model: Another `microstates` step, whose maps and polarity are applied instead of fitting
            new maps. Name a step of this recipe or of a stored run (`reports/study/STEP`).

    Returns:
        A result with `maps` (state, channel), and with `label`, `intensity` and `gfp`
        (observation, time). The measures `duration`, `coverage`, `occurrence`, `mean_gfp` and `gev`
        have the dimensions (cell, state), where a cell is one subject at one level of `by`. A fit
        to averages adds `onset` and `offset`, unless the data is single trials.
        `transition` (cell, state, next_state) holds the transition probabilities,
        `transition_expected` those that coverage predicts, and `entropy` (cell) the entropy of the
        coverage. A `contrast` adds `measure_estimate`, `measure_t`, `measure_p` and
        `measure_p_overall` (measure, state). With `group: false`, `maps` also has the dimension
        `subject`. `map_correlation` compares the maps with each other, and `template_correlation`
        with a `template`. `levels: 2` adds `subject_maps`, `subject_correlation` and
        `subject_outlier`.

    Example:
        >>> ops.microstates(recording, states=4, fit_on="peaks")
        >>> ops.microstates(averages, states=[2, 8], contrast="target - standard")
    """
    stored = None if model is None else fitted_model(model, "maps", "microstates")
    pick = partial(tested_channels, channels=channels, types=types)
    if stored is not None:
        _check_model_conflicts(stored, polarity, states=states, channels=channels, types=types)
        pick, polarity = partial(model_channels, model=stored), stored.attrs["polarity"]
        group = "subject" not in stored.dims
    study = StateStudy.from_data(data, by, pick, window)
    source, rule = _resolve_fit_on(study, fit_on), _labelling_rule(study, polarity, smoothing)
    rule = labelling.with_backfit(rule, study, smoothing, backfit, min_duration, edge_segments)
    group, on_averages = group or len(set(study.subjects)) == 1, source == "averages"
    with_onsets = on_averages and not study.single_trials
    plan = MapPlan.checked(
        study, Search(range(0), restarts, seed, rule, criterion), states=states, levels=levels,
        group=group, template=template, start=start, model=model,
    )  # fmt: skip
    refits = stored is None and on_averages and levels == 1
    test = None
    if blocks and contrast is None:
        raise ErpflowError("nothing is tested.", "Give a `contrast`, or remove `blocks`.", "blocks")
    if contrast is not None:
        test = StateTest.plan(study, contrast, by, resamples, alpha, seed, blocks)
        _check_testable(study, group, refits)
    checks_passed()

    keep, pieces = _split_into_blocks(study, rule)
    owner_of, owners = pd.factorize(
        np.full(keep.size, ALL_SUBJECTS, dtype=object) if group else study.subjects
    )
    found = plan.maps(study, pieces, keep, owner_of, owners, source, max_samples, test is not None)
    labelled = back_fit(pieces, found.maps[owner_of], rule, study.continuous)
    labelling.check_some_left(rule, labelled.sums, labelled.left_out)
    left_out = np.bincount(study.cells()[0], labelled.left_out, study.cells()[2].size)
    sums, n_states = _cell_tallies(study, labelled), found.maps.shape[1]

    traces = (
        excerpts.average_traces(study, keep, owner_of, owners, found.maps, rule)
        if on_averages
        else []
    )
    traces = traces or excerpts.example_traces(study, pieces, labelled, rule, not group)
    variables, coords = excerpts.trace_variables(traces, study.start, study.rate)
    variables |= {name: ((OBSERVATION, TIME), values) for name, values in labelled.series.items()}
    variables |= _measure_variables(study, sums, with_onsets) | map_variables(
        found, owner_of, labelled.sums, group
    )
    coords |= (
        found.coords | _state_coordinates(found.names) | ({} if group else {"subject": owners})
    )
    variables |= dynamics.dynamics_variables(sums, left_out, study.rate)
    result = xr.Dataset(variables, coords, data.attrs)
    if isinstance(study.data, xr.Dataset):
        used = keep & np.isin(study.subjects, test.tested_subjects(study, sums)) if test else keep
        trials, cells = trial_counts(study.data, study.levels, study.level_of, used)
        result = result.assign(trials).assign_coords(cells)
    sentence, warnings = (
        _history_sentence(study, rule, found, by),
        study.warnings + _unused_state_warnings(sums, found.names) + found.warnings,
    )
    if test:
        refit = prepare_refit(study, keep, plan.search, n_states) if refits else None
        tested = test.run(study, sums, refit, with_onsets)
        sentence += tested.attrs.pop("sentence")
        warnings += tested.attrs.pop("warnings")
        if doubts := tested.attrs.pop("doubts"):
            result = result.assign_attrs(add_remarks(result.attrs, doubts=doubts))
        result = result.assign(tested.variables).assign_attrs(tested.attrs)
    attrs = {"kind": "microstates", "polarity": polarity, "fit_on": source, "by": by}
    attrs |= labelling.rule_attrs(rule, study.rate)
    result = _add_coords_and_attrs(
        result, study, attrs | {"applied": stored is not None} | found.attrs
    )
    warnings += leaks.leak_warnings(study, labelled.series["gfp"])
    warnings += labelling.left_out_warnings(rule, study, sums, left_out)
    warnings += smoothing.rate_warnings(study.rate) if smoothing and rule.half_width else []
    notes = [_REFERENCE_NOTE] if study.referenced else []
    notes += [_NO_ONSETS] if on_averages and not with_onsets else []
    warnings += dynamics.doubt_warnings(result)
    result = add_history(result, sentence, warnings=warnings, notes=notes)
    return add_loss_warnings(compute_small_variables(result, "Counting trials"))


def _check_model_conflicts(stored: xr.Dataset, polarity: str, **fixed_by_model: Any) -> None:
    for name, value in fixed_by_model.items():
        if value:
            raise ErpflowError(
                f"the model already determines the {name}.", f"Remove `{name}`.", name
            )
    if polarity == "keep" and stored.attrs["polarity"] != "keep":
        raise ErpflowError("the model ignores polarity.", "Remove `polarity`.", "polarity")


def _resolve_fit_on(study: StateStudy, fit_on: str | None) -> str:
    if study.continuous and fit_on == "averages":
        remedy = "Fit on `samples` or `peaks`, or put `epoch` first."
        raise ErpflowError("continuous data has no averages.", remedy, "fit_on")
    return fit_on or ("samples" if study.continuous else "averages")


def _labelling_rule(study: StateStudy, polarity: str, smoothing: Smoothing | None) -> Rule:
    dimensions = len(study.channels) - 1 if study.referenced else len(study.channels)
    rule = Rule(dimensions, study.referenced, polarity == "keep")
    if smoothing is None or not smoothing.penalty:
        return rule
    half_width, penalty = smoothing.in_samples(study.rate)
    return replace(rule, half_width=half_width, penalty=penalty)


def _check_testable(study: StateStudy, group: bool, refits: bool) -> None:
    if not group:
        problem = "subjects with maps of their own share no states to compare."
        raise ErpflowError(problem, "Use `group: true`, or remove `contrast`.", "group")
    if refits:
        check_refit(study)


def _split_into_blocks(study: StateStudy, rule: Rule) -> tuple[np.ndarray, list[Block]]:
    """Return a mask of the observations that are not rejected, and the blocks of samples."""
    if isinstance(study.data, Continuous):
        names, context = list(study.channels.names), MOST_PASSES * rule.half_width + 1
        return np.ones(study.subjects.size, bool), recording_blocks(study.data, names, context)
    (keep,) = compute(kept(study.data), what="Rejecting")
    return keep, epoch_blocks(study.data, keep)


def _cell_tallies(study: StateStudy, labelled: BackFit) -> np.ndarray:
    if not any(each.any() for each in labelled.labelled):
        raise ErpflowError("every sample is flat, missing or rejected.", "Check the data.")
    cell_of, _, levels = study.cells()
    sums = segmentation.empty_tally(levels.size, labelled.sums.shape[1])
    np.add.at(sums, cell_of, labelled.sums)
    return sums


def _add_coords_and_attrs(
    result: xr.Dataset, study: StateStudy, attrs: dict[str, Any]
) -> xr.Dataset:
    """Add the study's coordinates and the attributes to the result.

    The coordinates are added last, so that a user's label is renamed if an output has its name.
    """
    taken = {*map(str, result.variables), "trace", "candidate", "measure"}
    attrs = attrs | {"sampling_rate": study.rate, "continuous": study.continuous}
    return result.assign_coords(study.coordinates(taken)).assign_attrs(attrs)


def _measure_variables(study: StateStudy, sums: np.ndarray, with_onsets: bool) -> dict[str, Any]:
    """Return the measures of each cell. Onsets and offsets have a meaning only in averages."""
    values = segmentation.measures(sums, study.rate, len(study.channels), study.start)
    n, power, explained = segmentation.totals(sums)
    return {
        name: (("cell", "state"), values[:, row])
        for row, name in enumerate(MEASURES)
        if with_onsets or row > 1
    } | {
        "transition": (("cell", "state", "next_state"), segmentation.transitions(sums)),
        "cell_r2": ("cell", explained / np.where(power > 0, power, np.nan)),
        "cell_seconds": ("cell", n / study.rate),
    }


def _state_coordinates(names: list[str]) -> dict[str, Any]:
    return {
        "state": np.arange(len(names)),
        "next_state": np.arange(len(names)),
        "state_name": ("state", np.array(names, dtype=object)),
    }


def _unused_state_warnings(sums: np.ndarray, known: list[str]) -> list[str]:
    names = [known[state] for state in np.flatnonzero(~sums.any(axis=(0, 2)))]
    if not names:
        return []
    return [f"No sample belongs to state {listing(names)}: there may be too many states."]


def _history_sentence(study: StateStudy, rule: Rule, found: Maps, by: str) -> str:
    where = study.channels_text
    if study.referenced:
        where += " referenced to their average"
    if isinstance(study.data, xr.Dataset):
        where += f" ({milliseconds(*study.data[TIME].values[[0, -1]])})"
    smoothing = "without smoothing"
    if rule.half_width:
        smoothing = f"smoothing the labels over {counted(rule.half_width, 'sample')} on each side "
        smoothing += f"({1000 * rule.half_width / study.rate:.3g} ms) "
        smoothing += f"with a penalty of {rule.penalty:.4g} per sample"
    return (
        f"{found.text}, on {where}, {'keeping' if rule.signed else 'ignoring'} polarity."
        f"{found.sequel} They were back-fitted "
        f"to each {'recording' if study.continuous else 'epoch'}, {smoothing}, and measured "
        f"for each subject and {by}.{study.pooling_text(by)}"
        f"{labelling.rule_sentences(rule, study)}"
    )
