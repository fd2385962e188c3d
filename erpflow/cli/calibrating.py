"""`erpflow calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from erpflow.cli.options import (
    Assignments,
    CacheFolder,
    Memory,
    NoCache,
    NoReport,
    ParamsFile,
    Recipe,
    Scheduler,
    Workers,
    cache_choice,
)
from erpflow.cli.running import conclude
from erpflow.cli.terminal import narrating
from erpflow.core.errors import ErpflowError


def calibrate(
    recipe: Recipe,
    step: Annotated[str, typer.Argument(help="A step that ends in a test or in `correct`.")],
    studies: Annotated[int, typer.Option(metavar="N", help="Null studies.")] = 500,
    resamples: Annotated[
        int | None, typer.Option(metavar="N", help="In each study. [default: up to 10 / alpha]")
    ] = None,
    effect: Annotated[
        str | None, typer.Option(metavar="SIZES", help="Plant effects, such as 1uV,2uV, for power.")
    ] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="The effect's peak.")
    ] = None,
    width: Annotated[
        str, typer.Option(metavar="TIME", help="Its width at half height.")
    ] = "100 ms",
    channels: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="Its channels, such as Cz,Pz."),
    ] = None,
    where: Annotated[
        str | None,
        typer.Option(
            metavar="LABEL=VALUE", help="What gets it. [default: the contrast's first level]"
        ),
    ] = None,
    subjects: Annotated[
        str | None, typer.Option(metavar="NUMBERS", help="For power, such as 8,16,24.")
    ] = None,
    trials: Annotated[
        str | None, typer.Option(metavar="NUMBERS", help="Or trials a subject and condition.")
    ] = None,
    power_studies: Annotated[
        int, typer.Option(metavar="N", help="For each size and number.")
    ] = 100,
    param: Assignments = None,
    params: ParamsFile = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="DIR", help="[default: reports/RECIPE-STEP-calibration]"
        ),
    ] = None,
    no_report: NoReport = False,
    cache: CacheFolder = None,
    no_cache: NoCache = False,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
) -> None:
    """Find a step's false-positive rate, and its power, in null studies made of your own data."""
    from erpflow.analyses.robustness.calibration import Calibration, Settings
    from erpflow.api.running import run_plan
    from erpflow.core.options import validated
    from erpflow.recipe.parameters import parse_overrides
    from erpflow.recipe.plan import load_plan

    lists = {"effect": effect, "channels": channels, "subjects": subjects, "trials": trials}
    given: dict[str, Any] = {
        k: [part.strip() for part in v.split(",")] for k, v in lists.items() if v
    }
    given |= {"studies": studies, "resamples": resamples, "time": time, "width": width}
    if where and "=" not in where:
        raise ErpflowError(f"--where {where} gives no value.", "Write --where LABEL=VALUE.")
    given |= {"power_studies": power_studies, "where": where and dict([where.split("=", 1)])}
    plan = load_plan(recipe, parse_overrides(param or (), params))
    calibration = Calibration.of(plan, step, validated(Settings, given))
    out = out or Path("reports", f"{plan.name}-{step}-calibration")
    with narrating():
        how = not no_report, cache_choice(cache, no_cache), workers, memory, scheduler
        tree = run_plan(calibration.upstream, out, *how, calibration)
    conclude(tree, out, no_report)
