"""The recipes whose reports the tests share."""

import mne
import numpy as np

TITLE = "<script>window.broken = 1</script> {{ x }} $x$ $$y$$ `z` \\(w\\)"
FIRST, SECOND = "<b>$a$</b>", "{{b}}"
ODD_CHANNEL, UNPLACED, FLAT = "$$<i>c</i>$$", "<img src=x>", "O2"
ODD_LEVEL = "<u>b"
PLACED = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2"]


def literal(text: str) -> str:
    """As a recipe spells it, where $ begins a parameter."""
    return text.replace("$", "$$")


def large() -> dict:
    """Simulated, and as large as a common N400 study: 64 channels, 615 samples, 4 conditions."""
    effect = {"latency": "400 ms", "width": "200 ms", "amplitude": {"a": "-14 uV", "b": "-2 uV"}}
    simulate = {
        "subjects": 12,
        "trials": dict.fromkeys("abcd", 8),
        "components": {"n400": effect},
        "montage": "biosemi64",
        "rate": 512,
        "window": [-0.2, 1.0],
        "artefacts": 0.1,
        "noise": "5 uV",
    }
    methods = ["tmax", "cluster", "fdr_bh", {"gfwer": {"u": 2}}]
    return {
        "erpflow": 1,
        "title": "Sentences",
        "data": {"simulate": simulate},
        "steps": {
            "erps": [{"reject": {"peak_to_peak": "120 uV"}}, "average"],
            "n400": [
                {"from": "erps"},
                {"ttest": {"contrast": "a - b"}},
                {"correct": {"methods": methods, "resamples": 500}},
            ],
        },
    }


def linear() -> dict:
    """Simulated: a 2 × 2 design at two levels, a regression, and a test of each subject."""
    effect = {"latency": "150 ms", "width": "120 ms", "amplitude": {"a/*": "14 uV", "*": "2 uV"}}
    simulate = {
        "subjects": 8,
        "trials": dict.fromkeys(["a/1", "a/2", "b/1", "b/2"], 10),
        "components": {"p": effect},
        "montage": "biosemi16",
        "rate": 60,
        "window": [-0.1, 0.3],
        "artefacts": 0.1,
        "noise": "4 uV",
    }
    factors = {"kind": {"a": "a/*", ODD_LEVEL: "b/*"}, "turn": {"x": "*/1", "y": "*/2"}}
    methods = ["cluster", "tfce", "cluster_depth"]
    steps = {
        "clean": [{"reject": {"peak_to_peak": "120 uV"}}],
        "fits": [{"from": "clean"}, {"glm": {"formula": "kind + turn", "method": "irls"}}],
        "group": [
            {"from": "clean"},
            "average",
            {"anova": {"within": ["kind", "turn"]}},
            {"correct": {"methods": methods, "resamples": 300}},
        ],
        "each": [
            {"from": "clean"},
            {"select": {"channels": ["Cz", "Pz"]}},
            {"glm": {"formula": "kind + turn", "test": "kind"}},
            {"correct": {"methods": ["fdr_bh"]}},
        ],
        "slope": [
            {"from": "clean"},
            {"select": {"where": {"subject": "01"}}},
            {"regress": {"formula": "kind + turn", "test": "kind"}},
            {"correct": {"methods": ["tmax", "tfce"], "resamples": 200}},
        ],
    }
    return {"erpflow": 1, "data": {"simulate": simulate, "factors": factors}, "steps": steps}


def awkward(folder) -> dict:
    """Simulated trials with labels that look like code, and tests at the edges of the possible."""
    names = [*PLACED, ODD_CHANNEL, UNPLACED, "MEG1", "MEG2", "VEOG"]
    info = mne.create_info(names, 100, ["eeg"] * (len(PLACED) + 2) + ["mag", "mag", "eog"])
    known = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
    places = {name: known[name] for name in PLACED} | {ODD_CHANNEL: known["Fz"]}
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    info.set_montage(montage, on_missing="ignore")
    signal = np.random.default_rng(0).normal(size=(40, len(names), 40))
    signal[::2, names.index(ODD_CHANNEL), 20:30] -= 4
    signal[:, names.index(FLAT)] = 0
    signal *= np.array([1e-13 if name.startswith("MEG") else 5e-6 for name in names])[:, None]
    events = np.column_stack([100 * np.arange(40), np.zeros(40, int), 1 + np.arange(40) % 2])
    path = folder / "`x` <y>-epo.fif"
    mne.EpochsArray(signal, info, events, -0.1, {FIRST: 1, SECOND: 2}, verbose=False).save(path)

    ttest = {"contrast": literal(f"{FIRST} - {SECOND}")}
    clusters = ["cluster", {"cluster": {"name": "<u>size</u>", "p": 0.01, "statistic": "size"}}]
    eeg = {"select": {"channels": [*PLACED, literal(ODD_CHANNEL)]}}
    steps = {
        "erps": ["average"],
        "less": [
            eeg,
            {"ttest": ttest | {"tail": "less"}},
            {"correct": {"methods": ["tmax", *clusters], "resamples": 200}},
        ],
        "nothing": [
            {"select": {"channels": ["C3", "Cz"]}},
            {"ttest": ttest | {"window": [-0.1, 0.0]}},
            {
                "correct": {
                    "methods": [{"cluster": {"p": 1e-6}}, "gfwer", "fdr_by"],
                    "resamples": 200,
                }
            },
        ],
        "point": [
            {"select": {"channels": [UNPLACED]}},
            {"ttest": ttest | {"window": [0.1, 0.1]}},
            {"correct": {"methods": ["tmax", "cluster"], "neighbours": "none", "resamples": 200}},
        ],
        "uncorrected": [{"ttest": ttest | {"types": ["eeg", "mag"]}}],
    }
    return {"erpflow": 1, "title": literal(TITLE), "data": {"files": str(path)}, "steps": steps}
