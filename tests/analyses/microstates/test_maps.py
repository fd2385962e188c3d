"""Tests of two-level clustering, templates and the criteria for the number of states."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mne.channels.interpolation import _make_interpolation_matrix
from sklearn import metrics

import erpflow
from erpflow import ErpflowError, ops, plot
from erpflow.analyses.microstates import findings, map_tables, tables
from erpflow.analyses.microstates.maths import criteria, matching, randomisation, scalp
from erpflow.core.sensors import sphere_centre
from erpflow.io.channels.montages import builtin_positions, standard_position
from erpflow.plot import kit
from tests.support import dataset, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
PLACES = np.array([standard_position(name) for name in TEN_TWENTY])
QUICK = {"restarts": 5, "fit_on": "samples", "smoothing": False}


def fields(places):
    """Four smooth maps, as the voltages of dipoles in an unbounded conductor."""
    sources = np.array([[3, 2, 5], [-3, 2, 5], [0, -2, 4], [0, 2, 8]]) / 100
    moments = np.array([[1, 1, 0], [-1, 1, 0], [0, -1, 1], [0, 0, 1]])
    rays = places - sources[:, None]
    voltages = np.einsum("scx,sx->sc", rays, moments) / np.linalg.norm(rays, axis=2) ** 3
    return matching.unit_maps(voltages, True)


TRUE = fields(PLACES)
GIVEN = xr.DataArray(TRUE, {"state": list("klmn"), "channel": TEN_TWENTY})


def study(random, sets, names=TEN_TWENTY, places=PLACES, **labels):
    """One epoch per set of maps, in which each map has its own strength and a changing sign."""
    states = np.repeat(np.arange(len(sets[0])), 20)
    signal = np.array(
        [
            maps[states].T
            * random.uniform(1, 3, len(maps))[states]
            * random.choice([-1, 1], states.size)
            for maps in sets
        ]
    )
    data = dataset(signal + 0.03 * random.standard_normal(signal.shape), positions=False, **labels)
    return data.assign_coords(
        channel=names, **{a: ("channel", places[:, i]) for i, a in enumerate("xyz")}
    )


def said(result):
    return " ".join([*result.attrs["warnings"], *findings.summarise_microstates("s", result).basis])


@pytest.mark.parametrize("signed", [False, True])
def test_shuffled_states_are_aligned(random, signed):
    own = matching.unit_maps(TRUE + 0.05 * random.standard_normal((30, *TRUE.shape)), True)
    signs = 1 if signed else random.choice([-1, 1], (30, 4, 1))
    group = matching.group_maps(
        np.array([random.permutation(m) for m in own]) * signs, 3, 0, signed
    )
    r = TRUE @ group.maps.T
    order = np.abs(r).argmax(axis=1)
    flips = np.sign(r[range(4), order])[:, None]
    np.testing.assert_array_equal(group.aligned[:, order] * flips, own)
    assert (flips > 0).all() or not signed


def test_pairs_are_the_best_of_all_orders(random):
    for r in random.uniform(-1, 1, (20, 4, 4)):
        best = max(itertools.permutations(range(4)), key=lambda o: (r[range(4), o] ** 2).sum())
        assert tuple(matching.pair_maps(r, False).maps) == best


def test_two_levels_name_the_outlier_and_leave_out_an_empty_subject(random):
    sets = [random.permutation(TRUE) for _ in range(8)]
    sets[5] = matching.unit_maps(random.standard_normal(TRUE.shape), True)
    data = study(random, sets)
    data["signal"][2] = np.nan
    result = ops.microstates(data, levels=2, template=GIVEN, **QUICK)
    assert result.fitted_subject[result.subject_outlier].values.tolist() == ["5"]
    typical = result.subject_maps.drop_sel(fitted_subject="5").values
    assert (np.einsum("skc,kc->sk", typical, TRUE) > 0.99).all()
    assert "No maps were fitted to subject 2" in said(result)
    assert "still count in the maps: subject 5." in said(result)
    assert kit.find(plot.microstate_subjects(result), "outliers")[0].dimension_values(2) == [
        "subject 5"
    ]
    crowded = plot.microstate_subjects(result.assign(subject_outlier=result.subject_r2 > 0))
    assert np.diff(kit.find(crowded, "outliers")[0].dimension_values(1)).min() > 0.02
    assert map_tables.subjects_table(result)["outlier"].sum() == 4
    assert len(map_tables.subject_maps_table(result)) == 7 * TRUE.size
    others = ops.select(data, where={"subject": {"not": "5"}})
    assert not ops.microstates(others, states=4, levels=2, **QUICK).subject_outlier.any()


def test_two_levels_do_not_see_the_conditions_so_the_test_needs_no_refit(random):
    data = study(random, [TRUE] * 12, subject=np.repeat(range(6), 2), condition=["a", "b"])
    swapped = data.assign_coords(condition=("observation", list("abbabaababba")))
    options = {"states": 4, "restarts": 3, "levels": 2, "contrast": "a - b"}
    first, second = (ops.microstates(each, **options) for each in (data, swapped))
    np.testing.assert_allclose(first.maps, second.maps, atol=1e-9)
    assert not first.attrs["refitted"]


def test_a_template_sorts_signs_and_names_everything(random):
    data = study(random, [TRUE[::-1]] * 2)
    plain = ops.microstates(data, states=4, **QUICK)
    named = ops.microstates(data, template=-GIVEN, **QUICK)
    assert named.state_name.values.tolist() == list("klmn")
    assert ((named.maps.values * TRUE).sum(axis=1) < -0.99).all()
    np.testing.assert_array_equal(named.label[0], np.repeat([3, 2, 1, 0], 20))
    np.testing.assert_allclose(named.map_correlation, np.corrcoef(named.maps), atol=1e-12)
    np.testing.assert_allclose(named.template_correlation, np.corrcoef(named.maps, -TRUE)[:4, 4:])
    assert named.r2 == plain.r2
    assert "not the published classes" in said(plain)
    assert "not the published classes" not in said(named)
    assert not named.attrs["warnings"]
    applied = ops.microstates(data, model=named)
    assert applied.state_name.values.tolist() == list("klmn")
    assert "named after given maps" in said(applied)
    each = ops.microstates(data, template=TRUE, group=False, **QUICK)
    assert ((each.maps.values * TRUE).sum(axis=2) > 0.99).all()


def test_unequal_numbers_poor_matches_and_twins_are_told(random):
    data = study(random, [TRUE])
    more = ops.microstates(data, states=4, template=GIVEN[[2, 0]], **QUICK)
    assert more.state_name.values.tolist() == ["m", "k", "X1", "X2"]
    fewer = ops.microstates(study(random, [TRUE[[3, 1]]]), states=2, template=GIVEN, **QUICK)
    assert fewer.state_name.values.tolist() == ["l", "n"]
    assert "No state was paired with k and m" in said(fewer)
    odd = GIVEN.copy()
    odd[1] = random.standard_normal(19)
    assert "poor match for state l (" in said(ops.microstates(data, template=odd, **QUICK))
    assert "nearly the same" in said(ops.microstates(data, states=5, **QUICK))


def test_a_template_is_carried_to_another_montage(random):
    cap = builtin_positions("biosemi128")  # Its C3, C4 and so on are not those of the 10-20 system.
    places = np.array(list(cap.values()))
    # Both caps must sit on one head, or the same dipoles give different maps.
    head = sphere_centre(PLACES) + 0.09 * matching.unit_maps(PLACES - sphere_centre(PLACES), False)
    places = sphere_centre(PLACES) + 0.09 * matching.unit_maps(
        places - sphere_centre(places), False
    )
    given = GIVEN.copy(data=fields(head))
    dense = ops.microstates(
        study(random, [fields(places)], list(cap), places), template=given, **QUICK
    )
    assert ((dense.maps.values * fields(places)).sum(axis=1) > 0.99).all()
    assert (map_tables.own_match(dense) > 0.95).all()
    back = ops.microstates(study(random, [given.values]), template=dense, **QUICK)
    assert (map_tables.own_match(back) > 0.98).all()
    assert "interpolated to 19 channels" in back.attrs["history"][-1]


def test_splines_agree_with_mne(random):
    known, wanted = matching.unit_maps(random.standard_normal((2, 19, 3)), False)
    matrix = _make_interpolation_matrix(known, wanted, alpha=1e-7)
    np.testing.assert_allclose(scalp.spline_maps(TRUE, known, wanted), TRUE @ matrix.T, atol=1e-6)


def test_the_idealised_maps_point_where_their_descriptions_say(random):
    result = ops.microstates(study(random, [TRUE]), template="idealised", **QUICK)
    maps = result.template_maps
    assert maps.idxmax("channel").values[:2].tolist() == ["F4", "F3"]
    assert maps.idxmin("channel").values[:2].tolist() == ["P7", "P8"]
    assert maps.idxmax("channel").values[2] in ("Fp1", "Fp2", "Fz")
    assert maps.idxmin("channel").values[2] in ("O1", "O2")
    assert maps.idxmax("channel").values[3] in ("Fz", "Cz")
    assert "idealised" in result.attrs["history"][-1]


def test_tables_and_stored_runs_are_templates_and_the_cache_sees_a_change(random, tmp_path):
    simulate = {"subjects": 1, "trials": {"a": 2}, "rate": "100 Hz"}
    options = {"template": str(tmp_path / "maps.csv"), "restarts": 2}

    def run(options, out):
        recipe = {"data": {"simulate": simulate}, "steps": {"states": [{"microstates": options}]}}
        return erpflow.run(recipe, out=tmp_path / out, report=False)["states"]

    GIVEN.to_pandas().T.to_csv(tmp_path / "maps.csv")
    first = run(options, "run")
    (-GIVEN).to_pandas().T.to_csv(tmp_path / "maps.csv", sep=";", decimal=",")
    second = run(options, "run")
    np.testing.assert_array_equal(second["maps"], -first["maps"])
    for template in ("run/states", "run/tables/states_maps.csv"):
        data = erpflow.read(simulate=simulate)
        again = ops.microstates(data, template=tmp_path / template, restarts=2)
        np.testing.assert_allclose(again.maps, second["maps"], atol=1e-9)
        assert again.state_name.values.tolist() == list("klmn")


def test_a_start_from_the_template_is_used_in_every_relabelling(random, monkeypatch):
    data = study(random, [TRUE] * 6, subject=np.repeat(range(3), 2), condition=["a", "b"])
    starts, fit = [], randomisation.fit_maps
    monkeypatch.setattr(randomisation, "fit_maps", lambda *a: starts.append(a[-1]) or fit(*a))
    result = ops.microstates(data, template=GIVEN, start="template", contrast="a - b")
    assert (map_tables.own_match(result) > 0.99).all()
    np.testing.assert_allclose(starts, [TRUE] * 7, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "template"}, "no template"),
        ({"template": TRUE, "start": "template", "states": 3}, "has its 4 states"),
        ({"template": TRUE, "group": False, "states": 3}, "different names"),
        ({"template": TRUE.T}, "has 4 columns"),
        ({"template": TRUE * np.nan}, "missing values"),
        ({"template": TRUE * 0}, "is flat"),
        ({"template": GIVEN[:, :5]}, "too few channels"),
        ({"template": pd.DataFrame({"state": ["A"]})}, "has the columns"),
        ({"template": "absent.csv"}, "no file or stored step"),
        ({"levels": 2, "group": False}, "`group` is false"),
        ({"criterion": "krzanowski_lai", "states": [2, 4]}, "no choice"),
    ],
)
def test_mistakes_are_found_without_reading_samples(random, options, message):
    data = study(random, [TRUE] * 2)
    data["signal"] = data["signal"].variable.chunk()
    with no_computing(), pytest.raises(ErpflowError, match=message):
        ops.microstates(data, **options)


def test_criteria_agree_with_scikit_learn(random):
    samples = TRUE[random.integers(4, size=200)] + 0.2 * random.standard_normal((200, 19))
    unit, labels = matching.unit_maps(samples, False), (samples @ TRUE.T).argmax(axis=1)
    found = criteria.cluster_criteria(samples, [TRUE], True, 18)
    assert found["silhouette"] == pytest.approx(metrics.silhouette_score(unit, labels))
    assert found["davies_bouldin"] == pytest.approx(metrics.davies_bouldin_score(unit, labels))
    assert found["calinski_harabasz"] == pytest.approx(
        metrics.calinski_harabasz_score(samples, labels)
    )
    apart, same = metrics.pairwise_distances(unit), labels[:, None] == labels
    assert found["dunn"] == pytest.approx(apart[~same].min() / apart[same].max())
    flipped = samples * random.choice([-1, 1], (200, 1))
    plain, other = (criteria.cluster_criteria(s, [TRUE], False, 18) for s in (samples, flipped))
    np.testing.assert_allclose(list(plain.values()), list(other.values()))
    # With two dimensions, the weighted residuals are 100, 40, 30 and 28.
    bends = criteria.krzanowski_lai(np.array([100, 20, 10, 7]), np.arange(1, 5), 2)
    np.testing.assert_allclose(bends, [np.nan, 6, 5, np.nan])


@pytest.mark.parametrize("criterion", ["krzanowski_lai", "silhouette", "davies_bouldin", "dunn"])
def test_criteria_find_four_clear_states(random, criterion):
    result = ops.microstates(study(random, [TRUE] * 2), states=[1, 6], criterion=criterion, **QUICK)
    assert result.n_states == 4
    assert criterion in tables.criteria_table(result)
