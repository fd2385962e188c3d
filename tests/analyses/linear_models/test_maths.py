"""Robust fits and the metrics of trials, against LIMO."""

import numpy as np
import pytest

from erpflow.analyses.linear_models.maths import weights
from erpflow.analyses.linear_models.maths.trial_metrics import trial_metrics


@pytest.mark.parametrize("case", ["erp", "gauss", "wide2", "wide3", "flat"])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_pcp_weights_match_limo_in_any_unit(reference, case, unit):
    stored = reference("limo_pcout")
    np.testing.assert_allclose(
        weights.pcp_weights(unit * stored[f"{case}_x"]), stored[f"{case}_weights"], atol=1e-8
    )


@pytest.mark.parametrize("design", ["mean", "regression", "anova", "ancova"])
@pytest.mark.parametrize("method", ["WLS", "IRLS"])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_robust_fits_match_limo_in_any_unit(reference, design, method, unit):
    stored = reference("limo_glm")
    redundant = stored[f"{design}_X"]  # LIMO has a constant beside the dummies
    full_rank = redundant[:, :-1] if design.startswith("an") else redundant
    fit = weights.FITS[method.lower()](full_rank, unit * stored["Y"])
    smallest = np.linalg.pinv(redundant) @ full_rank @ fit.coefficients / unit
    np.testing.assert_allclose(smallest, stored[f"{design}_{method}_betas"], atol=1e-8)
    np.testing.assert_allclose(fit.weights.squeeze(), stored[f"{design}_{method}_W"], atol=1e-8)


def test_trial_metrics(reference):
    stored = reference("limo_trialmetric")
    spread, power, _ = trial_metrics(stored["data"][0].T)
    np.testing.assert_allclose([spread, power], [stored["std_time"][0], stored["power"][0]])
    assert trial_metrics(np.sin(2 * np.pi * np.arange(200) / 20)[None])[2] == 10
