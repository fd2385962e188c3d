# %%
from IPython.display import display

from erpflow import plot
from erpflow.report import blocks, figures, listings

blocks.heading("Data quality")

# %% [markdown] tags=["guide"]
# **Is a channel broken, and whose is it?** One broken channel can hide an effect or bend a grand
# average. The map has a row for each subject and a column for each channel. *Size* says how much
# a subject's averages vary over time, and *noise* says how uncertain they are. Look for a dark or
# white cell, row or column.
#
# A cell gets a frame and a warning if it is over 4 times, or under a tenth of, what is usual for
# its subject and channel. For a whole subject the upper limit is 5 times the median subject. A
# channel that is over 4 times as noisy as its neighbours is named for all subjects at once.
#
# Look at the waveform before you act. A loose electrode calls for `interpolate` or `mark_bad`.
# Blinks or a few wild trials call for `reject` or ICA. A map without frames does not prove that
# the data is clean, because a fault in a few trials hardly changes these numbers. Decide by the
# data's quality alone, and never by what an exclusion does to your p-value.

# %%
# For a plain HoloViews object, use plot.channel_quality(results[name], measure="noise").
# The numbers are in results.table(name, "quality").
for name in listings.quality_steps(results, "channel_quality"):
    display(listings.quality_heading(f"Noise and size in {name}"))
    display(figures.channel_quality(results[name]))

# %%
listings.quality_heading("Trials")

# %% [markdown] tags=["guide"]
# **Who lost trials, and why?** Each bar is the share of one subject's trials that was lost in one
# condition. If one condition loses more than another, the trials that remain may differ in more
# than the condition, and its averages are noisier. Peak amplitudes and global field power grow
# with noise, so they can then differ without any effect.
#
# **How precise is each subject's value?** The standardised measurement error (SME) is the standard
# error of the value that `measure` gives for one subject (Luck et al., 2021). Smaller is better.
# Without a measure, the standard error of the waveforms is shown. Compare subjects with each
# other; there is no limit that suits all studies. Neither number is a test of an effect.
#
# A figure is left out if no trial was lost, or if the files hold averages without errors.

# %%
for name in listings.quality_steps(results, "trials_lost"):
    display(blocks.paragraph(f"The trials that were lost on the way to step {name}."))
    display(plot.trials_lost(results[name]))

# %%
for name in listings.quality_steps(results, "measurement_error"):
    display(blocks.paragraph(f"The precision of each subject's data in step {name}."))
    display(plot.measurement_error(results[name]))

# %%
listings.trial_accounts(results)

# %%
display(*figures.outlying_trials(results))

# %%
display(listings.quality_heading("Channels"), listings.channel_changes(results))

# %%
listings.quality_heading("Neighbours")

# %% [markdown] tags=["guide"]
# **Which channels count as neighbours?** A cluster can spread only along these links. Each channel
# should be linked to those around it. A link across the head, or a channel without any link,
# usually means that a position is wrong.

# %%
display(*figures.neighbour_graphs(results))
