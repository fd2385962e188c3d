# %% tags=["parameters"]
step = "erps"

# %% [markdown] tags=["if-template"]
# This template shows trials, averages or measures. A cell with tags such as `if-measure` is used
# only for the steps that all of those tags suit. Cells without such a tag are always used.

# %%
from IPython.display import display

from erpflow import plot
from erpflow.report import blocks, figures, listings

result = results[step]
blocks.step_heading(step, results.topic(step))

# %% tags=["if-fields"]
title = "Global field power" if result.attrs.get("rests_on_gfp") else "ERPs"
blocks.heading("Coefficients" if result.attrs.get("erp_of") == "coefficients" else title, step)

# %% [markdown] tags=["guide", "if-fields"]
# Each line is the mean waveform of one condition or, after a model, one coefficient. Time zero is
# the event. Look first at the baseline before it. There the lines should lie close together, and
# their wobble shows how much noise is left.
#
# A band is the 95% confidence interval of one mean at one time. **The overlap of bands is not a
# test.** If each subject saw both conditions, their bands can overlap widely although the difference
# is reliable. This section describes the data, and claims no effect.

# %% tags=["if-decoding"]
blocks.heading("Decoding over time", step)

# %% [markdown] tags=["guide", "if-decoding"]
# At each time, a classifier learned to tell the classes apart from all channels, and was tested on
# trials that it had not seen. The line is its area under the ROC curve (AUC). An AUC of 0.5 is
# chance, and 1 is perfect. Before the event, the line should stay near chance. If it does not, look
# for a confound such as the order of the trials, or for a filter that spreads a later effect.
#
# A band is the 95% confidence interval of the mean at one time, without any correction. **A band
# that lies above chance is not a test**, because some would do so by chance among so many times.

# %% tags=["if-waveforms"]
figures.erps(result)

# %% tags=["if-image"]
titles = {
    "decoding": "Temporal generalisation",
    "power": "Power over time and frequency",
    "itc": "Inter-trial coherence",
    "spectrum": "Spectra",
}
blocks.heading(titles.get(result.attrs.get("holds"), "Images"), step)

# %% [markdown] tags=["guide", "if-power"]
# Each row of the image is one frequency at one channel, and time zero is the event. With a baseline,
# red is more than in the baseline and blue is less. A change of 3 dB is twice the power, and −3 dB
# is half. Without a baseline, power falls steeply with frequency, so the lowest rows dominate.
# Inter-trial coherence runs from 0 to 1, where all trials have the same phase. With few trials it
# lies well above 0 even in noise.
#
# **The image is blurred in time and in frequency.** A wavelet lasts several cycles, so a response
# at a low frequency can seem to begin before the event. The grey margins have no values, because
# the wavelet would reach beyond the epoch there. An ERP also has power, mostly below 10 Hz, so a
# patch in total power does not prove an oscillation. A brief stripe over all the high frequencies
# often comes from muscles or the eyes.
#
# Do not choose the band or the window of a test by where these images differ most.

# %% [markdown] tags=["guide", "if-spectrum"]
# Each line is the mean power of one condition or, after a model, one coefficient. Power usually
# falls with frequency. A rhythm is a peak that stands out from this slope, as alpha does near 10 Hz
# at the back of the head. A sharp peak at 50 or 60 Hz comes from the mains, and a raised level above
# 20 Hz often comes from muscles. **The overlap of the shaded intervals is not a test.**

# %% [markdown] tags=["guide", "if-training-time"]
# Each row is a classifier that was trained at one time and tested at every time, on trials that it
# had not seen. The colour is its area under the ROC curve (AUC), and 0.5 is chance. The diagonal is
# the usual time course of decoding. A narrow stripe along it means that the pattern on the scalp keeps
# changing, and a square means that one pattern lasts. Values below chance far from the diagonal can
# mean that the pattern has reversed its sign.

# %% tags=["if-time-image"]
figures.time_image(result)  # `plot.time_image(result, condition=...)` draws the image alone

# %% [markdown] tags=["notebook-only", "if-power"]
# Here are more views of this step. Put in your own channels, band and window.
#
# ```python
# alpha = ["8 Hz", "12 Hz"]
# plot.waveforms(result, channel="Oz", at=alpha)  # the band's time course, with intervals
# plot.subject_waves(result, channel="Oz", at=alpha)  # Does one subject drive the mean?
# plot.scalp_map(result, at=alpha, window=["300 ms", "500 ms"])
# ```

# %% tags=["if-spectrum", "if-image"]
figures.spectrum(result)  # `plot.power_spectrum(result, channel=...)` draws the lines alone

# %% tags=["if-waveforms", "if-channels"]
blocks.heading("All channels", step)

# %% [markdown] tags=["guide", "if-waveforms", "if-channels"]
# Each channel is drawn at its place on the head, with the nose up. All share the scale at the bottom
# left. Activity of the brain changes smoothly from one channel to the next. A channel that is unlike
# all of its neighbours is probably broken, and large slow waves at the very front often come from
# the eyes.
#
# Do not choose the channels or the window of a test by where these lines differ most. Noise alone
# would then often give a small p.

# %% tags=["if-waveforms", "if-channels"]
conditions = list(result["level"].values[:9])  # More lines than these cannot be told apart.
plot.channel_grid(result, conditions=conditions, positive=positive)

# %% [markdown] tags=["notebook-only", "if-waveforms", "if-channels"]
# Here are more views of this step. Put in your own channels and conditions.
#
# ```python
# plot.waveforms(result, by=["group", "condition"], where={"session": "post"})
# plot.subject_waves(result, channel="Pz")  # Does one subject drive the mean?
# plot.difference_wave(result, channel=["Cz", "Pz"], contrast="target - standard")
# plot.scalp_series(result, times=["200 ms", "300 ms", "400 ms"])
# plot.butterfly(result, conditions="target")
# ```

# %% tags=["if-trials"]
blocks.heading("Single trials", step)

# %% [markdown] tags=["guide", "if-trials"]
# Each row is one trial at one channel, and its colour is the amplitude. A response that is locked to
# the event makes a vertical stripe. A horizontal streak is a trial with an artefact or a drift. To
# see whether a wave follows a label such as the response time, add `sort_by` with the label's name.

# %% tags=["if-trials"]
plot.trials(result)

# %% tags=["if-measured-waves"]
blocks.heading("Measured waveforms", step)

# %% [markdown] tags=["guide", "if-measured-waves"]
# A measure turns each waveform into one number. These are the waveforms, and the measure's window is
# shaded. Check that the window holds the component in most subjects. A dot marks a peak or a latency.
# One on the window's edge is probably no true peak.

# %% tags=["if-measured-waves"]
plot.measure_waves(result, positive=positive)

# %% tags=["if-measure"]
blocks.heading("Values", step)

# %% [markdown] tags=["guide", "if-measure"]
# Each row is one condition. If a subject has several values in it, such as one per session, the dot
# is their mean, whereas a test receives each of them. To see them apart, use
# `plot.values(result, by=["session", "condition"])`. Look for a subject who lies far from the rest.
# If most of the grey lines lean the same way, most subjects show the effect.
#
# The standardised measurement error (SME) in the table says how much one subject's value would vary
# if the experiment were repeated. Noise makes peaks larger, so compare peak amplitudes only between
# averages of similar numbers of trials.

# %% tags=["if-measure"]
figures.measured_values(result)  # `plot.values(result, channel=...)` draws one channel

# %% tags=["if-measure"]
display(blocks.heading("Means", step), listings.condition_means(result))
if "reliability_r" in result:
    display(blocks.heading("Split-half reliability", step), listings.reliability(result))

# %% [markdown] tags=["guide", "if-scores"]
# A classifier has turned each trial into one score, so there are no waveforms. A difference between
# the conditions' scores counts only if these trials did not train the classifier.

# %% tags=["if-scores"]
listings.mean_scores(result)

# %% tags=["if-filters"]
blocks.heading("Filters", step)

# %% [markdown] tags=["guide", "if-filters"]
# The curve shows how much of each frequency the filters let through. It describes the filters, and
# not the recordings. Filters also spread a wave in time, so an effect can seem to begin earlier than
# it does. A high-pass filter above about 0.3 Hz can add false peaks of the opposite sign.

# %% tags=["if-filters"]
plot.spectra(result)

# %%
for detail in listings.details(result):  # what a method adds, such as a model's design matrix
    display(detail)

# %%
display(blocks.heading("What was done", step), blocks.history(result))
