"""The methods text, the findings and the advice say only what holds for the data at hand."""

import mne
import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow import ErpflowError, ops
from erpflow.analyses.robustness.display import sweep as sweep_parts
from erpflow.analyses.robustness.sweep_findings import summarise_sweep
from erpflow.engine.tables.accounting import trial_losses
from erpflow.ops.overview import add_loss_warnings
from tests.support import dataset, info

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

AVERAGES = {"from": "erps"}
STEPS = {
    "erps": ["average"],
    "region": [
        {"measure": {"channels": ["Fz", "C3", "Cz"], "pool": True}},
        {"ttest": {"contrast": "a - b"}},
    ],
    "states": [
        AVERAGES,
        {"microstates": {"states": 2, "restarts": 1, "contrast": "a - b", "resamples": 3}},
    ],
    "one": [
        {"select": {"where": {"subject": "1", "rt": {"min": 2}}}},
        {"glm": {"formula": "condition", "test": "a - b"}},
    ],
    "strength": [
        AVERAGES,
        {"select": {"where": {"subject": "*", "condition": "a"}}},
        {"average": {"by": "subject"}},
        "gfp",
    ],
    "only_a": [AVERAGES, {"select": {"where": {"condition": "a"}}}],
    "early": [AVERAGES, {"ttest": {"contrast": "a - b", "window": [0, "$end"]}}],
    "strict": [
        AVERAGES,
        {"ttest": {"contrast": "a - b"}},
        {"correct": {"methods": "holm", "alpha": "$alpha"}},
    ],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Five subjects with eight trials. Subject 2 has a bad channel, and subject 5 has no `b`."""
    home = tmp_path_factory.mktemp("sentences")
    for subject in range(1, 6):
        codes = np.resize([1, 2] if subject < 5 else [1], 8)
        epochs = mne.EpochsArray(
            1e-5 * np.random.default_rng(subject).normal(size=(8, 10, 12)),
            info(),
            np.column_stack([100 * np.arange(8), 0 * codes, codes]),
            event_id={"ab"[code - 1]: int(code) for code in set(codes)},
            metadata=pd.DataFrame({"rt": np.arange(8)}),
        )
        epochs.info["bads"] = ["C3"] if subject == 2 else []
        epochs.save(home / f"s{subject}-epo.fif")
    recipe = {
        "parameters": {"end": 0.1, "alpha": 0.05},
        "data": {"files": home / "s{subject}-epo.fif"},
        "steps": STEPS,
        "sweep": {"end": [0.05, 0.1], "alpha": [0.01, 0.05]},
    }
    tree = erpflow.run(recipe, out=home / "out", report=False, cache=False)
    return tree, (home / "out/methods.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "sentence",
    [
        "For subject 2, the region was the mean of 2 of its 3 channels, without C3 (marked bad).",
        "Analysis 1: For subject 2, the region is",
        "We chose 1 of the 5 subjects. Of their 8 trials, 2 (25.0%) were left out",
        "(not selected: 2), leaving 6.",
        "the trials whose subject is 1 and whose rt is at least 2.",
        "the averages whose subject is known and whose condition is a.",
        "We chose 1 of the 2 conditions.",
        "We took the mean of those averages by subject.",
        "re-referenced to the average of these channels.",
        "by a linear model over one subject's trials, using a t test",
        "The settings that were swept (end, alpha) do not affect this analysis.",
        "Some were identical for this analysis, which leaves 2.",
    ],
)
def test_the_methods_text_says(run, sentence):
    assert sentence in run[1]


def test_microstates_count_the_subjects_of_their_test(run):
    paragraph = next(text for text in run[1].split("\n\n") if "k-means" in text)
    assert "(paired, 4 subjects)" in paragraph
    assert "The test was over 4 of 5 subjects." in paragraph
    assert trial_losses(run[0]["states"].to_dataset()) == (32, {"subject left out of the test": 8})
    assert (run[0]["states-sweep"]["n"] == 4).all()


def test_a_sweep_counts_only_variants_that_differ_for_the_step(run):
    untouched, half = (run[0][f"{name}-sweep"].to_dataset() for name in ("region", "strict"))
    (section,) = sweep_parts.findings(untouched, "s")
    for text in (" ".join(summarise_sweep("s", untouched).sentences()), section.html):
        assert "do not affect this step" in text
        assert "Significant" not in text
    assert half["same_as"].values.tolist() == [1, 4, 1, 4]
    assert half["n_covering"].max() == 2
    assert "of 2 distinct variants" in " ".join(summarise_sweep("s", half).sentences())


def test_the_advice_of_rft_can_be_followed_within_sessions(random):
    condition, session = np.repeat(["a", "b"], [10, 30]), np.repeat([1, 2, 1, 2], [8, 2, 3, 27])
    signal = random.normal(size=(40, 6, 10)) * np.where(condition == "a", 3, 1)[:, None, None]
    data = dataset(signal, subject="s", condition=condition, session=session)
    way = "`ttest` with `welch: true` and `blocks: session`"
    for welch in (False, True):
        advice = " ".join(ops.rft(data, contrast="a - b", welch=welch).attrs["warnings"])
        assert way in advice
        assert "Set `welch" not in advice
    options = {"contrast": "a - b", "welch": True, "blocks": "session"}
    with pytest.raises(ErpflowError, match=r"(?s)needs 11 .* 2 blocks, and one has 10\..*`ttest`"):
        ops.rft(data, **options)
    result = ops.correct(ops.ttest(data, **options), resamples=199)
    assert not result.attrs.get("doubts")
    assert not result["significant"].any()


@pytest.mark.parametrize("operator", ["regress", "glm"])
@pytest.mark.parametrize("lazy", [False, True])
def test_flips_leave_only_what_is_still_true_of_the_variances(random, operator, lazy):
    x = np.linspace(-2, 2, 80)
    data = dataset(random.normal(size=(80, 4, 20)) * (1 + x**2)[:, None, None], subject="s", rt=x)
    data = data.assign(signal=data["signal"].chunk()) if lazy else data
    test = getattr(ops, operator)(data, formula="rt", test="rt")
    flipped = add_loss_warnings(ops.correct(test, scheme="flip", resamples=39))
    assert not flipped.attrs["warnings"]
    assert not flipped.attrs["doubts"]
    assert "uncorrected p-values are too small" in flipped.attrs["notes"][-1]
    mixed = ops.correct(test, methods=["tmax", "holm"], scheme="flip", resamples=39)
    assert mixed.attrs["doubts"] == ["the variance depends on the predictor, which affects holm"]
    for options in ({"methods": "holm", "scheme": "flip"}, {"resamples": 39}):
        assert "`scheme: flip`" in ops.correct(test, **options).attrs["warnings"][0]


def test_subjects_who_lack_the_same_block_share_one_warning(random):
    labels = {"subject": np.repeat([1, 2, 3], 8), "session": np.repeat([1, 2, 2, 3, 2, 3], 4)}
    data = dataset(random.normal(size=(24, 2, 3)), condition=["a", "b"], **labels)
    (warning,) = ops.glm(data, formula="0 + condition", blocks="session").attrs["warnings"]
    assert "session 1 for subjects 2, 3." in warning
