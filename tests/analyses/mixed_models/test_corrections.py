"""`correct` after `lmm`, as a user calls it."""

import numpy as np
import pytest
from scipy import special

from erpflow import ops
from erpflow.core.errors import ErpflowError
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore:The model has no random slope", "ignore:Not tested")

FORMULA = "condition + (1 + condition | subject) + (1 | item)"
METHODS = ["tmax", "cluster", "tfce", "fdr_bh", "holm", "bonferroni"]


def study(conditions="ab", within=False, n_samples=5):
    """Return 10 subjects' trials of 18 items, with an effect at the first two channels."""
    random, shape = np.random.default_rng(0), (4, n_samples)
    subject, item = np.indices((10, 18)).reshape(2, -1)
    condition = (item + within * subject) % len(conditions)
    signal = random.standard_normal((180, *shape))
    signal += 0.5 * random.standard_normal((10, *shape))[subject]
    signal += 0.3 * random.standard_normal((18, *shape))[item]
    signal[condition == 0, :2] += 3
    return dataset(signal, subject=subject, item=item, condition=np.array([*conditions])[condition])


@pytest.mark.parametrize("conditions", ["ab", "abc"])
def test_every_correction_finds_the_effect_and_leaves_the_test_as_it_was(conditions):
    test = ops.lmm(study(conditions), formula=FORMULA)
    result = ops.correct(test, methods=METHODS, resamples=200)
    assert result["significant"].values[:, :2].all()
    assert not result["significant"].sel(correction="tmax").values[2:].any()
    for name in ("statistic", "df", "p"):
        np.testing.assert_array_equal(result[name], test[name])
    assert not result.attrs["exact"]
    assert "random weights on the score of each subject and item" in result.attrs["history"][-1]


def test_p_values_are_corrected_at_the_df_that_the_levels_provide():
    test = ops.lmm(study(within=True), formula=FORMULA)
    result = ops.correct(test, methods="bonferroni")
    assert test["df"].max() > 9
    p = 2 * special.stdtr(np.minimum(test["df"].values, 9), -np.abs(test["statistic"].values))
    np.testing.assert_allclose(result["p_adjusted"].values[0], np.minimum(20 * p, 1))
    assert "limited to the 9 that the levels of subject provide" in result.attrs["history"][-1]


def test_a_term_without_a_bearing_factor_gets_only_corrections_of_p_values():
    test = ops.lmm(study(within=True), formula="condition + (1 | subject) + (1 | item)")
    assert ops.correct(test, methods=["holm", "fdr_bh"])["significant"].values[:, :2].all()
    with pytest.raises(ErpflowError, match="has no random slope"):
        ops.correct(test, methods="cluster")


def test_random_fields_and_other_schemes_are_refused():
    test = ops.lmm(study(), formula=FORMULA)
    with pytest.raises(ErpflowError, match="random fields need"):
        ops.correct(test, methods="rft")
    with pytest.raises(ErpflowError, match="its own scheme"):
        ops.correct(test, scheme="flip")


@pytest.mark.parametrize("n_samples", [1, 5])
def test_flat_and_missing_channels_are_left_out_of_the_family(n_samples):
    data = study(n_samples=n_samples)
    expected = ops.lmm(data.isel(channel=[0, 1]), formula=FORMULA)
    data["signal"].values[:, 2], data["signal"].values[:, 3] = 0, np.nan
    found, expected = (
        ops.correct(test, resamples=200) for test in (ops.lmm(data, formula=FORMULA), expected)
    )
    assert np.isnan(found["p_adjusted"].values[:, 2:]).all()
    np.testing.assert_allclose(found["null"], expected["null"], rtol=1e-6)
