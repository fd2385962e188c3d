"""The fit of a mixed model, against lmerTest's numbers and against plain dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from erpflow.analyses.mixed_models.maths import fitting
from erpflow.analyses.mixed_models.maths.fitting import fit
from erpflow.analyses.mixed_models.maths.model import DesignError, MixedModel, RandomTerm


def study(n_points=1):
    """Return untidy trials of 12 subjects and 18 items, and data of shape (trial, point)."""
    random = np.random.RandomState(3)
    subject, item = np.divmod(np.flatnonzero(random.rand(12 * 18) < 0.85), 18)
    condition = random.randint(3, size=len(item))
    trials = pd.DataFrame({"subject": subject, "item": item, "run": 3 * subject + item // 6})
    trials = trials.assign(one=1.0, b=1.0 * (condition == 1), c=1.0 * (condition == 2))
    trials["x"] = random.normal(1, 2, len(item))
    y = random.randn(len(item), n_points) + 0.4 * trials[["b"]].to_numpy()
    for factor, column, sd in [
        ("subject", "one", 1),
        ("subject", "x", 0.4),
        ("subject", "b", 0.8),
        ("item", "one", 0.7),
        ("item", "x", 0.3),
        ("run", "one", 0.6),
    ]:
        y += sd * random.randn(36, n_points)[trials[factor]] * trials[[column]].to_numpy()
    return trials, y


def model_of(trials, terms, fixed="one b c x"):
    """Build a model from terms such as 'one x | subject'."""
    built = []
    for term in terms:
        *columns, bar, factor = term.split()
        built.append(RandomTerm(factor, trials[factor].values, trials[columns].values, bar == "|"))
    return MixedModel(trials[fixed.split()].values, built)


TERMS = {
    "one factor": ["one b c | subject"],
    "uncorrelated": ["one x || subject", "one | item"],
    "two slopes": ["one x | subject", "one x | item"],
    "nested": ["one | subject", "one | run"],
    "three factors": ["one b | subject", "one | run", "one | item", "x | subject"],
}
# From lmerTest 3.1-3 with bobyqa: the criterion, t and df of x, and F and df of b and c together.
LMERTEST = {
    ("one factor", True): (766.499954, -1.953549, 170.4631, 0.394852, 15.4833),
    ("one factor", False): (762.643341, -1.982716, 173.0239, 0.433409, 18.1860),
    ("uncorrelated", True): (709.850267, -0.959210, 11.2933, 1.148305, 157.1031),
    ("uncorrelated", False): (705.604890, -0.998130, 12.3503, 1.171637, 159.4439),
    ("two slopes", True): (691.785545, -0.930621, 15.8533, 2.333867, 150.0017),
    ("two slopes", False): (687.346454, -0.961521, 17.0620, 2.360435, 152.1141),
    ("nested", True): (772.982283, -2.021836, 175.1133, 0.861977, 175.8015),
    ("nested", False): (768.456609, -2.044697, 178.1865, 0.888504, 178.9394),
    ("three factors", True): (701.420901, -0.829486, 11.4371, 0.971628, 26.6309),
    ("three factors", False): (697.945252, -0.866364, 12.5111, 0.997974, 30.8118),
}


@pytest.mark.parametrize(("name", "reml"), LMERTEST)
def test_random_terms_of_every_kind_match_lmertest(name, reml):
    trials, y = study()
    model = model_of(trials, TERMS[name])
    fits = fit(model, model.sums(y), reml)
    t, f = fits.t_test([0, 0, 0, 1]), fits.f_test(np.eye(4)[1:3])
    criterion, *tests = LMERTEST[name, reml]
    assert model.identified
    assert fits.criterion[0] == pytest.approx(criterion, abs=1e-5)
    np.testing.assert_allclose(np.ravel([t.statistic, t.df, f.statistic, f.df]), tests, rtol=1e-4)
    assert f.p == pytest.approx(stats.f.sf(tests[2], 2, tests[3]), rel=1e-3)


@pytest.mark.parametrize("source", ["lindborg", "tremblay"])
@pytest.mark.parametrize(("name", "width"), [("intercepts", 1), ("slope", 2)])
def test_real_data_match_the_best_fits_of_lme4(reference, source, name, width):
    stored = reference(f"lme4_{source}")
    trials = pd.DataFrame({key: stored[key] for key in ("subject", "item", "condition")})
    trials = trials.assign(one=1.0, covariate=stored["covariate"])
    terms = [" ".join(["one", "condition"][:width]) + " | subject", "one | item"]
    model = model_of(trials, terms, "one condition covariate")
    fits = fit(model, model.sums(stored["y"]))

    def best(key):
        return stored[f"{name}.best.{key}"]

    estimate, se, t, df, p = np.stack([fits.t_test(row) for row in np.eye(3)], axis=2)
    np.testing.assert_allclose(fits.criterion, best("reml"), rtol=0, atol=1e-7)
    np.testing.assert_allclose(df, best("df"), rtol=1e-3)
    np.testing.assert_array_equal(fits.singular, best("singular"))
    found = {"estimate": estimate, "se": se, "t": t, "p": p, "var_residual": fits.residual_variance}
    subject, item = fits.components
    found |= {"var_subject": subject[:, 0, 0], "var_item": item[:, 0, 0]}
    if width == 2:
        found |= {"var_slope": subject[:, 1, 1], "cov_subject": subject[:, 0, 1]}
    for key, values in found.items():
        np.testing.assert_allclose(values, best(key), rtol=1e-4, atol=2e-5, err_msg=key)


def test_the_deviance_that_lindborg_and_colleagues_printed(shared):
    trials = pd.read_csv(shared / "data/lindborg_words/trials.csv.gz").dropna(subset="item")
    trials = trials[(trials.bad == 0) & (trials.n400.abs() < 75)].assign(one=1.0)
    model = model_of(trials, ["one | subject", "one | item"], "one switch")
    fits = fit(model, model.sums(stats.zscore(trials[["n400"]].values, ddof=1)), reml=False)
    assert fits.criterion[0] == pytest.approx(330929.111, abs=1e-3)


def test_the_optimum_that_the_default_of_lme4_misses(shared):
    trials = pd.read_csv(shared / "data/nieuwland_nouns/trials.csv.gz").assign(one=1.0)
    trials["subject"] = pd.factorize(trials.subject)[0]
    model = model_of(trials, ["one cloze | subject", "one | item"], "one cloze")
    fits = fit(model, model.sums(trials[["n400"]].values))
    assert fits.criterion[0] == pytest.approx(190340.103, abs=1e-3)
    assert fits.t_test([0, 1]).df[0] == pytest.approx(384.4, abs=0.1)


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("reml", [True, False])
def test_effects_and_weights_equal_those_of_dense_algebra(name, reml):
    trials, y = study(2)
    model = model_of(trials, TERMS[name])
    fits = fit(model, model.sums(y), reml, effects=True)
    x, z, contrast = model.fixed, model.random.toarray(), np.array([0, 1, -1, 0.5])
    parts = zip(fits.components, model.n_levels, strict=True)
    g = linalg.block_diag(*(np.kron(part[1], np.eye(levels)) for part, levels in parts))
    inverse = np.linalg.inv(z @ g @ z.T + fits.residual_variance[1] * np.eye(len(y)))
    covariance = np.linalg.inv(x.T @ inverse @ x)
    weights = covariance @ x.T @ inverse
    residual = y[:, 1] - x @ weights @ y[:, 1]
    fixed, random = fits.weights(contrast)
    np.testing.assert_allclose(fits.covariance[1], covariance, atol=1e-10)
    np.testing.assert_allclose(fits.coefficients[1], weights @ y[:, 1], atol=1e-10)
    np.testing.assert_allclose(fits.random_effects[1], g @ z.T @ inverse @ residual, atol=1e-10)
    np.testing.assert_allclose(x @ fixed[1] - z @ random[1], contrast @ weights, atol=1e-10)


def test_a_point_depends_neither_on_other_points_nor_on_blocks_of_trials():
    trials, y = study(20)
    model = model_of(trials, TERMS["two slopes"])
    together = np.array(fit(model, model.sums(y)).t_test([0, 1, 0, 0]))
    sums = sum(model.sums(y[rows], rows) for rows in np.array_split(np.arange(len(y)), 7))
    alone = np.hstack([fit(model, row[None]).t_test([0, 1, 0, 0]) for row in sums])
    np.testing.assert_allclose(alone, together, rtol=1e-9)


def test_the_units_and_origin_of_data_and_predictors_change_no_test():
    trials, y = study(20)
    model = model_of(trials, TERMS["two slopes"])
    moved = model_of(trials.assign(x=1e3 * trials.x + 2e6), TERMS["two slopes"])
    before, after = fit(model, model.sums(y)), fit(moved, moved.sums(1e-6 * (y + 100)))
    np.testing.assert_allclose(
        after.t_test([0, 0, 0, 1])[2:], before.t_test([0, 0, 0, 1])[2:], 1e-5
    )
    np.testing.assert_array_equal(after.singular, before.singular)


def test_the_lowest_of_several_minima_is_found():
    random = np.random.default_rng(0)
    sizes = np.array([1, 1, 2, 50, 50])
    codes = np.repeat(range(5), sizes)
    y = (
        random.standard_normal((104, 300))
        + (codes < 3)[:, None] * random.normal(0, 2, (5, 300))[codes]
    )
    model = MixedModel(np.ones((104, 1)), [RandomTerm("subject", codes, np.ones((104, 1)))])
    means = model.random.T @ y / sizes[:, None]
    within = np.sum((y - means[codes]) ** 2, axis=0)
    on_grid = []
    for ratio in [0, *np.geomspace(1e-4, 1e3, 300)]:
        weights = sizes / (1 + ratio * sizes)
        square = within + weights @ (means - weights @ means / weights.sum()) ** 2
        on_grid.append(np.log(sizes / weights).sum() + 104 * (1 + np.log(2 * np.pi * square / 104)))
    assert np.all(fit(model, model.sums(y), reml=False).criterion < np.min(on_grid, axis=0) + 1e-6)


def test_data_without_noise_or_with_gaps_give_no_number():
    trials, y = study(7)
    y[:, 1], y[:, 2], y[:, 3], y[:, 4] = 0, 3.3, 2 * trials.x, np.sin(trials.subject)
    y[0, 5:] = np.nan, np.inf
    model = model_of(trials, TERMS["uncorrelated"])
    fits = fit(model, model.sums(y), effects=True)
    assert fits.converged.tolist() == [True] + [False] * 6
    assert not fits.singular[1:].any()
    f = fits.f_test(np.eye(4)[1:3])
    for values in (*fits.t_test([0, 1, 0, 0]), f.p, f.df, *fits.components, fits.random_effects):
        assert np.isfinite(values[0]).all()
        assert np.isnan(values[1:]).all()


def test_a_search_that_is_cut_short_gives_no_number(monkeypatch):
    monkeypatch.setattr(fitting, "MAX_STEPS", 2)
    trials, y = study(3)
    model = model_of(trials, TERMS["two slopes"])
    fits = fit(model, model.sums(y))
    assert not fits.converged.any()
    assert np.isnan(fits.t_test([0, 1, 0, 0])).all()


@pytest.mark.parametrize(
    ("terms", "fixed", "message"),
    [
        (["one | one"], "one x", "only one level"),
        (["one | subject"], "one x x", "fixed effects cannot be told apart"),
        (["x x | subject"], "one x", "random effects of 'subject' cannot be told apart"),
        (["one | x"], "one b", "cannot be told from noise"),
        (["one | subject"], "one gap", "missing or infinite"),
        (["gap | subject"], "one", "missing or infinite"),
        ([], "one", "no random term"),
    ],
)
def test_a_design_that_cannot_be_fitted_is_refused(terms, fixed, message):
    with pytest.raises(DesignError, match=message):
        model_of(study()[0].assign(gap=np.nan), terms, fixed)


@pytest.mark.parametrize(
    "terms", [["one group | subject"], ["one | subject", "one | subject"], ["one | group"]]
)
def test_variances_that_the_design_cannot_tell_apart_are_noticed(terms):
    trials = study()[0]
    assert not model_of(trials.assign(group=trials.subject % 2), terms, "one group").identified


def test_false_positives_are_rare_beside_a_true_effect_and_power_grows():
    random = np.random.default_rng(1)
    subject, item = np.divmod(np.flatnonzero(random.random(16 * 16) < 0.9), 16)
    condition = random.integers(3, size=len(item))
    trials = pd.DataFrame({"subject": subject, "item": item, "x": random.normal(1, 2, len(item))})
    trials = trials.assign(one=1.0, b=1.0 * (condition == 1), c=1.0 * (condition == 2))
    model = model_of(trials, ["one x | subject", "one | item"])
    noise = random.standard_normal((len(trials), 1000))
    noise += model.random @ random.normal(0, 0.5, (model.n_random, 1000))

    def rates(effect):
        fits = fit(model, model.sums(noise + (model.fixed @ effect)[:, None]))
        assert fits.converged.all()
        return np.mean(
            [fits.t_test([0, 0, 0, 1]).p, fits.f_test(np.eye(4)[1:3]).p] < np.array(0.05), 1
        )

    (t_null, f_small), (t_small, f_null) = rates([0, 0.3, 0, 0]), rates([0, 0, 0, 0.3])
    t_large, f_large = rates([0, 0.6, 0, 0.6])
    assert 0.028 < t_null < 0.072
    assert 0.028 < f_null < 0.072
    assert 0.1 < t_small < t_large - 0.2
    assert 0.1 < f_small < f_large - 0.2


def test_f_does_not_depend_on_the_units_of_its_predictors():
    trials, y = study(3)
    scaled = trials.assign(b=1e-6 * trials.b, c=1e6 * trials.c)
    models = [model_of(table, TERMS["nested"]) for table in (trials, scaled)]
    tests = [fit(model, model.sums(y)).f_test(np.eye(4)[1:]) for model in models]
    np.testing.assert_allclose(tests[0].statistic, tests[1].statistic, rtol=1e-8)
