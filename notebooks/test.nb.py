# %% tags=["parameters"]
step = "test"

# %%
from IPython.display import display

from erpflow.report import blocks, figures, listings

result = results[step]
blocks.step_heading(step, result.attrs["contrast"])

# %%
display(blocks.heading("Channels and times", step), figures.explorer(result, results.levels))

# %%
display(blocks.heading("Critical values", step), figures.butterfly(result))
if "method" in result.dims:
    display(listings.methods(result, step))

# %%
if "method" in result.dims:
    display(blocks.heading("Effects", step), listings.effects(result, step))

# %%
if "null" in result and result["null"].notnull().any():
    display(blocks.heading("Null distributions", step), figures.nulls(result))

# %%
if "cluster_label" in result:
    display(blocks.heading("Clusters", step), listings.clusters(result, step))

# %%
display(blocks.heading("What was done", step), blocks.history(result))
