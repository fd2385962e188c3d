# %% [markdown]
# # From recordings to a corrected test
#
# This notebook analyses a simulated oddball study through the Python interface. It does what a recipe
# does, one operator at a time. Open it in JupyterLab with "Open With > Notebook".
#
# We first simulate eight recordings and save them as FIF files. With your own data, skip this cell.

# %%
from pathlib import Path

import erpflow
from erpflow import ops, plot

component = {
    "latency": "380 ms",
    "width": "180 ms",
    "amplitude": {"target": "8 uV", "standard": "2 uV"},
}
study = {
    "subjects": 8,
    "trials": {"target": 20, "standard": 40},
    "montage": "biosemi32",
    "rate": "100 Hz",
}
simulated = erpflow.read(simulate=study | {"continuous": True, "components": {"P3": component}})
Path("simulated").mkdir(exist_ok=True)
for number, raw in enumerate(erpflow.to_mne(simulated), start=1):
    raw.save(f"simulated/sub-{number}_raw.fif", overwrite=True, verbose=False)

# %% [markdown]
# `read` opens the files without loading their samples. `{subject}` marks the part of a file's name
# that identifies the subject. The spectra show what the filter removes: drifts and high frequencies.

# %%
recordings = erpflow.read("simulated/sub-{subject}_raw.fif")
filtered = ops.filter(recordings, highpass="0.5 Hz", lowpass="20 Hz")
plot.spectra(recordings, filtered)

# %% [markdown]
# We cut a trial around each event, subtract its baseline, and mark trials with artefacts. Each row of
# the image is the mean of a few neighbouring trials. The P3 is the red band in the targets.

# %%
trials = ops.baseline(ops.epoch(filtered, window=["-200 ms", "700 ms"]))
trials = ops.reject(trials, peak_to_peak="120 uV").compute()  # This study fits in memory.
plot.trials(trials, channel="Pz", sort_by="condition", smooth=5)

# %% [markdown]
# Look at every subject before you test. One broken channel can make or hide a mean effect.

# %%
erps = ops.average(trials)
plot.subject_waves(erps, channel="Pz", contrast="target - standard") + plot.channel_quality(erps)

# %% [markdown]
# A paired t test compares the conditions at every channel and time, and `correct` allows for that
# number of tests. The bar marks a significant cluster. It shows that there is an effect, but not when
# the effect begins or ends. For such claims, use `correction="tmax"`.

# %%
test = ops.ttest(erps, contrast="target - standard", window=["100 ms", "700 ms"])
result = ops.correct(test, methods=["cluster", "tmax"])
difference = plot.difference_wave(result, channel="Pz", correction="cluster")
difference + plot.scalp_map(result, window=["300 ms", "500 ms"])

# %% [markdown]
# Every figure is a HoloViews object, so HoloViews can save it.

# %%
import holoviews as hv  # noqa: E402

hv.save(difference, "difference.svg", backend="matplotlib")
