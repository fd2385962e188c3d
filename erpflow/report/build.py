"""From a folder of results to its notebook and page."""

import os
from pathlib import Path

from erpflow.core.errors import ErpflowError
from erpflow.report.kernel import Kernel


def build(folder: Path, into: Path) -> None:
    """Execute the templates on the results in `folder`, and write both reports into `into`."""
    for name in ("results.zarr", "provenance.json", "recipe.yaml"):
        if not (folder / name).exists():
            raise ErpflowError(
                f"There is no {name} in {folder}.", "Give a folder that `erpflow run` wrote."
            )
    into.mkdir(parents=True, exist_ok=True)
    with Kernel(into) as kernel:
        # These take seconds to import, which the kernel spends on its own imports.
        import nbformat

        from erpflow.report.export import export_page
        from erpflow.report.results import Results
        from erpflow.report.sections import assemble, plan_sections, raise_failure

        results = Results(folder)
        notebook = kernel.execute(assemble(plan_sections(results, _relative(folder, into))))
    raise_failure(notebook)
    page = export_page(notebook, results.title)
    _replace({into / "report.ipynb": nbformat.writes(notebook) + "\n", into / "report.html": page})


def _relative(folder: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(folder.resolve(), start.resolve())).as_posix()
    except ValueError:  # no relative path leads to another Windows drive
        return folder.resolve().as_posix()


def _replace(contents: dict[Path, str]) -> None:
    """Write every file in full before any takes the place of an earlier one."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in contents}
    try:
        for path, text in contents.items():
            drafts[path].write_text(text, encoding="utf-8")
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
