import numpy as np
import pytest
from scipy import stats

from erpflow.analyses.rft.maths import inverse


def test_loreta_is_the_papers_formula(random):
    grid = 0.01 * np.argwhere(np.ones((4, 4, 3)))
    turned = grid @ stats.special_ortho_group.rvs(3, random_state=0)
    assert inverse.grid_spacing(turned) == pytest.approx(0.01)
    assert inverse.grid_spacing(random.standard_normal((48, 3))) is None
    plain = np.isclose(np.linalg.norm(grid[:, None] - grid, axis=2), 0.01) - 6 * np.eye(48)
    field, rough = random.standard_normal((8, 48, 3)), np.kron(plain, np.eye(3))
    found = inverse.regularised_inverse(field, inverse.laplacian(turned, 0.01), 0.1, None, None)
    k = field.reshape(8, -1)
    penalty = 0.1 * np.trace(k @ np.linalg.solve(rough.T @ rough, k.T)) / 8
    expected = np.linalg.solve(k.T @ k + penalty * rough.T @ rough, k.T)
    np.testing.assert_allclose(found.operator.reshape(-1, 8), expected, atol=1e-10)
