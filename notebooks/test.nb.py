# %% tags=["parameters"]
step = "test"

# %% [markdown] tags=["if-template"]
# This template shows a test. A cell with tags such as `if-measure` is used only for the steps that
# all of those tags suit. Cells without such a tag are always used.

# %%
from IPython.display import display

from erpflow import plot
from erpflow.report import blocks, figures, listings

result = results[step]
blocks.step_heading(step, results.topic(step))

# %% [markdown] tags=["guide", "if-fields", "if-one-family", "if-estimate"]
# The test asks, at every tested channel and time, whether the contrast differs from zero. The line is
# that contrast, and its band is a 95% confidence interval without any correction. The tested window
# is grey. Before the event, the line should stay near zero. A bar marks the times that the first
# correction finds significant at this channel.
#
# **This channel was picked because the effect is strongest there**, so it overstates the effect's
# size. A scalp map shows the contrast's mean over the tested window, or its value at the peak if the
# whole epoch was tested. Dark sensors are significant at some time in it. A map shows where the
# effect was recorded, and not where in the brain it arose.

# %% [markdown] tags=["guide", "if-decoding"]
# The test asks, at every tested time, whether the area under the ROC curve (AUC) differs from chance,
# which is 0.5, or whether it differs between conditions or groups. A band is a 95% confidence
# interval without any correction. A bar marks the times that the first correction finds significant.
#
# Decoding above chance shows that the channels hold information about the classes. It does not show
# that the brain uses this information, and eye movements or muscles can carry it too.

# %% tags=["if-decoding", "if-one-family", "if-estimate"]
plot.difference_wave(result)  # `plot.subject_waves(result)` draws each subject

# %% tags=["if-fields", "if-one-family", "if-estimate"]
# To see other channels, add `channel="Pz"`, or `channel=["Cz", "Pz"]` for their mean.
figure = plot.difference_wave(result, positive=positive)

# %% tags=["if-waveforms", "if-one-family", "if-estimate", "if-channels", "if-positions"]
tested = result["time"].values  # in seconds
window = tested[[0, -1]] if tested.size < result.sizes["epoch_time"] else None
figure += plot.scalp_map(result, window=window)

# %% tags=["if-fields", "if-one-family", "if-estimate"]
display(figure)

# %% [markdown] tags=["notebook-only", "if-waveforms", "if-one-family", "if-channels"]
# Here are more views of this test.
#
# ```python
# plot.scalp_series(result)   # How does the map change over the tested window?
# plot.subject_waves(result)  # Do most subjects show the effect?
# plot.channel_grid(result)   # the conditions at every channel
# ```

# %% tags=["if-waveforms", "if-one-family"]
blocks.heading("Channels and times" if result.sizes["channel"] > 1 else "Times", step)

# %% [markdown] tags=["guide", "if-waveforms", "if-families"]
# This step holds several families of tests: one per effect of an ANOVA, or one per subject. Each is
# corrected on its own, so the chance of a false positive in at least one of them is above alpha. If
# one family is significant and another is not, that does not show that they differ.

# %% [markdown] tags=["guide", "if-decoding"]
# The colour of the strip is the test's statistic. That is the effect relative to its noise, and not
# the effect's size. Significant times are outlined. With `tmax`, Holm or Bonferroni, each of them has
# an effect. With FDR, a small share of them may be false. With `cluster` or `tfce`, there is an
# effect, but **the outline does not establish when it begins and ends**.

# %% [markdown] tags=["guide", "if-fields"]
# The raster has one row per channel, and its colour is the test's statistic. That is the effect
# relative to its noise, and not the effect's size. Significant points are outlined. Click a point to
# see the waveforms there.
#
# What you may conclude depends on the correction. With `tmax`, Holm or Bonferroni, each outlined
# point has an effect. With FDR, a small share of them may be false. With `cluster` or `tfce`, there
# is an effect, but **the outline does not establish where or when it begins and ends**. A point that
# is not significant may still have an effect.

# %% tags=["if-waveforms", "if-one-family"]
figures.explorer(result)  # `plot.raster(result, correction=...)` draws the raster alone

# %% tags=["if-waveforms", "if-one-family"]
blocks.heading("Critical values", step)

# %% [markdown] tags=["guide", "if-waveforms", "if-one-family"]
# Among thousands of tests, some statistics are large by chance. A correction therefore asks for more
# than a single test would. Here you see how far the statistic passes each critical value, or how far
# it falls short. Report the correction that you planned, and not the one that finds most.

# %% tags=["if-waveforms", "if-one-family"]
figures.butterfly(result)

# %% tags=["if-waveforms", "if-one-family", "if-corrected"]
display(listings.methods(result))
display(blocks.heading("Effects", step), listings.effects(result))

# %% tags=["if-waveforms", "if-families"]
display(listings.families(result))
for place, (title, family) in enumerate(results.families(step), start=1):
    display(blocks.family_heading(title, step, place))
    if "estimate" in family:  # An F test has no direction, and so no difference wave.
        display(plot.difference_wave(family, positive=positive))
    display(figures.explorer(family))
    if "null" in family and family["null"].notnull().any():
        display(figures.nulls(family))
    if "method" in family.dims:
        display(blocks.folded("Critical values", listings.methods(family)))
        display(blocks.folded("Significant effects", listings.effects(family, most=150)))
    if "cluster_label" in family:
        display(blocks.folded("All clusters", listings.clusters(family, most=50)))

# %% tags=["if-image", "if-one-family"]
titles = {
    "decoding": "Temporal generalisation",
    "power": "Times and frequencies",
    "itc": "Times and frequencies",
    "spectrum": "Frequencies",
}
blocks.heading(titles.get(result.attrs.get("holds"), "Image"), step)

# %% [markdown] tags=["guide", "if-power"]
# The test is made at every tested channel, frequency and time. The image shows one channel. Red is
# a positive contrast and blue a negative one; an F has no sign. A positive difference can mean a
# larger rise or a smaller fall, so look at the conditions' own images too. The map shows where the
# effect was recorded, and not where in the brain it arose.
#
# A wavelet blurs an effect over neighbouring times and frequencies, so **even a significant point
# may owe its effect to a nearby time or frequency**. Grey margins were not tested, because the
# wavelet would reach beyond the epoch there.

# %% [markdown] tags=["guide", "if-spectrum"]
# The test is made at every tested channel and frequency, and a correction covers them all together.
# Significant frequencies are yellow. With `cluster` or `tfce`, there is an effect, but **the yellow
# stretch does not establish at which frequencies it begins and ends**. A difference over a broad
# range may be a change in the slope of the spectrum, and not in a rhythm. The figure opens on the
# strongest channel, which overstates the effect.

# %% [markdown] tags=["guide", "if-training-time"]
# Each row is a classifier that was trained at one time and tested at every time. The diagonal is the
# usual time course of decoding. An effect away from it means that a pattern which was learned at one
# time also tells the classes apart at another. An AUC of 0.5 is chance.

# %% [markdown] tags=["guide", "if-time-image"]
# Significant points are outlined, and a correction covers all the points of the test together. With
# `tmax`, Holm or Bonferroni, each outlined point has an effect. With FDR, a small share of them may
# be false. With `cluster` or `tfce`, there is an effect, but **the outline does not establish where
# it begins and ends, along either axis**. The figure opens on the strongest row, which overstates
# the effect.

# %% tags=["if-time-image", "if-one-family"]
figures.time_image(result)  # `plot.time_image(result, correction=...)` draws the image alone

# %% tags=["if-spectrum", "if-image", "if-one-family"]
figures.spectrum(result)  # `plot.power_spectrum(result, correction=...)` draws the line alone

# %% tags=["if-image", "if-one-family", "if-corrected"]
display(blocks.heading("Critical values", step), listings.methods(result))
display(blocks.heading("Effects", step), listings.effects(result))

# %% tags=["if-image", "if-families"]
display(listings.families(result))
for place, (title, family) in enumerate(results.families(step), start=1):
    display(blocks.family_heading(title, step, place), figures.time_image(family))
    if "null" in family and family["null"].notnull().any():
        display(figures.nulls(family))
    if "method" in family.dims:
        display(blocks.folded("Critical values", listings.methods(family)))
        display(blocks.folded("Significant effects", listings.effects(family, most=150)))
    if "cluster_label" in family:
        display(blocks.folded("All clusters", listings.clusters(family, most=50)))

# %% [markdown] tags=["guide", "if-measured-waves"]
# A measure turns each waveform into one number. These are the waveforms, and the measure's window is
# shaded. Check that the window holds the component in most subjects. A dot marks a peak or a latency.
# One on the window's edge is probably no true peak.

# %% tags=["if-measured-waves"]
plot.measure_waves(result, positive=positive)

# %% tags=["if-measure", "if-one-family"]
blocks.heading("Test", step)

# %% [markdown] tags=["guide", "if-measure"]
# This test compares one number per waveform, such as a mean amplitude. Its p is valid only if the
# window and the channels were chosen without looking at this effect in these data. It says nothing
# about when, within the window, the effect occurs.
#
# The confidence interval shows which sizes of effect fit the data. A large p does not show that there
# is no effect; only a test of equivalence can show that it is small.

# %% tags=["if-measure", "if-one-family"]
display(listings.verdicts(result))
if "estimate_ci" in result and result.sizes["channel"] > 1 and len(set(result["unit"].values)) == 1:
    display(plot.estimates(result))
display(listings.measure_test(result), listings.effect_sizes(result))

# %% tags=["if-measure", "if-families"]
display(listings.families(result))
for place, (title, family) in enumerate(results.families(step), start=1):
    display(blocks.family_heading(title, step, place), listings.verdicts(family))
    display(listings.measure_test(family), listings.effect_sizes(family))
    if "null" in family and family["null"].notnull().any():
        display(figures.nulls(family))
    if "subject" in result.dims:  # Each subject has their own means.
        display(listings.condition_means(family))

# %% tags=["if-measure"]
if "subject" not in result.dims:
    display(blocks.heading("Means", step), listings.condition_means(result))
if "follow_up_t" in result:
    display(blocks.heading("Follow-up comparisons", step), listings.follow_up_tests(result))

# %% tags=["if-scores", "if-one-family"]
blocks.heading("Scores", step)

# %% [markdown] tags=["guide", "if-scores"]
# A classifier has turned each trial into one score, and the test asks whether the scores differ. It
# is valid only if these trials did not train the classifier. It does not say at which channels or
# times the conditions differ.

# %% tags=["if-scores", "if-one-family"]
display(listings.score_test(result), listings.mean_scores(result))

# %% tags=["if-scores", "if-families"]
display(listings.families(result))
for place, (title, family) in enumerate(results.families(step), start=1):
    display(blocks.family_heading(title, step, place))
    display(listings.score_test(family), listings.mean_scores(family))
    if "null" in family and family["null"].notnull().any():
        display(figures.nulls(family))

# %% tags=["if-one-family", "if-resampled"]
blocks.heading("Null distributions", step)

# %% [markdown] tags=["guide", "if-one-family", "if-resampled"]
# If there were no effect, the labels of the data could be exchanged without changing anything. The
# correction relabels the data many times, and keeps the most extreme result of each relabelling. The
# histogram of these shows what chance alone gives. The adjusted p is the share of them that reach the
# observed value, so it cannot be smaller than one divided by their number.

# %% tags=["if-one-family", "if-resampled"]
figures.nulls(result)  # `plot.null_distribution(result, correction=...)` draws one of them

# %% tags=["if-waveforms", "if-one-family", "if-clusters"]
display(blocks.heading("Clusters", step), listings.clusters(result))

# %% tags=["if-image", "if-one-family", "if-clusters"]
display(blocks.heading("Clusters", step), listings.clusters(result))

# %%
for detail in listings.details(result):  # what a method adds, such as a model's design matrix
    display(detail)

# %%
display(blocks.heading("What was done", step), blocks.history(result))
