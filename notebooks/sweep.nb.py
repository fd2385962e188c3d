# %% tags=["parameters"]
step = "test-sweep"

# %%
from IPython.display import display

from erpflow.report import blocks, figures, listings

result = results[step]
topic = f"variants of {result.attrs.get('contrast', result.attrs['step'])}"
display(blocks.step_heading(step, topic), listings.sweep_cautions(result))

# %% [markdown] tags=["guide"]
# A sweep asks whether a finding **depends on choices** that could as well have been made otherwise,
# such as the filter, the reference or the window. The analysis is repeated for every combination of
# them. Each repetition is a *variant*, and each test or correction gives a *finding*.
#
# In the **specification curve**, each column is a variant, and the variants are sorted by their
# estimate. A flat curve means that the choices hardly matter. If the curve has a step, look at the
# dots beneath it: a row whose dots all lie on one side of the step is the choice that causes it.
# The **table of choices** gives the same in numbers.
#
# The **map** shows in what share of the variants each point is significant. A pale rim around a
# dark core means that the edges of the effect depend on the choices.
#
# A sweep does not allow these conclusions:
#
# - *"Most variants are significant, so the effect is real."* The variants share their data, and so
#   they also share its accidents.
# - *"This variant is the best one."* Its p is no longer valid once you choose it for its result.
# - *"The effect has this size."* Estimates at a point that was picked as the strongest tend to be
#   too large.

# %%
# For figures of your own: plot.specification_curve(result), plot.variant_choices(result) and
# plot.variant_shares(result). They take `correction` and `family` to choose the finding.
for place, (name, finding) in enumerate(listings.sweep_findings(result), start=1):
    display(blocks.family_heading(f"Finding: {name}", step, place), listings.variant_tally(finding))
    if finding["smallest_p"].notnull().any():
        display(figures.specification_curve(finding), listings.variant_choices(finding, step))
        if "share" in finding:
            display(figures.shares(finding))

# %%
display(blocks.heading("Every variant", step), listings.variants(result, step))

# %% [markdown] tags=["guide"]
# Check the sample size and the remarks before you compare two variants. A strict limit for
# artefacts can lose subjects, and a larger p may then only reflect the smaller sample. A variant
# with less than three quarters of the largest sample is listed here, but is not tallied.

# %%
display(blocks.heading("What was done", step), blocks.history(result))
