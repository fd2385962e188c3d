# %% tags=["parameters"]
step = "states"

# %%
from IPython.display import display

from erpflow.report import blocks, figures, listings

result = results[step]
blocks.step_heading(step, "microstates")

# %%
blocks.heading("Maps", step)

# %% [markdown] tags=["guide"]
# A scalp map often keeps its shape for some tens of milliseconds, and then changes quickly. A
# microstate analysis asks which few maps describe the signal best, and when each of them is present.
# It finds the maps by clustering, and gives every sample the label of the map that fits it best.
#
# The maps come first. Only their shape matters, so each has its own colour scale. Without a
# `template`, the letters are only labels: state A here need not be class A of another study.
# Different maps mean that the sources differ in place or in relative strength, but a map does not
# say where they are. Two maps that correlate very highly may be one state that was split.
#
# `plot.microstate_maps(result)` returns these maps as a HoloViews object that you can style and save.

# %%
figures.state_maps(result)

# %%
if "map_correlation" in result and result.sizes["state"] > 1:
    display(listings.microstate_correlations(result, step))

# %%
if "template_maps" in result:
    display(blocks.heading("Template", step))

# %% [markdown] tags=["guide"]
# If the recipe gives a `template`, each map is paired with one of the template's, and takes its name.
# Some pairing is always the best, even if the maps have little in common. So look at each pair before
# you compare a state with the class of that name in another study. The figure is
# `plot.microstate_template(result)`.

# %%
if "template_maps" in result:
    display(figures.state_template(result))

# %%
if "subject_maps" in result:
    display(blocks.heading("Subjects' maps", step))

# %% [markdown] tags=["guide"]
# With `levels: 2`, maps are first fitted to each subject, and then clustered into the group's. A
# subject whose maps are unlike the others' often has a bad channel or artefacts. The figure is
# `plot.microstate_subjects(result)`, and `plot.microstate_maps(result, subject=...)` draws one
# subject's own maps.

# %%
if "subject_maps" in result:
    display(figures.state_subjects(result))

# %%
blocks.heading("Segmentation", step)

# %% [markdown] tags=["guide"]
# The next figure shows when each state is present. The height is the global field power (GFP), which
# is the strength of the field, and the colour is the state. Click a time to compare the measured map
# with the map of its state. A sample gets a state even if it is only noise. So trust the
# labels least where the GFP is low, as in the baseline.
#
# A border between two colours has no confidence interval. That it lies later in one condition, or
# that a state appears in only one, is not yet evidence of a difference.
#
# Change `time` to open the figure elsewhere, as in `time="300 ms"`. For a figure without controls, use
# `plot.microstate_segments(result)`, which also takes `conditions` and `window`.

# %%
figures.segments(result, time=None)

# %%
if result.sizes.get("candidate", 0) > 1:
    display(blocks.heading("Number of states", step))

# %% [markdown] tags=["guide"]
# More states nearly always explain more variance, so R² cannot choose their number. If the recipe
# gives a range of `states`, a `criterion` does. The default is a cross-validation criterion, which
# weighs the fit against the number of maps, and whose lowest value wins. For averages it tends to
# choose too many. The indices of clustering ask instead how distinct the states are. A flat optimum
# means that the neighbouring numbers are about as good. An optimum at an end of the range means that
# a better number may lie outside it.
#
# The chosen number is a useful description of this data, and not the number of processes in the
# brain. The plots are `plot.microstate_criteria(result)`, `plot.microstate_variance(result)` and
# `plot.microstate_indices(result)`.

# %%
if result.sizes.get("candidate", 0) > 1:
    display(figures.state_criteria(result), listings.microstate_choices(result, step))

# %%
blocks.heading("Measures", step)

# %% [markdown] tags=["guide"]
# To measure the states, each subject's own data is labelled with the maps. The measures say how long
# a state lasts, how often it occurs, and how much of the time and of the variance it covers. They
# depend on each other: the coverages sum to 100%, so if one state gains, another loses.
#
# Noise breaks segments into shorter ones, and smoothing joins them. Compare durations only between
# data with similar noise, and with the same filter, sampling rate and smoothing. With
# `backfit: peaks`, durations depend on the filter, but hardly on the sampling rate.

# %%
listings.microstate_measures(result, step)

# %%
if result.sizes["state"] > 1:
    display(blocks.heading("Transitions", step))

# %% [markdown] tags=["guide"]
# With two or more states, each row of the table of transitions says which state comes next when a
# state ends. A common state often comes next by chance alone, so a high value does not show that one
# state leads to another.

# %%
if result.sizes["state"] > 1:
    display(listings.microstate_transitions(result, step))

# %% [markdown] tags=["guide"]
# With three or more states, the matrix sets each transition against what coverage predicts: if the
# order were random, a state that covers twice the time would come next twice as often. Red cells are
# more common than that, and blue cells are rarer. A state with long segments covers much time without
# being entered often, so a whole blue column may show only that.
#
# The entropy says how evenly the states share the time. It is 0 bits if one state covers everything,
# and 2 bits for four states of equal coverage. It does not depend on their order.
#
# `plot.microstate_transitions(result)` returns one matrix, and takes `condition` and `subject`.

# %%
if "transition_expected" in result and result.sizes["state"] > 2:
    display(figures.state_transitions(result))

# %%
if "entropy" in result and result.sizes["state"] > 1:
    display(listings.microstate_entropy(result, step))

# %%
if "measure_p" in result:
    display(blocks.heading("Tests", step))

# %% [markdown] tags=["guide"]
# If the recipe gives a `contrast`, every measure of every state is compared by a permutation test over
# subjects. Report the overall p, which is corrected for all these comparisons. The p within a measure
# counts only if you chose that measure before you saw the data.
#
# Maps that were fitted to grand averages are fitted again for each relabelling. A small p then shows
# that the conditions differ, but which state carries the difference is only a description. The test
# assumes that both sides are equally noisy. A large p does not show that they are the same.

# %%
if "measure_p" in result:
    display(listings.microstate_tests(result, step))

# %%
if "entropy_p" in result and result.sizes["state"] > 1:
    display(listings.microstate_dynamics_tests(result, step))

# %%
display(blocks.heading("What was done", step), blocks.history(result))
