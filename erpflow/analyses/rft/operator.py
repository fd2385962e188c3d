"""Define the operator `rft`, which tests when and at which sensors there is a response.

It uses a random-field threshold and union-intersection tests.
"""

from typing import Any, Literal

import numpy as np
import xarray as xr

from erpflow.analyses.rft import citations
from erpflow.analyses.rft.advice import advice
from erpflow.analyses.rft.leads import Montage, lead_weights
from erpflow.analyses.rft.sensors import choose_sensors, types_to_test
from erpflow.analyses.rft.t2_field import (
    MIN_FOR_WELCH,
    SensorField,
    check_covariance_memory,
    compute_t2_field,
)
from erpflow.analyses.rft.thresholds import (
    BY_FLIPS,
    needs_flips,
    permutation_test,
    random_field_test,
)
from erpflow.core.citations import CARBONELL
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.methods.two_groups import Cells
from erpflow.ops.chunks.blocks import group_moments
from erpflow.ops.history_text import extent_text, units_text
from erpflow.ops.inference.blocking import Blocks, unit_blocks
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.group_cells import cells_of, check_cells
from erpflow.ops.inference.result import contrast_attrs, dataset_of_maps
from erpflow.ops.inference.variances import check_variances, group_model
from erpflow.ops.map_reference import MapReference
from erpflow.ops.overview import add_loss_warnings, trial_counts, waveforms
from erpflow.ops.pending import settle_warnings
from erpflow.ops.picks import tested_part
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
    cites=lambda options: [
        CARBONELL,
        *([citations.LAEUTER] if options.components else []),
        *([citations.KRISHNAMOORTHY] if options.welch else []),
    ],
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
    welch: bool = False,
    blocks: Blocks = None,
    reference: MapReference = "auto",
) -> xr.Dataset:
    """Test at every sample whether there is a response on any channel, with Hotelling's T².

    One threshold applies to all samples, to each channel, to any lead and, with `rft_sources`, to
    each source. The design is read from the labels, as in `ttest`. With the whole montage, no
    result depends on the reference of the recording.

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
        types: The types of channel to use. By default, magnetometers (`mag`), gradiometers (`grad`)
            and `eeg` are tested together, each type scaled by its noise. Other types cannot be mixed.
        welch: Whether each of two independent groups has its own covariance. Each needs ten
            observations, and one more for each further block. If one has fewer than twice the rank,
            the threshold comes from flipped residuals. With fewer than 1.25 times the rank,
            `components` is needed.
        blocks: The labels, such as `session`, within whose levels observations are compared and
            exchanged.
        reference: For EEG, `average` subtracts the average of the chosen channels, and `keep` leaves
            the data's reference as it is. `auto` keeps it for fewer than six channels, or under
            three quarters of the montage, whose average would remove the response that they share.

    Returns:
        `t2`, `p`, `p_adjusted`, `significant` and `gfp`, each along `time`, and the `threshold`.
        `estimate`, `t2_channel` and `significant_channel` have the dimensions (channel, time).
        `montage` adds `t2_lead(lead, time)` and `significant_lead(lead, time)`, and `resamples`
        adds `p_permutation(time)` and `permutation_threshold`. With `welch`, `df` and `threshold`
        lie along `time`. Several types of sensor add `sensor_scale(channel)`.

    Example:
        >>> ops.rft(trials, contrast="target - standard")
        >>> ops.rft(averages, contrast="target - standard", components=4, montage=["O1 - O2"])
    """
    types = types_to_test(data, channels, types)
    samples, layout = tested_part(data, channels, types, window)[1], read_layout(data, contrast, by)
    data, sensors, warnings = choose_sensors(data, channels, types, reference, layout)
    layout.check_two_groups("samples")
    layout.check_sizes()
    block_of = unit_blocks(data, blocks, layout)
    cell_of = cells_of(layout, block_of)
    if layout.design == "independent":
        check_cells(Cells.count(cell_of[cell_of >= 0]), layout, MIN_FOR_WELCH if welch else 0)
    elif welch:
        raise ErpflowError(
            f"the design is {layout.design}, so it has only one covariance.",
            "Remove `welch`: it is for independent groups.",
            "welch",
        )
    leads = lead_weights(data, montage) if montage else None
    signal, keep, levels = data.variables["signal"].data, kept(data), list(layout.weights)
    units = layout.units(signal[:, :, samples])
    needed, stand_in = (
        check_covariance_memory(units.shape[1], units.shape[2], welch),
        {"t2": (TIME, np.zeros(units.shape[2]))},
    )
    checks_passed(dataset_of_maps(data, samples, stand_in, {}, kind="rft", working_bytes=needed))

    kept_units = layout.kept_units(keep)
    scaled = compute_t2_field(layout, units, kept_units, cell_of, sensors, components, welch)
    field, referenced = scaled.field, sensors.reference
    test = random_field_test(field, alpha)
    if resamples or needs_flips(field):
        test = permutation_test(
            test, field, units, kept_units, cell_of, alpha, resamples, seed, scaled.scale
        )
    contrast_of_means = np.tensordot(field.weights, field.scatter.means, 1)
    variables = {
        "t2": (TIME, field.t2),
        "p": (TIME, test.p),
        "p_adjusted": (TIME, test.p_adjusted),
        "significant": (TIME, test.p_adjusted <= alpha),
        "gfp": (TIME, np.sqrt((contrast_of_means**2).mean(axis=1))),
        "threshold": (TIME, test.threshold) if welch else test.threshold,
        "resels": field.resels,
        "resels_used": field.region.resels,
        "rank": field.rank,
        "df": (TIME, field.df) if welch else field.df,
        "peak_time": data[TIME].values[samples][np.nanargmax(field.t2)],
    }
    variables |= _test_channels_and_leads(scaled, leads, test.threshold, at) | test.variables
    if sensors.are_mixed:
        variables["sensor_scale"] = (CHANNEL, scaled.scale)

    used = layout.used(keep)
    rereferenced = sensors.rereferenced(signal)
    counts, cells = trial_counts(data, levels, layout.level_of, used)
    variables |= (
        waveforms(data, levels, *group_moments(rereferenced, layout.level_of, used)) | counts
    )
    text = f"{layout.design.capitalize()} Hotelling T² test over {units_text(layout.sampling_unit)}"
    text += ", with each group's own covariance" if welch else ""
    text += "" if block_of is None else f", within each {' and '.join(blocks or ())}"
    attrs = contrast_attrs(layout, f"{text}.") | test.attrs
    attrs |= {
        "kind": "rft",
        "alpha": alpha,
        "at": at,
        "components": field.rank if field.rank == components else 0,
        "welch": int(welch),
        "map_reference": referenced.name,
    }
    result = dataset_of_maps(data, samples, variables, cells, **attrs)
    remedy, confounds = advice(data, layout, kept_units, blocks, field.rank, welch)
    if layout.design == "independent" and not welch:
        model = group_model(layout.groups, layout.group_weights, block_of)
        result = check_variances(result, rereferenced[:, :, samples], kept_units, model, remedy)
    result = settle_warnings(*compute(result, what="Summarising"))
    if n_untested := int(np.isnan(field.t2).sum()):
        warnings.append(f"Not tested, being flat or missing: {counted(n_untested, 'sample')}.")
    notes = referenced.notes
    if referenced.is_average:
        which = "EEG channels" if sensors.are_mixed else "channels"
        notes = [f"For T², {which} and leads are against the average reference.", *notes]
    result = add_history(
        result,
        _history_sentence(result, montage, sensors.text) + test.sentence,
        warnings=layout.warnings + warnings + test.warnings + confounds["warnings"],
        doubts=confounds["doubts"],
        notes=notes,
    )
    return attach(add_loss_warnings(result), scaled)


def _test_channels_and_leads(
    scaled: SensorField, leads: tuple[list[str], np.ndarray] | None, threshold: Any, at: str
) -> dict[str, Any]:
    """Test each channel and lead against the threshold, and return the result's variables."""
    field, estimate = scaled.field, (scaled.field.estimate * scaled.scale).T
    judged = (np.arange(field.t2.size) == np.nanargmax(field.t2)) | (at == "significant")
    t2 = field.t2_of_channels()
    variables: dict[str, Any] = {
        "estimate": ((CHANNEL, TIME), estimate),
        "t2_channel": ((CHANNEL, TIME), t2),
        "significant_channel": ((CHANNEL, TIME), (t2 >= threshold) & judged),
    }
    if leads:
        names, weights = leads
        t2 = field.t2_of_leads(weights * scaled.scale)
        variables |= {
            "lead": np.array(names, dtype=object),
            "lead_weight": (("lead", CHANNEL), weights),
            "estimate_lead": (("lead", TIME), weights @ estimate),
            "t2_lead": (("lead", TIME), t2),
            "significant_lead": (("lead", TIME), (t2 >= threshold) & judged),
        }
    return variables


def _history_sentence(
    result: xr.Dataset, montage: str | dict[str, Any] | None, reference: str
) -> str:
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
    low, high = float(result["threshold"].min()), float(result["threshold"].max())
    height = f"{low:.4g}" if low == high else f"between {low:.4g} and {high:.4g}"
    opening = f"With {float(result['resels_used']):.3g} resels{rough}, the"
    return (
        f"Tested {attrs['contrast']} (by {attrs['by']}) {extent_text(result)}{reference}, {space}: "
        f"{attrs['design_text']} {'The' if attrs['threshold_by'] == BY_FLIPS else opening} threshold "
        f"at alpha = {attrs['alpha']:g} was {height}, by {attrs['threshold_by']}. Channels"
        f"{leads} were tested against it (union-intersection) at "
        f"{'the peak' if attrs['at'] == 'peak' else 'every significant sample'}."
    )
