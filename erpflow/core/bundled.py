"""Find the recipes and notebook templates that ship with the package."""

from pathlib import Path
from typing import Literal


def bundled_folder(name: Literal["recipes", "notebooks"]) -> Path:
    """Return the folder, which is inside an installed wheel or beside the package in a checkout."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "bundled" / name
    return installed if installed.is_dir() else package.parent / name


def template(name: str) -> Path:
    """Return the path of the bundled notebook template with this name."""
    return bundled_folder("notebooks") / f"{name}.nb.py"


def is_bundled(path: Path) -> bool:
    """Return whether a notebook template is one of erpflow's own."""
    return path.parent == bundled_folder("notebooks")
