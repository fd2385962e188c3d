"""The tables, figures and sentences of a measure and its tests."""

import numpy as np
import pytest
from scipy import stats

import erpflow
from erpflow.engine.tables import measures
from erpflow.plot.dots import MOST_DOTS
from erpflow.report import figures, outcomes
from erpflow.report.markup import Block
from erpflow.report.number_format import number
from erpflow.report.paper_wording import paper_p
from erpflow.report.summary import summarise_test
from tests.report import small_studies
from tests.report.reading import csv
from tests.report.small_studies import CHANNELS, ODD


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measures") / "out"
    erpflow.run(small_studies.measures(), out=folder, cache=False, report=False)
    return folder


def said(result):
    return " ".join(summarise_test("test", result).sentences())


def test_values_are_the_stored_ones_in_milliseconds(folder, results):
    for step, unit in (("latency", "ms"), ("area", "µV·ms")):
        table = csv(folder, f"{step}_values")
        for name in ("value", "sme"):
            np.testing.assert_allclose(table[name], 1000 * results[step][name].values.ravel(), 1e-6)
        assert set(table["unit"]) == {unit}
    table, means = csv(folder, "latency_values"), csv(folder, "latency_means")
    assert set(table["kind"]) == {"a", f"'{ODD}"}
    cells = table.assign(square=table["sme"] ** 2).groupby(["channel", "kind"])
    means = means.set_index(["channel", "condition"]).sort_index()
    np.testing.assert_allclose(means["mean"], cells["value"].mean(), 1e-6)
    np.testing.assert_allclose(means["rms_sme"], np.sqrt(cells["square"].mean()), 1e-6)


def test_rejected_trials_have_no_value(folder):
    table = csv(folder, "trials_values")
    assert table["rejected"].any()
    assert list(table["value"].isna()) == list(table["rejected"])


def test_an_error_lapses_when_the_signal_changes(results):
    changed = results["area"].assign(signal=2 * results["area"]["signal"])
    assert measures.values_table(changed)["sme"].isna().all()


@pytest.mark.parametrize("step", ["latency", "trials"])
def test_dots_average_to_the_stored_means(results, step):
    data = figures.measured_values(results[step]).data
    assert data["paired"]
    np.testing.assert_allclose(np.nanmean(data["values"], axis=1), data["mean"], 1e-5)


@pytest.mark.parametrize("subjects", [1, 300])
def test_dots_are_capped(results, subjects):
    many = results["trials"].isel(observation=np.arange(3000) % 168)
    many = many.assign_coords(subject=("observation", np.arange(3000) // 10 % subjects))
    figure = figures.measured_values(many)
    assert figure.data["values"].shape == (len(CHANNELS), MOST_DOTS, 4)
    assert figure.data["paired"] == (subjects > 1)
    assert f"{MOST_DOTS} of up to" in figure.caption


def test_one_channel_gets_the_classic_sentence(results):
    values = results["latency"]["value"].sel(channel="Fz")
    test = stats.ttest_rel(*(1000 * values[values["kind"] == kind].values for kind in ("a", ODD)))
    low, high = test.confidence_interval()
    sd = (low + high) / 2 / test.statistic * np.sqrt(7)
    one = results["later"].sel(channel=["Fz"]).drop_dims(["method", "cluster"], errors="ignore")
    assert (
        f"difference {number((low + high) / 2)} ms (SD {number(sd)}), "
        f"95% CI [{number(low)}, {number(high)}], "
        f"t(6) = {number(test.statistic)}, {paper_p(test.pvalue)}, d_z = "
    ) in said(one)


def test_several_channels_claim_no_time_and_need_correction(folder, results):
    text = said(results["larger"])
    assert "channels are significant (Cz, Pz)" in text
    assert "does not establish at which channels" in text
    assert "200 ms" not in text
    assert "point" not in text
    bare = results["larger"].drop_dims(["method", "cluster"])
    assert not summarise_test("test", bare).verdicts[0].evidence
    assert "time_ms" not in csv(folder, "later_points")


def test_an_anova_owns_up_to_its_several_effects(results):
    text = said(results["factorial"])
    assert f"F(1, 6) = {number(results['factorial']['statistic'].values.ravel()[0])}" in text
    assert "No p is corrected for the 3 effects" in text


def test_sections_have_tables_and_keep_labels_as_text(results):
    for parts, step in ((outcomes.single, "larger"), (outcomes.several, "factorial")):
        shown = list(parts(results[step], step, []))
        html = "".join(part.html for part in shown if isinstance(part, Block))
        assert "=&lt;b&gt;x" in html
        assert ODD not in html
        assert not any(getattr(part, "behaviour", "") == "explorer" for part in shown)
