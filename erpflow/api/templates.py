"""Give the user a copy of one of the report's templates."""

from pathlib import Path

from erpflow.core.errors import ErpflowError
from erpflow.recipe.notebooks import read_notebook
from erpflow.recipe.templates import built_in_template

_FORMATS = {".py": "py:percent", ".ipynb": "ipynb"}


def template_text(name: str, ending: str = ".py") -> str:
    """Return a built-in template as a script, or as a Jupyter notebook if `ending` is `.ipynb`."""
    path = built_in_template(name)
    if path.suffix == ending:
        return path.read_text(encoding="utf-8")
    import jupytext

    return str(jupytext.writes(read_notebook(path), _FORMATS[ending]))


def write_template(name: str, file: Path) -> None:
    """Write a built-in template to a file that does not exist yet."""
    if (ending := file.suffix.lower()) not in _FORMATS:
        raise ErpflowError(
            f"{file} is not the name of a notebook.", "Give a name that ends in .py or .ipynb."
        )
    text = template_text(name, ending)
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write(text)
    except FileExistsError:
        raise ErpflowError(f"{file} exists already.", "Give another name with -o.") from None
    except OSError as error:
        raise ErpflowError(
            f"{file} cannot be written: {error.strerror}.", "Give a file in a folder that exists."
        ) from None
