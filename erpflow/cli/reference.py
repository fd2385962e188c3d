"""Define the commands `erpflow operators` and `erpflow schema`."""

import json
from typing import Annotated

import typer

from erpflow.cli.terminal import console, print_result


def operators(
    name: Annotated[str | None, typer.Argument(help="The operator to describe.")] = None,
) -> None:
    """List the operators, or describe one with its options."""
    from rich.markdown import Markdown

    from erpflow.recipe.reference import operator_page, operator_summary

    text = operator_page(name) if name else operator_summary()
    if console().is_terminal:
        console().print(Markdown(text))
    else:
        print_result(text)


def schema() -> None:
    """Print a JSON Schema of recipes, for completion and checking in an editor."""
    from erpflow.recipe.schema import recipe_schema

    print_result(json.dumps(recipe_schema(), indent=2))
