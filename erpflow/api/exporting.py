"""Export finished results, or data in Python, without running a recipe."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr

from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.engine.edited_files import keep_edited_files
from erpflow.engine.exports.writing import EXPORTS, stems_of, write_export
from erpflow.engine.publishing import (
    check_destination,
    files_in,
    finish_interrupted,
    record_files,
    recorded_files,
)
from erpflow.engine.running import explain_disk_errors
from erpflow.engine.scratch import working_folder
from erpflow.engine.store import STORE, open_results
from erpflow.engine.tables.reading import step_names
from erpflow.recipe.export import ExportOptions


def export_results(
    results: Path, names: Sequence[str], options: ExportOptions, out: Path | None, overwrite: bool
) -> list[Path]:
    """Export stored steps into `out`, and return the paths of the files.

    Without `out`, the files join the results. They then replace earlier exports of the same names,
    and the next run removes them, so that they never outlast the numbers that they came from.
    """
    results = results.parent if results.name == STORE else results
    with explain_disk_errors():
        finish_interrupted(results)
    tree = open_results(results)
    stems = stems_of(step_names(tree))
    for name in names:
        if name not in stems:
            raise ErpflowError(
                f"the results hold no step {name!r}.",
                f"{suggest(name, stems)} To store another step, name it under `export` or `save` "
                "in the recipe, and run again.",
            )
    steps = {name: tree[name].to_dataset() for name in names}
    if out is not None:
        return export_to(out, steps, stems, options, overwrite)
    with explain_disk_errors(), working_folder(results) as work:
        files = [f"{EXPORTS}/{name}" for name in _draft(work, steps, stems, options)]
        if not overwrite:
            check_destination(results, files)
        with keep_edited_files(results, recorded_files(results) & set(files)):
            (results / EXPORTS).mkdir(exist_ok=True)
            for name in files:
                (work / name).replace(results / name)
            record_files(results, files)
    return [results / name for name in files]


def export_to(
    folder: Path,
    steps: Mapping[str, xr.Dataset],
    stems: Mapping[str, str],
    options: ExportOptions,
    overwrite: bool,
) -> list[Path]:
    """Export data into any folder, and return the paths. Files appear once all are written."""
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise ErpflowError(f"{folder} is a file, not a folder.", "Name a folder for the files.")
    with explain_disk_errors(), working_folder(folder) as work:
        names = _draft(work, steps, stems, options)
        if not overwrite and (there := [n for n in names if os.path.lexists(folder / n)]):
            raise ErpflowError(
                f"{folder} already holds {listing(there, 4)}.",
                "Choose another folder, or replace them with --overwrite (in Python, "
                "`overwrite=True`).",
            )
        return [(work / EXPORTS / name).replace(folder / name) for name in names]


def _draft(
    work: Path, steps: Mapping[str, xr.Dataset], stems: Mapping[str, str], options: ExportOptions
) -> list[str]:
    """Write the files into a working folder, and return their names."""
    for name, data in steps.items():
        write_export(name, data, options, work / EXPORTS / stems[name])
    return sorted(files_in(work / EXPORTS))
