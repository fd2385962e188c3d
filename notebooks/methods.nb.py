# %%
from erpflow.report import blocks

blocks.heading("Methods")

# %% [markdown]
# *A draft to copy into a paper, written from what was run. Add what erpflow cannot know: the
# participants, the recording, and anything done to the files beforehand. A run also writes it to
# `methods.txt`.*

# %%
blocks.methods(results)
