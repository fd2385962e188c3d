"""Draw stored steps and operators' results as HoloViews objects.

Every function returns an object with named dimensions and units. It composes with `+` and `*`, takes
`.opts`, and `holoviews.save` writes it with Bokeh or Matplotlib. Functions are imported when they
are first used; `__init__.pyi` lists them for editors.
"""

import importlib
from typing import Any

from erpflow.core.displays import display_modules, find_display

# The file that defines each shared function. No file may bear a function's name, as it would hide it.
_FILES = {
    "butterfly": "thresholds",
    "channel_grid": "grids",
    "difference_wave": "differences",
    "estimates": "dots",
    "neighbours": "graphs",
    "null_distribution": "thresholds",
    "scalp_series": "series",
    "subject_waves": "subjects",
    "values": "dots",
    "browse": "browsing",
    "measure_waves": "measured",
    "spectra": "frequencies",
    "time_image": "images",
    "trials": "trial_image",
    "channel_quality": "quality_map",
    "measurement_error": "by_subject",
    "trials_lost": "by_subject",
    "power_spectrum": "spectrum_lines",
    "raster": "rasters",
    "scalp_map": "maps",
    "waveforms": "waves",
}


def function_modules() -> dict[str, str]:
    """Return the module of every function, with those that the methods add."""
    shared = {name: f"{__name__}.{file}" for name, file in _FILES.items()}
    return dict(sorted((display_modules("plot") | shared).items()))


def __getattr__(name: str) -> Any:
    """Return the function of this name, whether it is shared or a method's own."""
    if name == "__all__":
        return __dir__()
    if name in _FILES:
        return getattr(importlib.import_module(f"{__name__}.{_FILES[name]}"), name)
    return find_display("plot", name)


def __dir__() -> list[str]:
    return list(function_modules())
