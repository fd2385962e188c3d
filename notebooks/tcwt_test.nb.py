# %% tags=["parameters"]
step = "test"

# %%
from IPython.display import display

from erpflow.report import blocks, listings

result = results[step]
blocks.step_heading(step, f"Hotelling's test of {result.attrs['contrast']}")

# %% [markdown] tags=["guide"]
# A t-CWT model selected a few components in one set of data. **Hotelling's T²** now asks whether the
# conditions differ in those components in other data (Bostanov 2015). It is one test for the whole
# ERP, so it needs no correction over channels and times.
#
# The test is valid only if the model never saw these data. It finds any difference in the
# components, even one that is opposite to the model's, and it misses an effect that lies outside
# them. The **distance** is the size of the difference in standard deviations. It is too large on
# average, especially with few observations.

# %%
listings.hotelling_tests(result, step)

# %%
display(blocks.heading("What was done", step), blocks.history(result))
