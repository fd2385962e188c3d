"""Finds the recipes and notebook templates that ship with the package."""

from pathlib import Path
from typing import Literal


def bundled_folder(name: Literal["recipes", "notebooks"]) -> Path:
    """The folder inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "bundled" / name
    return installed if installed.is_dir() else package.parent / name
