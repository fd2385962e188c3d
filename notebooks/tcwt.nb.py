# %% tags=["parameters"]
step = "individual"

# %%
from IPython.display import display

from erpflow.report import blocks, figures, listings

result = results[step]
blocks.step_heading(step, f"t-CWT of {result.attrs['contrast']}")

# %%
display(blocks.heading("Classification", step), listings.classification(result, step))
display(figures.scores(result, results.levels))

# %%
display(blocks.heading("Tests and counts", step), listings.classifier_tests(result, step))

# %%
display(
    blocks.heading("Scalogram and discriminant", step), figures.features(result, results.levels)
)

# %%
display(blocks.heading("Outliers", step), figures.training_distances(result))

# %%
display(blocks.heading("What was done", step), blocks.history(result))
