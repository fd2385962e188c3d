"""Tables, exports, sweeps and calibration of results that have one more axis."""

import numpy as np
import pandas as pd
import pytest

from erpflow import ErpflowError, ops
from erpflow.analyses.robustness import sweep_tables
from erpflow.analyses.robustness.null_studies import Relabelling
from erpflow.analyses.robustness.sweep import run_sweep
from erpflow.core.dataset import standardise
from erpflow.engine.exports.writing import write_export
from erpflow.engine.store import open_stored
from erpflow.engine.tables import effects
from erpflow.io.merge import merge
from erpflow.recipe.export import ExportOptions
from erpflow.recipe.plan import load_plan
from tests.analyses.robustness.spellings import calibrated, question_of
from tests.ops.test_extra_axis import noise, trials, with_axis
from tests.storing import write_store
from tests.support import NAMES, dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def test_tables_give_the_extent_along_the_axis():
    signal = noise(10, 3, 4, 6)
    signal -= signal.mean(axis=0)
    signal[:, :2, 1:3, 2:5] += 5
    signal[:, 1, 2, 3] += 50
    signal[:, 2, 0, 0] = np.nan
    test = ops.ttest(with_axis(signal))
    result = ops.correct(test, methods=["cluster", "holm"], neighbours={NAMES[0]: NAMES[1]})
    (cluster,) = effects.clusters_table(result).to_dict("records")
    expected = {"n_channels": 2, "n_points": 12, "start_ms": 20, "end_ms": 40, "peak_ms": 30}
    expected |= {"frequency_start_hz": 6, "frequency_end_hz": 9, "frequency_peak_hz": 9}
    assert cluster | expected | {"peak_channel": NAMES[1]} == cluster
    patches = effects.effects_table(result).query("method == 'holm'")
    assert patches[["channels", "n_points"]].to_numpy().tolist() == [[NAMES[1], 6], [NAMES[0], 6]]
    points = effects.points_table(result).set_index(["channel", "frequency_hz", "time_ms"])
    assert len(points) == 3 * 4 * 6 - 1
    assert points.loc[(NAMES[1], 9, 30), "estimate"] == pytest.approx(55)


def test_exports_have_a_column_for_the_axis(tmp_path):
    averages = ops.average(trials(2)).compute()
    point = averages["signal"].sel(channel=NAMES[2], frequency=6).isel(time=1).values
    for layout, column in (("long", "value"), ("wide", NAMES[2])):
        write_export(
            "x", averages, ExportOptions(formats=["csv"], layout=layout), tmp_path / layout
        )
        table = pd.read_csv(tmp_path / f"{layout}_waveforms.csv")
        table = table[table["channel"] == NAMES[2]] if layout == "long" else table
        found = table.query("frequency_hz == 6 and time_ms == 10")[column]
        np.testing.assert_allclose(found, point, rtol=1e-5)
    grand = pd.read_csv(tmp_path / "long_grand_average.csv")
    grand = grand[grand["channel"] == NAMES[2]].query("frequency_hz == 6 and time_ms == 10")
    np.testing.assert_allclose(grand["value"], point.reshape(6, 2).mean(axis=0), rtol=1e-5)
    assert list(pd.read_csv(tmp_path / "long_channels.csv")["channel"]) == list(NAMES[:4])
    with pytest.raises(ErpflowError, match="axis of frequencies"):
        write_export("x", averages, ExportOptions(formats=["fif"]), tmp_path / "x")


def test_recordings_with_different_axes_are_not_joined():
    parts = [standardise(with_axis(noise(2, 2, 2, 3), values)) for values in ([4, 6], [4, 8])]
    with pytest.raises(ErpflowError, match="4 to 8 Hz"):
        merge(parts, ["one", "other"])


def test_calibration_plants_its_effect_at_every_value_of_the_axis():
    calls = [{"ttest": {"contrast": "a", "channels": NAMES[1]}}]
    effect = {"effect": ["9 uV"], "time": 0.0, "channels": NAMES[1], "subjects": 8}
    data = with_axis(noise(8, 2, 3, 1))
    result = calibrated(data, calls, studies=10, power_studies=10, **effect)
    assert result["rate"][0] < 0.5 < result["power"][0].item()
    assert "at every frequency" in result.attrs["effect"]


def test_null_studies_of_decoding_shuffle_the_classes_within_each_session():
    labels = {"subject": np.arange(72) // 24, "condition": ["a", "b"], "session": [1, 1, 2, 2]}
    data = dataset(noise(72, 2, 2), **labels)
    decode = {"decode": {"contrast": "a - b", "per": "session", "validate": 2}}
    calls = [decode, {"average": {}}, {"ttest": {}}]
    null = Relabelling(question_of(data, calls)).null(np.random.default_rng(0))
    np.testing.assert_array_equal(null["signal"], data["signal"])
    np.testing.assert_array_equal(null["session"], data["session"])
    assert (null["condition"] != data["condition"]).any()
    with pytest.raises(ErpflowError, match="power cannot be estimated"):
        calibrated(data, calls, effect=["1 uV"], time=0.0, channels=NAMES[0])


def test_a_sweep_is_stored_with_the_axis(tmp_path):
    step = [{"select": {"frequency": [4, "$end"]}}, {"ttest": {}}]
    recipe = {"erpflow": 1, "data": {"simulate": {}}, "steps": {"test": step}}
    plan = load_plan(recipe | {"parameters": {"end": 9}, "sweep": {"end": [6, 9]}}, {})
    signal = noise(6, 2, 4, 3)
    signal[:, 1, 1, 2] += 50

    def tests_of(variant):
        data = with_axis(signal)
        for call in variant.steps[0].calls:
            data = call.operator.apply(data, call.options)
        return {"test": data}

    steps = run_sweep(plan, tests_of(plan), tests_of)
    write_store({"sweep": steps["test-sweep"]}, {}, tmp_path / "store")
    (finding,) = sweep_tables.findings(open_stored(tmp_path / "store")["sweep"].to_dataset())
    covering = sweep_tables.shares_table(finding).groupby("frequency_hz")["n_covering"].max()
    assert covering.to_dict() == {4: 2, 6: 2, 9: 1}
    variants = sweep_tables.variants_table(finding)
    assert list(variants["anchor_frequency_hz"]) == [6, 6]
    np.testing.assert_allclose(variants["estimate"], signal[:, 1, 1, 2].mean())
