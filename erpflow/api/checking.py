"""Check a recipe, with its figures for the paper, before anything is computed."""

import logging
from dataclasses import asdict

import dask
import xarray as xr

from erpflow.core.errors import ErpflowError
from erpflow.engine.cache import Cache
from erpflow.engine.dry_run import DryRun, Stage, dry_run
from erpflow.engine.graph import Graph, Node
from erpflow.engine.rehearsing import open_recordings
from erpflow.recipe.plan import Plan

log = logging.getLogger("erpflow")


def check_plan(plan: Plan, cache: Cache | None) -> DryRun:
    """Check a plan against its files' headers, and return what its run is expected to do.

    The cache remembers the outcome, so that the operators are rehearsed only after a change.
    """
    # A figure's warnings depend on the machine's fonts, and a sweep is not in the fingerprint.
    may_skip = not declares_figures(plan) and not plan.variants
    opened = open_recordings(plan, cache, may_skip=may_skip)
    key = opened.fingerprint.whole if opened.fingerprint else None
    if cache and key and (memo := cache.recall("checks", key)):
        return DryRun(**memo | {"stages": [Stage(**stage) for stage in memo["stages"]]})
    # To choose the method, dask would import `distributed`, which takes long.
    with dask.config.set({"array.rechunk.method": "tasks"}):
        graph = opened.rehearse(cached=False)
    check_figures(graph)
    expected = dry_run(graph)
    if cache and key:
        cache.remember("checks", key, asdict(expected))
    return expected


def declares_figures(plan: Plan) -> bool:
    """Return whether a plan's report has figures for the paper."""
    return bool(plan.keys.report and not plan.whole and list(plan.keys.report.paper_figures()))


def check_figures(graph: Graph) -> None:
    """Check each panel's function and arguments, and the names that can be known without samples.

    The plotting libraries are imported only if the recipe declares a figure.
    """
    plan = graph.plan
    figures = plan.keys.report.paper_figures() if plan.keys.report and not plan.whole else []
    for place, figure in figures:
        from erpflow.report.paper_figures.arguments import check_against, panel_arguments
        from erpflow.report.paper_figures.fonts import choose_font

        for number, panel in enumerate(figure.panels):
            path = ("report", "sections", place, "figure", "panels", number, panel.function)
            with plan.locating(*path):
                arguments = panel_arguments(panel)
                node = graph.stored.get(panel.options.step)
                if node and isinstance(node.preview, xr.Dataset):
                    check_against(arguments, node.preview)
                elif node and (earlier := _nearest_preview(node)) is not None:
                    try:
                        check_against(arguments, earlier)
                    except ErpflowError as error:
                        # The result may have channels of its own, so this is not certain.
                        log.warning(
                            "A figure will probably fail. %s", plan.document.locate(error, *path)
                        )
        if warning := choose_font(figure.font)[1]:
            log.warning("%s", warning)


def _nearest_preview(node: Node) -> xr.Dataset | None:
    """Return the last data on the way to a node that is known without samples."""
    while node.preview is None and len(node.parents) == 1:
        node = node.parents[0]
    return node.preview if isinstance(node.preview, xr.Dataset) else None
