"""Microstates of ERPs and of resting recordings."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates import citations, excerpts
from erpflow.analyses.microstates.backfit import BackFit, back_fit
from erpflow.analyses.microstates.blocks import Block, epoch_blocks, recording_blocks
from erpflow.analyses.microstates.compare import StateTest, check_refit, refit_of
from erpflow.analyses.microstates.fit import Search
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maps import Maps, applied_maps, fitted_maps
from erpflow.analyses.microstates.maths import segmentation
from erpflow.analyses.microstates.maths.segmentation import MEASURES, MOST_PASSES, Rule
from erpflow.analyses.microstates.options import (
    Smoothing,
    SmoothingOption,
    States,
    candidate_counts,
)
from erpflow.core.computing import loaded_but_bulk
from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.quantities import milliseconds
from erpflow.io.continuous import Data
from erpflow.ops.history_text import ALL_SUBJECTS
from erpflow.ops.overview import trial_counts, with_losses_named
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

_REFERENCED = "For the microstates, the signal was referenced to the average of their channels."


@operator(
    takes=("epochs", "continuous"), gives="result", lazy=False, cites=[citations.PASCUAL_MARQUI]
)
def microstates(
    data: Data,
    *,
    states: States | None = None,
    restarts: Positive = 20,
    polarity: Literal["ignore", "keep"] = "ignore",
    smoothing: SmoothingOption = True,
    fit_on: Literal["averages", "samples", "peaks"] | None = None,
    group: bool = True,
    max_samples: Positive = 100_000,
    by: Label = "condition",
    contrast: Contrast | None = None,
    resamples: Positive = 999,
    alpha: Probability = 0.05,
    seed: Seed = 0,
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
    model: ModelOption | None = None,
) -> xr.Dataset:
    """Find a few scalp maps that take turns, label every sample with one, and measure the states.

    EEG is referenced to the average of the channels used. Flat, missing and rejected samples get
    the label -1, and no segment runs across them.

    Options:
        states: How many; or a range, from which the modified cross-validation criterion chooses.
            By default, 1 to 9.
        restarts: The random starts of k-means; the best is kept.
        polarity: Whether to `ignore` a map's sign, as the paper does, or `keep` it.
        smoothing: Of the labels: `{half_width: 3, penalty: 5}`, in samples; or `false`.
        fit_on: The grand `averages` of all levels of `by` (the default for epochs), all `samples`
            (for continuous data), or the `peaks` of the GFP.
        group: Whether all subjects share one set of maps.
        max_samples: More samples or peaks than this are thinned evenly for the fit. All are labelled.
        by: The label whose levels get grand averages and measures of their own.
        contrast: `a - b`: two levels whose measures are compared by a randomisation test.
        resamples: Of that test. Maps of grand averages are fitted again for each.
        alpha: The level of that test.
        seed: Of the restarts and the relabellings. In a recipe, its `seed` by default.
        window: The times to use. By default, the whole epoch.
        channels: The channels to use. By default, the brain channels that are not marked bad.
        types: The type of channel to use. Needed where there are several, as in MEG.
        model: A `microstates` step whose maps and polarity to apply, of this recipe or of a stored
            run (`reports/study/STEP`).
    """
    stored = None if model is None else fitted_model(model, "maps", "microstates")
    pick = partial(tested_channels, channels=channels, types=types)
    if stored is not None:
        _check_beside_model(stored, polarity, states=states, channels=channels, types=types)
        pick, polarity = partial(model_channels, model=stored), stored.attrs["polarity"]
        group = "subject" not in stored.dims
    study = StateStudy.of(data, by, pick, window)
    source, rule = _fitted_on(study, fit_on), _rule(study, polarity, smoothing)
    group, timed = group or len(set(study.subjects)) == 1, source == "averages"
    counts = (
        candidate_counts(states, len(study.channels), rule.dimensions)
        if stored is None
        else range(0)
    )
    search, refits = Search(counts, restarts, seed, rule), stored is None and timed
    test = None if contrast is None else StateTest.plan(study, contrast, by, resamples, alpha, seed)
    if test:
        _check_testable(study, group, refits)
    checks_passed()

    keep, blocks = _blocks(study, rule)
    owner_of, owners = pd.factorize(
        np.full(keep.size, ALL_SUBJECTS, dtype=object) if group else study.subjects
    )
    if model is None or stored is None:
        found = fitted_maps(study, blocks, keep, owner_of, owners, search, source, max_samples)
    else:
        found = applied_maps(study, stored, owner_of, model.name, test is not None)
    labelled = back_fit(blocks, found.maps[owner_of], rule, study.continuous)
    sums, n_states = _cell_tallies(study, labelled), found.maps.shape[1]

    traces = excerpts.of_averages(study, keep, owner_of, owners, found.maps, rule) if timed else []
    traces = traces or excerpts.excerpts(study, blocks, labelled, rule, not group)
    variables, coords = excerpts.trace_variables(traces, study.start, study.rate)
    variables |= {name: ((OBSERVATION, TIME), values) for name, values in labelled.series.items()}
    variables |= _measures(study, sums, timed) | _of_owners(found, owner_of, labelled.sums, group)
    coords |= found.coords | _state_coordinates(n_states) | ({} if group else {"subject": owners})
    result = xr.Dataset(variables, coords, data.attrs)
    if isinstance(study.data, xr.Dataset):
        trials, cells = trial_counts(study.data, study.levels, study.level_of, keep)
        result = result.assign(trials).assign_coords(cells)
    sentence, warnings = _sentence(study, rule, found.text, by), study.warnings + found.warnings
    if test:
        refit = refit_of(study, keep, search, n_states) if refits else None
        tested = test.run(study, sums, refit, timed)
        sentence += tested.attrs.pop("sentence")
        warnings += tested.attrs.pop("warnings")
        result = result.assign(tested.variables).assign_attrs(tested.attrs)
    attrs = {"kind": "microstates", "polarity": polarity, "fit_on": source, "by": by}
    result = _labelled(result, study, attrs | {"applied": stored is not None} | found.attrs)
    warnings += _unused(sums)
    result = add_history(
        result, sentence, warnings=warnings, notes=[_REFERENCED] * study.referenced
    )
    return with_losses_named(loaded_but_bulk(result, "Counting trials"))


def _check_beside_model(stored: xr.Dataset, polarity: str, **settled: Any) -> None:
    for name, value in settled.items():
        if value:
            raise ErpflowError(f"the model settles the {name}.", f"Remove `{name}`.", name)
    if polarity == "keep" and stored.attrs["polarity"] != "keep":
        raise ErpflowError("the model ignores polarity.", "Remove `polarity`.", "polarity")


def _fitted_on(study: StateStudy, fit_on: str | None) -> str:
    if study.continuous and fit_on == "averages":
        remedy = "Fit on `samples` or `peaks`, or put `epoch` first."
        raise ErpflowError("continuous data has no averages.", remedy, "fit_on")
    return fit_on or ("samples" if study.continuous else "averages")


def _rule(study: StateStudy, polarity: str, smoothing: Smoothing | None) -> Rule:
    rule = Rule(len(study.channels) - study.referenced, study.referenced, polarity == "keep")
    if smoothing is None or not smoothing.penalty:
        return rule
    return replace(rule, half_width=smoothing.half_width, penalty=smoothing.penalty)


def _check_testable(study: StateStudy, group: bool, refits: bool) -> None:
    if not group:
        problem = "subjects with maps of their own share no states to compare."
        raise ErpflowError(problem, "Use `group: true`, or remove `contrast`.", "group")
    if refits:
        check_refit(study)


def _blocks(study: StateStudy, rule: Rule) -> tuple[np.ndarray, list[Block]]:
    """Which observations are kept, and their samples."""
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


def _labelled(result: xr.Dataset, study: StateStudy, attrs: dict[str, Any]) -> xr.Dataset:
    """With the study's coordinates, which come last so that they give way to every output."""
    taken = {*map(str, result.variables), "trace", "candidate", "measure"}
    attrs = attrs | {"sampling_rate": study.rate, "continuous": study.continuous}
    return result.assign_coords(study.coordinates(taken)).assign_attrs(attrs)


def _of_owners(found: Maps, owner_of: np.ndarray, sums: np.ndarray, group: bool) -> dict[str, Any]:
    _, power, explained = (np.bincount(owner_of, each) for each in segmentation.totals(sums))
    r2 = ((), explained / np.where(power > 0, power, np.nan))
    each = {"maps": (("state", CHANNEL), found.maps), "r2": r2, "r2_backfit": r2} | found.variables
    variables: dict[str, Any] = {
        name: (dims, values[0]) if group else (("subject", *dims), values)
        for name, (dims, values) in each.items()
    }
    return variables | {"n_states": ((), found.maps.shape[1])}


def _measures(study: StateStudy, sums: np.ndarray, timed: bool) -> dict[str, Any]:
    """Onsets and offsets mean something only in averages."""
    values = segmentation.measures(sums, study.rate, len(study.channels), study.start)
    n, power, explained = segmentation.totals(sums)
    return {
        name: (("cell", "state"), values[:, row])
        for row, name in enumerate(MEASURES)
        if timed or row > 1
    } | {
        "transition": (("cell", "state", "next_state"), segmentation.transitions(sums)),
        "cell_r2": ("cell", explained / np.where(power > 0, power, np.nan)),
        "cell_seconds": ("cell", n / study.rate),
    }


def _state_name(state: int) -> str:
    return chr(ord("A") + state % 26) + str(state // 26 + 1) * (state >= 26)


def _state_coordinates(n_states: int) -> dict[str, Any]:
    names = np.array([_state_name(state) for state in range(n_states)], dtype=object)
    return {
        "state": np.arange(n_states),
        "next_state": np.arange(n_states),
        "state_name": ("state", names),
    }


def _unused(sums: np.ndarray) -> list[str]:
    names = [_state_name(state) for state in np.flatnonzero(~sums.any(axis=(0, 2))).tolist()]
    return [f"No sample belongs to state {listing(names)}: there may be too many."] * bool(names)


def _sentence(study: StateStudy, rule: Rule, origin: str, by: str) -> str:
    where = study.channels_text + " referenced to their average" * study.referenced
    if isinstance(study.data, xr.Dataset):
        where += f" ({milliseconds(*study.data[TIME].values[[0, -1]])})"
    smoothing = "without smoothing"
    if rule.half_width:
        smoothing = f"smoothing the labels over {counted(rule.half_width, 'sample')} on each side "
        smoothing += f"with a penalty of {rule.penalty:g}"
    return (
        f"{origin}, on {where}, {'keeping' if rule.signed else 'ignoring'} polarity. They were back-fitted "
        f"to each {'recording' if study.continuous else 'epoch'}, {smoothing}, and measured "
        f"for each subject and {by}."
    )
