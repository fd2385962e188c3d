# %% tags=["parameters"]
folder = "."

# %%
from IPython.display import display

from erpflow.report import blocks
from erpflow.report.results import Results
from erpflow.report.runtime import Runtime

results = Results(folder)
Runtime()

# %%
blocks.title(results)

# %%
display(blocks.heading("Findings"), blocks.remarks(results, "warnings"))
display(blocks.findings(results), blocks.remarks(results, "notes"))
