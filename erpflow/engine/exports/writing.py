"""Write the files of an exported step."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from erpflow.core.axes import fold
from erpflow.core.computing import compute
from erpflow.core.dataset import OBSERVATION, TIME, standardise
from erpflow.core.holds import is_measure
from erpflow.core.progress import working_on
from erpflow.core.stored_names import safe_names
from erpflow.engine.exports import evoked, waveforms
from erpflow.engine.exports.checking import check_export, check_kind, has_grand_averages
from erpflow.engine.exports.grand_averages import cell_labels
from erpflow.engine.exports.measures import write_measures
from erpflow.ops.measured_waves import without_measured_waves
from erpflow.ops.registry import kind_of
from erpflow.recipe.export import ExportOptions

EXPORTS = "exports"
"""A run writes its exports into this folder of its results."""


def stems_of(names: list[str]) -> dict[str, str]:
    """Map the name of each step to the text with which the names of its files begin."""
    return {name: name for name in names} | safe_names(names, 100)


def write_export(name: str, data: xr.Dataset, options: ExportOptions, stem: Path) -> None:
    """Check and write the export of one step. The path of every new file begins with `stem`."""
    check_kind(name, kind_of(data))
    data = _with_labels_loaded(standardise(data))
    check_export(name, data, options)
    data = fold(data)
    stem.parent.mkdir(parents=True, exist_ok=True)

    def path(ending: str) -> Path:
        return stem.with_name(f"{stem.name}_{ending}")

    with working_on(f"Exporting {name}"):
        if is_measure(data):
            write_measures(data, path("measures.csv"))
            return
        by = cell_labels(data, options.groups) if has_grand_averages(data, options) else None
        if "csv" in options.formats:
            write = waveforms.write_wide if options.layout == "wide" else waveforms.write_long
            write(data, path("waveforms.csv"))
            waveforms.write_channels(data, path("channels.csv"))
            if by is not None:
                waveforms.write_grand_averages(data, by, path("grand_average.csv"))
        if "fif" in options.formats:
            evoked.write_subjects(data, stem.parent, stem.name)
            if by is not None:
                evoked.write_grand_averages(data, by, path("grand_average-ave.fif"))


def _with_labels_loaded(data: xr.Dataset) -> xr.Dataset:
    """Return what an export needs, with everything in memory except the samples of waveforms."""
    variables: Mapping[str, xr.Variable] = data.data_vars.variables  # type: ignore[assignment]
    unused = [
        name
        for name, v in variables.items()
        if name not in ("signal", "flag_test", "flag_kind")
        and (OBSERVATION not in v.dims or TIME in v.dims)
    ]
    data = without_measured_waves(data).drop_vars(unused, errors="ignore")
    lazy = {} if is_measure(data) else {"signal": data.variables["signal"]}
    (small,) = compute(data.drop_vars(list(lazy)), what="Loading")
    return small.load().assign(lazy)
