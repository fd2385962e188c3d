"""Yield the whole section of a test, for the stored notebooks and users' templates that ask for it.

The built-in template `test.nb.py` makes its section from the public figures and tables instead.
"""

from collections.abc import Sequence

import xarray as xr

from erpflow.core.holds import is_measure
from erpflow.ops.inference.equivalence import tests_equivalence
from erpflow.report import blocks, figures, listings, measure_parts, paper_tables
from erpflow.report.figures.figure import Parts
from erpflow.report.markup import Block
from erpflow.report.summary import shown_families, summarise_test
from erpflow.report.whole_maps import holds_scores, of_whole_maps, point_noun

_MOST_EFFECTS, _MOST_CLUSTERS = 150, 50


def single(result: xr.Dataset, step: str, order: Sequence[str]) -> Parts:
    """Yield the headings, figures and tables of a test of one contrast or term.

    Conditions get their colours in `order`.
    """
    if is_measure(result):
        yield blocks.heading("Test", step)
        yield from _measure_parts(result, step)
        yield blocks.heading("Means", step)
        yield _means(result, step)
        return
    if holds_scores(result):
        yield blocks.heading("Scores", step)
        yield from _score_parts(result, step)
        return
    yield blocks.heading("Times" if of_whole_maps(result) else "Channels and times", step)
    yield figures.explorer(result, order)
    yield blocks.heading("Critical values", step)
    yield figures.butterfly(result)
    if "method" in result.dims:
        yield listings.methods(result, step)
        yield blocks.heading("Effects", step)
        yield listings.effects(result, step)
    if _has_nulls(result):
        yield blocks.heading("Null distributions", step)
        yield figures.nulls(result)
    if "cluster_label" in result:
        yield blocks.heading("Clusters", step)
        yield listings.clusters(result, step)


def several(result: xr.Dataset, step: str, order: Sequence[str]) -> Parts:
    """Yield an overview table, and then the figures and tables of each effect or subject.

    Long tables are folded. Conditions get their colours in `order`.
    """
    yield listings.families(result, step)
    for place, (title, one) in enumerate(shown_families(result), start=1):
        yield blocks.family_heading(title, step, place)
        if is_measure(one):
            yield from _measure_parts(one, step)
            if "subject" in result.dims:
                yield measure_parts.means(one)
            continue
        if holds_scores(one):
            yield from _score_parts(one, step)
            continue
        yield figures.explorer(one, order)
        if _has_nulls(one):
            yield figures.nulls(one)
        if "method" in one.dims:
            yield blocks.folded("Critical values", listings.methods(one, step))
            effects = listings.effects(one, step, _MOST_EFFECTS)
            yield blocks.folded(f"Significant {point_noun(one)}s and clusters", effects)
        if "cluster_label" in one:
            yield blocks.folded("All clusters", listings.clusters(one, step, _MOST_CLUSTERS))
    if is_measure(result) and "subject" not in result.dims:
        yield blocks.heading("Means", step)
        yield _means(result, step)
        yield from paper_tables.follow_up(result, step)


def _means(result: xr.Dataset, step: str) -> Block:
    return paper_tables.means(result, step) if "level_sd" in result else measure_parts.means(result)


def _measure_parts(result: xr.Dataset, step: str) -> Parts:
    for verdict in summarise_test(step, result).verdicts:
        yield blocks.paragraph(f"{verdict.method}: {verdict.text}")
    if tests_equivalence(result):
        yield paper_tables.equivalence(result, step)
    else:
        yield from measure_parts.tests(result, step)
    yield from paper_tables.effect_sizes(result, step)
    if _has_nulls(result):
        yield figures.nulls(result)


def _score_parts(result: xr.Dataset, step: str) -> Parts:
    yield listings.score_test(result, step)
    yield listings.mean_scores(result)
    if _has_nulls(result):
        yield figures.nulls(result)


def _has_nulls(result: xr.Dataset) -> bool:
    return "null" in result and bool(result["null"].notnull().any())
