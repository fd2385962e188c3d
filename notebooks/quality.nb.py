# %%
from IPython.display import display

from erpflow.report import blocks, quality

blocks.heading("Data quality")

# %%
display(quality.heading("Trials"), *quality.trials(results))

# %%
display(*quality.outliers(results))

# %%
display(quality.heading("Channels"), *quality.channels(results))

# %%
display(quality.heading("Neighbours"), *quality.neighbours(results))
