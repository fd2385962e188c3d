# %% [markdown]
# # From a recipe's results to a table and a figure
#
# This notebook runs a recipe on a simulated study, opens the stored results, and goes on from there.
# Open it in JupyterLab with "Open With > Notebook".
#
# A recipe can be a file or a mapping. This one measures the amplitude and the latency of a P3. With
# your own data, write `"files": "sub-{subject}.vhdr"` in place of `"simulate"`.

# %%
import holoviews as hv

import erpflow
from erpflow import plot

component = {
    "latency": "380 ms",
    "width": "180 ms",
    "amplitude": {"target": "8 uV", "standard": "4 uV"},
}
study = {
    "subjects": 10,
    "trials": {"target": 30, "standard": 30},
    "montage": "biosemi16",
    "rate": "100 Hz",
}
where = {"window": ["250 ms", "500 ms"], "channels": "Pz", "polarity": "positive"}
recipe = {
    "data": {"simulate": study | {"components": {"P3": component}}},
    "steps": {
        "scores": [
            "baseline",
            {"measure": where | {"kind": ["mean_amplitude", "fractional_area_latency"]}},
        ],
        "test": [{"from": "scores"}, {"ttest": {"contrast": "target - standard"}}],
    },
    "save": ["scores"],
}
erpflow.run(recipe, out="results", report=False)
results = erpflow.open_results("results")
results  # noqa: B018

# %% [markdown]
# First check that the window holds the component. The window is grey, and each dot marks the time by
# which half of one subject's area has passed.

# %%
plot.measure_waves(results["scores"], measure="fractional_area_latency")

# %% [markdown]
# Each stored table is also a pandas DataFrame. The simulated conditions differ in amplitude, and not
# in latency. A large p for the latency would not show that the latencies are equal: that needs an
# equivalence test.

# %%
results.table("test", "statistics")[["measure", "text"]]

# %% [markdown]
# `*` lays any HoloViews element over a figure, and `.opts` changes how it looks. Here a dashed line
# marks an amplitude of 3 µV. A line joins each subject's two values, as the paired test does.

# %%
amplitudes = plot.values(results["scores"], channel="mean_amplitude at Pz")
(amplitudes * hv.VLine(3).opts(line_dash="dashed")).opts(title="Mean amplitude (simulated)")
