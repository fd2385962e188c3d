"""Every option of every operator has its say in the methods text."""

import functools
import re
import tempfile
from pathlib import Path

import mne
import numpy as np
import pytest
import xarray as xr

import erpflow
from erpflow import ops
from erpflow.core import citations
from erpflow.engine.store import as_tree
from erpflow.ops.inference.correction_methods import METHODS
from erpflow.ops.registry import operators
from erpflow.report.methods_text import methods_text
from tests.examples import EXAMPLES, example_input, stored_classifier
from tests.support import info, make_raw, write_recipe, write_study

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def trials():
    """With a second label, and one channel of another type."""
    data = example_input("", "epochs")
    kinds = ["eeg"] * 8 + ["eog"] * 2
    other = np.resize(list("aabb"), 40)
    return data.assign_coords(channel_type=("channel", kinds), side=("observation", other))


def subjects():
    return trials().drop_vars("rejected").assign_coords(subject=("observation", np.arange(40) // 2))


def thirds():
    """With three conditions in each subject, but for the last one."""
    labels = {"subject": np.arange(40) // 3, "condition": np.resize(list("abc"), 40)}
    return subjects().assign_coords({name: ("observation", v) for name, v in labels.items()})


def eights():
    return subjects().assign_coords(subject=("observation", np.arange(40) // 8))


def along(axis):
    return lambda: trials().assign(signal=trials()["signal"].expand_dims({axis: [1, 2, 3]}, 2))


def measures():
    return ops.measure(subjects(), channels="Cz", measures={"x": {}, "y": {"kind": "peak"}})


@functools.cache
def forward():
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.09, sigmas=(1, 0.02), relative_radii=(0.9, 1))
    space = mne.setup_volume_source_space(pos=30.0, sphere=sphere)
    return mne.make_forward_solution(info(), None, space, sphere)


def inverse():
    referenced = mne.EvokedArray(np.eye(10), info()).set_eeg_reference(projection=True).info
    return mne.minimum_norm.make_inverse_operator(
        referenced, forward(), mne.make_ad_hoc_cov(referenced)
    )


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory()


def bins_file():
    path = Path(_folder().name) / "bins.txt"
    path.write_text("bin 1\nAny\n.{~99}\n", encoding="utf-8")
    return path


def ica_file():
    path = Path(_folder().name) / "example-ica.fif"
    mne.preprocessing.ICA(2, rng=0).fit(make_raw(seconds=10).filter(1, None)).save(path)
    return path


COMMON = {
    "channels": ["Fz", "C3", "Cz", "C4", "CP1"],
    "types": "eog",
    "window": [0.0, 0.2],
    "contrast": "b - a",
    "by": "side",
    "tail": "less",
    "alpha": 0.1,
    "seed": 1,
    "resamples": 29,
    "cutoff": 9,
    "fade_in": 0.03,
    "fade_out": 0.05,
    "variance": 0.9,
    "c": 2.5,
    "blocks": "half",
    "welch": True,
    "reference": "keep",
}
"""Another value for each option of these names. A function is called for its value."""
OTHER = {
    "select": {"types": "eeg", "exclude": "Cz", "where": {"condition": "b"}},
    "filter": {"highpass": 2, "lowpass": 25, "notch": 30, "design": "butterworth", "transition": 0.5},
    "detrend": {"kind": "constant"},
    "shift_events": {"by": "40 ms", "events": "b"},
    "derive": {"channels": {"bipolar": "C4 - C3"}, "type": "eog"},
    "csd": {"stiffness": 3, "smoothing": 0.001, "terms": 20},
    "difference": {"waves": {"effect": "b - a"}, "label": "side"},
    "lateralise": {"pairs": "C3/C4", "midline": True},
    "resample": {"rate": 50},
    "reference": {"to": "Cz", "online": "FCz", "include": "Oz"},
    "interpolate": {"channels": "C3", "marked": False, "auto": True},
    "ica": {
        "remove": [2], "uncorrected": "Oz", "per": "recording", "components": 2, "highpass": 2,
        "gross_artifacts": "900 uV",
    },
    "remove_eye_artifacts": {"method": "regression", "eog": "FC1", "components": 4, "correlation": 0.9},
    "reject": {
        "peak_to_peak": "70 uV", "flat": "1 uV", "absolute": "90 uV",
        "moving_window": {"limit": "90 uV", "width": 0.1},
        "step_function": {"limit": "40 uV", "width": 0.1},
    },
    "reject_subjects": {
        "min_trials": 6, "max_rejected": 0.5, "max_rejected_per_condition": 0.5, "conditions": "a",
    },
    "reject_pca": {"by_condition": False, "pooled": False, "least_share": 0.4, "filter": False},
    "tcwt": {
        "classifier": "shrinkage", "validate": 2, "priors": "observed", "group": True,
        "points_per_scale": 4, "scale": "none", "stepdown_alpha": 0.2,
        "model": lambda: ops.tcwt(trials(), **EXAMPLES["tcwt"]), "spatial_filters": 2,
    },
    "tcwt_test": {"model": lambda: stored_classifier("b - a")},
    "microstates": {
        "states": 2, "restarts": 3, "polarity": "keep", "smoothing": {"penalty": 4},
        "backfit": "peaks", "min_duration": "20 ms", "edge_segments": "drop",
        "fit_on": "peaks", "max_samples": 100, "types": "eeg", "by": "order",
    },
    "time_frequency": {
        "frequencies": [20, 25, 30], "cycles": 2, "kind": "induced", "baseline": [0.05, 0.1],
        "scale": "z", "decimate": 2, "average": False, "by": "subject",
    },
    "decode": {"per": "side", "validate": 5, "generalise": True},
    "spectrum": {"frequencies": [10, 30], "segment": 0.1, "overlap": 0, "scale": "db"},
    "tanova": {"normalise": False, "welch": False},
    "rft": {"components": 3, "montage": ["Fz - C3"], "at": "peak"},
    "rft_sources": {
        "inverse": "minimum_norm", "forward": forward, "regularisation": 0.1, "spacing": "30 mm",
        "at": "significant",
    },
    "measure": {"kind": "area", "pool": True, "polarity": "negative", "fraction": 0.3, "by": ["subject"],
        "measures": {"x": {}}, "regions": {"r": ["Cz", "Fz"]}, "electrodes": ["Cz", "Fz"]},
    "epoch": {"conditions": {"first": "a"}, "bins": bins_file},
    "deconvolve": {
        "conditions": {"first": "a"}, "formula": "0 + condition", "reject": "90 uV", "by": "subject",
    },
    "average": {"by": "side"},
    "ttest": {"welch": True, "trim": 0.2},
    "anova": {"between": "side", "covariates": None, "statistic": "hotelling"},
    "regress": {"formula": "rt", "test": "condition"},
    "lmm": {"formula": "condition + (1 | item)", "test": "rt", "reml": False},
    "glm": {"formula": "condition", "method": "ols", "test": "b - a"},
    "correct": {"methods": "holm", "neighbours": "9 cm", "scheme": "flip"},
}  # fmt: skip
SETTING = {
    "remove_eye_artifacts": {"method": "ica", "components": 3},
    "reject_pca": {"pooled": True},
    "tcwt_test": {"model": stored_classifier},
    "microstates": {"fit_on": "samples", "contrast": "a - b", "resamples": 19},
    "glm": {"test": "a - b"},
}
"""Added to the example, so that the other options have a bearing."""
SPECIAL = {
    **{
        (name, axis): (along(axis), {}, {axis: [1, 2]})
        for name in ("select", "measure")
        for axis in ("training_time", "frequency")
    },
    ("decode", "classes"): (trials, {"classes": ["a", "b"]}, {"classes": {"x": "a", "y": "b"}}),
    ("filter", "order"): (trials, {"lowpass": 20, "design": "butterworth"}, {"order": 4}),
    ("shift_events", "rounding"): (None, {"by": "26 ms"}, {"rounding": "earlier"}),
    ("epoch", "factors"): (
        None,
        {"window": [0, 0.2], "conditions": {"x": ["a", "b"]}},
        {"factors": {"kind": {"one": "a", "two": "b"}}},
    ),
    ("lateralise", "left"): (thirds, {"left": "a", "right": "b"}, {"left": "c"}),
    ("lateralise", "right"): (thirds, {"left": "a", "right": "b"}, {"right": "c"}),
    ("average", "weights"): (
        lambda: ops.average(trials()),
        {"by": "subject"},
        {"weights": "trials"},
    ),
    ("measure", "local"): (trials, {"kind": "peak"}, {"local": 2}),
    ("measure", "no_peak"): (trials, {"kind": "peak", "local": 2}, {"no_peak": "extreme"}),
    ("measure", "ends"): (trials, {"window": [0.052, 0.198]}, {"ends": "nearest"}),
    ("measure", "jackknife"): (subjects, {}, {"jackknife": True}),
    ("measure", "reliability"): (eights, {}, {"reliability": "odd_even"}),
    ("ttest", "equivalence"): (
        measures,
        {"contrast": "a - b", "measure": "x"},
        {"equivalence": "1 uV"},
    ),
    ("ttest", "measure"): (measures, {"contrast": "a - b", "measure": "x"}, {"measure": "y"}),
    ("anova", "measure"): (measures, {"within": "condition", "measure": "x"}, {"measure": "y"}),
    ("anova", "follow_up"): (measures, {"within": "condition"}, {"follow_up": True}),
    ("ica", "decomposition"): (
        None,
        {"remove": 1, "uncorrected": "Oz"},
        {"decomposition": ica_file},
    ),
    ("reject_subjects", "subjects"): (subjects, {"subjects": 1}, {"subjects": 2}),
    ("anova", "within"): (subjects, {"within": "condition"}, {"within": "order"}),
    ("anova", "sphericity"): (thirds, {"within": "condition"}, {"sphericity": "huynh_feldt"}),
    ("microstates", "blocks"): (
        subjects,
        SETTING["microstates"] | {"states": 2, "restarts": 1, "by": "side"},
        {"blocks": "half"},
    ),
    ("regress", "contrast"): (
        subjects,
        {"formula": "side", "contrast": "a - b"},
        {"contrast": "b - a"},
    ),
    ("regress", "by"): (subjects, {"formula": "side", "contrast": "a - b"}, {"by": "order"}),
    ("microstates", "levels"): (subjects, {"states": 2, "restarts": 1}, {"levels": 2}),
    ("microstates", "criterion"): (
        trials,
        {"states": [2, 3], "restarts": 1},
        {"criterion": "dunn"},
    ),
    ("microstates", "template"): (trials, {"states": 4, "restarts": 1}, {"template": "idealised"}),
    ("microstates", "start"): (trials, {"template": "idealised"}, {"start": "template"}),
    ("microstates", "group"): (subjects, {"states": 2, "restarts": 1}, {"group": False}),
    ("rft", "types"): (trials, {"contrast": "a", "types": "eeg"}, {"types": "eog"}),
    ("microstates", "types"): (trials, {"states": 1, "types": "eeg"}, {"types": "mag"}),
    ("microstates", "model"): (trials, {}, {"model": lambda: ops.microstates(trials(), states=2)}),
    ("rft_sources", "method"): (None, {"inverse": inverse}, {"method": "eLORETA"}),
}
"""Those that need other data or options: the data, the options, and the change."""


def text_of(name, data, options):
    if data is None:
        kind = operators()[name].takes[0]
        data = (
            trials()
            if kind == "epochs" and name != "remove_eye_artifacts"
            else example_input(name, kind)
        )
        data = subjects() if name == "microstates" else data
    if isinstance(data, xr.Dataset) and "signal" in data:
        data = data.assign_coords(
            order=("observation", np.resize(list("abba"), data.sizes["observation"]))
        )
        if name == "lmm":
            data = data.assign_coords(item=("observation", np.arange(40) // 5))
        data = data.assign_coords(half=("observation", np.arange(data.sizes["observation"]) // 20))
        if options.get("types") == "mag":
            data = data.assign_coords(channel_type=("channel", ["eeg"] * 5 + ["mag"] * 5))
    result = getattr(ops, name)(data, **{k: v() if callable(v) else v for k, v in options.items()})
    tree = as_tree(
        {"step": xr.Dataset(coords={"channel": ["Cz"]}, attrs=result.attrs | {"kind": "signal"})},
        {"steps": ["step"]},
    )
    return methods_text(tree, {"erpflow": "0", "versions": {}}).paragraphs[0]


@pytest.mark.parametrize("name", sorted(operators()))
def test_changing_any_option_changes_the_text(name):
    options = EXAMPLES[name] | SETTING.get(name, {})
    plain = text_of(name, None, options)
    assert text_of(name, None, options) == plain
    for option in operators()[name].options.model_fields:
        if (name, option) in SPECIAL:
            make, own, change = SPECIAL[name, option]
            data = make and make()
            assert text_of(name, data, own) != text_of(name, data, own | change), option
        else:
            values = COMMON | OTHER.get(name, {})
            assert option in values, f"give {name}'s {option} another value in this file"
            assert text_of(name, None, options | {option: values[option]}) != plain, option


def test_changing_any_option_of_a_correction_changes_the_text():
    other = {
        "name": "x",
        "p": 0.01,
        "t": 3,
        "u": 2,
        "e": 1,
        "h": 1,
        "min_neighbours": 1,
        "statistic": "size",
    }
    for kind, method in METHODS.items():
        changes = [{}, *({option: other[option]} for option in method.model_fields)]
        texts = {
            text_of("correct", None, {"methods": {kind: each}, "resamples": 19}) for each in changes
        }
        assert len(texts) == len(changes), kind


def test_a_run_writes_its_own_numbers_and_a_reference_for_each_citation(tmp_path):
    recipe = write_recipe(write_study(tmp_path))
    recipe.write_text(recipe.read_text().replace("200 uV", "45 uV"))
    erps = erpflow.run(recipe, out=tmp_path / "out", report=False)["erps"]
    methods, _, references = (tmp_path / "out/methods.txt").read_text().partition("REFERENCES")
    dropped = int(erps.n_dropped.sum())
    assert 0 < dropped < 120
    for fact in (
        "6 subjects (6 recordings; 10 channels at 100 Hz)",
        "We filtered the signal (low-pass 30 Hz)",
        f"Of 120 trials, {dropped} ({dropped / 120:.1%}) were rejected (peak-to-peak: {dropped})",
        "4 channels (Fz, FC1, FC2, Cz)",
        "by a paired t test over subjects",
        "All 64 relabellings",
        "within 7 cm",
        f"erpflow {erpflow.__version__}",
        f"MNE-Python {mne.__version__}",
        "does not establish where or when",
    ):
        assert methods.count(fact) == 1, fact
    cited = set(re.findall(r"([A-Z]\w+)(?: & \w+| et al\.)?, (\d{4})", methods))
    assert cited == set(re.findall(r"^(\w+),.*?\((\d{4})\)", references, re.MULTILINE))
    keys = re.findall(r"@article\{(\w+),", (tmp_path / "out/references.bib").read_text())
    assert sorted(keys) == sorted(name.lower() + year for name, year in cited)


def test_bibtex_keeps_special_characters_as_text():
    entry = citations.Citation("Läuter, J.", 1996, "100% of {x} & y_1", "J", "1", "2–3").bibtex
    assert entry.startswith("@article{lauter1996,")
    assert r"title = {{100\% of \{x\} \& y\_1}}" in entry
    assert "pages = {2--3}" in entry
