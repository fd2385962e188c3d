"""The quick ways with labels and marks give what pandas, xarray and dask give."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from erpflow.core.dataset import as_text, label_array
from erpflow.core.masks import per_chunk
from erpflow.core.variables import as_variable


def add(a, b):
    return a + b


def subtract(a, b):
    return a - b


@pytest.mark.parametrize("chunks", [None, 2, 3])
def test_each_function_and_each_input_gives_its_own_result(chunks):
    a, b = np.arange(5), np.arange(5) ** 2
    first, second = da.from_array(a, 2), da.from_array(b, chunks) if chunks else b
    calls = [(add, first, second), (subtract, first, second), (subtract, second, first)]
    results = da.compute(*(per_chunk(*call, dtype=int) for call in [*calls, (add, first, first)]))
    np.testing.assert_array_equal(results, [a + b, a - b, b - a, a + a])


@pytest.mark.parametrize(
    ("values", "texts", "stored"),
    [
        (["a", "", "2.0"], ["a", "", "2.0"], object),
        (["a", None, 2.0], ["a", "", "2"], object),
        ([1, -2], ["1", "-2"], np.int64),
        ([1, 2**63], ["1", str(2**63)], np.uint64),
        ([1.5, float("nan")], ["1.5", ""], float),
        ([1, 2.5], ["1", "2.5"], float),
        ([True, False], ["True", "False"], bool),
    ],
)
def test_labels_keep_their_text_and_type(values, texts, stored):
    assert as_text(values).tolist() == texts
    assert label_array(values).dtype == stored
    assert as_text(label_array(values)).tolist() == texts


@pytest.mark.parametrize("values", [["a", "b"], ["a", None], [pd.Timestamp("2020-01-01")], []])
def test_a_variable_is_that_of_xarray(values):
    values = np.array(values, dtype=object)
    ours, theirs = (make("x", values, {"units": "s"}) for make in (as_variable, xr.Variable))
    assert ours.identical(theirs)
    assert ours.dtype == theirs.dtype
