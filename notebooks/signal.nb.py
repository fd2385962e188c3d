# %% tags=["parameters"]
step = "erps"

# %%
from IPython.display import display

from erpflow.report import blocks, figures

result = results[step]
blocks.step_heading(step, "waveforms")

# %%
if result.sizes.get("level"):
    display(blocks.heading("ERPs", step), figures.erps(result, results.levels))

# %%
display(blocks.heading("What was done", step), blocks.history(result))
