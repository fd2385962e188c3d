"""Define the operator `decode`, which classifies each subject's trials at every sample."""

from typing import Annotated, Any

import dask.array as da
import numpy as np
import xarray as xr
from pydantic import Field

from erpflow.analyses.decoding import citations
from erpflow.analyses.decoding.design import (
    IN_STRETCHES,
    Cell,
    design_warnings,
    imbalances,
    read_cells,
    read_classes,
)
from erpflow.analyses.decoding.fitting import decode_cell
from erpflow.analyses.decoding.options import Validate
from erpflow.analyses.decoding.results import as_signal, without_incomplete_trials
from erpflow.core.computing import NeedsSamples
from erpflow.core.dataset import TIME, add_remarks, find_label, label_names, label_values
from erpflow.core.errors import errors_at_option, in_words
from erpflow.ops.channel_maps import check_waveforms
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.history_text import extent_text
from erpflow.ops.inference.class_imbalance import ATTRIBUTE, imbalance_entry
from erpflow.ops.inference.design_from_labels import check_distinct_trials, subjects_of
from erpflow.plugins import (
    Contrast,
    ErpflowError,
    Label,
    OneOrMore,
    Seed,
    Window,
    add_history,
    checks_passed,
    kept,
    operator,
    tested_part,
)

Classes = Annotated[
    list[Label] | dict[Label, OneOrMore[Label]],
    Field(json_schema_extra={"kind": "list or mapping"}),
]


@operator(
    scope="subject",
    cites=lambda options: [citations.LEDOIT_WOLF, citations.KING_DEHAENE][: 1 + options.generalise],
)
def decode(
    data: xr.Dataset,
    *,
    contrast: Contrast | None = None,
    classes: Classes | None = None,
    by: Label = "condition",
    per: OneOrMore[Label] = ("subject",),  # type: ignore[assignment]
    validate: Validate = {"folds": 2, "repeats": 5},  # type: ignore[assignment]  # noqa: B006
    generalise: bool = False,
    seed: Seed = 0,
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Classify each subject's trials at every sample, and score the classifiers on held-out trials.

    This is time-resolved decoding, or multivariate pattern analysis (MVPA). The classifier is linear
    discriminant analysis (LDA) of the channels, with a shrunk covariance. The result is the area
    under the ROC curve (AUC) less 0.5, so chance is zero, also for classes of unequal size. `ttest`
    without a contrast tests it against chance. A subject with too few trials is marked as rejected.

    Options:
        contrast: The two classes to tell apart, as `a - b`. Give either this or `classes`.
        classes: Two or more classes, as a list, or as a mapping that joins values, such as
            `{face: [famous, unfamiliar], house: house}`. The AUC is the mean over all their pairs.
        by: The label whose values are the classes.
        per: The labels, such as `session`, whose values are decoded separately and give one
            observation each. Subjects always are.
        validate: The cross-validation: a number of random folds, `{folds: 2, repeats: 5}`, or
            `{leave_out: run}`. More than two folds give a somewhat higher AUC, but then a
            one-sided test against chance has too many false positives.
        generalise: Whether to test each sample's classifier at every other sample too (temporal
            generalisation).
        seed: The seed of the random folds.
        window: The times to decode. By default, the whole epoch.
        channels: The channels that the classifier sees. By default, the brain channels. Each
            subject's bad channels are left out.
        types: The types of channel to use. It is needed if there are several, as in MEG. Several
            types may be listed, since their units do not matter.

    Returns:
        The AUC less 0.5 as `signal(observation, channel, time)`, on the one channel `decoding`. With
        `generalise`, it is `signal(observation, channel, training_time, time)`. The condition is
        named like `a vs b`. `decoding_pattern(observation, pattern_class, pattern_channel, time)`
        holds the classifiers' patterns. `n_trials` and `n_rejected` count the classes' trials.

    Example:
        >>> scores = ops.decode(trials, contrast="target - standard")
        >>> ops.ttest(scores, tail="greater")
    """
    check_waveforms(data, "decode")
    if "n_trials" in data:
        raise ErpflowError(
            "decode needs single trials, but the data holds averages or coefficients.",
            "Start from the trials, before `average`, `difference` or `glm`.",
        )
    data, samples = tested_part(data, channels, types, window)
    data = data.isel({TIME: samples})
    with errors_at_option("by"):
        by = find_label(by, label_names(data))
    with errors_at_option("per"):
        per = list(dict.fromkeys(["subject", *(find_label(n, label_names(data)) for n in per)]))
    if by in per:
        raise ErpflowError(
            f"each {by} is decoded separately, so its values cannot be the classes.",
            "Take the classes from a label that varies among the trials that are decoded together.",
            "by" if by == "subject" else "per",
        )
    members = read_classes(data, contrast, classes, by)
    names, values = list(members), label_values(data, by)
    class_of = np.full(values.size, -1)
    for number, levels in enumerate(members.values()):
        class_of[np.isin(values, levels)] = number
    check_distinct_trials(data, class_of >= 0)
    cells = read_cells(data, class_of, len(names), per, validate, seed)
    _check_classes_vary(data, cells, by)
    warnings = [text for cell in cells for text in design_warnings(data, cell, names)]
    confounds = _confounds(data, cells, warnings)
    sentence = _sentence(data, members, by, per, validate.describe(seed), generalise)

    signal = lazy_signal(data)
    data = without_incomplete_trials(data, signal, cells)

    def result_from(decoded: list[tuple[Any, Any]]) -> xr.Dataset:
        result = as_signal(data, cells, decoded, names, per, generalise)
        if any(cell.has_many_folds for cell in cells):
            result = result.assign_attrs(skewed_at_chance=["more than two folds"])
        result = result.assign_attrs(add_remarks(result.attrs, **confounds))
        return add_history(result, sentence, warnings=warnings)

    try:
        return result_from([decode_cell(cell, signal, kept(data), generalise) for cell in cells])
    except NeedsSamples:
        # The trials must go through the disk. A result of zeros lets later operators be checked.
        n = signal.shape[2]
        zeros = da.zeros((n if generalise else 1, n)), da.zeros((len(names), *signal.shape[1:]))
        checks_passed(result_from([zeros] * len(cells)))
        raise


def _check_classes_vary(data: xr.Dataset, cells: list[Cell], by: str) -> None:
    """Raise an error if the classes are groups of subjects, which no subject's trials can show."""
    subjects = subjects_of(data)
    several = len({subjects[cell.rows[0]] for cell in cells if cell.rows.size}) > 1
    # A recipe decodes one subject at a time, and then only the name `group` reveals the mistake.
    if (several or by == "group") and all(len(set(cell.classes)) < 2 for cell in cells):
        raise ErpflowError(
            f"the trials that are decoded together have only one {by}, so nothing can be told apart.",
            "Classifiers are trained within one subject and value of `per`. To classify groups of "
            "subjects, use `tcwt` with `validate: {leave_out: subject}`.",
            "by",
        )


def _confounds(data: xr.Dataset, cells: list[Cell], warnings: list[str]) -> dict[str, list[str]]:
    """Return the attributes from which a later test learns that the classes may be confounded."""
    subjects = subjects_of(data)
    entries = [
        imbalance_entry(str(subjects[cell.rows[0]]), cell.name, label, *found)
        for cell in cells
        if cell.count_folds(np.ones(cell.rows.size, bool))
        for label, found in imbalances(data, cell).items()
    ]
    doubts = ["the decoded classes come in stretches"] if IN_STRETCHES in warnings else []
    return {key: texts for key, texts in {ATTRIBUTE: entries, "doubts": doubts}.items() if texts}


def _sentence(
    data: xr.Dataset,
    members: dict[str, list[str]],
    by: str,
    per: list[str],
    validation: str,
    generalise: bool,
) -> str:
    classes = in_words(
        name if own == [name] else f"{name} ({in_words(own)})" for name, own in members.items()
    )
    across = ", with temporal generalisation" if generalise else ""
    where = "at every sample" if generalise else "at the same sample"
    pairs = " and over all pairs of classes" if len(members) > 2 else ""
    return (
        f"Decoded {classes} (by {by}) from the single trials of each {in_words(per)} "
        f"{extent_text(data)}, by one linear discriminant analysis per sample with Ledoit–Wolf "
        f"shrinkage of each class's standardised covariance{across}. Each classifier was tested "
        f"{where} of the held-out trials, in {validation}. The decoding score was the area under "
        f"the ROC curve (AUC), averaged over the folds{pairs}, less the chance level of 0.5."
    )
