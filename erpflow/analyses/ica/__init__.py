"""This package implements independent component analysis, with the operator `ica`.

The operator gives a signal. It describes the components in the attribute `ica_components`, from
which the table of components and the report's figure are made.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.analyses.ica import operator
from erpflow.analyses.ica.records import components_table, describe_removed
from erpflow.plugins import add_displays, result_details

__all__ = ["components_table", "operator"]


def _components(steps: Mapping[str, xr.Dataset]) -> Iterable[Any]:
    from erpflow.analyses.ica.display.section import components

    return components(steps)


_DISPLAY = Path(__file__).with_name("display")

result_details(
    "ica_components",
    tables={"ica_components": components_table},
    quality=_components,
    scripts=[_DISPLAY / "components.js", _DISPLAY / "styles.css"],
    methods=describe_removed,
)

_MODULES = f"{__name__}.display"
add_displays(
    "plot",
    {
        "ica_components": f"{_MODULES}.component_plots",
        "ica_spectra": f"{_MODULES}.component_plots",
    },
)
add_displays(
    "listings",
    {
        "ica_decompositions": f"{_MODULES}.section",
    },
)
