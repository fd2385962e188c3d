"""Define the operator `rft_sources`, which runs union-intersection tests of sources."""

from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from erpflow.analyses.rft import citations, head_models, peaks, tables
from erpflow.analyses.rft.head_models import MneObject
from erpflow.analyses.rft.maths.hotelling import reference_free
from erpflow.analyses.rft.maths.inverse import grid_spacing, laplacian, regularised_inverse
from erpflow.analyses.rft.maths.standardised import REGULARISATION, SHRINKAGE
from erpflow.core.dataset import TIME
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.options import Accepts
from erpflow.io.channels.resolve import channels_of
from erpflow.plugins import Distance, Number, add_history, attached, checks_passed, operator

_BUILT_IN_INVERSES = {"loreta": "LORETA", "minimum_norm": "minimum norm"}
_MNE_LAMBDA2 = 1 / 9
_SPHERE = (
    "The head model is only a sphere fitted to the electrodes, so the sources' places are rough. "
    "A forward solution for the real head would do better."
)


def _parse_inverse(given: Any) -> str | MneObject:
    is_built_in = isinstance(given, str) and given.casefold() in _BUILT_IN_INVERSES
    return given.casefold() if is_built_in else head_models.load_inverse(given)


_serialise_as_name = PlainSerializer(
    lambda given: given.name if isinstance(given, MneObject) else given
)
InverseOption = Annotated[
    Any,
    PlainValidator(_parse_inverse),
    _serialise_as_name,
    WithJsonSchema({"kind": "`loreta`, `minimum_norm` or path", "type": "string"}),
    Accepts("str | PathLike[str] | Mapping[str, Any]"),
]
ForwardOption = Annotated[
    Any,
    PlainValidator(head_models.load_forward),
    _serialise_as_name,
    WithJsonSchema({"kind": "path", "type": "string"}),
    Accepts("str | PathLike[str] | Mapping[str, Any]"),
]


@operator(
    takes=("rft",),
    gives="result",
    lazy=False,
    cites=lambda options: [
        *([citations.LORETA] if options.inverse == "loreta" else []),
        citations.SLORETA,
    ],
)
def rft_sources(
    result: xr.Dataset,
    *,
    inverse: InverseOption = "loreta",
    forward: ForwardOption | None = None,
    regularisation: Annotated[Number, Field(gt=0)] | None = None,
    spacing: Annotated[Distance, Field(gt=0)] = "10 mm",  # type: ignore[assignment]
    method: Literal["MNE", "eLORETA"] = "MNE",
    at: Literal["peak", "significant"] = "peak",
) -> xr.Dataset:
    """Test each source of a linear inverse solution against the threshold of `rft`.

    It must directly follow `rft`. A source is significant if its estimate differs from zero.
    Estimates are blurred, so this says little about whether there is a current at exactly that
    place. The response is located at the significant source with the largest standardised estimate
    (sLORETA), and the breadth of that peak is measured.

    Options:
        inverse: The inverse solution: `loreta`, `minimum_norm`, or the file of an MNE inverse
            operator (`-inv.fif`). In Python, it may also be the operator itself, or a beamformer
            together with its `forward`.
        forward: The file of an MNE forward solution (`-fwd.fif`). By default, four concentric
            spheres are fitted to the electrodes. LORETA needs the sources to lie on a 3-D grid.
        regularisation: The regularisation λ², as a share of the mean eigenvalue. By default, it is
            the value that best predicts the map at the peak of T². For an MNE inverse operator, it
            is MNE's `lambda2`, and the default is 1/9.
        spacing: The distance between neighbouring sources in the spherical head model.
        method: The method with which an MNE inverse operator is applied. dSPM and sLORETA are not
            offered, because they only scale each source and so give the same T² as `MNE`.
        at: When the sources are tested: at the `peak` of T², or at every `significant` sample.

    Returns:
        The result of `rft`, with `t2_source(source)`, `significant_source(source)` and
        `current(source)` added. `standardised(source)` locates the response: `peak_source` is the
        index of its peak, at `peak_x`, `peak_y` and `peak_z`, and `peak_radius` is its breadth.
        With `at="significant"`, they all have the dimension `source_time`. The coordinates
        `source_x`, `source_y` and `source_z` give the positions. Lengths are in metres.

    Example:
        >>> ops.rft_sources(ops.rft(trials, contrast="target - standard"), inverse="loreta")
    """
    channels, from_mne = channels_of(result), isinstance(inverse, MneObject)
    if method != "MNE" and not from_mne:
        raise ErpflowError(
            "`method` is for an inverse operator from MNE.", "Give one as `inverse`.", "method"
        )
    solution = forward.content if forward else None
    if from_mne:
        regularisation = regularisation or _MNE_LAMBDA2
        sources = head_models.inverse_operator(
            inverse.content, solution, channels, method, regularisation
        )
    elif solution:
        sources = head_models.lead_field(solution, channels)
        if inverse == "loreta" and not grid_spacing(sources.positions):
            raise ErpflowError(
                "LORETA needs sources on a regular 3-D grid, and the forward solution's are not.",
                "Make it on a volume source space, or use `inverse: minimum_norm`.",
                "inverse",
            )
    else:
        centre, radius, _ = head_models.sphere_grid(channels, spacing)
    checks_passed()

    scaled = attached(result, "covariances", "Pass what `rft` returned straight to `rft_sources`.")
    field, scale = scaled.field, scaled.scale
    is_sphere = not from_mne and not solution
    sources = head_models.sphere_lead_field(channels, spacing) if is_sphere else sources
    electrodes = np.isin(channels.types, ("eeg", "ecog", "seeg", "dbs"))
    peak, basis = int(np.nanargmax(field.t2)), field.basis
    if result.attrs["map_reference"] == "kept":  # The lead field's reference is not the data's.
        basis = reference_free(basis, electrodes)
    if not basis.size:
        raise ErpflowError(
            "the only tested dimension depends on the reference, so it cannot be localised.",
            "Give `rft` more `components`, or `reference: average`.",
        )
    step, matrix = grid_spacing(sources.positions), sources.matrix
    choice_text = ", chosen by Mallows' Cp" if regularisation is None else ""
    if not from_mne:
        roughness = laplacian(sources.positions, step) if inverse == "loreta" and step else None
        lead_field, measured = (
            np.tensordot(basis.T / scale, matrix, 1),
            field.estimate[peak] @ basis,
        )
        noise = field.covariance(peak, basis)
        matrix, regularisation = regularised_inverse(
            lead_field, roughness, regularisation, measured, noise
        )
        matrix = np.tensordot(matrix, basis.T, 1)
    else:
        matrix = np.tensordot(matrix, scale[:, None] * basis @ basis.T, 1)
    samples = np.union1d(
        [peak], np.flatnonzero(result["significant"].values & (at == "significant"))
    )
    t2 = np.transpose([field.t2_of_sources(matrix, sample) for sample in samples])
    current = np.transpose([np.linalg.norm(matrix @ field.estimate[s], axis=1) for s in samples])
    dims = ("source", "source_time") if at == "significant" else ("source",)
    keep = slice(None) if at == "significant" else 0
    significant, orientations = t2 >= tables.thresholds(result)[samples], matrix.shape[1]
    are_alike, model = basis.shape[1] <= orientations, solution
    del matrix
    if from_mne and "eigen_leads" in inverse.content:
        model = inverse.content
        sources = sources._replace(matrix=head_models.lead_field_of_inverse(model, channels))
    elif from_mne:
        sources = head_models.lead_field_of_beamformer(inverse.content, solution, channels)
    power, peak_variables = peaks.locate(
        scaled, sources, electrodes, samples, significant & (not are_alike)
    )
    maps = {
        "t2_source": t2,
        "significant_source": significant,
        "current": current,
        "standardised": power,
    }
    coords = {f"source_{axis}": ("source", sources.positions[:, i]) for i, axis in enumerate("xyz")}
    if (in_mri := head_models.mri_positions(model, sources.positions)) is not None:
        coords |= {f"source_mri_{axis}": ("source", in_mri[:, i]) for i, axis in enumerate("xyz")}
    attrs: dict[str, Any] = {
        "inverse": f"{method} of the operator {inverse}"
        if from_mne
        else _BUILT_IN_INVERSES[inverse],
        "head_model": "sphere" if is_sphere else "given",
        "grid_spacing": step or 0.0,
        "source_rank": basis.shape[1],
        "orientations": int(orientations),
    }
    head_text = f", with the forward solution {forward}" if forward else ""
    warnings = []
    if forward and model is not solution:
        head_text = ""
        warnings.append(
            f"The forward solution {forward} was not used, because an inverse operator contains its "
            "own. Remove `forward`, or use it with `inverse: loreta` or `inverse: minimum_norm`."
        )
    if is_sphere:
        attrs |= {"sphere_centre": centre.tolist(), "sphere_radius": radius}
        head_text = (
            f" {1000 * spacing:g} mm apart in four concentric spheres of "
            f"{100 * radius:.3g} cm radius"
        )
    result = xr.Dataset(
        {**result.data_vars.variables, "regularisation": regularisation}
        | {name: (dims, values[:, keep]) for name, values in maps.items()}
        | {name: (dims[1:], values[keep]) for name, values in peak_variables.items()},
        {**result.coords.variables, "source_time": result[TIME].values[samples][keep]} | coords,
        result.attrs | attrs,
    )
    sentence = (
        f"Tested {counted(len(t2), 'source')}{head_text} against the same threshold at "
        f"{'the peak' if at == 'peak' else 'every significant sample'}, estimated by {attrs['inverse']} "
        f"(regularisation {regularisation:.3g}{choice_text}), and located the response "
        "at the significant source with the largest standardised power, by sLORETA. For that, the "
        f"whole map was whitened by the noise covariance with {SHRINKAGE:.0%} of its mean variance "
        f"added, and the regularisation was {REGULARISATION:g}. The peak's radius was the root mean "
        "square distance from it of the sources with at least half of its power."
    )
    alike = (
        f"In {counted(basis.shape[1], 'dimension')}, a source's orientations can show any map, so all "
        "sources have the same T² and say nothing of place. Use more `components` or channels."
    )
    return add_history(
        result,
        sentence,
        notes=[_SPHERE] if is_sphere else [],
        warnings=warnings + ([alike] if are_alike else []),
    )
