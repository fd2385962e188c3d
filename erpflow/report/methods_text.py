"""A methods section, written from what the stored steps say was done."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.core.citations import GRAMFORT, Citation
from erpflow.core.errors import counted, listing
from erpflow.engine.tables.quality import channels_table, trials_table
from erpflow.engine.tables.reading import load_step, step_names
from erpflow.ops.inference.result import counts_coefficients
from erpflow.report.summary import own_cells, summarise

FILES = ("methods.txt", "references.bib")
_IRREGULAR = ("Read", "Cut", "Kept", "Took", "Made")
_NAMED = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "mne": "MNE-Python"}


@dataclass(frozen=True)
class MethodsText:
    paragraphs: list[str]
    references: list[Citation]

    @property
    def bibtex(self) -> str:
        return "\n\n".join(each.bibtex for each in self.references) + "\n"


def methods_text(tree: xr.DataTree, provenance: Mapping[str, Any]) -> MethodsText:
    """A paragraph a stored step, which leaves out what an earlier one has said."""
    paragraphs, told, cited = [], dict[str, list[str]](), {GRAMFORT}
    counts_told = set()
    for name in step_names(tree):
        step = load_step(tree, name)
        history = list(step.attrs["history"])
        shared = {other: _shared(history, earlier) for other, earlier in told.items()}
        before = max(shared, key=lambda other: shared[other], default="")
        n = shared.get(before, 0)
        sentences = [
            _spoken(sentence, step.attrs.get("design_text", "").removesuffix("."))
            for sentence in history[n:]
        ]
        if n and sentences:
            whole = n == len(told[before])
            start = (
                f"“{before}”"
                if whole
                else "the data as read"
                if n == 1
                else f"the same data as “{before}”, after its first {n} operations"
            )
            sentences.insert(0, f"The step “{name}” started from {start}.")
        for text in (_changed_channels(step), _losses(step)):
            sentences += [text] * bool(text and text not in counts_told)
            counts_told.add(text)
        paragraphs += [" ".join([*sentences, *_sample(step)])] * bool(sentences)
        told[name] = history
        cited |= set(map(Citation.from_stored, step.attrs.get("references", ())))
    versions = provenance["versions"]
    libraries = ", ".join(
        f"{title} {versions[key]}" for key, title in _NAMED.items() if key in versions
    )
    paragraphs.append(
        f"The analysis was made with erpflow {provenance['erpflow']}, on {libraries} ({GRAMFORT.short})."
    )
    return MethodsText(
        paragraphs, sorted(cited, key=lambda each: (each.short.casefold(), each.title))
    )


def write_methods(folder: Path, tree: xr.DataTree) -> None:
    """`methods.txt`, with the findings and the references, and those as BibTeX."""
    text = methods_text(tree, json.loads((folder / "provenance.json").read_bytes()))
    results = ["\n".join(each.sentences()) for each in summarise(tree) if each.all_verdicts]
    parts = ["METHODS", *text.paragraphs, *["RESULTS"] * bool(results), *results]
    parts += ["REFERENCES", *(each.full for each in text.references)]
    for name, content in zip(FILES, ("\n\n".join(parts) + "\n", text.bibtex), strict=True):
        (folder / name).write_text(content, encoding="utf-8")


def _shared(history: list[str], other: list[str]) -> int:
    pairs = enumerate(zip(history, other, strict=False))
    return next((place for place, (a, b) in pairs if a != b), min(len(history), len(other)))


def _spoken(sentence: str, design: str) -> str:
    """Operators say what they did without a subject, and end a test's sentence with its design."""
    if design:
        kind = design if design.startswith("Welch") else design[0].lower() + design[1:]
        article = "" if kind.startswith("Welch") else "an " if kind[0] in "aeiu" else "a "
        sentence = sentence.replace(f": {design}", f", by {article}{kind}")
        sentence = sentence.replace(". Tested ", ". We tested ")
    verb = sentence.partition(" ")[0].removesuffix(",")
    return (
        f"We {sentence[0].lower()}{sentence[1:]}"
        if verb.endswith("ed") or verb in _IRREGULAR
        else sentence
    )


def _changed_channels(step: xr.Dataset) -> str:
    log = channels_table(step)
    if (done := log[log["action"] == "interpolated"]).empty:
        return ""
    most = done.groupby("recording").size()
    return (
        f"In all, {counted(len(done), 'channel')} of {counted(len(most), 'recording')} had to be "
        f"interpolated (at most {most.max()} in one)."
    )


def _losses(step: xr.Dataset) -> str:
    trials = own_cells(step).sort_values("condition", kind="stable")
    if trials.empty or counts_coefficients(step):
        return ""
    kept, dropped = int(trials["kept"].sum()), int(trials["dropped"].sum())
    reasons = {
        c.partition(": ")[2]: int(trials[c].sum()) for c in trials if c.startswith("dropped: ")
    }
    lost = "none was rejected in this analysis"  # the files may have been cleaned before
    if dropped:
        why = "; ".join(f"{reason}: {n:,}" for reason, n in reasons.items() if n)
        lost = (
            f"{dropped:,} ({dropped / (kept + dropped):.1%}) {'was' if dropped == 1 else 'were'} "
            f"rejected ({why})"
        )
    if trials["subject"].nunique() == 1:
        left = listing((f"{row.kept:,} in {row.condition}" for row in trials.itertuples()), 24)
        return f"Of {counted(kept + dropped, 'trial')}, {lost}, leaving {left}."
    each = trials.groupby("condition")["kept"].agg(["mean", "min", "max"])
    if (each["min"] == each["max"]).all():
        left = listing((f"{n:,} in {condition}" for condition, n in each["min"].items()), 24)
        return f"Of {counted(kept + dropped, 'trial')}, {lost}, leaving each subject {left}."
    left = listing(
        (f"{r.mean:.1f} ({r.min} to {r.max}) in {r.Index}" for r in each.itertuples()), 24
    )
    return f"Of {counted(kept + dropped, 'trial')}, {lost}, leaving a subject on average {left}."


def _sample(step: xr.Dataset) -> Iterator[str]:
    trials = trials_table(step)
    if step.attrs.get("sampling_unit") == "subject" and not trials.empty:
        n = trials.loc[trials["used"], "subject"].nunique()
        yield (
            f"The test was over {n:,} of {counted(trials['subject'].nunique(), 'subject')}."
            if n < trials["subject"].nunique()
            else f"The test was over {counted(n, 'subject')}."
        )
