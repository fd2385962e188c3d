"""Write a methods section from the histories of the stored steps."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from erpflow.core.citations import GRAMFORT, Citation
from erpflow.core.dataset import NOT_JACKKNIFED, REASONS
from erpflow.core.errors import counted, listing
from erpflow.core.kinds import details_of
from erpflow.engine.tables import labels
from erpflow.engine.tables.accounting import (
    ALL_CONDITIONS,
    REMOVED_BY,
    Chosen,
    accounting_table,
    chosen_part,
    count_noun,
    has_accounts,
    missing_subjects,
    trial_losses,
)
from erpflow.engine.tables.quality import channels_table
from erpflow.engine.tables.reading import load_step, step_names
from erpflow.ops.exclusions import excluded_subjects
from erpflow.ops.families import split
from erpflow.ops.history_text import channels_text, chosen_text, sites_text
from erpflow.ops.inference.result import counts_coefficients
from erpflow.ops.tally import INCOMPLETE, has_separate_conditions
from erpflow.report.accounts import describe_exclusions
from erpflow.report.cells import describe_lack, without_sites
from erpflow.report.chance_wording import with_chance
from erpflow.report.findings_types import Summary
from erpflow.report.measure_wording import describe_df, sphericity_correction
from erpflow.report.prose import common_length, nearest_path, to_first_person, with_starting_point
from erpflow.report.spectral_wording import against_baseline
from erpflow.report.summary import (
    describe_doubts,
    summarise,
    summarise_steps,
    tested_channels,
    tests_nothing,
    trial_counts,
)

FILES = ("methods.txt", "references.bib")
_REGION_GAP = re.compile(r"For subject (.+?), the region is (the mean of .+?\(marked bad\))")
_REJECTIONS = set(REASONS) - {NOT_JACKKNIFED}
_LIBRARY_NAMES = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "mne": "MNE-Python"}


@dataclass(frozen=True)
class MethodsText:
    """A methods section with the works that it cites."""

    paragraphs: list[str]
    """The text, as one string per paragraph."""
    references: list[Citation]
    """The cited works, in alphabetical order."""

    @property
    def bibtex(self) -> str:
        """Return the references as the text of a BibTeX file."""
        return "\n\n".join(each.bibtex for each in self.references) + "\n"


def methods_text(
    tree: xr.DataTree, provenance: Mapping[str, Any], summaries: list[Summary] | None = None
) -> MethodsText:
    """Return the methods section of a run, without the names of its steps.

    The first paragraph follows the first step from the files. Each later one says where it leaves
    an earlier path, or else continues the paragraph before it. The last one names the software.
    A caller that already has the steps' `summaries` may pass them.
    """
    steps = {name: load_step(tree, name) for name in step_names(tree)}
    numbers = _analysis_numbers(summarise_steps(steps) if summaries is None else summaries)
    paragraphs, cited, reported = list[str](), {GRAMFORT}, set[str]()
    paths: list[list[str]] = []
    previous: xr.Dataset | None = None
    for name, step in steps.items():
        history = list(step.attrs["history"])
        earlier = list(previous.attrs["history"]) if previous is not None else []
        is_first_signal = (
            paths == [earlier] and previous is not None and previous.attrs["kind"] == "signal"
        )
        continues = bool(earlier) and history[: len(earlier)] == earlier and not is_first_signal
        path = nearest_path(history, paths)
        start = len(earlier) if continues else common_length(history, path)
        told = _as_far_as_done(history[start:], step)
        sentences = [to_first_person(_with_tested_channels(s, step), step) for s in told]
        sentences = [with_chance(_with_region_gaps(s, step), step) for s in sentences]
        sentences = [against_baseline(s, step) for s in sentences]
        if sentences and start and not continues:
            sentences[0] = with_starting_point(sentences[0], path, start, path != paths[0], paths)
        for describe in (
            _describe_missing,
            *(details.methods for details in details_of(step) if details.methods),
            _describe_interpolation,
            describe_exclusions,
            _describe_rejections,
        ):
            if (text := describe(step)) and text not in reported:
                sentences.append(text)
                reported.add(text)
        if sentences:
            sentences += [
                *_describe_sample(step),
                *_describe_sphericity(step),
                *describe_doubts(step),
            ]
            if name in numbers:
                sentences.append(f"This is analysis {numbers[name]} of the results.")
            if continues:
                sentences.insert(0, paragraphs.pop())
            paragraphs.append(" ".join(sentences))
            paths, previous = [*paths, history], step
        cited |= set(map(Citation.from_stored, step.attrs.get("references", ())))
    paragraphs = [
        text
        for place, text in enumerate(paragraphs)
        if not any(later.startswith(f"{text} ") for later in paragraphs[place + 1 :])
    ]
    versions = provenance["versions"]
    libraries = ", ".join(
        f"{title} {versions[key]}" for key, title in _LIBRARY_NAMES.items() if key in versions
    )
    paragraphs.append(
        f"The analysis was made with erpflow {provenance['erpflow']}, on {libraries} ({GRAMFORT.short})."
    )
    return MethodsText(
        paragraphs, sorted(cited, key=lambda each: (each.short.casefold(), each.title))
    )


def write_methods(folder: Path, tree: xr.DataTree) -> None:
    """Write `methods.txt`, with the methods, findings and references, and `references.bib`."""
    summaries = [each for each in summarise(tree) if each.all_verdicts]
    text = methods_text(tree, json.loads((folder / "provenance.json").read_bytes()), summaries)
    numbers = _analysis_numbers(summaries)
    results = ["\n".join(_result_lines(each, numbers.get(each.step))) for each in summaries]
    parts = ["METHODS", *text.paragraphs]
    if warnings := _warning_lines(tree, numbers):
        parts += ["WARNINGS", "Settle or report each of these before you publish.", *warnings]
    if results:
        parts += ["RESULTS", *results]
    parts += ["REFERENCES", *(each.full for each in text.references)]
    for name, content in zip(FILES, ("\n\n".join(parts) + "\n", text.bibtex), strict=True):
        (folder / name).write_text(content, encoding="utf-8")


def _analysis_numbers(summaries: list[Summary]) -> dict[str, int]:
    """Number the steps that have findings, if there are several, so that they need no names."""
    steps = [summary.step for summary in summaries if summary.all_verdicts]
    return {step: number for number, step in enumerate(steps, 1)} if len(steps) > 1 else {}


def _warning_lines(tree: xr.DataTree, numbers: Mapping[str, int]) -> list[str]:
    """Return each warning once. If there are several analyses, it names those that it concerns."""
    steps_of: dict[str, list[str]] = {}
    for name in step_names(tree):
        for warning in tree[name].attrs.get("warnings", ()):
            steps_of.setdefault(warning, []).append(name)
    if not numbers:
        return list(steps_of)
    lines = []
    for warning, steps in steps_of.items():
        own = sorted(numbers[name] for name in steps if name in numbers)
        one, many = ("Analysis", "Analyses") if own else ("Step", "Steps")
        lines.append(
            f"{one if len(own or steps) == 1 else many} {listing(own or steps, 300)}: {warning}"
        )
    return lines


def _with_region_gaps(sentence: str, step: xr.Dataset) -> str:
    """Add to the sentence on a region's mean which subjects had only some of its channels."""
    if not sentence.startswith("We measured") or " the mean of " not in sentence:
        return sentence
    subjects_of: dict[str, list[str]] = {}
    for warning in step.attrs.get("warnings", ()):
        if found := _REGION_GAP.match(warning):
            subjects_of.setdefault(found[2], []).append(found[1])
    gaps = (
        f" For subject{'s' if len(own) > 1 else ''} {listing(own, 300)}, the region was {gap}."
        for gap, own in subjects_of.items()
    )
    return sentence + "".join(gaps)


def _result_lines(summary: Summary, number: int | None) -> list[str]:
    lead, *rest = (line.removeprefix(f"{summary.step}: ") for line in summary.sentences())
    return [f"Analysis {number}: {lead}" if number else lead, *rest]


def _as_far_as_done(history: list[str], step: xr.Dataset) -> list[str]:
    """Leave out the effect sizes and corrections of a test that had nothing to test."""
    tests = [place for place, sentence in enumerate(history) if sentence.startswith("Tested ")]
    return history[: tests[-1] + 1] if tests and tests_nothing(step) else history


def _with_tested_channels(sentence: str, step: xr.Dataset) -> str:
    """Count only the channels that could be tested, which a lazy test did not know yet."""
    if "statistic" not in step or "channel" not in step["statistic"].dims:
        return sentence
    tested, every = tested_channels(step), labels(step, "channel")
    if len(tested) == len(every) or "Tested " not in sentence:
        return sentence
    among = json.loads(step.attrs.get("montage", "{}")) or every
    if not tested:
        opening = sentence.partition(": ")[0].replace("Tested ", "We could not test ", 1)
        return f"{opening}, as the data was marked bad, flat or missing."
    where = f"at {channels_text(step)}"
    before, found, after = sentence.rpartition(where if where in sentence else sites_text(step))
    if not found:
        return sentence
    lost = listing((name for name in every if name not in tested), 300)
    return (
        f"{before}at {chosen_text(tested, among)}{after} {lost} could not be tested, being marked "
        "bad, flat or missing."
    )


def _describe_interpolation(step: xr.Dataset) -> str:
    log = channels_table(step)
    if (done := log[log["action"] == "interpolated"]).empty:
        return ""
    most = done.groupby("recording").size()
    return (
        f"In all, {counted(len(done), 'channel')} of {counted(len(most), 'recording')} had to be "
        f"interpolated (at most {most.max()} in one)."
    )


def _describe_missing(step: xr.Dataset) -> str:
    if not (missing := missing_subjects(step)):
        return ""
    return f"Recordings of {counted(len(missing), 'listed subject')} were missing ({listing(missing, 100)})."


def _describe_rejections(step: xr.Dataset) -> str:
    trials, noun = trial_counts(step).sort_values("condition", kind="stable"), count_noun(step)
    trials = trials[~trials["subject"].isin(list(excluded_subjects(step)))]
    if trials.empty or (counts_coefficients(step) and not has_accounts(step)):
        return ""
    kept = int(trials["kept"].sum())
    reasons = {
        c.partition(": ")[2]: int(trials[c].sum()) for c in trials if c.startswith("dropped: ")
    }
    if (aside := f"dropped: {NOT_JACKKNIFED}") in trials:
        trials = trials[~trials["subject"].isin(trials.loc[trials[aside] > 0, "subject"])]
    choice = among = ""
    if has_accounts(step):
        kept, reasons = trial_losses(step)
        chosen = chosen_part(step)
        choice = _describe_choice(chosen)
        among = " in the compared conditions" if chosen.only_compared else ""
        if "overlap_counts" in step:
            among += " (a trial that is in several conditions counts once in each)"
        trials = trials[trials["used"]] if INCOMPLETE in reasons else trials
        if counts_coefficients(step):
            table = accounting_table(step).rename(columns={"used": "kept"})
            trials = table[(table["condition"] != "") & (table["kept"] > 0)]
    dropped = sum(reasons.values())
    lost = "none was rejected in this analysis"  # the files may have been cleaned before
    if dropped:
        why = "; ".join(f"{_reason_text(reason)}: {n:,}" for reason, n in reasons.items() if n)
        verb = "rejected" if {r for r, n in reasons.items() if n} <= _REJECTIONS else "left out"
        lost = (
            f"{dropped:,} ({dropped / (kept + dropped):.1%}) {'was' if dropped == 1 else 'were'} "
            f"{verb} ({why})"
        )
    start = f"{choice}Of {'their ' if choice else ''}{counted(kept + dropped, noun)}{among}, {lost}"
    trials = without_sites(step, trials)
    has_levels = not set(trials["condition"]) <= {"all", ALL_CONDITIONS}

    def where(condition: object) -> str:
        return f" in {condition}" if has_levels else ""

    if trials.empty:
        return f"{start}."
    if trials["subject"].nunique() == 1:
        left = listing((f"{row.kept:,}{where(row.condition)}" for row in trials.itertuples()), 24)
        return f"{start}, leaving {left}."
    each = trials.groupby("condition")["kept"].agg(["mean", "min", "max"])
    if (each["min"] == each["max"]).all():
        left = listing((f"{n:,}{where(condition)}" for condition, n in each["min"].items()), 24)
        return f"{start}, leaving {left} per subject."
    left = listing(
        (f"{r.mean:.1f} ({r.min} to {r.max}){where(r.Index)}" for r in each.itertuples()), 24
    )
    return f"{start}, leaving on average {left} per subject."


def _describe_choice(chosen: Chosen) -> str:
    """Return a sentence, with a space after it, if only some subjects or conditions were chosen."""
    counts = {"subject": chosen.subjects, "condition": chosen.conditions}
    parts = [f"{n:,} of the {counted(of, noun)}" for noun, (n, of) in counts.items() if n < of]
    return f"We chose {' and '.join(parts)}. " if parts else ""


def _reason_text(reason: str) -> str:
    """Return a reason for a loss without the name of an operator, which a paper's reader lacks."""
    if not reason.startswith(REMOVED_BY):
        return reason
    return "not selected" if reason == f"{REMOVED_BY}select" else "not used by a later step"


def _describe_sample(step: xr.Dataset) -> Iterator[str]:
    trials = trial_counts(step)
    if (
        step.attrs.get("sampling_unit") == "subject"
        and not trials.empty
        and not tests_nothing(step)
    ):
        n, lacking = trials.loc[trials["used"], "subject"].nunique(), _lacking(step, trials)
        total = trials["subject"].nunique() + len(lacking)
        yield (
            f"The test was over {n:,} of {counted(total, 'subject')}."
            if n < total
            else f"The test was over {counted(n, 'subject')}."
        )
        unused = [
            f"subject {subject} ({_why_unused(step, str(subject), own)})"
            for subject, own in trials.groupby("subject", sort=False)
            if not own["used"].any()
        ] + lacking
        if unused:
            yield f"It left out {listing(unused, 24)}."


def _lacking(step: xr.Dataset, trials: pd.DataFrame) -> list[str]:
    """Name the subjects who have none of the tested coefficients, as they lack their conditions."""
    if not has_separate_conditions(step):
        return []
    subjects, conditions = step["tally_subject"].values, step["tally_condition"].values
    tested = dict.fromkeys(conditions[step["tally"].values[:, 0] > 0])
    known = {
        *trials["subject"],
        *(s for s, c in zip(subjects, conditions, strict=True) if c in tested),
    }
    why = f"no trials in {listing(tested)}"
    return [f"subject {s} ({why})" for s in dict.fromkeys(subjects) if s not in known]


def _why_unused(step: xr.Dataset, subject: str, own: pd.DataFrame) -> str:
    if subject in excluded_subjects(step):
        return "excluded, as described above"
    if any(own.filter(like=NOT_JACKKNIFED).sum()):
        return "lacking a cell of the jackknife"
    if not (empty := own["kept"] == 0).any() or any(own.filter(like="missing values").sum()):
        return "lacking a value"
    return f"no trials in {describe_lack(step, own, empty) or listing(own.loc[empty, 'condition'])}"


def _describe_sphericity(step: xr.Dataset) -> Iterator[str]:
    effects = split(step) if "epsilon" in step else ()
    corrected = [(effect, test) for effect, test in effects if sphericity_correction(test)]
    if len(corrected) > 2:
        values = xr.concat([test["epsilon"] for _, test in corrected], "effect")
        ends = dict.fromkeys(f"{float(end):.2f}" for end in (values.min(), values.max()))
        yield (
            f"In the {len(corrected)} effects that it corrected, the "
            f"{sphericity_correction(corrected[0][1])} ε was {' to '.join(ends)}."
        )
        return
    for effect, test in corrected:
        yield (f"For {effect.replace(':', ' × ')}, " if effect else "") + describe_df(test)
