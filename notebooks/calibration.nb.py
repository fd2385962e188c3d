# %% tags=["parameters"]
step = "test"

# %%
from IPython.display import display

from erpflow.report import blocks, figures, listings

result = results[step]
blocks.step_heading(step, f"calibration of the test of {result.attrs['contrast']}")

# %% [markdown] tags=["guide"]
# A calibration tests **the analysis, not your hypothesis**. It asks how often the analysis finds an
# effect in your own noise when there is none. For that it makes many *null studies*: copies of your
# data in which shuffling has removed any effect.
#
# If you gave an `effect`, it also asks how often an effect of that size is found. That share is the
# **power**. In its figure, follow a line to the sample size at which it reaches the power that you
# need. Take the size of the effect from earlier work, and not from these data. The bars cover only
# the chance of the simulation. With few subjects the size of the noise is uncertain too, so plan
# for more subjects than the line suggests.

# %%
display(blocks.heading("False positives", step), listings.null_studies(result))

# %% [markdown] tags=["guide"]
# Each dot is the share of null studies in which a method found anything. A valid method lies near
# the dashed line, which is alpha. Judge by the bar, which is the 95% interval:
#
# - If it lies **above** alpha, the method's p-values are too small for these data.
# - If it **includes** alpha, no inflation is shown. A wide bar can hide some, so run more studies.
# - If it lies **below** alpha, the method is safe, but it may miss effects.
#
# A test of many points without a correction is expected to lie far above alpha. It is shown so that
# you can see what the corrections prevent.

# %%
# For a figure of your own: plot.false_positives(result)
display(figures.false_positives(result), listings.false_positive_rates(result, step))

# %%
# For a figure of your own: plot.power_curves(result), which takes `effect` and `corrections`.
if "power" in result:
    display(blocks.heading("Power", step), listings.planted_effect(result))
    display(figures.power_curves(result), listings.power(result, step))

# %%
display(blocks.heading("What was done", step), blocks.history(result))
