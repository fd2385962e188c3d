"""Write the reference of operators and recipe keys as Markdown, from their declarations."""

import inspect
import json
import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from erpflow.core.errors import ErpflowError, suggest
from erpflow.io.bids.options import Bids
from erpflow.io.events.options import Trigger
from erpflow.io.events.rules import Neighbour, Rule
from erpflow.io.logs.options import Log, Participants
from erpflow.io.options import DataOptions
from erpflow.io.simulation import Simulation
from erpflow.io.simulation_parts import Burst, Component, Items, Response
from erpflow.io.tables.options import TableOptions
from erpflow.ops.inference.correction_methods import METHODS
from erpflow.ops.registry import describe_kind, operators
from erpflow.recipe.export import ExportOptions
from erpflow.recipe.paper_figure import FigureOptions, PanelOptions
from erpflow.recipe.plan import RecipeKeys
from erpflow.recipe.report import ReportOptions, SectionOptions


def operator_summary() -> str:
    """Return a Markdown table with the name and first sentence of every operator."""
    rows = [f"| `{name}` | {_first_sentence(op.text)} |" for name, op in operators().items()]
    return "\n".join(["| Operator | Does |", "|---|---|", *sorted(rows)])


def operator_page(name: str) -> str:
    """Return the Markdown that describes one operator and its options."""
    if name not in operators():
        raise ErpflowError(f"there is no operator {name!r}.", suggest(name, operators()))
    operator = operators()[name]
    takes = " or ".join(describe_kind(kind) for kind in reversed(operator.takes))
    parts = [f"## {name}", operator.text, f"Takes {takes}.", _table(operator.options)]
    if name != "correct":
        parts += _inner_tables(name, operator.options.model_json_schema())
    if name == "epoch":
        parts += ["### epoch: conditions", _table(Rule)]
        parts += ["### epoch: conditions: previous, next", _table(Neighbour)]
    if name == "correct":
        for kind, method in METHODS.items():
            parts += [f"### {kind}", inspect.getdoc(method) or "", _table(method, skip="name")]
        parts.append(
            "Every method takes `name`, which labels it in the results. "
            "Two methods of the same kind need different names."
        )
    return "\n\n".join(filter(None, parts))


def reference_page() -> str:
    """Return the whole text of docs/reference.md."""
    keys: dict[str, type[BaseModel]] = {
        "Recipe keys": RecipeKeys,
        "data": DataOptions,
        "data: bids": Bids,
        "data: conditions": Rule,
        "data: conditions: previous, next": Neighbour,
        "data: trigger": Trigger,
        "data: table": TableOptions,
        "data: participants": Participants,
        "data: design, log": Log,
        "data: simulate": Simulation,
        "data: simulate: components": Component,
        "data: simulate: bursts": Burst,
        "data: simulate: items": Items,
        "data: simulate: response": Response,
        "export": ExportOptions,
        "report": ReportOptions,
        "report: sections": SectionOptions,
        "report: sections: figure": FigureOptions,
        "report: sections: figure: panels": PanelOptions,
    }
    parts = [
        "# Reference\n\nEvery recipe key, operator and option. `make docs` generates this page.",
        operator_summary(),
        *(f"## {title}\n\n{_table(model)}" for title, model in keys.items()),
        *map(operator_page, sorted(operators())),
    ]
    return "\n\n".join(parts) + "\n"


def _first_sentence(text: str) -> str:
    return " ".join(text.partition("\n\n")[0].split()).partition(". ")[0].rstrip(".")


def _inner_tables(name: str, schema: Mapping[str, Any]) -> list[str]:
    """Return a heading and a table for each mapping that the options of an operator may hold."""
    places: dict[str, list[str]] = {}
    waiting = [schema]
    for outer in waiting:
        for option, field in outer["properties"].items():
            for group in dict.fromkeys(re.findall(r'"#/\$defs/([^"]+)"', json.dumps(field))):
                if "properties" not in schema["$defs"][group]:
                    continue
                if group not in places:
                    waiting.append(schema["$defs"][group])
                places.setdefault(group, []).append(option)
    parts = []
    for group, options in places.items():
        inner = schema["$defs"][group]
        heading = f"### {name}: {', '.join(dict.fromkeys(options))}"
        parts += [heading, " ".join(inner.get("description", "").split()), _rows(inner)]
    return parts


def _table(model: type[BaseModel], skip: str = "") -> str:
    return _rows(model.model_json_schema(), skip)


def _rows(schema: Mapping[str, Any], skip: str = "") -> str:
    rows = [
        f"| `{name}` | {_kind(field)} | {_default(field, name in schema.get('required', ()))} | "
        f"{' '.join(field.get('description', '').split())} |"
        for name, field in schema["properties"].items()
        if name != skip
    ]
    head = ["| Option | Value | Default | Meaning |", "|---|---|---|---|"]
    return "\n".join(head + rows) if rows else ""


def _default(field: Mapping[str, Any], required: bool) -> str:
    if required or field.get("default") in (None, {}, []):
        return "required" if required else ""
    return "`" + json.dumps(field["default"], ensure_ascii=False).replace('"', "") + "`"


def _kind(field: Mapping[str, Any]) -> str:
    if "enum" in field:
        return ", ".join(f"`{value}`" for value in field["enum"])
    if "kind" in field:
        return field["kind"]
    if "anyOf" in field:
        kinds = (_kind(each) for each in field["anyOf"] if each.get("type") != "null")
        return " or ".join(dict.fromkeys(kinds))
    if field.get("$ref", "").endswith("/FromColumn"):
        return "`{column: ...}`"
    if not field.keys() - {"default", "description", "title"}:
        return "any value"
    if "const" in field:
        return f"`{field['const']}`"
    if "prefixItems" in field:
        return f"[{', '.join(map(_kind, field['prefixItems']))}]"
    if field.get("type") == "array":
        item = _kind(field["items"])
        return f"{item}, or a list" if field.get("orOne") else f"list of {item}s"
    words = {
        "integer": "whole number",
        "number": "number",
        "boolean": "`true`, `false`",
        "string": "text",
    }
    return words.get(field.get("type", ""), "mapping")
