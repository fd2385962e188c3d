"""Draft a commented recipe that runs without changes, for `erpflow new`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import as_text, is_brain, kept
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.options import validated
from erpflow.io.channels.resolve import channels_of
from erpflow.io.continuous import Continuous, label_table
from erpflow.io.description import channels_in
from erpflow.io.options import DataOptions
from erpflow.io.search.survey import study_of
from erpflow.io.study import Input, Study
from erpflow.recipe import draft_cleaning as cleaning
from erpflow.recipe import draft_design as design
from erpflow.recipe.draft_files import Source, find_source
from erpflow.recipe.draft_hints import with_hints
from erpflow.recipe.draft_text import Line, Parameter, recipe_text, relative_to

_SOURCES = ("files", "bids", "simulate")
_SIMULATION = {
    "subjects": 12,
    "trials": {"target": 30, "standard": 90},
    "artefacts": 0.05,
    "components": {"P3": {"latency": "400 ms", "width": "200 ms", "amplitude": {"target": "6 uV"}}},
}
_LEAST_PLACED_SHARE = 0.8


class Draft(NamedTuple):
    """Hold a drafted recipe and the assumptions behind it."""

    text: str
    """The recipe, as YAML."""
    assumptions: list[str]
    """The assumptions to tell the user at once. The recipe's comments state them too."""


def draft_recipe(path: Path, arguments: Sequence[str], given: Mapping[str, Any]) -> Draft:
    """Draft a recipe that will be saved at `path`, for the recordings that `arguments` name.

    `given` holds keys of `data:`, which are kept as they are. If no recordings are named, the
    recipe simulates its data.
    """
    source = find_source(arguments, given)
    if not source.lines and not given.keys() & set(_SOURCES):
        comment_text = "Simulated data. For recordings, use `erpflow new FILE --from PATTERN`."
        source.lines.append(Line("simulate", _SIMULATION, comment_text))
    if arguments and "files" in given:
        raise ErpflowError("both --from and -d files are given.", "Keep one.")
    data = _with_given(source.lines, given)
    study = study_of(_keys(data), source.subjects)
    inputs = _inputs(study, source)
    _check_kinds(inputs)
    data += _exclude_unshared_channels(inputs, data)
    if "conditions" not in given:
        events = [label for each in inputs for label in _conditions_in(each)]
        data.append(design.conditions_line(events, isinstance(inputs[0].data, Continuous)))
    data = list({line.name or line.comment: line for line in data}.values())
    inputs = _inputs(study_of(_keys(data), source.subjects), source)
    steps = _steps([each for each in inputs if _conditions_in(each)], source)

    folder = path.absolute().parent
    portable = [
        line if line.name == "conditions" else line._replace(value=relative_to(folder, line.value))
        for line in data
    ]
    assumed = [line.comment for line in data if line.name == "files" and line.comment]
    text = recipe_text(path.stem, portable, with_hints(steps), source.subjects)
    return Draft(text, list(dict.fromkeys([*assumed, *source.left_out, *study.warnings])))


def _keys(data: list[Line]) -> dict[str, Any]:
    return {line.name: line.value for line in data if line.name}


def _with_given(lines: list[Line], given: Mapping[str, Any]) -> list[Line]:
    """Add the user's keys to the lines. Validating the keys makes their paths absolute."""
    found = _keys(lines)
    options = validated(DataOptions, {**given, **found})
    normalised = options.model_dump(mode="json", exclude_unset=True)
    return [*lines, *(Line(name, normalised[name]) for name in given if name not in found)]


def _inputs(study: Study, source: Source) -> list[Input]:
    return [
        each
        for each in study.inputs
        if all(str(each.entry.labels[name]) in values for name, values in source.only.items())
    ]


def _conditions_in(recording: Input) -> list[str]:
    if isinstance(recording.data, Continuous) and recording.data.recordings[0].events.empty:
        return []
    return list(as_text(label_table(recording.data)["condition"]))


def _check_kinds(inputs: list[Input]) -> None:
    examples = {each.entry.header.kind: each.entry.name for each in inputs}
    if len(examples) > 1:
        raise ErpflowError(
            "the recordings are of several kinds: "
            f"{listing(f'{kind} in {name}' for kind, name in examples.items())}.",
            "Narrow the pattern to files of one kind.",
        )
    if not any(map(_conditions_in, inputs)):
        raise ErpflowError(
            f"there are no events in {listing((each.entry.name for each in inputs), 4)}, so no "
            "trials can be cut and there is no ERP to analyse.",
            "`erpflow inspect` shows what a file holds. If a channel carries the triggers, name "
            "it with -d trigger=NAME; otherwise export the recording with its markers.",
        )


def _exclude_unshared_channels(inputs: list[Input], data: list[Line]) -> list[Line]:
    tables = [channels_in(each) for each in inputs]
    seen = Counter(pair for t in tables for pair in zip(t.names, t.types, strict=True))
    unshared = [name for (name, kind), n in seen.items() if n < len(tables) and is_brain([kind])[0]]
    if not unshared:
        return []
    if not any(n == len(tables) and is_brain([kind])[0] for (_, kind), n in seen.items()):
        raise ErpflowError(
            f"the recordings ({listing((each.entry.name for each in inputs), 4)}) have no brain "
            "channel in common.",
            "Narrow the pattern to the files of one study.",
        )
    names = list(dict.fromkeys([*(_keys(data).get("exclude") or ()), *unshared]))
    return [Line("exclude", names, "Not every recording has these channels.")]


def _steps(inputs: list[Input], source: Source) -> dict[str, list[Line]]:
    epoching = cleaning.epoching_lines(inputs)
    parts = [cleaning.apply_lines(each.data, epoching) for each in inputs]
    labels = pd.concat([label_table(part)[np.asarray(kept(part))] for part in parts])
    if labels.empty:
        raise ErpflowError(
            "the files mark every trial as rejected.",
            "Export them again without those marks, or mark fewer.",
        )
    ranges = cleaning.sample_ranges(parts)
    comment_text = "The pattern also matches files that were not asked for."
    chain = [Line("select", {"where": source.only}, comment_text)] if source.only else []
    chain += [*cleaning.bad_channel_lines(inputs), *epoching, cleaning.baseline_line(parts[0])]

    chosen = design.choose_comparison(
        labels, [name for each in inputs for name in each.entry.labels]
    )
    by = chosen.by if chosen else "condition"
    if inputs[0].entry.header.kind != "averages":
        sizes = Counter(as_text(labels[by]))
        fewest = min(sizes[level] for level in (chosen.levels if chosen else sizes))
        chain.append(cleaning.rejection_line(ranges, fewest))
    average = Line("average", None if by == "condition" else {"by": ["subject", by]})
    types = _testable_types(parts[0], ranges)
    if not chosen or not types:
        if types:
            n = design.FEWEST_UNITS
            cause = f"it takes {n} subjects, or one subject with {n} trials per condition"
        else:
            cause = "no brain channel has a signal; see `channel_types`"
        return {"erps": [*chain, average, Line("", comment=f"No test: {cause}.")]}

    steps, tested = {"erps": [*chain, average]}, Line("from", "erps")
    if len(set(as_text(labels["subject"]))) == 1:
        steps = {"trials": chain, "erps": [Line("from", "trials"), average]}
        comment_text = "One subject: the test is over trials, and says nothing of other people."
        tested = Line("from", "trials", comment_text)
    others = [name for name in design.factors(labels) if name != by]
    for kind in types:
        name = "effect" if len(types) == 1 else f"effect_{kind}"
        steps[name] = [tested, *_test_lines(parts, chosen, kind, others)]
    return steps


def _testable_types(part: xr.Dataset, ranges: pd.DataFrame) -> list[str]:
    channels = channels_of(part)
    units_with_signal = [unit for unit in ranges if (ranges[unit] > 0).any()]
    usable = is_brain(channels.types) & ~channels.bad & np.isin(channels.units, units_with_signal)
    return list(dict.fromkeys(channels.types[usable]))


def _test_lines(
    parts: list[xr.Dataset], chosen: design.Comparison, kind: str, others: list[str]
) -> list[Line]:
    """Return the lines that test one type of channel, since a statistic never mixes units."""
    everything = channels_of(parts[0])
    options = {"contrast": chosen.contrast}
    if chosen.by != "condition":
        options["by"] = chosen.by
    if window := cleaning.window_after_onset(parts[0]):
        options["window"] = window
    if len(set(everything.types[is_brain(everything.types)])) > 1:
        options["types"] = kind
    comment_text = "Assumed: this is the contrast of interest."
    if len(chosen.levels) == 1:
        comment_text = "No two conditions can be compared, so this one is tested against zero."
    if others:
        comment_text += (
            f" To compare the levels of another label ({listing(others)}), write two of them as the "
            f"contrast and add `by: {others[0]}`. If the test starts from averages, `average` then "
            f"needs `by: [subject, {others[0]}]`."
        )

    lines = [Line("ttest", options, comment_text)]
    correct = {"methods": ["cluster", "tmax", "fdr_bh"], "alpha": Parameter("$alpha")}
    comment_text = (
        "Keep one method. If you choose after seeing the results, its error rate is not valid."
    )
    channels = everything.take(everything.types == kind)
    placed = cleaning.has_positions(channels)
    if placed.mean() < _LEAST_PLACED_SHARE:
        correct["neighbours"] = "none"
        if len(channels) > 1:
            comment_text += (
                " Positions are lacking, so clusters form over time alone; see `montage`."
            )
    elif not placed.all():
        unplaced = {"exclude": list(channels.names[~placed])}
        lines.insert(0, Line("select", unplaced, "Clusters need positions, and these have none."))
    return [*lines, Line("correct", correct, comment_text)]
