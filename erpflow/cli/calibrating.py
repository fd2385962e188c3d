"""Define the command `erpflow calibrate`."""

import re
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
from erpflow.cli.running import print_outcome
from erpflow.cli.terminal import show_progress
from erpflow.core.errors import ErpflowError


def calibrate(
    recipe: Recipe,
    step: Annotated[str, typer.Argument(help="A step that ends in a test or in `correct`.")],
    studies: Annotated[int, typer.Option(metavar="N", help="The number of null studies.")] = 500,
    resamples: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The number of resamples per study. [default: up to 199, or 999 for power; "
            "the step's own number for cluster_depth]",
        ),
    ] = None,
    effect: Annotated[
        str | None,
        typer.Option(
            metavar="SIZES", help="Add effects of these sizes, such as 1uV,2uV, to estimate power."
        ),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option("--time", metavar="TIME", help="The time of the added effect's peak."),
    ] = None,
    width: Annotated[
        str, typer.Option(metavar="TIME", help="The added effect's width at half its height.")
    ] = "100 ms",
    channels: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES", help="The channels that get the added effect, such as Cz,Pz."
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LABEL=VALUE",
            help="The observations that get the added effect. For an interaction, give several, "
            "such as group=patient,condition=target. [default: the contrast's first level]",
        ),
    ] = None,
    subjects: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBERS", help="Estimate power for these numbers of subjects, such as 8,16,24."
        ),
    ] = None,
    trials: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBERS",
            help="Estimate power for these numbers of trials per subject and condition, "
            "instead of --subjects.",
        ),
    ] = None,
    power_studies: Annotated[
        int,
        typer.Option(metavar="N", help="The number of studies per effect size and sample size."),
    ] = 100,
    param: Assignments = None,
    params: ParamsFile = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="DIR",
            help="The folder for the results. [default: reports/RECIPE-STEP-calibration]",
        ),
    ] = None,
    no_report: NoReport = False,
    cache: CacheFolder = None,
    no_cache: NoCache = False,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate a step's false-positive rate and power.

    The step is run on many null studies, which are made from your own data and have no true effect.
    With --effect, an effect of known size is added to the data's noise to estimate the power.
    """
    from erpflow.analyses.robustness.calibration import Calibration
    from erpflow.analyses.robustness.settings import Settings
    from erpflow.api.running import run_plan
    from erpflow.core.options import validated
    from erpflow.recipe.parameters import parse_overrides
    from erpflow.recipe.plan import load_plan

    lists = {"effect": effect, "channels": channels, "subjects": subjects, "trials": trials}
    given: dict[str, Any] = {
        k: [part.strip() for part in v.split(",")] for k, v in lists.items() if v
    }
    given |= {"studies": studies, "resamples": resamples, "time": time, "width": width}
    given |= {"power_studies": power_studies, "where": parse_where(where or [])}
    plan = load_plan(recipe, parse_overrides(param or (), params))
    calibration = Calibration.of(plan, step, validated(Settings, given))
    out = out or Path("reports", f"{plan.name}-{step}-calibration")
    with show_progress():
        run_options = not no_report, cache_choice(cache, no_cache), workers, memory, scheduler
        tree = run_plan(calibration.upstream, out, *run_options, calibration)
    print_outcome(tree, out, no_report)


def parse_where(given: list[str]) -> dict[str, str] | None:
    """Return the labels and values of every `--where`, or None if there is none.

    A comma begins a new pair only if a label and `=` follow it, so a value may hold commas.
    """
    where: dict[str, str] = {}
    for pair in (pair for text in given for pair in re.split(r",(?=[^,=]+=)", text)):
        label, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise ErpflowError(f"--where {pair} gives no value.", "Write --where LABEL=VALUE.")
        if where.setdefault(label, value) != value:
            raise ErpflowError(f"--where gives {label} two values.", "Give each label one value.")
    return where or None
