"""Find the built-in templates of the report, and check a user's replacement for one."""

from pathlib import Path

from erpflow.core import bundled
from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.kinds import find_kind, kind_names
from erpflow.recipe.notebooks import notebook_defaults

FRAME = ("findings", "quality", "methods", "provenance")
"""These templates show the whole run. Every other one shows a single step."""
OTHER = "other"
"""This template shows a kind of result that has no template of its own."""


def template_names() -> list[str]:
    """Return the names of the templates that a recipe may replace."""
    return [*kind_names(), OTHER, *FRAME]


def built_in_template(name: str) -> Path:
    """Return the template of a kind of result, or of a section that shows the whole run."""
    if name in (*FRAME, OTHER):
        return bundled.template(name)
    if kind := find_kind(name):
        return kind.section or bundled.template(OTHER)
    if name == "overview":
        raise ErpflowError(
            "the top of the report cannot be replaced, so that no warning is lost.",
            "To open the report with your own words or notebook, list them first in `sections`.",
        )
    raise ErpflowError(f"there is no template {name!r}.", suggest(name, template_names()))


def check_template(name: str, path: Path) -> None:
    """Check that a notebook can take the place of the template `name`, without running it."""
    if "step" not in notebook_defaults(path) and name not in FRAME:
        raise ErpflowError(
            f"{path.name} has no parameter `step`, so it cannot be told which step to show.",
            'Write `step = "name"` in a cell that starts with `# %% tags=["parameters"]`, or '
            f"start from the copy that `erpflow template {name}` gives.",
        )
