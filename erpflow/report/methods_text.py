"""Write a methods section from the histories of the stored steps."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.core.citations import GRAMFORT, Citation
from erpflow.core.dataset import REASONS
from erpflow.core.errors import counted, listing
from erpflow.engine.tables.accounting import (
    accounting_table,
    count_noun,
    has_accounts,
    missing_subjects,
    trial_losses,
)
from erpflow.engine.tables.quality import channels_table, trials_table
from erpflow.engine.tables.reading import load_step, step_names
from erpflow.ops.inference.result import counts_coefficients
from erpflow.ops.tally import INCOMPLETE
from erpflow.report.summary import summarise, trial_counts

FILES = ("methods.txt", "references.bib")
_IRREGULAR_VERBS = (
    "Read",
    "Cut",
    "Kept",
    "Took",
    "Made",
    "Ran",
    "Did",
    "Found",
    "Built",
    "Set",
    "Put",
    "Split",
    "Left",
    "Chose",
    "Drew",
    "Gave",
)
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


def methods_text(tree: xr.DataTree, provenance: Mapping[str, Any]) -> MethodsText:
    """Return the methods section of a run, with one paragraph per stored step.

    A paragraph leaves out what an earlier one has said, and a last paragraph names the software.
    """
    paragraphs, histories, cited = [], dict[str, list[str]](), {GRAMFORT}
    counts_reported = set()
    for name in step_names(tree):
        step = load_step(tree, name)
        history = list(step.attrs["history"])
        shared = {
            other: _common_prefix_length(history, earlier) for other, earlier in histories.items()
        }
        before = max(shared, key=lambda other: shared[other], default="")
        n = shared.get(before, 0)
        sentences = [
            _to_first_person(sentence, step.attrs.get("design_text", "").removesuffix("."))
            for sentence in history[n:]
        ]
        if n and sentences:
            if n == len(histories[before]):
                start = f"“{before}”"
            elif n == 1:
                start = "the data as read"
            else:
                start = f"the same data as “{before}”, after its first {n} operations"
            sentences.insert(0, f"The step “{name}” started from {start}.")
        for describe in (_describe_missing, _describe_interpolation, _describe_rejections):
            text = describe(step)
            if text and text not in counts_reported:
                sentences.append(text)
            counts_reported.add(text)
        if sentences:
            paragraphs.append(" ".join([*sentences, *_describe_sample(step)]))
        histories[name] = history
        cited |= set(map(Citation.from_stored, step.attrs.get("references", ())))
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
    text = methods_text(tree, json.loads((folder / "provenance.json").read_bytes()))
    results = ["\n".join(each.sentences()) for each in summarise(tree) if each.all_verdicts]
    parts = ["METHODS", *text.paragraphs]
    if results:
        parts += ["RESULTS", *results]
    parts += ["REFERENCES", *(each.full for each in text.references)]
    for name, content in zip(FILES, ("\n\n".join(parts) + "\n", text.bibtex), strict=True):
        (folder / name).write_text(content, encoding="utf-8")


def _common_prefix_length(history: list[str], other: list[str]) -> int:
    pairs = enumerate(zip(history, other, strict=False))
    return next((place for place, (a, b) in pairs if a != b), min(len(history), len(other)))


def _to_first_person(sentence: str, design: str) -> str:
    """Turn a history sentence into one for a paper.

    Operators say what they did without "We", and end a test's sentence with a colon and its design.
    """
    if design:
        kind = design if design.startswith("Welch") else design[0].lower() + design[1:]
        article = "" if kind.startswith("Welch") else "an " if kind[0] in "aeiu" else "a "
        sentence = sentence.replace(f": {design}", f", by {article}{kind}")
        sentence = sentence.replace(". Tested ", ". We tested ")
    verb = sentence.partition(" ")[0].removesuffix(",")
    return (
        f"We {sentence[0].lower()}{sentence[1:]}"
        if verb.endswith("ed") or verb in _IRREGULAR_VERBS
        else sentence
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
    if trials.empty or (counts_coefficients(step) and not has_accounts(step)):
        return ""
    kept = int(trials["kept"].sum())
    reasons = {
        c.partition(": ")[2]: int(trials[c].sum()) for c in trials if c.startswith("dropped: ")
    }
    if has_accounts(step):
        kept, reasons = trial_losses(step)
        trials = trials[trials["used"]] if INCOMPLETE in reasons else trials
        if counts_coefficients(step):
            table = accounting_table(step).rename(columns={"used": "kept"})
            trials = table[(table["condition"] != "") & (table["kept"] > 0)]
    dropped = sum(reasons.values())
    lost = "none was rejected in this analysis"  # the files may have been cleaned before
    if dropped:
        why = "; ".join(f"{reason}: {n:,}" for reason, n in reasons.items() if n)
        verb = "rejected" if {r for r, n in reasons.items() if n} <= set(REASONS) else "left out"
        lost = (
            f"{dropped:,} ({dropped / (kept + dropped):.1%}) {'was' if dropped == 1 else 'were'} "
            f"{verb} ({why})"
        )
    start = f"Of {counted(kept + dropped, noun)}, {lost}"
    if trials.empty:
        return f"{start}."
    if trials["subject"].nunique() == 1:
        left = listing((f"{row.kept:,} in {row.condition}" for row in trials.itertuples()), 24)
        return f"{start}, leaving {left}."
    each = trials.groupby("condition")["kept"].agg(["mean", "min", "max"])
    if (each["min"] == each["max"]).all():
        left = listing((f"{n:,} in {condition}" for condition, n in each["min"].items()), 24)
        return f"{start}, leaving each subject {left}."
    left = listing(
        (f"{r.mean:.1f} ({r.min} to {r.max}) in {r.Index}" for r in each.itertuples()), 24
    )
    return f"{start}, leaving a subject on average {left}."


def _describe_sample(step: xr.Dataset) -> Iterator[str]:
    trials = trials_table(step)
    if step.attrs.get("sampling_unit") == "subject" and not trials.empty:
        n = trials.loc[trials["used"], "subject"].nunique()
        yield (
            f"The test was over {n:,} of {counted(trials['subject'].nunique(), 'subject')}."
            if n < trials["subject"].nunique()
            else f"The test was over {counted(n, 'subject')}."
        )
