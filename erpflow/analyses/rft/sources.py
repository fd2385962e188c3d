"""Union-intersection tests of the sources of a response."""

from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from erpflow.analyses.rft import citations, head_models
from erpflow.analyses.rft.head_models import Given
from erpflow.analyses.rft.maths.inverse import grid_spacing, laplacian, regularised_inverse
from erpflow.core.dataset import TIME
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.options import Accepts
from erpflow.io.channels import channels_of
from erpflow.plugins import Distance, Number, add_history, attached, checks_passed, operator

_OURS = {"loreta": "LORETA", "minimum_norm": "minimum norm"}
_MNE_LAMBDA2 = 1 / 9
_SPHERE = (
    "The head model is only a sphere fitted to the electrodes, so the sources' places are rough. "
    "A forward solution for the real head would do better."
)


def _inverse(given: Any) -> str | Given:
    is_ours = isinstance(given, str) and given.casefold() in _OURS
    return given.casefold() if is_ours else head_models.given_inverse(given)


_named = PlainSerializer(lambda given: given.name if isinstance(given, Given) else given)
InverseOption = Annotated[
    Any,
    PlainValidator(_inverse),
    _named,
    WithJsonSchema({"kind": "`loreta`, `minimum_norm` or path", "type": "string"}),
    Accepts("str | PathLike[str] | Mapping[str, Any]"),
]
ForwardOption = Annotated[
    Any,
    PlainValidator(head_models.given_forward),
    _named,
    WithJsonSchema({"kind": "path", "type": "string"}),
    Accepts("str | PathLike[str] | Mapping[str, Any]"),
]


@operator(
    takes=("rft",),
    gives="result",
    lazy=False,
    cites=lambda options: [citations.LORETA] * (options.inverse == "loreta"),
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
    """Test each source of a linear inverse solution against the threshold of `rft`, which it follows.

    A significant source is one whose estimate is not zero. Estimates are blurred, so that says
    little of whether there is a current at just that place.

    Options:
        inverse: `loreta`, `minimum_norm`, or MNE's inverse operator (`-inv.fif`). In Python also
            the operator itself, or a beamformer with its `forward`.
        forward: MNE's forward solution (`-fwd.fif`). By default, of four spheres fitted to the
            electrodes. LORETA needs its sources on a 3-D grid.
        regularisation: λ², as a share of the mean eigenvalue. By default, what predicts the map
            at the peak best; for MNE's operator it is `lambda2`, 1/9.
        spacing: The step of the sphere's grid.
        method: For MNE's operator. dSPM and sLORETA only scale each source, and give the T² of `MNE`.
        at: The `peak` of T², or every `significant` sample.
    """
    channels, theirs = channels_of(result), isinstance(inverse, Given)
    if method != "MNE" and not theirs:
        raise ErpflowError(
            "`method` is for an operator of MNE's.", "Give one as `inverse`.", "method"
        )
    solution = forward.content if forward else None
    if theirs:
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

    field = attached(result, "covariances", "Pass what `rft` returned straight to `rft_sources`.")
    is_sphere = not theirs and not solution
    sources = head_models.sphere_lead_field(channels, spacing) if is_sphere else sources
    peak, step, matrix = (
        int(np.nanargmax(field.t2)),
        grid_spacing(sources.positions),
        sources.matrix,
    )
    chosen = ", chosen by Mallows' Cp" * (regularisation is None)
    if not theirs:
        roughness = laplacian(sources.positions, step) if inverse == "loreta" and step else None
        seen, measured = np.tensordot(field.basis.T, matrix, 1), field.estimate[peak] @ field.basis
        matrix, regularisation = regularised_inverse(
            seen, roughness, regularisation, measured, field.covariance(peak)
        )
        matrix = matrix @ field.basis.T
    samples = np.union1d(
        [peak], np.flatnonzero(result["significant"].values & (at == "significant"))
    )
    t2 = np.transpose([field.t2_of_sources(matrix, sample) for sample in samples])
    current = np.transpose([np.linalg.norm(matrix @ field.estimate[s], axis=1) for s in samples])
    dims, keep = (
        (("source", "source_time"), slice(None)) if at == "significant" else (("source",), 0)
    )
    maps = {
        "t2_source": t2,
        "significant_source": t2 >= float(result["threshold"]),
        "current": current,
    }
    coords = {f"source_{axis}": ("source", sources.positions[:, i]) for i, axis in enumerate("xyz")}
    attrs: dict[str, Any] = {
        "inverse": f"{method} of the operator {inverse}" if theirs else _OURS[inverse],
        "head_model": "sphere" if is_sphere else "given",
        "grid_spacing": step or 0.0,
    }
    head = f", with the forward solution {forward}" * bool(forward)
    if is_sphere:
        attrs |= {"sphere_centre": centre.tolist(), "sphere_radius": radius}
        head = f" {1000 * spacing:g} mm apart in four concentric spheres of {100 * radius:.3g} cm radius"
    result = xr.Dataset(
        {**result.data_vars.variables, "regularisation": regularisation}
        | {name: (dims, values[:, keep]) for name, values in maps.items()},
        {**result.coords.variables, "source_time": result[TIME].values[samples][keep]} | coords,
        result.attrs | attrs,
    )
    sentence = (
        f"Tested {counted(len(t2), 'source')}{head} against the same threshold at "
        f"{'the peak' if at == 'peak' else 'every significant sample'}, estimated by {attrs['inverse']} "
        f"(regularisation {regularisation:.3g}{chosen})."
    )
    alike = (
        f"In {counted(field.rank, 'dimension')}, a source's orientations can show any map, so all "
        "sources have the same T² and say nothing of place. Use more `components` or channels."
    )
    return add_history(
        result,
        sentence,
        notes=[_SPHERE] * is_sphere,
        warnings=[alike] * (field.rank <= matrix.shape[1]),
    )
