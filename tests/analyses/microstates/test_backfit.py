"""Back-fitting at GFP peaks, the minimum duration, and the segments that an edge cuts."""

from itertools import groupby

import mne
import numpy as np
import pytest
import xarray as xr

import erpflow
from benchmarks.microstates import durations_by_rate, null_erps, rest
from erpflow import ErpflowError, ops
from erpflow.analyses.microstates.maths import runs, segmentation
from erpflow.core.resources import Resources, use_resources
from tests.support import dataset, make_raw, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
TINY = Resources(10**9, 2, worker_bytes=300_000)
FEW = {"states": 3, "restarts": 1, "max_samples": 300}


def plain_final(labels, shortest, drop_edges):
    def segments(values):
        return [(value, len(list(same))) for value, same in groupby(values)]

    def nearest(values):
        known = [t for t, value in enumerate(values) if value >= 0]
        times = range(len(values))
        return [values[min(known, key=lambda k: abs(k - t))] if known else -1 for t in times]

    final = []
    for _, stretch in groupby(labels, lambda label: label == -1):
        own = segments(nearest(list(stretch)))
        own = segments(nearest([v if n >= shortest else -1 for v, n in own for _ in range(n)]))
        cut = (0, len(own) - 1) if drop_edges else ()
        final += [-1 if i in cut else v for i, (v, n) in enumerate(own) for _ in range(n)]
    return final


@pytest.mark.parametrize("drop_edges", [False, True])
@pytest.mark.parametrize("shortest", [0, 2, 7])
def test_labels_in_pieces_of_any_size_equal_the_plain_rule(random, shortest, drop_edges):
    for _ in range(25):
        values = random.choice([runs.OPEN, -1, 0, 1, 2], 20, p=[0.3, 0.1, 0.2, 0.2, 0.2])
        labels = np.repeat(values, random.geometric(0.3, 20)).astype(np.int8)
        pieces = np.split(labels, np.unique(random.integers(1, labels.size, random.integers(25))))
        sizes = [piece.size for piece in pieces]
        final = list(runs.final_labels(pieces, sizes, shortest, drop_edges))
        assert [piece.size for piece in final] == sizes
        assert np.concatenate(final).tolist() == plain_final(labels, shortest, drop_edges)


def test_pieces_are_not_read_far_ahead():
    pieces = iter([np.repeat(np.arange(4, dtype=np.int8), 5)] * 100)
    next(runs.final_labels(pieces, [20] * 100, 3, True))
    assert len(list(pieces)) > 95


def test_samples_take_the_state_of_the_nearest_peak():
    maps = np.array([[1, -1, 0, 0], [0, 0, 1, -1]]) / np.sqrt(2)
    sizes = np.array([9, 1, 3, 2, 1, 2, 2.5, 4, 1, 0, 5, 4, 3])
    signal = sizes[:, None] * maps[[1, 1, 0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0]]
    found = segmentation.back_fit_each(
        signal[None], maps, segmentation.Rule(3, True, at_peaks=True)
    )
    assert found.label[0].tolist() == [0] * 5 + [1] * 4 + [-1] * 4


@pytest.mark.parametrize(
    "options",
    [
        {"backfit": "peaks", "edge_segments": "drop"},
        {"min_duration": "75 ms"},
        {"backfit": "peaks", "min_duration": "100 ms", "edge_segments": "drop"},
    ],
)
def test_the_borders_of_chunks_are_no_edges(options):
    raw = make_raw(seconds=40).filter(None, 15)
    raw.set_annotations(mne.Annotations([7, 25], [1, 0], ["BAD_movement", "EDGE boundary"]))
    whole = ops.microstates(erpflow.from_mne(raw), **FEW, **options)
    with use_resources(TINY):
        xr.testing.assert_allclose(ops.microstates(erpflow.from_mne(raw), **FEW, **options), whole)
    labels = whole.label.values[0]
    edges = labels[[0, 699, 800, 2499, 2500, 3999]]
    assert ((edges < 0) == ("edge_segments" in options)).all()
    assert sum(value < 0 for value, _ in groupby(labels)) == (
        4 if "edge_segments" in options else 1
    )
    lengths = [len(list(same)) for value, same in groupby(labels) if value >= 0]
    assert min(lengths) >= round(100 * whole.min_duration)
    assert (whole.cell_seconds + whole.cell_left_out_seconds).item() == pytest.approx(39)


def test_each_epoch_has_its_own_edges(random):
    maps = random.standard_normal((3, 10))
    signal = maps[np.repeat([0, 1, 2, 1, 0], [3, 10, 20, 6, 5])].T * np.ones((2, 1, 1))
    result = ops.microstates(dataset(signal), states=3, smoothing=False, edge_segments="drop")
    assert (result.label[:, [0, 2, 39, 43]] == -1).all()
    lengths = np.sort(result.duration.values[0]) * result.sampling_rate
    np.testing.assert_allclose(lengths, [8, 20, np.nan])
    assert result.transition_count.sum() == 2 * 2


def test_refitted_relabellings_follow_the_same_rule():
    """Swapping both conditions gives the observed t again only if the samples are labelled alike."""
    options = {"backfit": "peaks", "min_duration": "30 ms", "edge_segments": "drop"}
    data, test = null_erps(0, n=3), {"states": 3, "restarts": 1, "contrast": "a - b"}
    result = ops.microstates(data, **test, **options)
    for p in (result.measure_p, result.entropy_p, result.excess_p_joint):
        assert (p.fillna(1) * 4 % 1 == 0).all()


def test_durations_at_peaks_do_not_depend_on_the_sampling_rate(shared):
    raw = rest(shared / "data/rest", seconds=30)
    model = ops.microstates(erpflow.from_mne(raw), states=4, fit_on="peaks", restarts=2)
    found = durations_by_rate(raw, model, backfit="peaks")
    assert (found.max(axis=0) < 1.1 * found.min(axis=0)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backfit": "peaks", "smoothing": {"half_width": "12 ms"}}, "not smoothed"),
        ({"min_duration": 20}, "Write the unit"),
        ({"min_duration": "900 ms"}, "no segment can last"),
        ({"min_duration": "-1 ms"}, "min_duration"),
    ],
)
def test_unsound_back_fitting_is_refused_before_reading(options, message):
    with no_computing(), pytest.raises(ErpflowError, match=message):
        ops.microstates(null_erps(0), **options)


def test_losing_many_samples_is_named():
    data = null_erps(0, n=2)
    with pytest.raises(ErpflowError, match="edge_segments: keep"):
        ops.microstates(data, states=1, edge_segments="drop")
    result = ops.microstates(data, **FEW, edge_segments="drop")
    assert "remaining ones are too short" in " ".join(result.warnings)
