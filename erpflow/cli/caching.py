"""Define `erpflow cache`, which shows the size of the cache and prunes it."""

import math
from typing import Annotated

import typer

from erpflow.cli.options import CacheFolder
from erpflow.cli.terminal import print_result
from erpflow.core.errors import counted
from erpflow.core.quantities import parse_quantity, size_text

app = typer.Typer(help="Show the cache's size, or prune it.", rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def _default(context: typer.Context, cache: CacheFolder = None) -> None:
    context.obj = cache
    if context.invoked_subcommand is None:
        info(context)


@app.command()
def info(context: typer.Context, cache: CacheFolder = None) -> None:
    """Show where the cache is and how large it is."""
    from erpflow.engine.cache import Cache, default_cache

    place = Cache(cache or context.obj or default_cache())
    print_result(
        f"{place.root}: {size_text(place.size())} in {counted(len(place.entries()), 'result')}"
    )


@app.command()
def prune(
    context: typer.Context,
    cache: CacheFolder = None,
    keep: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Keep the most recently used results, up to this size."),
    ] = None,
    older_than: Annotated[
        float | None,
        typer.Option(metavar="DAYS", min=0, help="Remove results unused for this many days."),
    ] = None,
) -> None:
    """Remove cached results. Without --keep or --older-than, all are removed."""
    from erpflow.engine.cache import Cache, default_cache

    if keep:
        size = parse_quantity(keep, "size").value
    elif older_than is not None:
        size = math.inf
    else:
        size = 0
    age = math.inf if older_than is None else older_than * 86400
    freed = Cache(cache or context.obj or default_cache()).prune(size, age)
    print_result(f"Freed {size_text(freed)}.")
    info(context, cache)
