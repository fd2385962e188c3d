from collections import Counter

import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError, ops
from erpflow.analyses.robustness import sweep_tables
from erpflow.analyses.robustness.display import sweep as sweep_parts
from erpflow.analyses.robustness.display.specification_curve import specification_curve
from erpflow.analyses.robustness.sweep import run_sweep
from erpflow.analyses.robustness.sweep_findings import tally
from erpflow.io.sources import FileOrigin
from erpflow.recipe.plan import load_plan
from tests.support import RECIPE, paired

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
SWEPT = RECIPE.replace("[0 ms, 400 ms]", "$window").replace(
    "  alpha: 0.05\n", "  alpha: 0.05\n  window: [0 ms, 400 ms]\n"
)


def test_twelve_variants_read_the_recordings_once_and_equal_their_own_runs(recipe, monkeypatch):
    windows = [[0, 0.4], [0.2, 0.3], [-0.1, 0.1], [0.3, 9]]
    recipe.write_text(SWEPT + f"sweep: {{window: {windows}, alpha: [0.01, 0.05, 0.1]}}")
    reads, read = Counter(), FileOrigin.read

    def counting(origin, start, stop):
        reads[origin.path.name] += stop - start
        return read(origin, start, stop)

    monkeypatch.setattr(FileOrigin, "read", counting)
    sweep = erpflow.run(recipe, {"window": windows[0]}, cache=False)["effect-sweep"].to_dataset()
    assert len(reads) == 6
    assert set(reads.values()) <= {20, 21}  # one trial is read again, to check the unit

    assert sweep.is_main.values.tolist() == [False, True, *[False] * 10]
    assert ["outside the epoch" in text for text in sweep.failure.values] == [False] * 9 + [
        True
    ] * 3
    assert "voids" in sweep.notes[0]
    recipe.write_text(SWEPT)
    alone = erpflow.run(recipe, {"window": windows[1], "alpha": 0.1})["effect"]
    sixth = sweep.sel(variant=6)
    np.testing.assert_allclose(sixth.smallest_p, alone.p_adjusted.min(["channel", "time"]))
    np.testing.assert_array_equal(sixth.n_significant, alone.significant.sum(["channel", "time"]))
    anchor = {"channel": sweep.anchor_channel[0].item(), "time": sweep.anchor_time[0].item()}
    assert sixth.estimate[0] == pytest.approx(alone.estimate.sel(anchor).item())

    cluster = sweep.isel(finding=1, channel=0)
    np.testing.assert_allclose(sweep.time[[0, -1]], [-0.1, 0.4])
    assert cluster.n_covering[[0, 10, 25, 35]].values.tolist() == [2, 4, 2, 4]
    assert cluster.share[35] == 1  # Six subjects cannot reach 0.01, so that test is missing.
    assert cluster.share[0] == 0


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        (
            f"{{alpha: {[n / 100 for n in range(1, 21)]}, lowpass: {list(range(10, 30))}}}",
            "400 variants, and the limit is 256",
        ),
        ("{alfa: [0.1]}", "Did you mean 'alpha'"),
        ("{alpha: [0.1, 0.1]}", "listed twice"),
        ("{alpha: [0.1, 7]}", "in the variant alpha = 7"),
        ("{window: [[0, 1], [0, 2]]}", "sweeping window changes nothing"),
    ],
)
def test_an_unsound_sweep_is_refused_before_any_file_is_opened(tmp_path, sweep, message):
    text = RECIPE.replace("  alpha: 0.05\n", "  alpha: 0.05\n  window: [0, 1]\n")
    (tmp_path / "study.yaml").write_text(f"{text}sweep: {sweep}")
    with pytest.raises(ErpflowError, match=message):
        load_plan(tmp_path / "study.yaml")


def test_estimates_of_another_unit_are_not_set_beside_the_main_one(recipe):
    recipe.write_text(
        "parameters: {kind: mean}\ndata: {files: 'sub-{subject}-epo.fif'}\n"
        "steps: {t: [measure: {kind: $kind, channels: Cz, resamples: 0}, ttest: {contrast: a - b}]}\n"
        "sweep: {kind: [peak_latency, peak]}"
    )
    sweep = erpflow.run(recipe)["t-sweep"]
    assert sweep.estimate[0].isnull().values.tolist() == [True, False]
    assert sweep.smallest_p.notnull().all()


def test_a_small_sample_and_a_test_without_a_result_are_not_tallied(random):
    data = paired(*random.normal([[[[5]]], [[[0]]]], 1, (2, 12, 1, 3)))
    tests = [
        ops.ttest(each, contrast="a - b")
        for each in (
            data,
            data.isel(observation=slice(1, None)),
            ops.select(data, where={"subject": [0, 1, 2, 3]}),
            data.assign(signal=0 * data.signal),
        )
    ]
    recipe = {"parameters": {"end": 1}, "data": {"simulate": {}}, "sweep": {"end": [1, 2, 3, 4]}}
    recipe["steps"] = {"t": [{"ttest": {"contrast": "a - b", "window": [0, "$end"]}}]}
    variants = iter(tests)
    sweep = run_sweep(load_plan(recipe), {"t": tests[0]}, lambda _: {"t": next(variants)})[
        "t-sweep"
    ]
    one = sweep.isel(finding=0)
    table = sweep_tables.variants_table(one)
    assert table["n"].tolist() == [12, 11, 4, 12]
    assert table["tallied"].tolist() == [True, True, False, False]
    assert "lacks a" in table["warnings"][1]
    assert one.n_covering.values.tolist() == [[2, 2, 2]]
    assert sweep_tables.choices_table(one)["n_tested"].tolist() == [1, 1, 0, 0]
    assert "not tallied with the rest: 3." in sweep.warnings[0]
    for text in (tally(one), specification_curve(one).caption):
        assert "have 11 to 12 subjects. Not tallied, with only 4 subjects: variant 3" in text
        assert "no result there: variant 4" in text
    assert "in 2 of 2 variants" in tally(one)
    assert "not tallied: small sample" in sweep_parts.variants(sweep, "t-sweep")._repr_html_()

    released = sweep.drop_vars(["n", "n_subjects", "n_trials", "small_sample", "warning"])
    assert "in 3 of 3 variants" in tally(released.isel(finding=0))
    assert "Subjects" not in sweep_parts.variants(released, "t-sweep")._repr_html_()
