from functools import partial

import numpy as np
import pytest
from scipy import integrate, ndimage, special, stats

from erpflow.methods import random_fields
from erpflow.methods.random_fields import Region, hotelling_densities


@pytest.mark.parametrize("case", range(6))
def test_densities_and_thresholds_are_worsleys(reference, case):
    known = {name: values[case] for name, values in reference("rft").items() if values.ndim}
    densities = partial(hotelling_densities, rank=known["n_channels"] - 1, df=known["n_trials"] - 1)
    at_one, crossings = densities(known["heights"])
    np.testing.assert_allclose(at_one, known["worsley_rho0"], rtol=1e-5)
    np.testing.assert_allclose(crossings, known["worsley_rho1"], rtol=1e-8)
    threshold = Region(10**9, 1, known["resels"]).threshold(densities, known["alpha"])
    assert threshold == pytest.approx(known["worsley_threshold"], rel=5e-4)


def test_the_threshold_at_120_channels_is_the_one_that_the_papers_formula_gives():
    densities = partial(hotelling_densities, rank=119, df=199)
    assert Region(10**9, 1, 15).threshold(densities, 0.05) == pytest.approx(579.3, abs=0.05)


@pytest.mark.parametrize(("channels", "trials"), [(120, 300), (256, 400), (256, 5000)])
def test_densities_stay_accurate_with_many_channels(channels, trials):
    """ρ₁ is ρ₀'s integrand times a factor that neither overflows nor cancels."""
    densities = partial(hotelling_densities, rank=channels - 1, df=trials - 1)
    z = Region(10**9, 1, 15).threshold(densities, 0.05) / (trials - 1)
    ratio = stats.betaprime((channels - 1) / 2, (trials - channels + 1) / 2)
    factor = (
        np.sqrt(4 * np.log(2) / np.pi * z)
        * (1 + z)
        / special.poch((trials - channels + 1) / 2, 0.5)
    )
    expected = integrate.quad(ratio.pdf, z, 10 * z)[0], factor * ratio.pdf(z)
    np.testing.assert_allclose(densities(z * (trials - 1)), expected, rtol=1e-7)


def test_bonferroni_serves_where_it_is_lower_or_the_field_has_no_bound():
    for resels, df in ((500, 30), (1, 1)):
        densities = partial(random_fields.t_densities, df=df, sides=2)
        assert Region(80, 1, resels).threshold(densities, 0.05) == pytest.approx(
            stats.t.isf(0.025 / 80, df)
        )


def test_an_f_field_crosses_a_height_as_often_as_its_density_says(random):
    noise = ndimage.gaussian_filter1d(random.standard_normal((15, 200_000)), 5, mode="wrap")
    f = (noise[:3] ** 2).mean(axis=0) / (noise[3:] ** 2).mean(axis=0)
    resels = f.size / (5 * np.sqrt(8 * np.log(2)))
    crossings = np.count_nonzero((f[1:] > 3) & (f[:-1] <= 3))
    assert crossings == pytest.approx(resels * random_fields.f_densities(3.0, 3, 12)[1], rel=0.06)
