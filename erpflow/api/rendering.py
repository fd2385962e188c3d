"""Render the report of a finished run again from its folder."""

from collections.abc import Sequence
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


def user_notebooks(folder: Path) -> list[Path]:
    """Return the paths of the user's notebooks that rendering these results would run."""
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
            with working_on("Rendering the report"):
                written = build(folder, folder, figures, notebooks, guard=guard)
            endings = tuple({Path(name).suffix for name in written if name not in REPORTS})
            earlier = {n for n in recorded if n.startswith(f"{FIGURES}/") and n.endswith(endings)}
            # A notebook may write files of its own, which a run would have counted as its results.
            ran = notebooks and user_notebooks(folder)
            added = {
                name
                for name in (files_in(folder) if ran else ())
                if name not in before
                or (name in recorded and stamp([folder / name]) != before[name])
            }
            record_files(folder, {*written, *added}, earlier - set(written))
