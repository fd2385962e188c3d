# %% tags=["parameters"]
step = "individual"

# %%
from IPython.display import display

from erpflow.report import blocks, figures, listings

result = results[step]
blocks.step_heading(step, f"t-CWT of {result.attrs['contrast']}")

# %% [markdown] tags=["guide"]
# t-CWT asks whether **single trials** of two classes can be told apart. It describes each trial by
# wavelets of many widths, keeps those in which the classes differ most, and combines them into one
# score per trial (Bostanov 2015). You need not choose a channel or a latency.
#
# Features that were picked for their difference always separate the trials that picked them, even
# in pure noise. So only two things count as evidence: **held-out trials**, which the model did not
# see in training, and tests that allow for the picking.

# %%
display(blocks.heading("Classification", step), listings.classification(result, step))

# %% [markdown] tags=["guide"]
# Compare each error rate with the column *Chance*, which is not always 50%. The AUC is the
# probability that a trial of the first class scores higher than one of the second: 0.5 is guessing,
# and 1 is perfect. The *biased* error rate is that of the training trials. Never report it as the
# accuracy.
#
# The histograms show the held-out scores. The less they overlap, the further the ROC curve bends
# towards the upper left corner. If every score is the same, the model selected no component, which
# is usual when there is no effect.
#
# If epochs overlap or the recording drifts, neighbouring trials are alike, and the accuracy can be
# too high. Hold out whole runs in that case, with `validate: {leave_out: run}`.

# %%
# For a figure of your own: plot.classifier_scores(result) + plot.roc(result)
figures.scores(result, results.levels)

# %%
display(blocks.heading("Tests and counts", step), listings.classifier_tests(result, step))

# %% [markdown] tags=["guide"]
# The three tests ask whether the classes differ at all. Prefer them to the binomial p of the error
# rate, which is approximate, and decide beforehand which one you will report.
#
# - **Hotelling's T²** picks the components on the earlier half of the trials, and tests them on the
#   later half. It cannot run if the earlier half selects none.
# - The **randomisation test** shuffles the labels, and picks the features again each time.
# - **tmax** compares the largest |t| of the scalograms with the largest after shuffling.
#
# All three treat trials as the sample, so even a group model says nothing about other people. For
# that, apply the model to new subjects and test their scores. The tests also assume that both
# classes are equally noisy.

# %%
blocks.heading("Scalogram and discriminant", step)

# %% [markdown] tags=["guide"]
# The **scalogram** shows at which times and scales the classes differ. A small scale is a brief
# wave, and a large scale is a slow one. Red means that the wave is more positive in the first
# class. A wavelet has side lobes, so one true peak gives a spot with a spot of the other colour on
# each side. These are not three effects. The dots are the model's features. Only a filled dot is
# significant by tmax; noise gives many open ones.
#
# The **discriminant** holds the weight of each sample in the score. Do not read it as a map of the
# effect: a channel without any effect can get a large weight, because it helps to cancel noise.
# Read the **pattern** instead, which is the activity that goes with the score (Haufe et al. 2014).
#
# With **spatial filters**, the scalogram still shows where the ERPs differ, but the model takes its
# features from the filters. The score of a **combined** classifier takes no wavelet features at all.
# It adds a linear part, which is drawn as the discriminant, to two parts that read each trial's
# covariances, which no figure shows.
#
# The **ERPs** and their **t curve** are of the filtered training trials. The ERPs are faded out at
# the ends of the window. Neither the bands nor the t are corrected for multiple comparisons.

# %%
# For a figure of your own: plot.scalogram(result) + plot.discriminant(result)
# Both take `channel` and `subject`, as do plot.filtered_erps and plot.t_curve.
figures.features(result, results.levels)

# %%
# For a figure of your own: plot.pattern_map(result) + plot.pattern_waves(result)
# Both take `subject`, and `filter` for a spatial filter.
if "pattern" in result:
    display(blocks.heading("Patterns", step), *figures.patterns(result, results.levels))

# %%
blocks.heading("Outliers", step)

# %% [markdown] tags=["guide"]
# A trial that lies far from the others is left out of training. It is still classified, so it
# still counts in the error rate. Scattered outliers are normal. A run of them points to a bad
# stretch of the recording. An artefact that many trials share does not stand out here.

# %%
# For a figure of your own: plot.trial_distances(result)
figures.training_distances(result)

# %%
display(blocks.heading("What was done", step), blocks.history(result))
