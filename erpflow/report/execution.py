"""Make a report's executed notebook, from kept sections and from those that the kernel runs."""

import zlib
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import count, pairwise, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nbformat
from nbformat import NotebookNode

from erpflow.core import bundled
from erpflow.report.cell_names import names_left, names_taken
from erpflow.report.kept_sections import KeptSections
from erpflow.report.look import READS
from erpflow.report.sections import Section, cells_of, code_cell, notebook_of, raise_failure

if TYPE_CHECKING:
    from erpflow.report.kernel import Kernel

_IDS_PER_SECTION = 1_000_000


@dataclass
class _Part:
    """A section, or a piece of one, on its way into the notebook."""

    section: Section
    piece: int = 0
    """The place of the piece within its section."""
    own_cells: list[NotebookNode] | None = None
    """The cells of a piece before they run, or None for a whole section."""
    first_id: int = 0
    """The number from which Bokeh's ids count, so that no two parts share one."""
    identity: str = ""
    """The name under which it is kept. It is empty if the section must always run."""
    cells: list[NotebookNode] = field(default_factory=list)
    """The cells that go into the notebook."""
    kept: dict[str, Any] | None = None
    """What was kept of it, unless it has to run."""

    def load(self) -> None:
        """Set the cells to those that were kept, or else to those that must run."""
        if self.kept:
            self.cells = nbformat.from_dict(self.kept["cells"])
        else:
            self.cells = self.own_cells or cells_of(self.section)


def executed_notebook(
    sections: Sequence[Section],
    into: Path,
    formats: list[str],
    kernel: "Kernel | None",
    store: KeptSections | None,
) -> NotebookNode:
    """Return the sections as one executed notebook, or raise an error that names a failed cell.

    Sections that `store` holds do not run. If it holds all, no kernel is started.
    """
    parts = [part for section in sections for part in _parts_of(section)]
    _share_out_ids(parts)
    # Other people's code can read anything, and can change anything for the sections after it.
    ours = list(takewhile(lambda part: _is_ours(part.section), parts))
    if store:
        for part in ours:
            part.identity = store.identity(part.section, part.piece, part.first_id)
            part.kept = store.find(part.identity)
    if overview := all(part.kept for part in parts) and parts[0].kept:
        for part in parts:
            part.load()
        return _joined(parts, overview["metadata"])

    from erpflow.report.kernel import Kernel

    with nullcontext(kernel) if kernel else Kernel() as running:
        running.warm_up()
        parts[0].kept = None  # The overview opens the results for all the others.
        for part in parts:
            part.load()
        if _takes_names(parts[len(ours) :], ours[1:]):
            for part in ours:
                part.kept = None
                part.load()
        notebook, marks = _to_run(parts, len(ours))
        running.execute(notebook, into, formats, bool(store) and len(ours) == len(parts))
        is_clean = not running.has_run_other_code
        running.has_run_other_code |= len(ours) < len(parts)
    if store and is_clean:
        finished = (
            (part, output.data[READS])
            for part, mark in marks
            for output in mark.outputs
            if READS in output.get("data", {}) and _shows_only_data(part)
        )
        about = {"metadata": notebook.metadata}
        is_whole = "language_info" in notebook.metadata  # It is missing if the kernel died.
        store.keep({p.identity: (r, about | {"cells": p.cells}) for p, r in finished if is_whole})
    raise_failure(notebook)
    return _joined(parts, notebook.metadata)


def _is_ours(section: Section) -> bool:
    return not section.own and (section.template is None or bundled.is_bundled(section.template))


def _parts_of(section: Section) -> list[_Part]:
    """Return a section whole, or the one on data quality in pieces that can run alone.

    Most of its figures show one step, and so can be kept while the other steps change.
    """
    if section.template != bundled.template("quality"):
        return [_Part(section)]
    cells = cells_of(section)
    code = {place: cell.source for place, cell in enumerate(cells) if cell.cell_type == "code"}

    def is_apart(cut: int) -> bool:
        taken = names_taken(source for place, source in code.items() if place >= cut)
        left = names_left(source for place, source in code.items() if place < cut)
        return taken is not None and not taken & left

    # The heading stays with the code before it, which may give it another title.
    cuts = [0, *filter(is_apart, list(code)[2 if section.before else 1 :]), len(cells)]
    return [_Part(section, n, cells[a:b]) for n, (a, b) in enumerate(pairwise(cuts))]


def _share_out_ids(parts: Sequence[_Part]) -> None:
    """Give each part its own range of ids, which seldom changes when others come or go."""
    places: set[int] = set()
    for part in parts:
        start = zlib.crc32(f"{part.section.name} {part.piece}".encode()) % 900 + 1
        places.add(place := next(place for place in count(start) if place not in places))
        part.first_id = place * _IDS_PER_SECTION


def _takes_names(later: Sequence[_Part], earlier: Sequence[_Part]) -> bool:
    """Return whether the later sections may use a variable that the earlier ones leave behind."""

    def code(parts: Sequence[_Part]) -> list[str]:
        return [cell.source for part in parts for cell in part.cells if cell.cell_type == "code"]

    others = [part for part in later if not _is_ours(part.section)]
    if not others or not any(part.kept for part in earlier):
        return False
    taken = [names_taken(code([part])) for part in others]
    left = names_left(code(earlier))
    return any(names is None or names & left for names in taken)


def _to_run(
    parts: Sequence[_Part], n_ours: int
) -> tuple[NotebookNode, list[tuple[_Part, NotebookNode]]]:
    """Return the notebook to run, and our sections in it with the cell that tells what each read.

    It shares its cells with the parts, so that these get the outputs.
    """
    marks: list[tuple[_Part, NotebookNode]] = []
    cells, previous = [], None
    for place, part in enumerate(parts):
        if part.kept:
            continue
        if place <= n_ours:
            # From the first of other people's sections, the ids count on beyond all the ranges.
            beyond = max(each.first_id for each in parts) + _IDS_PER_SECTION
            cells.append(_mark(part.first_id if place < n_ours else beyond))
            marks += [(previous, cells[-1])] if previous else []
        cells += part.cells
        previous = part if place < n_ours else None
    if previous:
        cells.append(_mark(0))
        marks.append((previous, cells[-1]))
    return notebook_of(cells), marks


def _mark(first_id: int) -> NotebookNode:
    module = "__import__('sys').modules['erpflow.report.kernel_reset']"
    return code_cell(f"{module}.next_section({first_id})", "the start of a section")


def _shows_only_data(part: _Part) -> bool:
    """Return whether nothing was printed. A warning is printed only where it first arises."""
    return all("data" in output for cell in part.cells for output in cell.get("outputs", ()))


def _joined(parts: Sequence[_Part], metadata: dict[str, Any]) -> NotebookNode:
    notebook = notebook_of([cell for part in parts for cell in part.cells])
    notebook.metadata = nbformat.from_dict(metadata)
    for number, cell in enumerate((c for c in notebook.cells if c.get("execution_count")), 1):
        for item in (cell, *(each for each in cell.outputs if "execution_count" in each)):
            item.execution_count = number
    return notebook
