# %% tags=["parameters"]
omitted = []  # the steps that have no section to link to

# %%
from IPython.display import display

from erpflow.report import blocks

display(blocks.heading("Findings"), blocks.findings(results, omitted))

# %% [markdown] tags=["guide"]
# Each finding is one sentence. Its numbers come from the first method that the recipe names, and the
# sentence says so if the other methods disagree. A blue bar marks evidence that no other method of
# that step disputes and that has no known doubt about its error rate.
#
# The small figure often shows the channel where the effect is strongest. An effect looks larger
# there than it would in new data. The word "descriptively" marks a place or a time that describes
# these data, and that you should not report as the place or the time of the effect.

# %%
blocks.remarks(results, "notes")
