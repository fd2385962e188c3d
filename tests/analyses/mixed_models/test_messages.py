"""`lmm` refuses what it would misread, gives advice that works, and says what it fitted."""

import json
import re

import numpy as np
import pytest

from erpflow import ErpflowError, ops
from tests.analyses.mixed_models.test_operator import FULL, study

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def words():
    data = study(n_items=12, n_channels=1, n_samples=1)
    item = data.item.values.astype(int)
    cls = np.array(list("xyz"))[item % 3]
    return data.assign_coords(freq=("observation", np.sqrt(item)), cls=("observation", cls))


def test_slopes_are_not_pooled_with_means():
    fitted = ops.glm(words(), formula="0 + condition + center(freq)")
    with pytest.raises(ErpflowError, match="different kinds"):
        ops.lmm(fitted, formula="1 + (1 | subject)")
    means = ops.select(fitted, where={"coefficient_kind": "mean"})
    assert "16 averages" in ops.lmm(means, formula="condition + (1 | subject)").attrs["sample_text"]


@pytest.mark.parametrize("left", ["rt", "RT", "log(rt)", "`rt`", "rt + freq"])
def test_a_label_cannot_be_the_response(left):
    with pytest.raises(ErpflowError, match="always the signal"):
        ops.lmm(words(), formula=f"{left} ~ {FULL}")


def test_another_name_for_the_response_is_not_reported():
    assert ops.lmm(words(), formula=f"y ~ {FULL}").attrs["formula"] == FULL


@pytest.mark.parametrize("left", ["rt", "y"])
def test_linear_models_warn_of_a_label_as_the_response(left):
    data = words()
    averages = ops.average(data)
    averages = averages.assign_coords(rt=("observation", np.arange(16.0)))
    for result in (
        ops.glm(data, formula=f"{left} ~ condition"),
        ops.glm(data, formula=f"{left} ~ condition", test="condition"),
        ops.regress(averages, formula=f"{left} ~ 1", contrast="a - b"),
    ):
        warnings = result.attrs.get("warnings", [])
        assert any("always the signal" in text for text in warnings) == (left == "rt")


@pytest.mark.parametrize(
    ("fixed", "test", "before", "after"),
    [
        ("condition*freq", "condition", "(1 | item)", "(1 + condition | item)"),
        ("condition*cls", "cls", "(1 | item)", "(1 + condition | item)"),
        ("condition*group", "condition", "(1 | subject)", "(1 + condition | subject)"),
        ("condition + freq", "freq", "(condition || subject)", "(1 + condition + freq || subject)"),
        (
            "condition*freq",
            "condition:freq",
            "(1 + condition | subject)",
            "(1 + condition + freq + condition:freq | subject)",
        ),
    ],
)
def test_the_advised_slopes_can_be_fitted_and_end_the_warning(fixed, test, before, after):
    def advice(term):
        result = ops.lmm(words(), formula=f"{fixed} + {term}", test=test)
        return re.findall(r"Write the term of \w+ as `(.*?)`", " ".join(result.attrs["warnings"]))

    assert advice(before) == [after]
    result = ops.lmm(words(), formula=f"{fixed} + {after}", test=test)
    assert not any("no random slope" in text for text in result.attrs.get("doubts", []))


def test_a_slope_that_cannot_be_identified_is_named():
    with pytest.raises(ErpflowError, match=r"level of item.*:freq"):
        ops.lmm(words(), formula="condition + (1 + condition + condition:freq | item)")


def test_the_history_counts_only_the_fitted_channels():
    data = study(n_channels=4)
    names = [str(name) for name in data.channel.values]
    data.attrs["montage"] = json.dumps({name: [0.01 * i, 0, 0.1] for i, name in enumerate(names)})
    data["bad"] = (("observation", "channel"), np.outer(data.subject == 0, np.arange(4) == 2))
    sentence = ops.lmm(data, formula=FULL).attrs["history"][-1]
    assert f"at 3 channels (all but {names[2]}) and 2 samples" in sentence
    del data.attrs["montage"]
    assert f"No model was fitted at {names[2]} " in ops.lmm(data, formula=FULL).attrs["history"][-1]
