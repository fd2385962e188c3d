# %% tags=["parameters"]
step = "erps"

# %%
from IPython.display import display

from erpflow.report import blocks, diagnostics, figures
from erpflow.report.summary import level_noun

result = results[step]
blocks.step_heading(step, "waveforms")

# %%
if result.sizes.get("level"):
    title = "Coefficients" if level_noun(result) == "coefficient" else "ERPs"
    display(blocks.heading(title, step), figures.erps(result, results.levels))

# %%
display(*diagnostics.model(result, step))

# %%
display(blocks.heading("What was done", step), blocks.history(result))
