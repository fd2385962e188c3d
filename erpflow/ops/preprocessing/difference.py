"""Make difference waves."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from erpflow.core.dataset import find_label, label_names, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, in_words
from erpflow.core.holds import is_measure
from erpflow.core.options import Label
from erpflow.ops.inference.contrasts import Contrast, contrast_text, contrast_weights
from erpflow.ops.registry import add_history, operator
from erpflow.ops.spectral import with_differences
from erpflow.ops.waves import (
    Term,
    as_averages,
    combine,
    grouping_labels,
    known_levels,
    twin_labels,
    with_fixed_counts,
)


@operator(scope="subject", pointwise=True)
def difference(
    data: xr.Dataset,
    *,
    waves: Annotated[dict[Label, Contrast], Field(min_length=1)],
    label: Label = "condition",
) -> xr.Dataset:
    """Replace each subject's conditions by difference waves, or by other weighted sums of them.

    Trials are averaged first, by subject and condition. Averages stay apart by the labels that they
    were averaged by, so there is a wave per session after averaging by session. A wave that lacks
    one of its conditions is marked as rejected, with a warning.

    Options:
        waves: The name of each new wave, and what it is made of: `a - b`, weights like
            `{a: 1/2, b: 1/2, c: -1}`, or just `a` to keep that condition.
        label: The label whose values the waves combine, such as `laterality`. The names of the
            waves become its values.

    Returns:
        The waves as `signal(observation, channel, time)`. They have a `standard_error` unless their
        parts share trials. `n_trials(observation)` counts the trials behind each wave.

    Example:
        >>> ops.difference(averages, waves={"effect": "a - b"})
    """
    if is_measure(data):
        raise ErpflowError(
            "difference needs waveforms, but the data holds a measure.",
            "Put `difference` before `measure`, or compare measures with the `contrast` of `ttest`.",
        )
    with errors_at_option("label"):
        label = find_label(label, label_names(data))
    if label == "subject":
        problem = "the waves are made within each subject, so they cannot combine subjects."
        raise ErpflowError(problem, "Choose another label, such as condition.", "label")
    weights = {name: _weights(data, label, name, contrast) for name, contrast in waves.items()}
    within, new_labels = grouping_labels(data, label), twin_labels(data, label)
    are_trials = "n_trials" not in data
    averages = as_averages(data, [*within, label]) if are_trials else data
    used = np.isin(label_values(averages, label), [k for own in weights.values() for k in own])
    terms = {name: [Term(*item) for item in own.items()] for name, own in weights.items()}
    if "condition" not in within:
        new_labels = list(dict.fromkeys([*new_labels, "condition"]))
    result = combine(with_fixed_counts(averages, used), label, within, terms, new_labels)
    listed = "; ".join(f"{name} as {contrast_text(own)}" for name, own in weights.items())
    defined = [f"{name} = {contrast_text(own)}" for name, own in weights.items()]
    earlier = data.attrs.get("wave_definitions")
    result = result.assign_attrs(wave_definitions="; ".join(filter(None, [earlier, *defined])))
    result = with_differences(result, data, label, weights)
    opening = "Computed"
    if are_trials:
        opening = f"Averaged the trials by {in_words([*within, label])}, and computed"
    each = f", for each {in_words(within)}" if within and not are_trials else ""
    return add_history(result, f"{opening} the wave{'s' * (len(waves) > 1)} {listed}{each}.")


def _weights(
    data: xr.Dataset, label: str, name: str, contrast: str | dict[str, float]
) -> dict[str, float]:
    try:
        return contrast_weights(contrast, known_levels(data, label), label)
    except ErpflowError as error:
        if label == "condition" and "laterality" in data.coords and "contra" in str(contrast):
            error.remedy += " For contra and ipsi, add `label: laterality`."
        raise ErpflowError(error.problem, error.remedy, ("waves", name)) from None
