"""Shared code names no method. `make lint` checks the imports."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import erpflow

PACKAGE = Path(erpflow.__file__).parent
METHODS = re.compile(
    r"microstate|t-?cwt|(?<![a-z])(rft|glm)(?![a-z])|anova|hotelling|reject_pca|dft_filter", re.I
)
FOR_STORED_NOTEBOOKS = {"rft_listings.py", "rft_summary.py", "state_listings.py"}


@pytest.mark.parametrize("layer", ["core", "engine", "recipe", "report"])
def test_shared_code_names_no_method(layer):
    files = [p for p in (PACKAGE / layer).rglob("*") if p.suffix in (".py", ".js", ".css", ".j2")]
    named = [
        f"{path.relative_to(PACKAGE)}: {line.strip()}"
        for path in files
        if path.name not in FOR_STORED_NOTEBOOKS
        for line in path.read_text(encoding="utf-8").splitlines()
        if METHODS.search(line)
    ]
    assert files
    assert not named


@pytest.mark.parametrize(
    "first", ["plugins", "analyses.tcwt.maths.wavelets", "ops.inference.ttest"]
)
def test_any_module_may_be_imported_first_and_operators_need_no_plotting_library(first):
    program = (
        f"import sys, erpflow.{first}; from erpflow import ops; ops.microstates, ops.tcwt;"
        "print([name for name in ('holoviews', 'bokeh', 'sklearn') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
