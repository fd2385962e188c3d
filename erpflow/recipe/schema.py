"""Derive a JSON Schema of recipes from the operators' declarations, for use in editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from erpflow.ops.registry import operators
from erpflow.recipe.plan import RecipeKeys

_PARAMETER = {"type": "string", "pattern": r"\$"}
_COLUMN = {"$ref": "#/$defs/FromColumn"}


def recipe_schema() -> dict[str, Any]:
    """Return the JSON Schema of a recipe, with the options of every installed operator."""
    models: list[Any] = [RecipeKeys, *(operator.options for operator in operators().values())]
    references, schema = models_json_schema([(model, "validation") for model in models])
    calls = {
        name: {
            "anyOf": [references[op.options, "validation"], {"type": "null"}],
            "description": op.text,
        }
        for name, op in operators().items()
    }
    entry = {
        "type": "object",
        "properties": {"from": {"type": "string", "description": "The step to read."}, **calls},
        "additionalProperties": False,
        "minProperties": 1,
        "maxProperties": 1,
    }
    recipe = schema["$defs"].pop(RecipeKeys.__name__)
    recipe["properties"]["steps"]["additionalProperties"] = {
        "type": "array",
        "items": {"anyOf": [{"enum": list(operators())}, entry]},
        "orOne": True,
    }
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    with_columns = {
        f"#/$defs/{name}"
        for name, group in schema["$defs"].items()
        if _COLUMN["$ref"] in str(group)
    }
    return head | _allow_short_forms(recipe | schema, with_columns) | {"title": "erpflow recipe"}


def _allow_short_forms(schema: Any, with_columns: set[str]) -> Any:
    """Make a schema allow the short forms, and a parameter in place of any option.

    `with_columns` refers to the mappings whose short form may be a value per subject.
    """
    if isinstance(schema, list):
        return [_allow_short_forms(item, with_columns) for item in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {
        key: value if key == "default" else _allow_short_forms(value, with_columns)
        for key, value in schema.items()
    }
    if "properties" in schema:
        schema["properties"] = {
            name: _any_of(s, _PARAMETER) for name, s in schema["properties"].items()
        }
    if isinstance(schema.get("items"), dict):
        schema["items"] = _any_of(schema["items"], _PARAMETER)
    if schema.pop("orOne", False):
        return _any_of(schema, schema.get("items") or schema["additionalProperties"])
    if schema.pop("orName", False):
        return _any_of(schema, {"type": ["string", "number", "boolean"]})
    if schema.pop("orValues", False):
        schema = _any_of(schema, _COLUMN) if schema.get("$ref") in with_columns else schema
        return _any_of(schema, {"not": {"type": "object"}})
    return schema


def _any_of(schema: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    outer = {key: schema[key] for key in ("description", "default") if key in schema}
    return outer | {"anyOf": [{k: v for k, v in schema.items() if k not in outer}, other]}
