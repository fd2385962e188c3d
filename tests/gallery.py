"""The simulated study behind the gallery in docs/figures.md.

`python -m tests.gallery` draws the gallery's pictures again, from the calls on that page.
"""

import html
import re
import tempfile
from pathlib import Path

from PIL import Image

import erpflow
from erpflow import ops, plot
from erpflow.plot import kit

PAGE = Path(__file__).parents[1] / "docs/figures.md"
BACK = ["0 cm", "-5 cm", "1 cm"]
COMPONENTS = {
    "N1": {"latency": "110 ms", "width": "70 ms", "amplitude": "-6 uV", "position": BACK},
    "P3": {"latency": "380 ms", "width": "180 ms", "amplitude": {"target": "8 uV", "standard": "2 uV"}},
}  # fmt: skip
STUDY = {
    "subjects": 8,
    "trials": {"target": 24, "standard": 24},
    "montage": "biosemi32",
    "rate": "100 Hz",
    "window": ["-100 ms", "600 ms"],
    "noise": "4 uV",
    "artefacts": 0.05,
    "components": COMPONENTS,
}
TEST = {"contrast": "target - standard", "window": ["0 ms", "600 ms"]}
FEW = ["Fz", "Cz", "Pz", "C3", "C4"]
TESTING = {
    "parameters": {"start": "200 ms", "limit": "80 uV"},
    "data": {"simulate": STUDY},
    "steps": {
        "erps": ["baseline", {"reject": {"peak_to_peak": "$limit"}}, "average"],
        "p3": [
            {"from": "erps"},
            {"ttest": TEST | {"window": ["$start", "600 ms"]}},
            {"correct": {"methods": ["cluster", "tmax"]}},
        ],
    },
}


def calls():
    """Return each call of the gallery as Python source, by the name of its function."""
    found = re.findall(r"^\| `(plot\.(\w+)\(.*?\))`", PAGE.read_text(encoding="utf-8"), re.M)
    return {name: html.unescape(source) for source, name in found}


OVERLAP = {
    "subjects": 2,
    "trials": {"target": 60},
    "montage": "biosemi16",
    "rate": "50 Hz",
    "noise": "2 uV",
    "continuous": True,
    "response": {"delay": "380 ms", "sd": "90 ms"},
    "components": {
        "P3": {
            "latency": "300 ms",
            "width": "200 ms",
            "amplitude": "5 uV",
            "position": ["0 cm", "-2.5 cm", "3 cm"],
        },
        "motor": {
            "locked_to": "response",
            "latency": "30 ms",
            "width": "140 ms",
            "amplitude": "8 uV",
            "position": ["-2 cm", "0 cm", "4 cm"],
        },
    },
}


def names(folder):
    """Analyse the study, and return the names that the gallery's calls use."""
    sweep = {"start": ["100 ms", "200 ms", "300 ms"], "limit": ["32 uV", "80 uV"]}
    erpflow.run(TESTING | {"sweep": sweep}, out=folder, report=False)
    results = erpflow.open_results(folder)
    power = {
        "effect": "4 uV",
        "time": "300 ms",
        "channels": "Pz",
        "subjects": [6, 8],
        "power_studies": 10,
    }
    calibration = erpflow.calibrate(TESTING, "p3", studies=20, resamples=39, **power)
    trials = ops.reject(ops.baseline(erpflow.read(simulate=STUDY)), peak_to_peak="80 uV").compute()
    erps, one = ops.average(trials).compute(), trials.isel(observation=slice(48))
    recording = erpflow.read(simulate=STUDY | {"subjects": 1, "continuous": True})
    decoded = ops.decode(trials, **TEST, channels=FEW, validate=2, generalise=True).compute()
    window = ["250 ms", "500 ms"]
    amplitudes = ops.measure(trials, window=window, channels=FEW)
    return {
        "plot": plot,
        "ops": ops,
        "erps": results["erps"],
        "p3": results["p3"],
        "sweep": results["p3-sweep"],
        "calibration": calibration,
        "trials": trials,
        "recording": recording,
        "generalisation": ops.correct(ops.ttest(decoded), methods="cluster"),
        "spectrum_test": ops.correct(
            ops.ttest(
                ops.average(ops.spectrum(trials.sel(channel=FEW), frequencies=["2 Hz", "30 Hz"])),
                contrast="target - standard",
            ),
            methods="tmax",
        ),
        "amplitudes": amplitudes,
        "amplitude_test": ops.ttest(amplitudes, contrast="target - standard"),
        "peaks": ops.measure(erps, kind="peak", window=window, channels="Pz", polarity="positive"),
        "components": ops.ica(recording, remove=[], components=6),
        "model": ops.glm(one, formula="0 + condition", method="wls", channels=FEW),
        "mixed": ops.lmm(trials, formula="condition + (1 + condition | subject)", channels="Pz"),
        "separated": ops.deconvolve(
            erpflow.read(simulate=OVERLAP),
            window=["-200 ms", "600 ms"],
            conditions={
                "stimulus": {"event": "target", "next": {"event": "response", "delay": "delay"}},
                "response": "response",
            },
            formula={"stimulus": "center(delay)"},
        ),
        "scores": ops.decode(one, contrast="target - standard", window=window).compute(),
        "spatial": ops.tcwt(one, **TEST, spatial_filters=2, cutoff=8, validate=2, resamples=0),
        "classifier": ops.tcwt(one, **TEST, channels=FEW, cutoff=12, validate=4, resamples=0),
        "states": ops.microstates(
            erps,
            window=["60 ms", "560 ms"],
            states=[1, 3],
            restarts=3,
            smoothing={"half_width": "20 ms"},
        ),
        "search": ops.microstates(erps, states=[2, 6], criterion="silhouette", restarts=3),
        "classes": ops.microstates(
            erps, template="idealised", levels=2, restarts=3, smoothing=False
        ),
        "field": ops.rft_sources(ops.rft(one, **TEST, components=10), spacing="15 mm"),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        known = names(Path(scratch, "results"))
        for name, source in calls().items():
            figure = eval(source, known)
            path = Path(scratch, "picture.png")
            picture = kit.picture([getattr(figure, "last", figure)])
            path.write_bytes(kit.file_of(picture, "png", 72))
            small = Image.open(path).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
            small.save(PAGE.with_name("gallery") / f"{name}.png", optimize=True)
