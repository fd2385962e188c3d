import numpy as np
import pytest

from erpflow import ops
from erpflow.ops.picks import marked_bad, select_map_channels
from tests.support import no_computing, paired

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.fixture
def data(random):
    """Subject 0 has a bad first channel."""
    data = paired(*random.standard_normal((2, 12, 4, 5)))
    data = ops.select(data)  # This fills in the channels' types.
    return data.assign(bad=(data.subject == 0) & (data.channel == data.channel[0]))


@pytest.mark.parametrize("lazy", [False, True])
def test_only_a_tested_subject_has_bad_channels(data, lazy):
    rows = np.arange(24).reshape(2, 12).T
    for rejected, bad_if_paired, bad_otherwise in (([1], 1, 1), ([0], 0, 1), ([0, 12], 0, 0)):
        own = data.assign(rejected=("observation", np.isin(range(24), rejected)))
        own = own.assign(rejected=own.rejected.chunk()) if lazy else own
        assert marked_bad(own, None, rows).sum() == bad_if_paired
        assert select_map_channels(own, None, None)[0].sizes["channel"] == 4 - bad_otherwise


def test_marks_that_all_subjects_share_need_no_computing(data):
    data = data.assign(bad=data.bad | (data.channel == data.channel[0]))
    with no_computing():
        assert marked_bad(data.assign(rejected=(data.subject == 0).chunk())).sum() == 1


@pytest.mark.parametrize("test", ["ttest", "tanova"])
def test_a_subject_who_lacks_a_condition_spoils_no_channel(data, test):
    with_them, without = (
        getattr(ops, test)(data.isel(observation=rows), contrast="a - b").p
        for rows in (slice(1, None), data.subject != 0)
    )
    np.testing.assert_allclose(with_them, without)
