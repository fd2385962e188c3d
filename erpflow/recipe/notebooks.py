"""Read and check a user's template notebook without running any of it."""

import ast
import copy
import functools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from erpflow.core.errors import ErpflowError, errors_at_option, suggest
from erpflow.core.quantities import normalise_symbols
from erpflow.core.text import read_text

if TYPE_CHECKING:
    from nbformat import NotebookNode

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TRUTH = {"true": True, "false": False}


def read_notebook(path: Path) -> "NotebookNode":
    """Read a Python notebook in Jupyter's own format, or in one of jupytext's script formats."""
    if not path.is_file():
        raise ErpflowError(
            f"there is no notebook {path}.", "Give its path, starting from the recipe's folder."
        )
    text = read_text(path).text.lstrip("\n")  # jupytext would count empty lines as a cell.
    try:
        notebook = copy.deepcopy(_parsed(text, path.suffix.lower()[1:]))
        language = notebook.metadata.get("kernelspec", {}).get("language", "python")
    except Exception as error:  # The errors of nbformat and jupytext have no common class.
        raise ErpflowError(
            f"{path.name} is not a notebook: {str(error).splitlines()[0][:200]}",
            "Save it again from Jupyter, or write a script with `# %%` before each cell.",
        ) from None
    if str(language).casefold() != "python":
        raise ErpflowError(f"{path.name} is written in {language}.", "Reports run Python only.")
    return notebook


@functools.lru_cache(maxsize=32)
def _parsed(text: str, ending: str) -> "NotebookNode":
    import jupytext

    notebook: NotebookNode = jupytext.reads(text, ending)
    return notebook


def notebook_parameters(path: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the values given for a notebook, and return each in the type of its default."""
    with errors_at_option("notebook"):
        defaults = notebook_defaults(path)
    values = {}
    for name, value in given.items():
        with errors_at_option("parameters", name):
            if name not in defaults:
                declare = 'Give it a default in a cell that starts with `# %% tags=["parameters"]`.'
                remedy = suggest(name, defaults) if defaults else declare
                raise ErpflowError(f"{path.name} has no parameter {name!r}.", remedy)
            values[name] = _convert_like_default(value, defaults[name], f"{name} of {path.name}")
    return values


def notebook_defaults(path: Path) -> dict[str, Any]:
    """Check every cell's syntax, and return the defaults in the cell tagged `parameters`.

    A default is None if it could only be found by running code.
    """
    defaults: dict[str, Any] = {}
    for number, cell in enumerate(read_notebook(path).cells, start=1):
        if cell.cell_type != "code":
            continue
        statements = _parse_cell(cell.source, f"{path.name}, cell {number}")
        if defaults or "parameters" not in cell.metadata.get("tags", ()):
            continue
        for one in statements:
            if isinstance(one, ast.Assign | ast.AnnAssign):
                targets = one.targets if isinstance(one, ast.Assign) else [one.target]
                defaults |= {t.id: _literal(one.value) for t in targets if isinstance(t, ast.Name)}
    return defaults


def _parse_cell(source: str, place: str) -> list[ast.stmt]:
    from IPython.core.inputtransformer2 import TransformerManager

    try:
        return ast.parse(TransformerManager().transform_cell(source)).body
    except SyntaxError as error:
        raise ErpflowError(
            f"{place} is not valid Python: {error.msg}.",
            f"Correct its line {error.lineno}: {(error.text or '').strip()[:200]}",
        ) from None


def _literal(node: Any) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        return None


def _convert_like_default(value: Any, default: Any, name: str) -> Any:
    def mismatch(expected: str) -> ErpflowError:
        return ErpflowError(
            f"{name} should be {expected}, but {value!r} was found.",
            f"Change the value, or the notebook's default ({default!r}), whose type decides.",
        )

    if value is None:
        return None
    if isinstance(default, list | tuple) or (default is None and isinstance(value, list | tuple)):
        items = value if isinstance(value, list | tuple) else [value]
        example = default[0] if default and len({type(item) for item in default}) == 1 else None
        return [_convert_like_default(item, example, name) for item in items]
    if isinstance(value, Mapping) and (default is None or isinstance(default, dict)):
        return {
            str(k): _convert_like_default(v, (default or {}).get(k), name) for k, v in value.items()
        }
    if isinstance(default, dict):
        raise mismatch("a mapping")
    if isinstance(value, list | tuple | Mapping):
        raise mismatch("one value")
    if isinstance(default, str):
        return str(value)
    text = normalise_symbols(str(value))
    is_number = _NUMBER.fullmatch(text) and math.isfinite(float(text))
    if isinstance(default, bool):
        if text.casefold() not in _TRUTH:
            raise mismatch("true or false")
        return _TRUTH[text.casefold()]
    if not isinstance(default, int | float) and (not is_number or re.match(r"0\d", text)):
        return _TRUTH.get(text.casefold(), str(value))
    if not is_number:
        raise mismatch("a number")
    is_whole = text.lstrip("+-").isdigit() and not isinstance(default, float)
    return int(text) if is_whole else float(text)
