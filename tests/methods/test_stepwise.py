import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from erpflow.methods import p_adjustment


@pytest.mark.parametrize("case", ["mixed", "dense", "null", "all", "ties"])
@pytest.mark.parametrize(("name", "q"), [("q05", 0.05), ("q10", 0.1)])
def test_fdr_matches_the_mass_univariate_toolbox(reference, case, name, q):
    stored = reference("mut_fdr")
    p = stored[f"{case}_p"]
    adjusted = {
        "bh": p_adjustment.benjamini_hochberg(p),
        "by": p_adjustment.benjamini_yekutieli(p),
        "bky": p_adjustment.benjamini_krieger_yekutieli(p, q),
    }
    for method, values in adjusted.items():
        key = f"{case}_{name}_{method}"
        np.testing.assert_array_equal(values <= q, stored[f"{key}_reject"])
        assert p[values <= q].max(initial=0) == pytest.approx(stored[f"{key}_crit_p"])
        if method != "bky":
            np.testing.assert_allclose(values, np.minimum(stored[f"{key}_adj_p"], 1), atol=1e-12)


@settings(max_examples=15)  # statsmodels collects garbage on every call
@given(st.lists(st.floats(1e-8, 1), min_size=1, max_size=30))
def test_adjusted_values_match_statsmodels(p):
    p = np.array(p)
    for name, ours in {
        "bonferroni": p_adjustment.bonferroni(p),
        "holm": p_adjustment.holm(p),
        "fdr_bh": p_adjustment.benjamini_hochberg(p),
        "fdr_by": p_adjustment.benjamini_yekutieli(p),
    }.items():
        np.testing.assert_allclose(ours, multipletests(p, method=name, is_sorted=False)[1])
