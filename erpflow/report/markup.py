"""Make HTML from the templates in `assets/`. Every value that is put into them is escaped."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

ASSETS = Path(__file__).parent / "assets"

_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(ASSETS),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _with_code(text: str) -> Markup:
    """Escape a text, and show the parts between backticks as code."""
    return Markup(re.sub(r"`([^`\n]+)`", r"<code>\1</code>", str(escape(text))))


_templates.filters["with_code"] = _with_code


@dataclass(frozen=True)
class Block:
    """A piece of the report that a notebook can display."""

    html: Markup
    """The HTML of the piece, which is already escaped."""

    def _repr_html_(self) -> str:
        # Jupyter would otherwise typeset a label such as $x$ as a formula.
        return f'<div class="ef mathjax_ignore tex2jax_ignore">{self.html}</div>'

    def __repr__(self) -> str:
        return "<part of an erpflow report>"


def block(macro: str, **values: Any) -> Block:
    """Fill a macro of `blocks.html.j2` with these values, and return the block."""
    return Block(getattr(_templates.get_template("blocks.html.j2").module, macro)(**values))


def page(template: str, **values: Any) -> str:
    """Fill a whole template with these values, and return its HTML."""
    return _templates.get_template(template).render(**values)


def asset(name: str) -> str:
    """Return the text of a style sheet or script in `assets/`."""
    return (ASSETS / name).read_text(encoding="utf-8")


def script_json(value: object) -> str:
    """Return a value as JSON in which `<` is escaped, so that it cannot end a script element."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
