"""Build the notebook and the HTML page for a folder of results."""

import base64
import os
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from erpflow.core.errors import ErpflowError
from erpflow.report.look import VECTORS

if TYPE_CHECKING:
    import xarray as xr
    from nbformat import NotebookNode

    from erpflow.engine.cache import Cache
    from erpflow.recipe.report import ReportOptions
    from erpflow.report.kernel import Kernel

FIGURES = "figures"


def build(
    folder: Path,
    into: Path,
    figures: Sequence[str] | None = None,
    notebooks: bool = True,
    kernel: "Kernel | None" = None,
    guard: Callable[[Collection[str]], None] | None = None,
    cache: "Cache | None" = None,
    opened: "xr.DataTree | None" = None,
) -> list[str]:
    """Execute the templates on the results in `folder`, and write the reports into `into`.

    Returns the names of the files, which `guard` may refuse before any is written. With a
    `cache`, a section whose inputs are unchanged is taken from there. A caller that has already
    opened the results may pass them as `opened`.
    """
    for name in ("results.zarr", "provenance.json", "recipe.yaml"):
        if not (folder / name).exists():
            raise ErpflowError(
                f"There is no {name} in {folder}.", "Give a folder that `erpflow run` wrote."
            )
    into.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        if cache is None:  # The kernel is surely needed, and starts during the imports below.
            from erpflow.report.kernel import Kernel

            kernel = kernel or stack.enter_context(Kernel())
            kernel.warm_up()
        import nbformat

        from erpflow.report.execution import executed_notebook
        from erpflow.report.export import export_page
        from erpflow.report.kept_sections import KeptSections
        from erpflow.report.results import Results
        from erpflow.report.sections import plan_sections

        results = Results(folder, opened)
        options = options_of(folder)
        formats = list(dict.fromkeys((options.figures or ()) if figures is None else figures))
        kept = KeptSections(cache, results, formats, options.positive) if cache else None
        sections = plan_sections(results, _relative_path(folder, into), options, notebooks)
        notebook = executed_notebook(sections, into, formats, kernel, kept)
    files = _take_figures(notebook)
    files["report.ipynb"] = (nbformat.v4.writes(notebook) + "\n").encode()
    files["report.html"] = export_page(notebook, results.title).encode()
    if guard:
        guard(files)
    _replace_files({into / name: content for name, content in files.items()})
    return list(files)


def options_of(folder: Path) -> "ReportOptions":
    """Return the `report:` options of the recipe that is stored in `folder`.

    Its sections are ignored if every step only reviews a test, as a sweep or calibration does.
    """
    from erpflow.core.kinds import is_review
    from erpflow.engine.store import open_results
    from erpflow.recipe.report import stored_report

    options = stored_report(folder / "recipe.yaml")
    steps = open_results(folder).children.values() if options.sections else ()
    if steps and all(is_review(step.dataset) for step in steps):
        return options.model_copy(update={"sections": None})
    return options


def _take_figures(notebook: "NotebookNode") -> dict[str, bytes]:
    """Move the figures' files out of the outputs, and name them after their sections."""
    found = [
        (cell.metadata.erpflow.get("section", ""), figure)
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        if (figure := output.get("data", {}).pop(VECTORS, None))
    ]
    # A figure for the paper keeps exactly the name that the recipe gives it.
    files, taken = {}, {figure["name"].casefold() for _, figure in found if figure.get("exact")}
    for section, figure in found:
        name = figure["name"]
        if not figure.get("exact"):
            stem = re.sub(r"[^\w-]+", "-", f"{section}_{name}")[:80]
            name, number = stem, 1
            while name.casefold() in taken:
                name = f"{stem}-{(number := number + 1)}"
            taken.add(name.casefold())
        for ending, content in figure["files"].items():
            files[f"{FIGURES}/{name}.{ending}"] = base64.b64decode(content)
    return files


def _relative_path(folder: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(folder.resolve(), start.resolve())).as_posix()
    except ValueError:  # no relative path leads to another Windows drive
        return folder.resolve().as_posix()


def _replace_files(contents: dict[Path, bytes]) -> None:
    """Write every file in full before any of them replaces an earlier file."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in contents}
    try:
        for path, content in contents.items():
            path.parent.mkdir(exist_ok=True)
            drafts[path].write_bytes(content)
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
