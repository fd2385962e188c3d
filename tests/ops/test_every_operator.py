"""One walk over every registered operator. A new one fails here until it has an example."""

import dask
import numpy as np
import pytest
import xarray as xr

import erpflow
from erpflow import ops
from erpflow.core.computing import NeedsSamples, rehearsal
from erpflow.core.resources import Resources, use_resources
from erpflow.io.continuous import Continuous
from erpflow.ops.pending import settle_warnings
from erpflow.ops.registry import operators
from tests.examples import EXAMPLES, example_input, stored_classifier
from tests.support import no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
every_operator = pytest.mark.parametrize("name", sorted(operators()))
AWKWARD = [
    {"observation": 1},
    {"channel": 3},
    {"observation": 7, "channel": 4, "time": 13},
]


def options_of(name):
    assert name in EXAMPLES, f"give {name} an entry in tests/examples.py"
    return EXAMPLES[name] | ({"model": stored_classifier()} if name == "tcwt_test" else {})


def result_of(name, kind, chunks=None):
    result = getattr(ops, name)(example_input(name, kind, chunks), **options_of(name))
    return ops.epoch(result, window=[-0.1, 0.4]) if isinstance(result, Continuous) else result


@every_operator
def test_it_is_lazy_if_it_says_so(name):
    declared, options = operators()[name], options_of(name)
    for kind in operators()[name].takes:
        data = example_input(name, kind, {"observation": 8})
        with no_computing():
            if declared.is_lazy_with(declared.options(**options)):
                result = getattr(ops, name)(data, **options)
                assert isinstance(result, Continuous) or dask.is_dask_collection(result)
            else:
                with rehearsal(), pytest.raises(NeedsSamples):
                    getattr(ops, name)(data, **options_of(name))


@every_operator
def test_it_leaves_its_input_unchanged_and_tells_what_it_did(name):
    for kind in operators()[name].takes:
        data = example_input(name, kind)
        before = erpflow.to_mne(data).get_data() if kind == "continuous" else data.copy(deep=True)
        history = list(data.attrs.get("history", ()))
        result = getattr(ops, name)(data, **options_of(name))
        assert list(data.attrs.get("history", ())) == history == result.attrs["history"][:-1]
        erpflow.to_mne(result) if isinstance(result, Continuous) else result.compute()
        if kind == "continuous":
            np.testing.assert_array_equal(erpflow.to_mne(data).get_data(), before)
        else:
            xr.testing.assert_identical(data, before)


@every_operator
def test_chunks_workers_and_memory_do_not_matter(name):
    for kind in operators()[name].takes:
        expected = settle_warnings(result_of(name, kind).compute())
        for workers, chunks in zip((1, 2, 5), AWKWARD, strict=True):
            limits = Resources(10**9, workers, worker_bytes=1_500_000 * workers)
            with use_resources(limits), dask.config.set(num_workers=workers):
                actual = settle_warnings(result_of(name, kind, chunks).compute())
            xr.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)
            assert set(actual.attrs.get("doubts", ())) == set(expected.attrs.get("doubts", ()))
