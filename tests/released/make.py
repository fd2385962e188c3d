"""The record of how this folder's data was made at commit b567921. Never run it again."""

import ast
import inspect
import json
import socket
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import nbformat

from tests.released import stored, surface

PROJECT = stored.HERE.parents[1]
EXPORTING = [
    "erpflow",
    "erpflow.ops",
    "erpflow.plugins",
    "erpflow.report",
    "erpflow.report.figures",
]
DOCUMENTED = {
    "erpflow": "TCWTFeatures.fit TCWTFeatures.transform",
    "erpflow.cli": "main",
    "erpflow.core.citations": "Citation",
    "erpflow.core.computing": "compute",
    "erpflow.core.options": "Amplitude Count Distance FilePath Frequency Label Number OneOrMore "
    "Positive Probability Seed Time Whole Window",
    "erpflow.ops.registry": "operator operators told",
    "erpflow.plugins": "Summary.all_verdicts Summary.sentences Verdict.text",
}


def store_results(parent):
    for name, (command, *options) in {
        "run": ["run"],
        "calibration": ["calibrate", *stored.CALIBRATION],
    }.items():
        arguments = [command, stored.RECIPE, *options, "--no-cache", "--out", parent / name]
        subprocess.run([sys.executable, "-m", "erpflow", *arguments], check=True)
        (parent / name / "report.html").unlink()
        notebook = nbformat.read(parent / name / "report.ipynb", as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.update(outputs=[], execution_count=None)
        nbformat.write(notebook, parent / name / "report.ipynb")


def pack(parent):
    local = [str(parent), str(PROJECT), sys.prefix, f"{Path.home()}/", socket.gethostname()]
    with zipfile.ZipFile(stored.ARCHIVE, "x") as archive:
        for path in sorted(path for path in parent.rglob("*") if path.is_file()):
            content = path.read_bytes()
            if path.suffix:
                assert not [text for text in local if text.encode() in content], path
            entry = zipfile.ZipInfo(path.relative_to(parent).as_posix())
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, 9)


def names_used(source):
    """Yield what some code imports from erpflow, and the attributes that it takes from those."""
    nodes = list(ast.walk(ast.parse(source)))
    imported = {
        alias.name: f"{node.module}:{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("erpflow")
        for alias in node.names
    }
    yield from (name for name in imported.values() if not inspect.ismodule(surface.find(name)))
    for node in nodes:
        if isinstance(node, ast.Attribute) and (
            name := imported.get(getattr(node.value, "id", ""))
        ):
            owner = surface.find(name)
            yield (
                f"{owner.__name__}:{node.attr}"
                if inspect.ismodule(owner)
                else f"{name}.{node.attr}"
            )


def python_names(parent):
    from erpflow.engine.calibration import Settings

    from erpflow.io.options import DataOptions
    from erpflow.io.simulation import Simulation
    from erpflow.report import blocks

    names = {
        f"{module}:{name}" for module in EXPORTING for name in surface.find(f"{module}:__all__")
    }
    names |= {f"{module}:{name}" for module, text in DOCUMENTED.items() for name in text.split()}
    names |= {
        f"{blocks.__name__}:{name}"
        for name, function in inspect.getmembers(blocks, inspect.isfunction)
        if function.__module__ == blocks.__name__ and not name.startswith("_")
    }
    for path in (PROJECT / "notebooks").glob("*.nb.py"):
        names.update(names_used(path.read_text(encoding="utf-8")))
    for path in parent.glob("*/report.ipynb"):
        cells = nbformat.read(path, as_version=4).cells
        names.update(names_used("\n".join(c.source for c in cells if c.cell_type == "code")))
    keywords = {
        "erpflow:calibrate": list(Settings.model_fields),
        "erpflow:from_mne": ["conditions", "montage"],
        "erpflow:ground_truth": list(Simulation.model_fields),
        "erpflow:read": list(DataOptions.model_fields),
    }
    described = dict.fromkeys(names)
    for name in names:
        found = surface.find(name)
        if inspect.isfunction(found) or (inspect.isclass(found) and not issubclass(found, Warning)):
            described[name] = parameters = surface.parameters(found)
            if name.startswith("erpflow.ops:"):
                parameters[0]["kind"] = "positional_only"
            if name in keywords:
                parameters[-1]["keywords"] = keywords[name]
    return described


def write_json(name, sections):
    """Write one line for each item of each section."""
    parts = []
    for title, items in sections.items():
        lines = [f"  {json.dumps(k)}: {json.dumps(items[k])}" for k in sorted(items)]
        parts.append(f" {json.dumps(title)}: {{\n" + ",\n".join(lines) + "\n }")
    with (stored.HERE / name).open("x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(parts) + "\n}\n")


def main():
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=PROJECT, text=True)
    if not commit.startswith("b567921"):
        sys.exit("Only commit b567921 can say what it released.")
    with tempfile.TemporaryDirectory() as scratch:
        parent = Path(scratch)
        if not stored.ARCHIVE.exists():
            store_results(parent)
            pack(parent)
        for name in stored.FOLDERS:
            stored.unpack(name, parent)
        write_json("applied.json", stored.apply_models(parent / "run"))
        recipes = sorted(path.stem for path in (PROJECT / "recipes").glob("*.yaml"))
        sections = {
            "operators": surface.operator_options(),
            "recipe_keys": surface.recipe_keys(),
            "commands": surface.commands(),
            "python": python_names(parent),
            "bundled": {"recipes": recipes},
        }
        write_json("surface.json", sections)


if __name__ == "__main__":
    main()
