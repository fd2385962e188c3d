# %%
from IPython.display import display

from erpflow.report import blocks

blocks.heading("Provenance")

# %% [markdown]
# Every number in this report is stored in `results.zarr`, and the tables in `tables/`.
# `erpflow run recipe.yaml` repeats the analysis. To go on from here in Python, open `report.ipynb`.

# %% [markdown] tags=["notebook-only"]
# `results.provenance` holds the seed, the versions and the input files as a dictionary, and
# `results.recipe` holds the text of the recipe.

# %%
display(blocks.provenance(results), blocks.recipe(results))
