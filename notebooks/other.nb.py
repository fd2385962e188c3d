# %% tags=["parameters"]
step = "result"

# %%
from IPython.display import display

from erpflow.report import blocks

result = results[step]
blocks.step_heading(step, results.kind(step))

# %% [markdown] tags=["guide"]
# This kind of result has no figures of its own, so the table lists what the step stores. In the
# notebook, `result` is an xarray Dataset, and `result["name"]` is one of these variables. The list
# says nothing about what was found: see the manual of the package that made the step.

# %%
blocks.variables(results, step)

# %%
display(blocks.heading("What was done", step), blocks.history(result))
