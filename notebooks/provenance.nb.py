# %%
from IPython.display import display

from erpflow.report import blocks

blocks.heading("Provenance")

# %% [markdown]
# Every number in this report is stored in `results.zarr`, and the tables in `tables/`.
# `erpflow run recipe.yaml` repeats the analysis.

# %%
display(blocks.provenance(results), blocks.recipe(results))
