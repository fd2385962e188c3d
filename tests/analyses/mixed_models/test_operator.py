"""The operator `lmm`: its numbers, its messages, and what it does with untidy studies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import erpflow
from erpflow import ErpflowError, ops
from erpflow.analyses.mixed_models import points
from erpflow.analyses.mixed_models.syntax import split_formula
from erpflow.analyses.mixed_models.tables import fits_table
from erpflow.core.computing import rehearsal
from erpflow.core.resources import Resources, use_resources
from erpflow.report.summary import summarise_test
from tests.support import dataset, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
FULL = "condition + (1 + condition | subject) + (1 | item)"


def study(conditions="ab", n_subjects=8, n_items=6, n_channels=3, n_samples=2):
    """Each subject sees each item in each condition. The last condition is 2 µV higher."""
    rng, shape = np.random.default_rng(0), (n_channels, n_samples)
    subject, item, level = np.indices((n_subjects, n_items, len(conditions))).reshape(3, -1)
    signal = rng.standard_normal((subject.size, *shape))
    signal += 3 * rng.standard_normal((n_subjects, *shape))[subject]
    signal += 2 * rng.standard_normal((n_subjects, len(conditions), *shape))[subject, level]
    signal += 2 * rng.standard_normal((n_items, *shape))[item]
    signal[level == len(conditions) - 1] += 2
    labels = {"subject": subject, "item": item, "condition": np.array(list(conditions))[level]}
    labels |= {"group": np.where(subject % 2, "x", "y"), "rt": rng.random(subject.size)}
    return dataset(signal, **labels, twin=subject + 100, site="one")


def cell_means(data, n_conditions):
    """Return the means of `study`, of shape (condition, subject, channel, time)."""
    return data.signal.values.reshape(8, 6, n_conditions, 3, 2).mean(axis=1).swapaxes(0, 1)


def test_formulas_are_split_as_in_lme4():
    fixed, terms = split_formula("y ~ (1|a/b) + x*(u+v) - 1 + (0 + x || `c|d`:e)")
    assert fixed == "x*(u+v) - 1"
    assert terms == [("1", ("a",), True), ("1", ("a", "b"), True), ("0 + x", ("c|d", "e"), False)]
    assert split_formula("(1 | a)")[0] == "1"


@pytest.mark.parametrize(
    "formula",
    [
        "x", "x + 1|a", "x + (1|a", "x + (|a)", "x + (1|)", "x + (1|a+b)", "x - (1|a)", "x*(1|a)",
        "x + (0|a)", "x + (1|a|b)", "x + (1|||a)", "x + + (1|a)", "exit() + (1|a)", "(exit()|a)",
        "(1|exit())", "({x}|a)",
    ],
)  # fmt: skip
def test_other_formulas_are_refused(formula):
    with pytest.raises(ErpflowError):
        split_formula(formula)


def test_a_balanced_contrast_is_the_paired_t_test():
    data = study()
    result = ops.lmm(data, formula=FULL, test="a - b")
    a, b = cell_means(data, 2)
    regular, expected = ~result.singular.values, stats.ttest_rel(a, b)
    assert regular.sum() >= 4
    np.testing.assert_allclose(result.estimate, (a - b).mean(axis=0))
    np.testing.assert_allclose(result.p.values[regular], expected.pvalue[regular], rtol=1e-3)
    np.testing.assert_allclose(result.df.values[regular], 7, rtol=1e-3)
    np.testing.assert_allclose(result.erp, [a.mean(axis=0), b.mean(axis=0)])
    np.testing.assert_allclose(result.erp_ci[0], stats.sem(a) * stats.t.isf(0.025, 7))
    assert len(fits_table(result)) == 6
    assert any("Of 6 fits" in text for text in summarise_test("step", result).basis)


def test_a_balanced_term_is_the_repeated_measures_f_test():
    data = study("abc")
    result = ops.lmm(data, formula="condition + (1 | subject/condition) + (1 | item)")
    means = cell_means(data, 3)
    means -= means.mean(axis=0)
    effect = means.mean(axis=1, keepdims=True)
    f = (8 * (effect**2).sum(axis=(0, 1)) / 2) / (((means - effect) ** 2).sum(axis=(0, 1)) / 14)
    regular = ~result.singular.values
    assert regular.sum() >= 4
    np.testing.assert_allclose(result.p.values[regular], stats.f.sf(f, 2, 14)[regular], rtol=1e-3)
    assert (result.df_effect, result.attrs["statistic_name"]) == (2, "F")
    assert not any("condition has no random slope by subject" in d for d in result.attrs["doubts"])


def test_uncorrelated_slopes_do_not_depend_on_the_order_of_two_levels():
    data, formula = study(), "condition + (1 + condition || subject)"
    renamed = data.assign_coords(condition=data.condition.where(data.condition == "b", "z"))
    first, second = ops.lmm(data, formula=formula), ops.lmm(renamed, formula=formula)
    np.testing.assert_allclose(first.statistic, -second.statistic, rtol=1e-4)
    assert "random_correlation" not in first


def test_rejected_trials_are_left_out_and_counted_however_the_work_is_split(monkeypatch):
    data, lost = study(), np.arange(96) % 7 == 0
    expected = ops.lmm(data.isel(observation=~lost), formula=FULL)
    data.signal.values[lost] = np.nan
    data = data.assign(rejected=("observation", lost)).chunk(observation=5, channel=2)
    monkeypatch.setattr(points, "resources", lambda: Tiny(memory=1, workers=2))
    with use_resources(Resources(memory=10**9, workers=2)):
        result = ops.lmm(data, formula=FULL)
    for name in ("statistic", "df", "random_variance", "erp"):
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-4, atol=1e-6)
    assert (result.n_kept.sum(), result.n_dropped.sum()) == (82, 14)
    xr.testing.assert_allclose(
        *(ops.correct(each, resamples=99).p_adjusted for each in (result, expected))
    )


class Tiny(Resources):
    working_bytes = chunk_bytes = 1


def test_bad_missing_and_flat_points_are_not_tested():
    data = study(n_channels=4)
    data.signal.values[5, 0, 0], data.signal.values[:, 1] = np.nan, 3.0
    data["bad"] = (("observation", "channel"), np.outer(data.subject == 0, np.arange(4) == 2))
    result = ops.lmm(data, formula=FULL)
    assert result.p.notnull().values.tolist() == [[0, 1], [0, 0], [0, 0], [1, 1]]
    assert not result.unconverged.any()
    assert any("marked bad" in text for text in result.attrs["warnings"])


def test_a_fit_that_fails_is_flagged_and_has_no_p():
    data = study()
    data.signal.values[:, 0, 0] = data.subject.values  # No residual is left.
    result = ops.lmm(data, formula=FULL)
    assert np.argwhere(result.unconverged.values).tolist() == [[0, 0]]
    assert np.isnan(result.p[0, 0])
    assert any("did not converge at 1 point" in text for text in result.attrs["warnings"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("condition + (1 | word)", "word"),
        ("condition + (1 | gaps)", "gaps is missing for 1 trial"),
        ("condition + (1 | site)", "only one level"),
        ("condition + subject + twin + (1 | item)", "rank-deficient"),
        ("condition + (1 + condition | subject:item)", "96 random effects"),
        ("condition + (1 | subject) + (1 + condition | subject)", "determine each other"),
        ("condition + (1 + group | subject)", "does not vary within"),
        ("condition + (1 | subject) + (1 | twin)", "in the same way"),
        ("condition + group + (1 | group)", "its own mean"),
    ],
)
def test_mistakes_are_found_without_reading_a_sample(formula, message):
    data = study().assign_coords(gaps=("observation", ["", *np.resize(list("uvw"), 95)]))
    data = data.assign(signal=data.signal.variable.chunk(), rejected=data.rt.variable.chunk() > 2)
    with no_computing(), rehearsal(), pytest.raises(ErpflowError, match=message):
        ops.lmm(data, formula=formula, test="condition")


@pytest.mark.parametrize(
    ("formula", "doubts"),
    [
        ("condition*group + rt + (condition | subject)", []),
        ("condition + (1 | subject)", ["condition has no random slope by subject"]),
        (FULL, ["condition has no random slope by item"]),
        ("condition + (condition | item)", ["does not allow for differences between subjects"]),
        ("condition + (condition | twin) + (condition || group)", ["group has too few levels"]),
    ],
)
def test_doubts_about_the_random_part(formula, doubts):
    result = ops.lmm(study(n_channels=1, n_samples=1), formula=formula, test="condition")
    found = result.attrs.get("doubts", [])
    assert len(found) == len(doubts)
    assert all(part in text for part, text in zip(doubts, found, strict=True))


def test_a_table_with_one_value_per_trial_may_be_compressed(tmp_path):
    data = study(n_channels=1, n_samples=1)
    frame = data.signal.squeeze(drop=True).to_dataframe()[
        ["subject", "item", "condition", "signal"]
    ]
    frame.to_csv(tmp_path / "trials.csv.gz", index=False)
    table = {"layout": "time_columns", "value": "signal", "start": 0.4, "rate": 100}
    trials = erpflow.read(tmp_path / "trials.csv.gz", table=table | {"holds": "trials"})
    result = ops.lmm(ops.reject(trials, absolute="75 uV"), formula=FULL)
    np.testing.assert_allclose(result.p, ops.lmm(data, formula=FULL).p, rtol=1e-3)


def test_the_deviance_that_lindborg_et_al_printed(shared):
    table = pd.read_csv(shared / "data/lindborg_words/trials.csv.gz")
    table = table[table["item"].notna() & (table["bad"] == 0) & (table["n400"].abs() < 75)]
    labels = {name: table[name].to_numpy(int) for name in ("subject", "item", "switch")}
    data = dataset(stats.zscore(table["n400"].to_numpy(), ddof=1)[:, None, None], **labels)
    result = ops.lmm(data, formula="switch + (1 | subject) + (1 | item)", reml=False)
    assert result.criterion.item() == pytest.approx(330929.111, abs=0.001)
