"""Reset the kernel from the inside, so that every report starts from the same state."""

import builtins
import contextlib
import copy
import gc
import importlib
import os
import random
import sys
import warnings
from functools import cache
from typing import Any

import holoviews as hv
import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.util import serialization
from IPython.core.getipython import get_ipython
from IPython.display import publish_display_data

from erpflow.core.displays import display_modules
from erpflow.core.extensions import load_all
from erpflow.core.reads import note_read, reads
from erpflow.core.source import PACKAGE
from erpflow.plot import function_modules
from erpflow.report import blocks, figures, outcomes, quality  # noqa: F401  (to record them)
from erpflow.report.figures.pictures import files_of
from erpflow.report.look import READS, VECTORS, Look, look

_INLINE = ("backend", "interactive")  # set once, by the first use of pyplot


class _InitialState:
    """A record of the settings that a notebook is likely to change, taken before any has run."""

    def __init__(self) -> None:
        load_all()  # packages declare their kinds only once
        for module in {*display_modules("figures").values(), *function_modules().values()}:
            if module.startswith("erpflow."):  # record the plots and the methods' figures too
                importlib.import_module(module)
        # Leave out the current folder, or a file among the results could hide a library.
        self.path = [entry for entry in sys.path if entry]
        self.environment = dict(os.environ)
        self.filters = list(warnings.filters)
        self.plotting: Any = {
            k: copy.copy(v) for k, v in dict.items(mpl.rcParams) if k not in _INLINE
        }
        self.printing: Any = np.get_printoptions()
        self.errors: Any = np.geterr()
        self.arrays: Any = dict(xr.get_options())
        self.loaded = set(sys.modules)
        ours = [m for name, m in sys.modules.items() if name.startswith("erpflow.")]
        self.modules = {module: dict(vars(module)) for module in (*ours, builtins)}
        self._n_frozen = 0
        self.freeze_libraries()
        gc.set_threshold(50_000)

    def freeze_libraries(self) -> None:
        """Let garbage collection skip the objects of the libraries that are imported by now."""
        if len(sys.modules) > self._n_frozen:
            self._n_frozen = len(sys.modules)
            gc.freeze()

    def restore(self) -> None:
        """Put back the recorded settings, and unload the modules that were the user's own."""
        # What was imported from folders that a notebook put on the path is the user's own.
        added = tuple(os.path.abspath(p) + os.sep for p in sys.path if p not in self.path)  # noqa: PTH100
        for name in set(sys.modules) - self.loaded:
            file = str(getattr(sys.modules[name], "__dict__", {}).get("__file__"))
            if file.startswith(added) and not file.startswith(sys.prefix):
                del sys.modules[name]
        sys.path[:] = self.path
        sys.path_importer_cache.clear()
        os.environ.clear()
        os.environ.update(self.environment)
        for module, contents in self.modules.items():
            now = vars(module)
            for name in [n for n in now.keys() - contents if not isinstance(now[n], type(sys))]:
                del now[name]
            now.update(contents)
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")
        with warnings.catch_warnings(action="ignore"):
            mpl.rcParams.update(self.plotting)
            pd.reset_option("^display")
            with contextlib.suppress(ValueError):
                xr.set_options(**{k: v for k, v in self.arrays.items() if xr.get_options()[k] != v})
        warnings.resetwarnings()
        warnings.filters.extend(self.filters)  # type: ignore[attr-defined]
        if hv.Store.current_backend != "bokeh":
            hv.Store.set_current_backend("bokeh")
        np.set_printoptions(**self.printing)
        np.seterr(**self.errors)
        np.random.seed()
        random.seed()


initial_state = cache(_InitialState)


def begin(folder: str, formats: list[str], keeps_pictures: bool = False) -> None:
    """Undo what the previous report changed, and work in `folder`.

    Figures will also be output in these `formats`. With `keeps_pictures`, a picture that an earlier
    report has drawn from equal data and options is used again.
    """
    shell: Any = get_ipython()
    os.chdir(folder)  # this comes first, because the previous folder may have been deleted
    initial_state().restore()
    shell.reset(new_session=False)  # This collects the garbage, which must not be frozen.
    initial_state().freeze_libraries()
    vars(look).update(vars(Look(formats=tuple(formats), building=True)))
    look.keeps_pictures = keeps_pictures
    bundles = shell.display_formatter.mimebundle_formatter
    bundles.for_type_by_name("matplotlib.figure", "Figure", _export_user_figure)


def next_section(first_id: int) -> None:
    """Output what the last section has read, and let Bokeh's ids count from `first_id`."""
    note_read("package", os.path.realpath(PACKAGE))
    publish_display_data({READS: dict(reads)})
    reads.clear()
    look.opening = None
    serialization._simple_id = first_id


def _export_user_figure(canvas: Any) -> dict[str, Any]:
    """Save a figure that the user drew with matplotlib in the same formats as erpflow's figures."""
    return {VECTORS: files_of(canvas, "figure")} if look.formats else {}
