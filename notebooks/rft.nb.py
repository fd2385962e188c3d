# %% tags=["parameters"]
step = "response"

# %%
from IPython.display import display

from erpflow.report import blocks, figures, listings

result = results[step]
blocks.step_heading(step, f"T² test of {result.attrs['contrast']}")

# %%
blocks.heading("T² over time", step)

# %% [markdown] tags=["guide"]
# This test asks, at each sample, whether the contrast differs from zero anywhere on the scalp.
# Hotelling's T² tests all channels together. Random field theory then gives a threshold that noise
# alone crosses, anywhere in the tested window, with a probability of at most alpha. It assumes
# Gaussian noise and independent observations.
#
# Read the curve of T² first: every sample at or above the dashed line is significant, and is shaded.
# T² measures how reliable the contrast is, and the global field power (GFP) beside it how large. The
# maps show where it lies at the cursor. If there is a dotted permutation threshold and the two lines
# lead to different answers, report the permutation result.
#
# The first significant sample is not the onset of the effect. An effect may begin before it is strong
# enough to be found, and filters spread it in time.
#
# The figure opens at the peak of T². To open it elsewhere, give a `channel` such as `"Pz"` or a `time`
# such as `"300 ms"`. `plot.t2_curve(result)`, `plot.t2_gfp(result)` and `plot.t2_map(result)` return its
# parts as HoloViews objects that you can style and save.

# %%
figures.detection(result, results.levels, channel=None, time=None)

# %%
display(blocks.heading("Intervals", step), listings.t2_intervals(result, step))

# %%
blocks.heading("Channels", step)

# %% [markdown] tags=["guide"]
# T² is the largest squared t that any weighted sum of the channels can reach. A single channel is one
# such sum, and so is a lead of a `montage`, such as a bipolar pair or the mean of an ROI. All of them
# can therefore be tested against the same threshold, without a further correction.
#
# This is strict, so T² can be significant when no single channel is. A channel below the threshold may
# still have an effect, and a significant channel need not differ from one that is not. With
# `components`, these tests describe the data within the components, and not the sensors as recorded.
#
# `plot.t2_curve` draws the T² of one `channel` or one `lead` beneath that of all channels.

# %%
listings.t2_channels(result, step)

# %%
if "t2_lead" in result:
    display(blocks.heading("Leads", step), listings.t2_leads(result, step))

# %%
if "t2_source" in result:
    display(blocks.heading("Sources", step))

# %% [markdown] tags=["guide"]
# If the recipe has `rft_sources`, the sources are tested too. The estimate of a source is again a
# weighted sum of the channels, so the same threshold holds. The significant sources are outlined
# in the slices.
#
# A significant source is one whose estimate is not zero. That does not show a current at that place:
# estimates are blurred, so one strong response makes many sources significant, all with nearly the
# same T². The response is therefore located by a standardised estimate (sLORETA), whose peak is sought
# among the significant sources. The first slices show that estimate, and the second show T².
#
# The peak is a description and not a test. Its radius shows how blurred it is. A spherical head model
# moves it by a centimetre or more, and two sources that are active together can give one peak between
# them. The coordinates belong to this head, so do not look them up in an atlas.
#
# `plot.source_slices(result, quantity="standardised")` returns the slices without controls, and takes
# a `position` to cut at.

# %%
if "peak_source" in result and (result["peak_source"] >= 0).any():
    display(figures.slices(result, quantity="standardised"))
    display(listings.source_peaks(result, step))

# %%
if "t2_source" in result:
    display(figures.slices(result))
    display(listings.t2_sources(result, step))

# %%
display(blocks.heading("What was done", step), blocks.history(result))
