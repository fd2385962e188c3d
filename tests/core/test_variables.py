"""`with_variables` gives what xarray's `assign` gives."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from erpflow.core.variables import with_variables


@pytest.fixture
def data():
    variables = {"a": (("x", "y"), np.ones((2, 3)), {"units": "µV"}), "b": ("x", [1, 2])}
    data = xr.Dataset(variables, {"y": [1, 2, 3], "label": ("x", ["p", "q"])}, {"note": "n"})
    data.encoding["source"] = "somewhere"
    return data


@pytest.mark.parametrize(
    "new",
    [
        {},
        {"c": ("x", da.ones(2)), "d": xr.Variable("z", np.array(["s"], object))},
        {"a": ("y", np.zeros(3), {"units": "s"})},
        {"label": ("x", [3, 4])},
        {"x": ("x", [3, 4])},
        {"z": ("z", [3, 4])},
    ],
)
def test_the_result_is_that_of_assign(data, new):
    before = data.copy(deep=True)
    ours, theirs = with_variables(data, new), data.assign(new)
    xr.testing.assert_identical(ours, theirs)
    for part in ("variables", "sizes", "indexes", "encoding", "chunks"):
        assert list(getattr(ours, part)) == list(getattr(theirs, part))
    ours.attrs["note"] = ours["b"].attrs["note"] = "changed"
    xr.testing.assert_identical(data, before)


def test_a_wrong_size_is_refused(data):
    with pytest.raises(ValueError, match="conflicting sizes"):
        with_variables(data, {"c": ("x", np.ones(3))})
