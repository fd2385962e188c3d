"""The shared operators know that power, coherence and spectra are no voltages."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from erpflow import ErpflowError, ops
from erpflow.engine.exports.writing import write_export
from erpflow.recipe.export import ExportOptions
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def trials(subjects=6, each=4):
    n, random = subjects * each, np.random.default_rng(0)
    return dataset(
        random.standard_normal((n, 3, 20)),
        subject=np.arange(n) // each,
        condition=["a", "b"],
        rt=random.random(n),
    )


def power(subjects=6, each=4, **attrs):
    """Trials whose edges take 5 samples from each end at 8 Hz, and 2 at 20 Hz."""
    data = trials(subjects, each)
    values = np.random.default_rng(1).gamma(9, size=(subjects * each, 3, 2, 20))
    values[..., 0, :5] = values[..., 0, 15:] = values[..., 1, :2] = values[..., 1, 18:] = np.nan
    return (
        data.assign(signal=(("observation", "channel", "frequency", "time"), values))
        .assign_coords(
            frequency=[8.0, 20.0],
            valid_start=("frequency", [0.05, 0.02]),
            valid_end=("frequency", [0.14, 0.17]),
            unit=("channel", ["µV²"] * 3),
        )
        .assign_attrs(holds="power", tf_kind="total", **attrs)
    )


TESTS = {
    "ttest": lambda data: ops.ttest(ops.average(data), contrast="a - b"),
    "anova": lambda data: ops.anova(ops.average(data), within="condition"),
    "regress": lambda data: ops.regress(
        ops.average(data).assign_coords(age=("observation", np.arange(12) // 2 * 1.0)),
        formula="age",
        contrast="a - b",
    ),
    "glm": lambda data: ops.glm(data, formula="condition", test="condition"),
    "lmm": lambda data: ops.lmm(data, formula="condition + (1 | subject)", test="condition"),
}


@pytest.mark.parametrize("name", TESTS)
def test_edges_are_not_tested_and_give_no_warning(name):
    data = power()
    result = ops.correct(TESTS[name](data), methods="fdr_bh")
    assert (result["p"].isnull() == data["signal"].isnull().all("observation")).all()
    assert not [text for text in result.attrs["warnings"] if "ot tested" in text or "fit" in text]
    assert "except where a wavelet reached past the epoch" in " ".join(result.attrs["history"])


def test_other_missing_points_and_bad_channels_are_told_once():
    data = power()
    data["signal"][0, 1, 0, 10] = np.nan
    data["bad"] = ("observation", "channel"), np.tile([True, False, False], (24, 1))
    warnings = ops.correct(TESTS["ttest"](data), methods="holm").attrs["warnings"]
    assert [text for text in warnings if text.startswith("Not tested")] == [
        f"Not tested, being flat, missing or marked bad: 1 point on {data['channel'].values[1]}."
    ]


def test_a_measure_keeps_clear_of_the_edges():
    data = power()
    for band, samples in (([8, 20], slice(5, 15)), ([20, 20], slice(2, 18))):
        result = ops.measure(data, frequency=band, by="trial")
        expected = data["signal"].sel(frequency=slice(*band))[..., samples].mean(axis=(2, 3))
        np.testing.assert_allclose(result["value"], expected)
    assert result.attrs["measure"] == "mean power from 20 to 170 ms, at the frequency 20 Hz"
    peaks = ops.measure(data, kind="peak", local=2, window=[0.05, 0.14], no_peak="extreme")
    assert peaks["value"].notnull().all()
    with pytest.raises(ErpflowError, match=r"At 8 Hz.* only from 50 to 140 ms"):
        ops.measure(data, window=[0.04, 0.1])
    with pytest.raises(ErpflowError, match=r"At 20 Hz.* only from 20 to 170 ms"):
        ops.ttest(ops.average(data), contrast="a - b", window=[0, 0.01])


def test_a_spectrum_is_measured_without_times():
    spectra = ops.spectrum(trials())
    result = ops.measure(spectra, frequency=[10, 15], by="trial")
    np.testing.assert_allclose(result["value"], spectra["signal"][:, :, 1:3, 0].mean(axis=2))
    assert (
        result.attrs["measure"] == "mean power density, averaged over 2 frequencies (10 to 15 Hz)"
    )
    assert " ms" not in result.attrs["history"][-1]
    for options in ({"window": [0, 0]}, {"measures": {"x": {"window": [0, 1]}}}, {"kind": "peak"}):
        with pytest.raises(ErpflowError, match="no times"):
            ops.measure(spectra, **options)


AGAINST_ZERO = [
    lambda data: ops.ttest(ops.average(data), contrast="a"),
    lambda data: ops.ttest(ops.average(data), contrast={"a": 1, "b": -0.5}),
    lambda data: ops.ttest(ops.measure(data), contrast="a"),
    lambda data: ops.ttest(ops.difference(data, waves={"d": "a - b", "x": "a"}), contrast="x"),
    lambda data: ops.ttest(ops.glm(data, formula="0 + condition"), contrast="a"),
    lambda data: ops.ttest(ops.glm(data, formula="condition"), contrast="Intercept"),
    lambda data: ops.glm(data, formula="0 + condition", test="a"),
    lambda data: ops.glm(data, formula="rt", test="Intercept"),
    lambda data: ops.regress(ops.average(data), formula="1", contrast="a", test="Intercept"),
    lambda data: ops.lmm(data, formula="rt + (1 | subject)", test="Intercept"),
]


@pytest.mark.parametrize("test", AGAINST_ZERO)
def test_zero_needs_a_baseline(test):
    with pytest.raises(ErpflowError, match="against zero says nothing"):
        test(power())
    test(power(tf_baseline=[0.05, 0.07]))


def test_phase_consistency_has_a_zero_of_its_own():
    ops.ttest(ops.average(power().assign_attrs(holds="itc", tf_scale="ppc")), contrast="a")


def test_differences_and_slopes_are_tested_against_zero():
    data = power().isel(observation=[0, 2, *range(4, 24)])  # The first subject lacks b.
    waves = ops.difference(data, waves={"d": "a - b"})
    expected = stats.ttest_1samp(waves["signal"].values[-5:, :, :, 10], 0).statistic
    np.testing.assert_allclose(ops.ttest(waves)["statistic"][:, :, 10], expected)
    ops.ttest(ops.measure(waves))
    ops.ttest(ops.measure(power(), contrast="a - b"))
    ops.ttest(ops.glm(power(), formula="rt"), contrast="rt")
    ops.regress(ops.average(power()), formula="1", contrast="a - b", test="Intercept")


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("baseline", {}, "the option `baseline`"),
        ("reference", {}, "before `time_frequency`"),
        ("filter", {"lowpass": 5}, "before `time_frequency`"),
        ("reject", {"absolute": "9 uV"}, "before `time_frequency`"),
        ("gfp", {}, "a step of its own"),
        ("spectrum", {}, "a step of its own"),
    ],
)
def test_operators_for_voltages_refuse_power(name, options, remedy):
    for data in (power(), ops.measure(power())):
        with pytest.raises(ErpflowError, match=f"(?s)holds power.*{remedy}"):
            getattr(ops, name)(data, **options)


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_exported_spectra_have_units_and_no_times(tmp_path, layout):
    averages = ops.average(ops.spectrum(trials())).compute()
    write_export("x", averages, ExportOptions(layout=layout), tmp_path / "x")
    table, grand = (pd.read_csv(tmp_path / f"x_{n}.csv") for n in ("waveforms", "grand_average"))
    assert "time_ms" not in {*table, *grand}
    assert set(grand["unit"]) == {"uV^2/Hz"}
    column = "value" if layout == "long" else averages["channel"].values[0]
    np.testing.assert_allclose(table[column][:10], averages["signal"][0, 0, :, 0], rtol=1e-6)
    np.testing.assert_allclose(grand["value"][0], averages["signal"][::2, 0, 0].mean(), rtol=1e-6)
