"""Describe the installed erpflow in the terms of surface.json, through released names only."""

import importlib
import inspect
import json

import typer
from pydantic_core import to_jsonable_python

from erpflow.cli.commands import app
from erpflow.ops.registry import operators
from tests.support import cli


def as_json(value):
    return to_jsonable_python(value, fallback=repr)


def schema_keys(schema):
    """Return the types, literal values, default and need of each key, by its dotted path.

    A list has the path of its items, and `*` stands for a name that the user chooses.
    """
    keys = {}

    def walk(node, path, references):
        if not isinstance(node, dict) or node.get("pattern") == r"\$":
            return  # Any value may be a `$parameter`, which says nothing about this key.
        key = keys.setdefault(path, {"types": set(), "values": set()})
        types = node.get("type", [])
        if node.get("not") == {"type": "object"}:
            types = ["array", "boolean", "number", "string"]
        key["types"].update([types] if isinstance(types, str) else types)
        key["values"].update(node.get("enum", [node["const"]] if "const" in node else []))
        if (reference := node.get("$ref")) and reference not in references:
            walk(schema["$defs"][reference.rpartition("/")[2]], path, {*references, reference})
        for word in ("anyOf", "oneOf", "allOf", "prefixItems"):
            for choice in node.get(word, []):
                walk(choice, path, references)
        walk(node.get("items"), path, references)
        walk(node.get("additionalProperties"), (*path, "*"), references)
        for name, child in node.get("properties", {}).items():
            walk(child, (*path, name), references)
            if "default" in child:
                keys[*path, name]["default"] = child["default"]
            if name in node.get("required", []):
                keys[*path, name]["required"] = True

    walk(schema, (), set())
    return {
        ".".join(path): {
            k: sorted(v) if isinstance(v, set) else v for k, v in key.items() if v != set()
        }
        for path, key in keys.items()
        if path
    }


def recipe_keys():
    """Describe every key in `erpflow schema`, which includes operators and corrections."""
    outcome = cli("schema")
    assert outcome.status == 0, outcome.err
    return schema_keys(json.loads(outcome.out))


def operator_options():
    """Return the default of each operator's options, or that they are required."""
    return {
        name: {
            field.alias or option: {"required": True}
            if field.is_required()
            else {"default": as_json(field.get_default(call_default_factory=True))}
            for option, field in operator.options.model_fields.items()
        }
        for name, operator in operators().items()
    }


def commands(command=None, name="erpflow"):
    """Describe each command's arguments by their place, and its flags by every spelling."""
    command = command or typer.main.get_command(app)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    described = {}
    for each in command.params:
        facts = {"required": True} if each.required else {"default": as_json(each.default)}
        if each in arguments:
            described[f"argument {arguments.index(each) + 1}"] = facts
        else:
            facts |= {"takes_value": not each.is_flag} | (
                {"repeats": True} if each.multiple else {}
            )
            for flag in (*each.opts, *each.secondary_opts):
                described[flag] = facts | {"spellings": sorted(each.opts)}
    found = {name: described}
    for word, child in getattr(command, "commands", {}).items():
        found |= commands(child, f"{name} {word}")
    return found


def find(name):
    """Return the object that `module:attribute` names, as `from module import ...` finds it."""
    module, _, attributes = name.partition(":")
    found = importlib.import_module(module)
    for attribute in attributes.split("."):
        if inspect.ismodule(found) and not hasattr(found, attribute):
            importlib.import_module(f"{found.__name__}.{attribute}")
        found = getattr(found, attribute)
    return found


def parameters(function):
    """Return the name, the kind and any default of each parameter, in order."""
    return [
        {"name": each.name, "kind": each.kind.name.lower()}
        | ({} if each.default is each.empty else {"default": as_json(each.default)})
        for each in inspect.signature(function).parameters.values()
    ]
