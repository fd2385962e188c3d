import itertools

import numpy as np
import pytest
from scipy import stats

from benchmarks.microstates import null_erps
from erpflow import ErpflowError, ops
from tests.support import groups, paired, shifted

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def test_tanova_orders_relabellings_as_the_dissimilarity_does(random):
    a, b = shifted(random, 6)
    test = ops.tanova(paired(a, b), contrast="a - b", welch=False)
    result = ops.correct(test, methods=["tmax", "cluster"])
    differences = stats.zscore(a, axis=1) - stats.zscore(b, axis=1)
    signs = np.array(list(itertools.product([1, -1], repeat=6)))
    null = np.tensordot(signs / 6, differences, 1).std(axis=1)
    np.testing.assert_allclose(result.dissimilarity[0], null[0])
    np.testing.assert_allclose(result.p[0], (null >= null[0] - 1e-12).mean(axis=0))
    assert np.flatnonzero(result.significant[0]).tolist() == list(range(20, 28))
    assert result.significant[1, 0, 20:28].all()


def test_tanova_of_groups_is_the_f_of_all_channels_together(random):
    a, b = (each - each.mean(axis=1, keepdims=True) for each in shifted(random))
    result = ops.tanova(groups(a, b[:5]), contrast="a - b", normalise=False, resamples=99)
    between = 8 * 5 / 13 * ((a.mean(axis=0) - b[:5].mean(axis=0)) ** 2).sum(axis=0)
    within = (8 * a.var(axis=0) + 5 * b[:5].var(axis=0)).sum(axis=0) / 11
    np.testing.assert_allclose(result.statistic[0], between / within)


def test_strength_is_found_by_the_gfp_and_not_by_tanova(random):
    a, b = shifted(random, 10, shift=0)
    data = paired(2 * a, b)
    np.testing.assert_allclose(ops.gfp(data).signal[:, 0], data.signal.std("channel"))
    assert ops.correct(ops.ttest(ops.gfp(data), contrast="a - b")).significant.all()
    assert not ops.correct(ops.tanova(data, contrast="a - b")).significant.any()
    uneven = data.assign(n_trials=("observation", np.repeat([20, 80], 10)))
    result = ops.correct(ops.ttest(ops.gfp(uneven), contrast="a - b"))
    assert "unequal numbers of trials" in result.attrs["warnings"][0]


@pytest.mark.parametrize("is_paired", [True, False])
def test_tanovas_corrected_p_is_the_share_of_all_relabellings(is_paired):
    """So it holds its level exactly."""
    data = null_erps(0, is_paired, 5)
    maps = stats.zscore(data.signal.values, axis=1)

    def f(*samples):
        difference = samples[0].mean(axis=0) - (0 if is_paired else samples[1].mean(axis=0))
        return 5 * (difference**2).sum(axis=0) / sum(x.var(0, ddof=1).sum(0) for x in samples)

    if is_paired:
        signs = np.array(list(itertools.product([1, -1], repeat=5)))
        null = np.array([f(s[:, None, None] * (maps[:5] - maps[5:])) for s in signs])
    else:
        firsts = map(list, itertools.combinations(range(10), 5))
        null = np.array([f(maps[first], np.delete(maps, first, axis=0)) for first in firsts])
    result = ops.correct(ops.tanova(data, contrast="a - b", welch=False))
    np.testing.assert_allclose(result.statistic[0], null[0])
    reached = null[0] * (1 - 1e-9)
    np.testing.assert_allclose(result.p[0], (null >= reached).mean(axis=0))
    np.testing.assert_allclose(
        result.p_adjusted[0, 0], (null.max(axis=1)[:, None] >= reached).mean(axis=0)
    )


def test_the_gfp_is_not_tested_against_zero(random):
    with pytest.raises(ErpflowError, match="above zero even in noise"):
        ops.ttest(ops.gfp(paired(*shifted(random))), contrast="a")
