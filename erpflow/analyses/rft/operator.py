"""Define the operator `rft`, which tests when and at which sensors there is a response.

It uses a random-field threshold and union-intersection tests.
"""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from erpflow.analyses.rft import citations
from erpflow.analyses.rft.leads import Montage, lead_weights
from erpflow.analyses.rft.maths.hotelling import Field
from erpflow.analyses.rft.t2_field import check_covariance_memory, compute_t2_field, max_t2_null
from erpflow.core.citations import CARBONELL
from erpflow.core.dataset import CHANNEL, TIME, window_slice
from erpflow.core.errors import counted, listing
from erpflow.io.channels.resolve import channels_of
from erpflow.methods.permutation import critical_value, share_at_least, smallest_p
from erpflow.methods.random_fields import hotelling_densities
from erpflow.ops.chunks.blocks import group_moments
from erpflow.ops.history_text import draws_text, extent_text, units_text
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.result import contrast_attrs, dataset_of_maps
from erpflow.ops.overview import add_loss_warnings, trial_counts, waveforms
from erpflow.ops.picks import has_reference, select_map_channels
from erpflow.plugins import (
    Contrast,
    Count,
    Label,
    OneOrMore,
    Positive,
    Probability,
    Seed,
    Window,
    add_history,
    attach,
    checks_passed,
    compute,
    kept,
    operator,
    read_layout,
)


@operator(
    gives="rft",
    lazy=False,
    cites=lambda options: [CARBONELL, citations.LAEUTER] if options.components else [CARBONELL],
)
def rft(
    data: xr.Dataset,
    *,
    contrast: Contrast,
    by: Label = "condition",
    window: Window | None = None,
    alpha: Probability = 0.05,
    components: Positive | None = None,
    montage: Montage | None = None,
    at: Literal["significant", "peak"] = "significant",
    resamples: Count = 0,
    seed: Seed = 0,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Test at every sample whether there is a response on any channel, with Hotelling's T².

    One threshold applies to all samples, to each channel, to any lead and, with `rft_sources`, to
    each source. The design is read from the labels, as in `ttest`. No result depends on the
    reference of the recording.

    Options:
        contrast: What to test: `a` against zero, the difference `a - b`, or weights of conditions
            within subjects.
        by: The label whose values the contrast names.
        window: The times to test. By default, the whole epoch is tested.
        alpha: The family-wise error rate.
        components: The number of principal components in which to test (Läuter's method). It is
            needed unless there are more trials or subjects than channels.
        montage: Further leads to test, each a weighted sum of channels. Give `laplacian`, a list of
            bipolar pairs like `[O1 - O2]`, or a mapping from each lead's name to a pair, to a list
            of channels to average (an ROI), or to weights.
        at: When channels and leads are tested: at every `significant` sample, or only at the `peak`
            of T².
        resamples: The number of relabellings for a permutation threshold, which serves as a
            cross-check. With 0, it is left out.
        seed: The seed of the random relabellings. In a recipe, the default is the recipe's `seed`.
        channels: The channels to use. By default, these are the brain channels that are not marked
            bad.
        types: The type of channel to use. It is needed if there are several types, as in MEG.

    Returns:
        `t2`, `p`, `p_adjusted`, `significant` and `gfp`, each along `time`, and the `threshold`.
        `estimate`, `t2_channel` and `significant_channel` have the dimensions (channel, time).
        `montage` adds `t2_lead(lead, time)` and `significant_lead(lead, time)`, and `resamples`
        adds `p_permutation(time)` and `permutation_threshold`.

    Example:
        >>> ops.rft(trials, contrast="target - standard")
        >>> ops.rft(averages, contrast="target - standard", components=4, montage=["O1 - O2"])
    """
    data, warnings = select_map_channels(data, channels, types)
    samples, layout = window_slice(data[TIME].values, window), read_layout(data, contrast, by)
    layout.check_two_groups("samples")
    layout.check_sizes()
    leads = lead_weights(data, montage) if montage else None
    signal, keep, levels = data.variables["signal"].data, kept(data), list(layout.weights)
    units, referenced = layout.units(signal[:, :, samples]), has_reference(channels_of(data))
    needed, stand_in = (
        check_covariance_memory(*units.shape[1:]),
        {"t2": (TIME, np.zeros(units.shape[2]))},
    )
    checks_passed(dataset_of_maps(data, samples, stand_in, {}, kind="rft", working_bytes=needed))

    kept_units = layout.kept_units(keep)
    field = compute_t2_field(layout, units, kept_units, referenced, components)
    densities = partial(hotelling_densities, rank=field.rank, df=field.df)
    observed = densities(field.t2)
    threshold, p = field.region.threshold(densities, alpha), field.region.p(observed)
    bonferroni = field.region.samples * densities(threshold)[0] < alpha * (1 + 1e-9)
    contrast_of_means = np.tensordot(field.weights, field.scatter.means, 1)
    variables = {
        "t2": (TIME, field.t2),
        "p": (TIME, np.maximum(observed[0], np.finfo(float).tiny)),
        "p_adjusted": (TIME, p),
        "significant": (TIME, p <= alpha),
        "gfp": (TIME, np.sqrt((contrast_of_means**2).mean(axis=1))),
        "threshold": threshold,
        "resels": field.resels,
        "resels_used": field.region.resels,
        "rank": field.rank,
        "df": field.df,
        "peak_time": data[TIME].values[samples][np.nanargmax(field.t2)],
    } | _test_channels_and_leads(field, leads, threshold, at)

    used = layout.used(keep)
    rereferenced = signal - signal.mean(axis=1, keepdims=True) if referenced else signal
    counts, cells = trial_counts(data, levels, layout.level_of, used)
    variables |= (
        waveforms(data, levels, *group_moments(rereferenced, layout.level_of, used)) | counts
    )
    over = units_text(layout.sampling_unit)
    text = f"{layout.design.capitalize()} Hotelling T² test over {over}."
    attrs = contrast_attrs(layout, text) | {
        "kind": "rft",
        "alpha": alpha,
        "at": at,
        "threshold_by": "Bonferroni" if bonferroni else "random field theory",
        "components": field.rank if field.rank == components else 0,
    }
    check_text = ""
    if resamples:
        null, draws, design = max_t2_null(field, layout, units, kept_units, resamples, seed)
        variables |= {
            "null": ("resample", null),
            "permutation_threshold": critical_value(null, alpha),
            "p_permutation": (
                TIME,
                np.where(np.isnan(field.t2), np.nan, share_at_least(null, field.t2)),
            ),
        }
        attrs |= {"n_resamples": draws.size, "enumerated": draws.enumerated}
        attrs |= {"smallest_p": smallest_p(design, draws, True), "scheme_text": design.description}
        how = draws_text(draws).capitalize()
        check_text = f" {how} relabellings ({design.description}) gave a threshold of "
        check_text += f"{variables['permutation_threshold']:.4g}."
    (result,) = compute(
        dataset_of_maps(data, samples, variables, cells, **attrs), what="Summarising"
    )
    if n_untested := int(np.isnan(field.t2).sum()):
        warnings.append(f"Not tested, being flat or missing: {counted(n_untested, 'sample')}.")
    notes = ["For T², channels and leads are against the average reference."] if referenced else []
    result = add_history(
        result,
        _history_sentence(result, montage) + check_text,
        warnings=layout.warnings + warnings,
        notes=notes,
    )
    return attach(add_loss_warnings(result), field)


def _test_channels_and_leads(
    field: Field, leads: tuple[list[str], np.ndarray] | None, threshold: float, at: str
) -> dict[str, Any]:
    """Test each channel and lead against the threshold, and return the result's variables."""
    judged = (np.arange(field.t2.size) == np.nanargmax(field.t2)) | (at == "significant")
    t2 = field.t2_of_channels()
    variables: dict[str, Any] = {
        "estimate": ((CHANNEL, TIME), field.estimate.T),
        "t2_channel": ((CHANNEL, TIME), t2),
        "significant_channel": ((CHANNEL, TIME), (t2 >= threshold) & judged),
    }
    if leads:
        names, weights = leads
        t2 = field.t2_of_leads(weights)
        variables |= {
            "lead": np.array(names, dtype=object),
            "lead_weight": (("lead", CHANNEL), weights),
            "estimate_lead": (("lead", TIME), weights @ field.estimate.T),
            "t2_lead": (("lead", TIME), t2),
            "significant_lead": (("lead", TIME), (t2 >= threshold) & judged),
        }
    return variables


def _history_sentence(result: xr.Dataset, montage: str | dict[str, Any] | None) -> str:
    attrs, leads = result.attrs, ""
    space = f"of rank {int(result['rank'])}"
    rough = ""
    if result["resels_used"] > result["resels"]:
        rough = " (of the principal components, which are rougher than the channels)"
    if attrs["components"]:
        space = f"in {counted(attrs['components'], 'principal component')} (Läuter's method)"
    if isinstance(montage, dict):
        texts = {
            n: lead if isinstance(lead, str) else contrast_text(lead) for n, lead in montage.items()
        }
        named = (name if name == text else f"{name} ({text})" for name, text in texts.items())
        leads = f" and the leads {listing(named, 300)}"
    elif montage:
        leads = " and their Laplacian leads"
    return (
        f"Tested {attrs['contrast']} (by {attrs['by']}) {extent_text(result)}, {space}: "
        f"{attrs['design_text']} With {float(result['resels_used']):.3g} resels{rough}, the "
        "threshold at alpha = "
        f"{attrs['alpha']:g} was {float(result['threshold']):.4g}, by {attrs['threshold_by']}. Channels"
        f"{leads} were tested against it (union-intersection) at "
        f"{'the peak' if attrs['at'] == 'peak' else 'every significant sample'}."
    )
