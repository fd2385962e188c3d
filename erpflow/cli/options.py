"""Define the arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from erpflow.core.errors import ErpflowError

Recipe = Annotated[
    str, typer.Argument(help="A YAML file, or the name of a bundled recipe such as oddball.")
]
Assignments = Annotated[
    list[str] | None, typer.Option("--param", "-p", metavar="NAME=VALUE", help="Set a parameter.")
]
ParamsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Read parameters from a YAML file.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="The number of threads. [default: one per core]")
]
Memory = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE", help="The most memory to use, such as 2GB. [default: half the machine's]"
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="The address of a dask.distributed scheduler, or `local` to start one.",
    ),
]
NoReport = Annotated[
    bool, typer.Option("--no-report", help="Store the results without rendering a report.")
]
CacheFolder = Annotated[
    Path | None,
    typer.Option(
        "--cache",
        metavar="DIR",
        help="The folder of the cache. [default: $ERPFLOW_CACHE, or the user's cache]",
    ),
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Neither read nor keep cached results.")]


def cache_choice(cache: Path | None, no_cache: bool) -> Path | bool:
    """Turn --cache and --no-cache into a folder, True for the default cache, or False for none."""
    if cache and no_cache:
        raise ErpflowError("both --cache and --no-cache are given.", "Keep one.")
    return cache or not no_cache
