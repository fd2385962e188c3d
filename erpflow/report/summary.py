"""Describe each stored step in plain words: what a signal holds, or what a test rests on."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.chance import is_decoding, tests_chance
from erpflow.core.errors import counted
from erpflow.core.holds import is_measure, is_spectral, site_label
from erpflow.core.kinds import kind_of_result
from erpflow.engine.tables import labels, measures, milliseconds, plane
from erpflow.engine.tables.accounting import count_noun, has_accounts, trial_losses
from erpflow.engine.tables.effects import methods_table
from erpflow.engine.tables.quality import trial_weights, trials_table
from erpflow.engine.tables.reading import load_step, step_names
from erpflow.ops.exclusions import excluded_subjects
from erpflow.ops.families import family_dimension, split
from erpflow.ops.inference.result import (
    counts_coefficients,
    is_factorial,
    is_signed,
    tests_a_formula,
)
from erpflow.ops.spectral import at_edges
from erpflow.report.cells import of_own_group, without_sites
from erpflow.report.chance_wording import describe_decoding, sign_word
from erpflow.report.correction_findings import method_verdicts
from erpflow.report.extents import during
from erpflow.report.findings_types import Summary, Verdict
from erpflow.report.measure_wording import describe_df, describe_jackknife
from erpflow.report.number_format import p_value, percent, sentence, span
from erpflow.report.paper_findings import (
    describe_cells,
    describe_equivalence,
    describe_latency_against_zero,
    follow_up_summaries,
    has_one_site_per_measure,
)
from erpflow.report.spectral_wording import (
    describe_spectral_test,
    describe_values,
    measure_topic,
    quantity,
    tests_baseline,
)
from erpflow.report.whole_maps import (
    holds_scores,
    of_whole_maps,
    score_noun,
    tests_the_maps,
    topic_of_test,
)

MOST_SUBJECTS = 4
"""The number of subjects that the report shows in full when each was tested separately."""

_DIRECTIONS = {"greater": "positive", "less": "negative"}


def summarise(tree: xr.DataTree) -> list[Summary]:
    """Return a summary of each stored step whose kind of result is known and has findings."""
    return summarise_steps({name: load_step(tree, name) for name in step_names(tree)})


def summarise_steps(steps: dict[str, xr.Dataset]) -> list[Summary]:
    """Return the same summaries as `summarise`, from steps that are already loaded."""
    return [
        kind.findings(name, result)
        for name, result in steps.items()
        if (kind := kind_of_result(result)) and kind.findings
    ]


def shown_families(result: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Return the title and the result of every effect, or of the first few subjects."""
    if (dimension := family_dimension(result)) == "subject":
        result = result.isel(subject=slice(MOST_SUBJECTS))
    return [(_family_title(dimension, label), one) for label, one in split(result)]


def _family_title(dimension: str | None, label: str) -> str:
    if dimension == "subject":
        return f"Subject {label}"
    return f"Interaction {label.replace(':', ' × ')}" if ":" in label else f"Effect of {label}"


def trial_counts(result: xr.Dataset) -> pd.DataFrame:
    """Return the table of trial counts, with one row per subject and condition.

    A factorial test stores the cells of all groups for every subject. The empty cells that belong
    to other groups than the subject's are left out.
    """
    cells = trials_table(result)
    if not is_factorial(result):
        return cells
    tested = cells["subject"].isin(cells.loc[cells["used"], "subject"])
    return cells[
        (~tested & of_own_group(cells)) | cells["used"] | (cells["kept"] + cells["dropped"] > 0)
    ].copy()


def trial_totals(result: xr.Dataset) -> str:
    """Return a sentence on how many trials were kept and dropped, or "" if that is not known."""
    trials, noun = trials_table(result), count_noun(result)
    kept, dropped = int(trials["kept"].sum()), int(trials["dropped"].sum())
    if has_accounts(result):
        kept, losses = trial_losses(result)
        dropped = sum(losses.values())
    elif counts_coefficients(result):
        if (weights := trial_weights(result)) is None:
            return ""
        kept = int(np.isfinite(weights).any(axis=1).sum())
        dropped = len(weights) - kept
    if not dropped:
        return f"{counted(kept, noun)} kept, none dropped."
    lost = percent(dropped / (kept + dropped))
    return f"{counted(kept, noun)} kept, {dropped:,} ({lost}) dropped."


def tests_nothing(result: xr.Dataset) -> bool:
    """Return whether a test of channels has no statistic at all, as when every channel is bad."""
    if "statistic" not in result or "channel" not in result["statistic"].dims:
        return False
    return bool(result["statistic"].isnull().all())


def level_noun(result: xr.Dataset) -> str:
    """Return the word for what each of a result's waveforms shows: a condition or a coefficient."""
    return "coefficient" if result.attrs.get("erp_of") == "coefficients" else "condition"


def summarise_signal(step: str, result: xr.Dataset) -> Summary:
    """Return a summary of how many conditions, subjects, channels and trials a step holds."""
    trials, totals = trials_table(result), trial_totals(result)
    channels = f"on {counted(result.sizes['channel'], 'channel')}"
    if sites := labels(result, "measure_site"):
        channels = f"on {counted(len(set(sites)), 'channel')}"
    n_levels = result.sizes.get("level", 0)
    if site := site_label(result):
        channels = f"at {counted(len(set(labels(result, site))), site)}"
        n_levels = without_sites(result, trials)["condition"].nunique()
    elif len(own := set(sites or labels(result, "channel"))) == 1 and min(own).startswith(
        "mean of "
    ):
        channels = f"on the {min(own)}"
    subjects = set(trials["subject"])
    excluded = subjects & set(excluded_subjects(result))
    if of_whole_maps(result):
        channels = "as decoding scores (AUC)" if is_decoding(result) else "as global field power"
    channels += _axis_extent(result)
    if is_spectral(result) and not is_measure(result):
        channels += (
            f", {'fitted to' if level_noun(result) == 'coefficient' else 'as'} {quantity(result)}"
        )
    if holds_scores(result):
        channels = f"as {score_noun(result)}s"
    topic = (
        f"{counted(n_levels, level_noun(result))} of "
        f"{counted(len(subjects - excluded), 'subject')} "
        f"{channels}"
    )
    if is_measure(result):
        topic = f"{measure_topic(result)}, in {topic}"
    if excluded:
        topic += f", after the exclusion of {counted(len(excluded), 'subject')}"
    return Summary(step, topic, [*([totals] if totals else []), *describe_values(result)])


def summarise_test(step: str, result: xr.Dataset) -> Summary:
    """Return a summary of a test's design and of the verdict of each correction."""
    result = measures.in_milliseconds(result)
    if is_measure(result) and tests_nothing(result):
        finding = (
            "This measure could not be tested, being marked bad, flat or missing at every channel."
        )
        return Summary(step, topic_of_test(result), [], [Verdict("No test", False, finding)])
    if dimension := family_dimension(result):
        return _summarise_families(step, result, dimension)
    basis = [
        _describe_design(result),
        *_describe_df(result),
        *([result.attrs["fit_text"]] if "fit_text" in result.attrs else []),
        _describe_scope(result),
        *_describe_resampling(result.attrs),
        *describe_equivalence(result),
        *describe_latency_against_zero(result),
        *describe_decoding(result),
        *describe_spectral_test(result),
        *_describe_measures(result),
        *describe_doubts(result),
    ]
    return Summary(step, topic_of_test(result), basis, method_verdicts(result))


def _summarise_families(step: str, result: xr.Dataset, dimension: str) -> Summary:
    """Summarise each effect or subject, and say only once what holds for all of them."""
    shown = shown_families(result)
    descriptions = [
        [
            _describe_design(one),
            *_describe_df(one),
            _describe_scope(one),
            *_describe_resampling(one.attrs),
        ]
        for _, one in shown
    ]
    all_shown = len(shown) == result.sizes[dimension]
    shared = [
        text
        for text in descriptions[0]
        if all_shown and all(text in description for description in descriptions)
    ]
    basis = list(shared)
    if descriptions[0][0] not in shared:  # the design is the same, though its size is not
        basis.insert(0, sentence(result.attrs["design_text"]))
        descriptions = [
            [f"n = {_describe_sample_size(one)}.", *description[1:]]
            for (_, one), description in zip(shown, descriptions, strict=True)
        ]
    if "method" in result.dims and result.sizes[dimension] > 1:
        basis.append(
            f"Each of the {result.sizes[dimension]:,} {dimension}s is corrected on its own, so the "
            f"chance of a false finding in some {dimension} may exceed alpha."
        )
    elif is_measure(result) and result.sizes[dimension] > 1:
        basis.append(
            f"No p is corrected for the {result.sizes[dimension]:,} {dimension}s, so the chance of "
            f"a false finding in some {dimension} may exceed alpha."
        )
    if not all_shown:
        basis.append(
            f"The first {len(shown)} of {result.sizes[dimension]:,} {dimension}s are described "
            "here; the tables have all."
        )
    basis += describe_spectral_test(result)
    basis += [*_describe_measures(result), *describe_cells(result), *describe_doubts(result)]
    families, claims = [], dict[str, str]()
    for (title, one), description in zip(shown, descriptions, strict=True):
        verdicts = method_verdicts(one)
        for place, method in enumerate(methods_table(one).itertuples()):
            label, verdict = str(method.method), verdicts[place]
            if verdict.claim or label not in claims:
                claims[label] = f"{label}: {method.description}. {verdict.claim}".strip()
            verdicts[place] = replace(verdict, method=label, claim="")
        families.append(
            Summary(step, title, [text for text in description if text not in shared], verdicts)
        )
    families += follow_up_summaries(step, result)
    return Summary(step, topic_of_test(result), basis, [], families, list(claims.values()))


def _describe_measures(result: xr.Dataset) -> list[str]:
    sentences = describe_jackknife(result)
    if "method" not in result.dims and has_one_site_per_measure(result):
        sentences.append(f"No p is corrected for the {result.sizes['channel']} measures.")
    return sentences


def describe_doubts(result: xr.Dataset) -> list[str]:
    """Return a sentence on the assumptions that the data contradict, or nothing if there are none."""
    if not (doubts := result.attrs.get("doubts")):
        return []
    return [f"The error rate of this test is not assured, because {', and because '.join(doubts)}."]


def tested_channels(result: xr.Dataset) -> list[str]:
    """Return the names of the channels at which a test has at least one statistic."""
    statistic = result["statistic"]
    tested = statistic.notnull().any([dim for dim in statistic.dims if dim != "channel"]).values
    return [name for name, has in zip(labels(result, "channel"), tested, strict=True) if has]


def _describe_design(result: xr.Dataset) -> str:
    return f"{result.attrs['design_text'].removesuffix('.')} (n = {_describe_sample_size(result)})."


def _describe_sample_size(result: xr.Dataset) -> str:
    if "sample_text" in result.attrs:  # The levels' sizes do not describe this test's sample.
        return str(result.attrs["sample_text"])
    sizes = dict(zip(labels(result, "level"), result["n"].values.astype(int), strict=True))
    if result.attrs["design"] == "independent":
        n = ", ".join(f"{size:,} in {level}" for level, size in sizes.items())
    elif is_factorial(result):
        n = " to ".join(f"{n:,}" for n in sorted({min(sizes.values()), max(sizes.values())}))
        n += " in each cell"
    elif tests_a_formula(result) and result["df"].ndim:  # The df of a weighted test vary.
        n = f"{int(result['n_kept'].sum()):,}"
    elif tests_a_formula(result):
        n = f"{round(float(result['df'])) + len(sizes):,}"
    else:
        n = f"{min(sizes.values()):,}"
    return n


def _describe_df(result: xr.Dataset) -> list[str]:
    stated = is_measure(result) and int(result["statistic"].count()) == 1
    stated = stated or ("method" not in result.dims and has_one_site_per_measure(result))
    if "df_effect" not in result or stated:
        return []
    return [describe_df(result)]


def _describe_scope(result: xr.Dataset) -> str:
    times = milliseconds(result["time"])
    untested = int(result["statistic"].isnull().sum())
    n_edge = int((result.variables["statistic"].isnull() & at_edges(result)).sum())
    text = (
        "It covers "
        f"{counted(result['statistic'].size - untested, 'point')} on "
        f"{counted(len(tested_channels(result)), 'channel')}{during(result, *_tested_times(result))}"
    )
    if of_whole_maps(result):
        what = "the whole map" if tests_the_maps(result) else "the global field power (GFP)"
        samples = counted(times.size - untested, "sample")
        if is_decoding(result):
            what = "the AUC against chance (0.5)" if tests_chance(result) else "the AUC of decoding"
        if extra_axis(result):
            samples = counted(result["statistic"].size - untested, "point")
        text = f"It tests {what} at {samples} {span(times[0], times[-1])}"
    text += _axis_extent(result)
    if holds_scores(result):
        text = f"It tests the {score_noun(result)}"
    if is_measure(result):
        text = f"It tests that measure {measured_at(result)}"
    if len(names := set(labels(result, "measure_name"))) > 1:
        text = f"It makes {counted(len(tested_channels(result)), 'test')} of {len(names)} measures"
    if "alpha" in result.attrs:
        text += f", at alpha = {result.attrs['alpha']:g}"
    if n_edge:
        text += f"; {n_edge:,} more lie too near the epoch's ends for their wavelets"
    if untested > n_edge:
        text += f"; {untested - n_edge:,} more could not be tested (flat, missing or marked bad)"
    if holds_scores(result):
        text += ", which is valid only if these trials did not train the model"
    direction = _DIRECTIONS.get(result.attrs["tail"])
    if direction and tests_chance(result):
        text += (
            f". It can find only an AUC {sign_word(result, 1 if direction == 'positive' else -1)}"
        )
    elif direction and tests_baseline(result):
        text += (
            f". It can find only values {sign_word(result, 1 if direction == 'positive' else -1)}"
        )
    elif direction and is_signed(result):
        text += f". It can find only {direction} effects"
    if tests_the_maps(result) and not result.attrs["rests_on_gfp"]:
        text += ". As the maps are unscaled, an effect may be of strength alone, and not of shape"
    return f"{text}."


def _tested_times(result: xr.Dataset) -> tuple[float, float]:
    """Return the first and the last time in ms, without those at which no wavelet fits the epoch."""
    times, edge = milliseconds(result["time"]), at_edges(result)
    if edge.ndim and not edge.all():
        times = times[~edge.all([dim for dim in edge.dims if dim != "time"]).values]
    return times[0], times[-1]


def _axis_extent(result: xr.Dataset) -> str:
    """Return words such as ", at 30 frequencies (4 to 40 Hz)", or "" without an extra axis."""
    if (name := extra_axis(result)) is None:
        return ""
    return f", at {AXES[name].extent(result[name].values)}"


def measured_at(result: xr.Dataset) -> str:
    """Return where a measure was tested, such as "at Pz" or "at 3 channels"."""
    if is_decoding(result):
        return "in the decoding scores"
    if of_whole_maps(result):
        return "as a whole map" if tests_the_maps(result) else "in the global field power (GFP)"
    tested = np.isfinite(plane(result["statistic"])).any(axis=1)
    names = np.array(labels(result, "measure_site") or labels(result, "channel"))[tested]
    if len(names) != 1:
        return f"at {counted(len(names), 'channel')}"
    return f"{'on the' if names[0].startswith('mean of ') else 'at'} {names[0]}"


def _describe_resampling(attrs: dict[str, Any]) -> list[str]:
    if "n_resamples" not in attrs:
        return []
    size, smallest = f"{attrs['n_resamples']:,}", attrs["smallest_p"]
    scheme_text = attrs.get("scheme_text", "shuffled")
    noun = "relabellings" if scheme_text.startswith(("shuffled", "flipped")) else "resamples"
    if attrs["enumerated"]:
        how = f"use all {size} relabellings"
    else:
        how = f"use a random sample of {size} {noun}, the observed one included"
    sentences = [f"Resampled p-values {how}; the smallest attainable is {p_value(smallest)}."]
    if smallest > attrs["alpha"]:
        sentences.append(
            "That is above alpha, so no permutation method could have found an effect."
        )
    scheme = f" ({attrs['scheme_text']})" if "scheme_text" in attrs else ""
    assumption = "interchangeable" if "shuffled" in scheme else "symmetric about zero"
    exactness = f"exact if the observations are independent and, without an effect, {assumption}"
    if not attrs["exact"] or attrs.get("doubts"):
        exactness = f"approximate, since the {noun} need not be equally likely without an effect"
    return [*sentences, f"The resampling{scheme} is {exactness}."]
