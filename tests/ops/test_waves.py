"""Lateralised waves, difference waves, and averages that are pooled by their trials."""

import numpy as np
import pytest
from scipy import stats

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from erpflow.engine.tables.accounting import accounting_table
from erpflow.ops.neighbours import neighbour_matrix
from tests.support import NAMES, cli, dataset, write_recipe, write_study

C3, C4 = NAMES.index("C3"), NAMES.index("C4")


def trials(conditions="aaaaabbbcc", n_subjects=1, **labels):
    n = len(conditions)
    signal = np.random.default_rng(0).standard_normal((n * n_subjects, 10, 4))
    subjects = np.repeat(range(n_subjects), n)
    return dataset(signal, subject=subjects, condition=list(conditions), **labels)


def of(data, **labels):
    rows = np.all([data[name].values == value for name, value in labels.items()], axis=0)
    return data["signal"].values[rows]


def test_difference_waves_have_the_means_errors_and_counts_of_their_trials():
    data = trials(group="young")
    waves = {"ab": "a - b", "mix": {"a": "1/2", "b": "1/2", "c": -1}, "c": "c"}
    a, b, c = (of(data, condition=name) for name in "abc")
    for given in (data, ops.average(data)):
        result = ops.difference(given, waves=waves).compute()
        expected = [a.mean(0) - b.mean(0), (a.mean(0) + b.mean(0)) / 2 - c.mean(0), c.mean(0)]
        np.testing.assert_allclose(result["signal"], expected)
        welch = stats.ttest_ind(a, b, equal_var=False).statistic
        np.testing.assert_allclose((result["signal"] / result["standard_error"])[0], welch)
        assert result["n_trials"].values.tolist() == [8, 10, 2]
        assert set(result["group"].values) == {"young"}
    assert ops.average(result, by="subject")["n_trials"].values.tolist() == [10]


def test_a_test_of_a_difference_wave_is_the_paired_test():
    averages = ops.average(trials(n_subjects=5))
    wave = ops.ttest(ops.difference(averages, waves={"d": "a - b"}), contrast="d")
    expected = stats.ttest_rel(of(averages, condition="a"), of(averages, condition="b"))
    np.testing.assert_allclose(wave["p"].squeeze(), expected.pvalue)


def test_a_test_of_one_wave_counts_only_the_trials_of_its_conditions():
    waves = ops.difference(trials(n_subjects=3), waves={"ab": "a - b", "ac": "a - c"})
    tally = ops.ttest(waves, contrast="ab")["tally"]
    assert tally.values[:, 0].tolist() == [5, 3, 0] * 3
    assert tally.values.sum() == 30


def test_a_missing_or_emptied_cell_gives_a_rejected_wave():
    data = trials(n_subjects=3)
    data = data.isel(observation=~((data["subject"] == 1) & (data["condition"] == "b")))
    data["rejected"] = (data["subject"] == 2) & (data["condition"] == "a")
    with pytest.warns(ErpflowWarning, match="no condition b for subject 1"):
        result = ops.difference(data, waves={"ab": "a - b", "c": "c"}).compute()
    assert result["rejected"].values.tolist() == [False, False, True, False, True, False]
    assert np.array_equal(np.isnan(result["signal"]).all(["channel", "time"]), result["rejected"])


def test_another_label_keeps_the_conditions_and_sessions_stay_apart():
    data = trials("aabb" * 2, session=[1, 1, 1, 1, 2, 2, 2, 2])
    result = ops.difference(data, waves={"gain": "2 - 1"}, label="session")
    expected = of(data, condition="b", session=2) - of(data, condition="b", session=1)
    np.testing.assert_allclose(of(result, condition="b", session="gain")[0], expected.mean(0))
    averages = ops.average(data, by=["subject", "session", "condition"])
    assert ops.difference(averages, waves={"d": "a - b"})["session"].values.tolist() == [1, 2]


def test_groups_are_subtracted_after_they_are_averaged():
    data = trials("aa", n_subjects=4, group=["x"] * 4 + ["y"] * 4)
    with pytest.raises(ErpflowError, match="no wave can be made"):
        ops.difference(data, waves={"d": "x - y"}, label="group")
    grand = ops.average(ops.average(data), by=["group", "condition"])
    result = ops.difference(grand, waves={"d": "x - y"}, label="group")
    expected = of(data, group="x").mean(0) - of(data, group="y").mean(0)
    np.testing.assert_allclose(result["signal"][0], expected)


def test_conditions_with_common_trials_get_no_standard_error():
    data = trials("aaabbb", shared_trial=["1", "", "", "1", "", ""])
    result = ops.difference(ops.average(data), waves={"d": "a - b"})
    assert np.isnan(result["standard_error"]).all()


def test_both_sides_count_equally_so_a_hemispheric_bias_cancels():
    data = trials("llllllllrr")
    data["signal"][:, C3] += 100
    left, right = of(data, condition="l").mean(0), of(data, condition="r").mean(0)
    for given in (data, ops.average(data)):
        result = ops.lateralise(given, left="l", right="r")
        assert list(result["channel"].values) == ["FC1/FC2", "C3/C4", "CP1/CP2"]
        np.testing.assert_allclose(
            of(result, laterality="contra")[0, 1], (left[C4] + right[C3]) / 2
        )
        np.testing.assert_allclose(of(result, laterality="ipsi")[0, 1], (left[C3] + right[C4]) / 2)
    for label in ("condition", "laterality"):
        wave = ops.difference(result, waves={"LRP": "contra - ipsi"}, label=label).compute()
        assert np.abs(wave["signal"]).max() < 5
        assert (wave["condition"].item(), wave["n_trials"].item()) == ("LRP", 10)
        assert np.isnan(wave["standard_error"]).all()


def test_several_conditions_of_one_side_are_pooled_by_their_trials():
    pooled = ops.lateralise(trials("aaaaabbbcc"), left=["a", "b"], right="c").compute()
    plain = ops.lateralise(trials("aaaaaaaacc"), left="a", right="c").compute()
    for name in ("signal", "standard_error", "n_trials"):
        np.testing.assert_allclose(pooled[name], plain[name])


def test_a_side_label_keeps_the_conditions():
    data = trials(
        "aaaaabbbbc", side=["left", "right", "left", "right", "", *["left", "right"] * 2, ""]
    )
    result = ops.lateralise(data, by="side", pairs="C3/C4", midline=True)
    assert list(result["channel"].values) == ["C3/C4", "Fz", "Cz", "Pz", "Oz"]
    left, right = (of(data, condition="b", side=side).mean(0) for side in ("left", "right"))
    wave = ops.difference(result, waves={"N2pc": "contra - ipsi"}, label="laterality")
    expected = (left[C4] - left[C3] + right[C3] - right[C4]) / 2
    np.testing.assert_allclose(of(wave, condition="b")[0, 0], expected)
    assert not of(wave, condition="b")[0, 1:].any()
    assert wave["n_trials"].values.tolist() == [4, 4]
    with pytest.warns(ErpflowWarning, match=r"by: \[subject, condition, laterality\]"):
        ops.average(result)


def test_a_pair_is_bad_if_either_channel_is_and_has_the_neighbours_of_the_left_one():
    data = trials("aabb")
    data["bad"] = ("observation", "channel"), np.tile(np.arange(10) == C4, (4, 1))
    result = ops.lateralise(data, left="a", right="b")
    assert result["bad"].values.tolist() == [[False, True, False]] * 2
    left = ops.select(data, channels=["FC1", "C3", "CP1"])
    linked = neighbour_matrix(result, "triangulation")
    assert linked.any()
    assert np.array_equal(linked, neighbour_matrix(left, "triangulation"))
    with pytest.raises(ErpflowError, match="before `lateralise`"):
        ops.reference(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": ["C4/C3"]}, "right channel comes first"),
        ({"pairs": [["C3", "C6"]]}, "C3/C6 is not complete"),
        ({"pairs": ["C3"]}, "expected two channels"),
        ({"right": "a"}, "both left and right"),
        ({"right": "z"}, "no condition 'z'"),
    ],
)
def test_faulty_pairs_and_sides_are_refused(options, message):
    with pytest.raises(ErpflowError, match=message):
        ops.lateralise(trials(), **{"left": "a", "right": "b"} | options)


def test_pooling_by_trials_equals_averaging_the_trials():
    data = trials("aaaaaabbbb", n_subjects=2, run=[1, 1, 1, 2, 3, 3, 1, 2, 2, 2])
    data["rejected"] = "observation", np.isin(np.arange(20), [0, 6, 14, 15])
    by_run = ops.average(data, by=["subject", "condition", "run"])
    pooled, direct = ops.average(by_run, weights="trials").compute(), ops.average(data).compute()
    for name in ("signal", "standard_error", "n_trials", "n_rejected", "pooled_share_kept"):
        np.testing.assert_allclose(pooled[name], direct[name])
    again = ops.average(ops.average(by_run), by="subject", weights="trials")
    assert np.isnan(again["standard_error"]).all()


RECIPE = """\
erpflow: 1
data:
  files: sub-{subject}-epo.fif
  exclude: [CP2]
steps:
  wave:
    - reject: {peak_to_peak: 62 uV}
    - average
    - lateralise: {left: a, right: b}
    - difference: {waves: {LRP: contra - ipsi, both: {contra: 1/2, ipsi: 1/2}}}
  test:
    - from: wave
    - measure: {window: [200 ms, 300 ms], channels: C3/C4}
    - ttest: {contrast: LRP}
"""


def test_a_recipe_names_the_line_of_a_lone_channel_and_counts_each_trial_once(tmp_path):
    write_study(tmp_path, n=3)
    refusal = cli("check", write_recipe(tmp_path, RECIPE)).err
    assert "CP1 lacks CP2" in refusal
    assert "lateralise: {left: a, right: b}" in refusal
    assert "select: {exclude: [CP1]}" in " ".join(refusal.split())
    mended = RECIPE.replace("    - average\n", "    - average\n    - select: {exclude: [CP1]}\n")
    results = erpflow.run(write_recipe(tmp_path, mended), out=tmp_path / "out", report=False)
    for step in ("wave", "test"):
        table = accounting_table(results[step])
        assert table["found"].tolist() == [10] * 6
        assert (table["used"] + table["left out: peak-to-peak"]).tolist() == [10] * 6
