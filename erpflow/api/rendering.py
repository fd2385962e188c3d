"""Render the report of a finished run again from its folder."""

from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

from erpflow.core.files import stamp
from erpflow.core.options import validated
from erpflow.core.progress import working_on
from erpflow.engine.edited_files import keep_edited_files
from erpflow.engine.publishing import (
    REPORTS,
    check_destination,
    files_in,
    finish_interrupted,
    record_files,
    recorded_files,
)
from erpflow.engine.running import explain_disk_errors
from erpflow.engine.store import open_results
from erpflow.recipe.report import ReportOptions
from erpflow.report.look import PAPER_FIGURE


def user_notebooks(folder: Path) -> list[Path]:
    """Return the paths of the user's notebooks and templates that rendering these results would run."""
    from erpflow.report.build import options_of

    with explain_disk_errors():
        finish_interrupted(folder)
    open_results(folder)
    return [path for path in map(Path, options_of(folder).copies()) if path.is_file()]


def render_again(
    folder: Path, figures: Sequence[str] | None = None, notebooks: bool = True
) -> None:
    """Render the report of a finished run from its stored results.

    `figures` lists the formats in which to save figures, in place of those in the recipe. If
    `notebooks` is false, the user's own notebooks are not run. Files that the user has edited are
    kept as copies.
    """
    from erpflow.report.build import FIGURES, build

    validated(ReportOptions, {"figures": figures or None})
    with explain_disk_errors():
        finish_interrupted(folder)
        open_results(folder)
        check_destination(folder, REPORTS)
        recorded, guard = recorded_files(folder), partial(check_destination, folder)
        with keep_edited_files(folder, recorded):
            before = {name: stamp([folder / name]) for name in files_in(folder)}
            for_paper = _paper_figure_files(folder, recorded)
            with working_on("Rendering the report"):
                written = build(folder, folder, figures, notebooks, guard=guard)
            others = set(written) - {*REPORTS, *_paper_figure_files(folder, written)}
            endings = tuple({Path(name).suffix for name in others})
            earlier = {n for n in recorded if n.startswith(f"{FIGURES}/") and n.endswith(endings)}
            # A notebook may write files of its own, which a run would have counted as its results.
            ran = notebooks and user_notebooks(folder)
            added = {
                name
                for name in (files_in(folder) if ran else ())
                if name not in before
                or (name in recorded and stamp([folder / name]) != before[name])
            }
            record_files(folder, {*written, *added}, (earlier | for_paper) - set(written))


def _paper_figure_files(folder: Path, names: Collection[str]) -> set[str]:
    """Return those of these files that hold a figure which the recipe declared."""
    figures = (folder / name for name in names if Path(name).suffix == ".svg")
    mark = PAPER_FIGURE.encode()
    stems = {p.with_suffix("") for p in figures if p.is_file() and mark in p.read_bytes()}
    return {name for name in names if (folder / name).with_suffix("") in stems}
