"""List the commands. Each imports what it needs when it runs, so that `--help` is quick."""

from typing import Annotated

import typer

from erpflow.cli import (
    caching,
    calibrating,
    exporting,
    inspect_and_new,
    reference,
    reporting,
    running,
)
from erpflow.cli.terminal import print_result
from erpflow.core.version import __version__

app = typer.Typer(
    help="Analyse event-related brain potentials statistically, from a YAML recipe to a report.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(caching.app, name="cache")


def _print_version(wanted: bool) -> None:
    if wanted:
        print_result(f"erpflow {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version number.")
    ] = False,
) -> None:
    pass


for command in (
    running.run,
    running.check,
    reporting.batch,
    calibrating.calibrate,
    inspect_and_new.inspect,
    inspect_and_new.new,
    reporting.report,
    reporting.template,
    exporting.export,
    reference.operators,
    reference.schema,
):
    app.command()(command)
