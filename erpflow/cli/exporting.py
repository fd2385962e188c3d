"""Define the command `erpflow export`."""

from pathlib import Path
from typing import Annotated

import typer

from erpflow.cli.terminal import print_result, show_progress
from erpflow.core.errors import counted


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder with a run's results.")],
    steps: Annotated[list[str], typer.Argument(metavar="STEP...", help="The steps to export.")],
    formats: Annotated[
        str, typer.Option("--format", metavar="FORMATS", help="Write csv, fif or csv,fif.")
    ] = "csv",
    layout: Annotated[
        str,
        typer.Option(
            metavar="long|wide", help="Give each channel of a waveform its own rows or column."
        ),
    ] = "long",
    groups: Annotated[
        str | None,
        typer.Option(metavar="LABELS", help="Make grand averages for each level of these labels."),
    ] = None,
    no_grand_average: Annotated[
        bool, typer.Option("--no-grand-average", help="Do not write the grand averages.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="DIR", help="The folder for the files. [default: DIR/exports]"
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that have the same names.")
    ] = False,
) -> None:
    """Write stored waveforms or measures as CSV or FIF files, without running again."""
    from erpflow.api.exporting import export_results
    from erpflow.core.options import validated
    from erpflow.recipe.export import ExportOptions

    given = {
        "formats": [part.strip().lower() for part in formats.split(",")],
        "layout": layout,
        "groups": [part.strip() for part in groups.split(",")] if groups else None,
        "grand_average": False if no_grand_average else None,
    }
    with show_progress():
        paths = export_results(folder, steps, validated(ExportOptions, given), out, overwrite)
    print_result(f"Exports: {paths[0].parent} ({counted(len(paths), 'file')})")
