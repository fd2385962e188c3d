"""State each finding of a test in one sentence, which claims no more than its correction allows.

The figures come from the first correction in the recipe, and never from the most favourable one.
"""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.axes import fold
from erpflow.core.chance import tests_chance
from erpflow.core.errors import counted, listing
from erpflow.core.holds import holds, is_measure, is_spectral
from erpflow.engine.evidence import lacks_relabellings
from erpflow.engine.tables import labels, measures, plane
from erpflow.engine.tables.effects import clusters_table, methods_table, outright_rejections
from erpflow.ops.families import family_dimension, split
from erpflow.ops.inference.equivalence import tests_equivalence
from erpflow.ops.inference.result import is_signed
from erpflow.report import extents
from erpflow.report.chance_wording import effect_claim, estimate_text, sign_word
from erpflow.report.correction_findings import UNCORRECTED_ALPHA, method_verdicts
from erpflow.report.findings_types import Headline
from erpflow.report.headline_wording import Outcome, headline, joined, weigh
from erpflow.report.measure_wording import format_test
from erpflow.report.number_format import number, p_is
from erpflow.report.paper_findings import (
    describe_latency_against_zero,
    has_one_site_per_measure,
    tested_points,
)
from erpflow.report.paper_wording import paper_p
from erpflow.report.spectral_wording import baseline_claim, tests_baseline, why_zero_is_no_null
from erpflow.report.summary import measured_at
from erpflow.report.whole_maps import holds_scores, of_whole_maps, point_noun, topic_of_test

_MOST_NAMED, _MOST_APART = 4, 3


def headlines_of_test(result: xr.Dataset) -> list[Headline]:
    """Return one headline per effect.

    Subjects that were tested separately share one headline. So do the effects without evidence, if
    there are many effects.
    """
    result = fold(measures.in_milliseconds(result))
    if family_dimension(result) == "subject":
        return [headline(result, _topic(result), *_count_subjects(result))]
    tests = dict(split(result))
    empty = [label for label in tests if len(tests) > _MOST_APART and _finds_nothing(tests[label])]
    empty = empty if len(empty) > 1 else []
    headlines = [
        headline(test, _topic(test, _effect_name(label)), *_conclude(test), family=label)
        for label, test in tests.items()
        if label not in empty
    ]
    if empty:
        first = tests[empty[0]]
        effects = f"the {'other ' if headlines else ''}{len(empty)} effects and interactions"
        methods = joined([outcome.method for outcome in _outcomes(first)], "or")
        clause = f"there is no evidence of an effect by {methods}"
        headlines.append(headline(first, _topic(first, effects), clause, False))
    return headlines


def _effect_name(label: str) -> str:
    return f"the interaction {label.replace(':', ' × ')}" if ":" in label else label


def _topic(test: xr.Dataset, effect: str = "") -> str:
    """Return what was compared and, for a measure, where it was taken."""
    test = test.assign_attrs(contrast=effect or test.attrs["contrast"])
    if len(set(labels(test, "measure_name"))) > 1:
        return str(test.attrs["contrast"])
    has_site = is_measure(test) and not of_whole_maps(test) and not family_dimension(test)
    if has_site and test["statistic"].count() == 1:
        site = measured_at(test)
        if not site.startswith("at each "):  # There, the sites are levels of a factor.
            return f"{topic_of_test(test)}{',' if is_spectral(test) else ''} {site}"
    return topic_of_test(test)


def _finds_nothing(test: xr.Dataset) -> bool:
    """Return whether every method could be applied, and none of them found evidence."""
    outcomes = _outcomes(test) if test["statistic"].count() else []
    return bool(outcomes) and all(one.found is not None and not one.found for one in outcomes)


def _conclude(test: xr.Dataset) -> tuple[str, bool]:
    """Return the clause on one family of tests, and whether it reports undisputed evidence."""
    if not (n_tested := int(test["statistic"].count())):
        return "nothing could be tested, because the data are marked bad, flat or missing", False
    if describe_latency_against_zero(test):
        return "a test against zero shows no effect, as even noise has a latency", False
    if why := why_zero_is_no_null(test):
        return f"a test against zero shows no effect, as {why}", False
    outcomes = _outcomes(test)
    if not outcomes:
        return _without_correction(test, n_tested)
    text, evidence = weigh(outcomes, _claim(test))
    if outcomes[0].found is not None and n_tested == 1 and is_measure(test):
        text += "" if tests_equivalence(test) else f": {format_test(tested_points(test)[0])}"
    elif outcomes[0].found and "method" in test.dims:
        text += _describe_effect(test, next(methods_table(test).itertuples()))
    if holds_scores(test):
        text += "; this is valid only if these trials did not train the model"
    return text, evidence


def _claim(test: xr.Dataset) -> str:
    """Return the words that follow "evidence"."""
    if tests_equivalence(test):
        ends = {
            (float(low), float(high), unit)
            for low, high, unit in np.broadcast(
                test["equivalence_lower"].values, test["equivalence_upper"].values, test["unit"]
            )
        }
        low, high, unit = min(ends)
        bounds = f"between {low:g} and {high:g} {unit}".replace("-", "−").strip()
        return f"that the effect lies {bounds if len(ends) == 1 else 'within its bounds'}"
    if tests_chance(test) or tests_baseline(test):
        return effect_claim(test, _significant_statistics(test))
    direction = {"greater": "positive", "less": "negative"}.get(test.attrs["tail"])
    return f"of a {direction} effect" if direction and is_signed(test) else "of an effect"


def _significant_statistics(test: xr.Dataset) -> np.ndarray:
    """Return the statistics that some correction, or else the uncorrected test, finds significant."""
    marks = [
        plane(test["significant"].sel({"method": method})) & ~outright_rejections(test, method)
        for method in labels(test, "method")
    ]
    found = np.any(marks or [plane(test["p"]) <= UNCORRECTED_ALPHA], axis=0)
    return plane(test["statistic"])[found]


def _outcomes(test: xr.Dataset) -> list[Outcome]:
    """Return what each correction found, or the test itself if it has only one point."""
    is_single = int(test["statistic"].count()) == 1
    state = paper_p if is_measure(test) else p_is
    if "method" not in test.dims:
        if not is_single:
            return []
        p = float(test["p"].min())
        name = "equivalence" if tests_equivalence(test) else test.attrs["statistic_name"]
        return [Outcome(f"the {name} test", p <= UNCORRECTED_ALPHA, state(p))]
    methods: list[Any] = list(methods_table(test).itertuples())
    titles = [method.description.partition(" (")[0] for method in methods]
    outcomes = []
    for method, title, verdict in zip(methods, titles, method_verdicts(test), strict=True):
        name = f"the {title}" if title.endswith("test") else title
        name += f" “{method.method}”" if titles.count(title) > 1 else ""
        p = float(method.smallest_p_adjusted)
        if method.kind == "cluster" and not lacks_relabellings(test, method.kind):
            clusters = clusters_table(test)
            if not (clusters["method"] == method.method).any():
                outcomes.append(Outcome(name, False, "no cluster formed"))
                continue
        if lacks_relabellings(test, method.kind) or np.isnan(p):
            outcomes.append(Outcome(name, None))
            continue
        which = (
            "" if is_single else "smallest " if method.kind == "cluster" else "smallest adjusted "
        )
        outcomes.append(Outcome(name, verdict.evidence, which + state(p)))
    return outcomes


def _describe_effect(test: xr.Dataset, method: Any) -> str:
    """Return a clause on where a correction found its effect, which begins with its punctuation."""
    if holds_scores(test):
        return ""
    significant = plane(test["significant"].sel({"method": method.method}))
    supported = significant & ~outright_rejections(test, method.method)
    if tests_equivalence(test):
        return f", at {supported.sum():,} of {counted(method.n_tested, point_noun(test))}"
    if method.kind == "cluster":
        clusters = clusters_table(test)
        best = clusters[clusters["method"] == method.method].query("significant").iloc[0]
        sign = f"is {sign_word(test, best['mass'])} and " if is_signed(test) else ""
        when = extents.during(test, best["start_ms"], best["end_ms"])
        where = extents.cluster_extent(test, method.method, best["cluster"])
        blur = ", an extent that the wavelets blur" if holds(test) in ("power", "itc") else ""
        return f"; descriptively, the strongest cluster {sign}lies{when}{where}{blur}"
    strength = np.where(supported, np.abs(plane(test["statistic"])), -1)
    channel, sample = np.unravel_index(strength.argmax(), strength.shape)
    place = extents.point_words(test, int(channel), int(sample))
    size = f"{test.attrs['statistic_name']} = {number(plane(test['statistic'])[channel, sample])}"
    if "estimate" in test and "r" not in test:
        estimate = plane(test["estimate"])[channel, sample]
        size = estimate_text(test, estimate, labels(test, "unit")[channel]).strip() + f", {size}"
    which = f"strongest {'other ' if method.n_outright else ''}{point_noun(test)}"
    beside = f"apart from {method.n_outright:,} rejected outright, " if method.n_outright else ""
    return f"; descriptively, {beside}the {which} is at {place} ({size})"


def _without_correction(test: xr.Dataset, n_tested: int) -> tuple[str, bool]:
    """Conclude what is possible from several tests that were not corrected."""
    passed = np.array(labels(test, "channel"))[(plane(test["p"]) <= UNCORRECTED_ALPHA).any(axis=1)]
    if has_one_site_per_measure(test):
        tested = counted(n_tested, "measure")
        if not passed.size:
            least = paper_p(float(test["p"].min()))
            return f"there is no evidence {_claim(test)} in {tested} (smallest {least})", False
        found = joined(
            [
                f"{point['channel'].item()} ({paper_p(point['p'].item())})"
                for point in tested_points(test)
                if point["channel"].item() in passed
            ]
        )
        return f"there is evidence {_claim(test)} in {found}, uncorrected for the {tested}", True
    if tests_equivalence(test) and passed.size == n_tested:
        return f"there is evidence {_claim(test)} at all {counted(n_tested, 'channel')}", True
    tested = counted(n_tested, point_noun(test))
    return f"no conclusion is drawn, because {tested} were tested without `correct`", False


def _count_subjects(result: xr.Dataset) -> tuple[str, bool]:
    """Count the subjects who show an effect. That count is no test of the group."""
    tests = dict(split(result))
    if len(tests) == 1:
        return _conclude(*tests.values())
    by_method: dict[str, dict[str, bool | None]] = {}
    for subject, test in tests.items():
        for outcome in _outcomes(test) if test["statistic"].count() else []:
            by_method.setdefault(outcome.method, {})[subject] = outcome.found
    subjects = counted(len(tests), "subject")
    if not by_method or describe_latency_against_zero(result) or why_zero_is_no_null(result):
        return f"{subjects} were tested separately, and no overall conclusion is drawn", False
    counts = []
    for method, found in by_method.items():
        tested = [subject for subject in found if found[subject] is not None]
        passed = [subject for subject in tested if found[subject]]
        if not tested:
            counts.append(f"in none by {method}, which could not be tested")
            continue
        names = f" ({listing(passed)})" if 0 < len(passed) <= _MOST_NAMED < len(tested) else ""
        total = counted(len(tested), "subject" if len(tested) == len(tests) else "testable subject")
        counts.append(f"in {len(passed) or 'none'} of {total}{names} by {method}")
    first = next(iter(tests.values()))
    claim = "that the AUC differed from chance" if tests_chance(first) else _claim(first)
    claim = baseline_claim(first, np.nan) if tests_baseline(first) else claim
    text = f"there is evidence {claim} {joined(counts)}"
    return f"{text}; each subject was tested separately, so this is no test of the group", False
