# %% [markdown] tags=["notebook-only"]
# This notebook made `report.html`, and it can be the start of your own analysis. It only reads the
# stored results, so you can change any cell and run it again without the recordings. Work in a copy,
# because `erpflow run` and `erpflow report` replace this file.

# %% tags=["parameters"]
folder = "."  # the folder that `erpflow run` wrote
positive = "up"  # whether positive amplitudes are drawn "up" or "down"
notes = False  # whether the notes come here, because the report has no findings

# %%
from IPython.display import display

import erpflow
from erpflow import plot  # noqa: F401
from erpflow.report import blocks, figures, listings  # noqa: F401

results = erpflow.open_results(folder)
_results_folder = results.folder  # The report opens it again after a notebook of your own.
blocks.begin(results, positive=positive)

# %% [markdown] tags=["notebook-only"]
# To go on by yourself, add a cell and try these lines. Put the name of one of your steps for `"p3"`.
#
# ```python
# results.names                      # the stored steps
# step = results["p3"]               # one step, as an xarray Dataset
# results.table_names("p3")          # the names of its tables
# results.table("p3", "trials")      # one table, as a pandas DataFrame
#
# figure = plot.waveforms(step, channel="Pz")  # a HoloViews object; dir(plot) lists the others
# figure + plot.scalp_map(step, window=["300 ms", "500 ms"])
# ```
#
# A channel or window that you pick from these figures is fine for a picture. A test of it would not
# be valid, because you chose it after seeing the data.

# %%
blocks.title(results)

# %%
display(blocks.warnings(results))
if notes:
    display(blocks.remarks(results, "notes"))
