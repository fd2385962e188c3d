import numpy as np
import pytest
from scipy import stats

from erpflow.methods.relabel import Draws, count_shuffles, shuffles, sign_flips

GROUPS = np.array([1, 0, 2, 0, 1, 1])


def test_enumeration_gives_every_relabelling_once_and_the_observed_one_first():
    flips = sign_flips(5, Draws.choose(32, 32, 0), 0, 32)
    assert len(np.unique(flips, axis=0)) == 32
    assert (flips[0] == 1).all()
    dealt = shuffles(GROUPS, Draws.choose(count_shuffles([2, 3, 1]), 100, 0), 0, 60)
    assert len(np.unique(dealt, axis=0)) == 60
    assert (np.sort(dealt) == np.sort(GROUPS)).all()
    assert (dealt[0] == GROUPS).all()


@pytest.mark.parametrize(("draw", "of", "n"), [(sign_flips, 6, 64), (shuffles, GROUPS, 60)])
def test_samples_are_uniform_and_keyed_by_seed_and_number(draw, of, n):
    draws = Draws(30_000, False, 7)
    sample = draw(of, draws, 0, draws.size)
    _, which, counts = np.unique(sample, axis=0, return_inverse=True, return_counts=True)
    assert counts.size == n
    assert stats.chisquare(counts).pvalue > 0.01
    assert abs(np.corrcoef(which[1:].ravel(), which[:-1].ravel())[0, 1]) < 0.02
    np.testing.assert_array_equal(draw(of, draws, 123, 200), sample[123:200])
    assert (draw(of, Draws(200, False, 8), 0, 200) != sample[:200]).any()
