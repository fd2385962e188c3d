"""The absolute, moving-window and step tests, and settings that differ by subject."""

import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from erpflow.core.dataset import REASONS
from erpflow.core.options import validated
from erpflow.engine.tables.quality import channels_table, flags_table
from erpflow.methods import artefacts
from erpflow.ops.registry import find_operator
from tests.support import NAMES, dataset, make_raw

OPTION = {"threshold": "absolute", "peak_to_peak": "moving_window", "step": "step_function"}


def reasons(data):
    return ["" if code == 0 else REASONS[code - 1] for code in data["rejected_for"].values]


@pytest.mark.parametrize("case", range(9))
def test_flags_and_values_are_those_of_erplab(reference, case):
    saved = reference("erplab_artefacts")
    rate, signal = float(saved["rate"]), saved["epochs"].astype(float)
    kind, period, tested = (saved[name][case] for name in ("kind", "period", "tested"))
    width, every = saved["width"][case] / 1000, saved["step"][case] / 1000
    data = dataset(signal, rate, saved["times"][0] / 1000, subject="s")
    test = {
        "limit": [f"{limit} uV" for limit in saved["limits"][case] if np.isfinite(limit)],
        "channels": data["channel"].values[tested],
        "window": period / 1000,
    }
    test |= {} if kind == "threshold" else {"width": width, "every": every}
    result = ops.reject(data, **{OPTION[kind]: test}).compute()
    assert result["rejected"].values.tolist() == saved["flag"][case].astype(bool).tolist()
    flags = flags_table(result).query("channel != ''")["flagged"]
    assert flags.tolist() == saved["channel_flag"][case].sum(axis=0)[tested].tolist()

    first, last = (artefacts.nearest_sample(t / 1000, data.time.values[0], rate) for t in period)
    part = signal[..., max(first, 0) : last + 1]
    values = part.max(axis=2)
    if kind != "threshold":
        width, every = (artefacts.whole_samples(time, rate) for time in (width, every))
        largest = artefacts.largest_step if kind == "step" else artefacts.largest_range
        values = largest(part, artefacts.window_starts(part.shape[2], width, every), width)
    np.testing.assert_allclose(values, saved["value"][case], atol=1e-6, rtol=0)


@pytest.mark.parametrize(("width", "every"), [(2, 1), (7, 3), (60, 1), (61, 1), (200, 5)])
def test_the_kernels_equal_plain_loops(width, every):
    signal = np.random.default_rng(0).standard_normal((3, 2, 200))
    starts, half = artefacts.window_starts(200, width, every, True), (width + 1) // 2
    windows = [signal[..., start : start + width] for start in starts]
    ranges = [np.ptp(w, axis=2) for w in windows]
    steps = [abs(w[..., :half].mean(axis=2) - w[..., half:].mean(axis=2)) for w in windows]
    np.testing.assert_allclose(artefacts.largest_range(signal, starts, width), np.max(ranges, 0))
    np.testing.assert_allclose(artefacts.largest_step(signal, starts, width), np.max(steps, 0))


@pytest.mark.parametrize("chunks", [{}, {"observation": 2, "channel": 1, "time": 7}])
def test_each_trial_is_counted_under_the_first_test_that_it_fails(chunks):
    signal = np.zeros((6, 3, 50))
    signal[1, 0, 9], signal[2, 1, 9], signal[3, 2, 25:], signal[4, 1, 3] = -200, 120, 50, np.nan
    signal[5, 2, 3] = np.nan
    data = dataset(signal, subject="s")
    result = ops.reject(
        data.assign(signal=data["signal"].chunk(chunks)),
        absolute="200 uV",
        moving_window={"limit": "100 uV", "width": "100 ms", "name": "blinks"},
        step_function={"limit": "40 uV", "width": 0.1, "channels": NAMES[2], "window": [0.1, 0.4]},
        channels=NAMES[:2],
    )
    assert result["rejected"].chunks is not None
    expected = ["", "absolute limit", "moving window", "step function", "missing values", ""]
    assert reasons(result) == expected
    flags = flags_table(ops.average(result)).query("channel == '' and condition == ''")
    assert flags["test"].tolist() == ["absolute limit", "blinks", "step function"]
    assert flags[["flagged", "rejected"]].to_numpy().tolist() == [[1, 1], [2, 1], [1, 1]]


def test_untested_samples_at_the_end_are_noted_and_can_be_covered():
    signal = np.zeros((2, 1, 25))
    signal[0, 0, -1] = 500
    test = {"limit": "100 uV", "width": "100 ms", "every": "100 ms"}
    result = ops.reject(dataset(signal), moving_window=test)
    assert not result["rejected"].any() and "last 50 ms" in result.attrs["notes"][0]
    result = ops.reject(dataset(signal), moving_window=test | {"cover_end": True})
    assert reasons(result) == ["moving window", ""] and not result.attrs.get("notes")


def test_limits_come_from_a_column_and_the_sentence_is_the_same_for_all():
    signal = np.zeros((3, 1, 20))
    signal[:, 0, 5] = 110
    data = dataset(signal, limit=["100", "", "0.2 mV"])
    options = {"absolute": {"column": "Limit", "default": "105 uV"}}
    result = ops.reject(data, **options)
    assert result["rejected"].values.tolist() == [True, True, False]
    assert ops.reject(data.isel(observation=[2]), **options).history == result.history
    with pytest.warns(ErpflowWarning, match="Did you mean 'limit'"):
        ops.reject(data, absolute={"column": "limits", "default": "105 uV"})
    assert "no column" in ops.reject(data, absolute={"column": "x", "default": "1 uV"}).notes[0]


def test_options_with_columns_can_be_written_and_read_again():
    model = find_operator("reject").options
    test = {
        "limit": {"column": "a", "default": "9 uV"},
        "width": {"column": "b", "default": "5 ms"},
    }
    test["window"] = {"column": "c", "default": ["-25 ms", "225 ms"]}
    options = validated(model, {"absolute": ["-1 uV", "2 uV"], "step_function": test})
    assert validated(model, options.model_dump(mode="json")) == options


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"absolute": {"column": "x"}}, "no column 'x'"),
        ({"absolute": {"column": "limit"}}, "subject 0, 100 has no unit"),
        ({"absolute": {"column": "limit", "unit": "uV"}}, "subject 1, the cell is empty"),
        ({"absolute": ["5 uV", "-5 uV"]}, "a lower and then an upper"),
        ({"absolute": "5 fT"}, "measured in fT"),
        ({"absolute": {"limit": "5 uV", "chanels": "Cz"}}, "Did you mean 'channels'"),
        ({"absolute": {"limit": "5 uV", "name": "flat"}}, "is taken"),
        ({"absolute": {"limit": "5 uV", "window": [0, 100]}}, "in seconds"),
        ({"moving_window": "100 uV"}, "needs a `limit` and the `width`"),
        ({"moving_window": {"limit": "5 uV", "width": 100}}, "in seconds"),
        ({"step_function": {"limit": "5 uV", "width": 0.1, "every": 10}}, "cannot move"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(ErpflowError, match=message):
        ops.reject(dataset(np.zeros((2, 2, 20)), limit=[100, np.nan]), **options)


def test_a_test_whose_channels_are_all_bad_says_so():
    data = ops.mark_bad(dataset(np.full((2, 2, 20), 9.0)), channels={"0": NAMES[0]})
    with pytest.warns(ErpflowWarning, match="could not check subject 0,"):
        result = ops.reject(data, absolute={"limit": "5 uV", "channels": NAMES[0]})
    assert result["rejected"].values.tolist() == [False, True]


@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_bad_channels_come_from_a_column():
    signal = np.random.default_rng(0).standard_normal((3, 10, 5))
    data = dataset(signal, mend=[f"{NAMES[0]} {NAMES[1]}", "", f"[{NAMES[2]}, {NAMES[3]}]"])
    listed = ops.interpolate(data, channels={"0": NAMES[:2], "2": NAMES[2:4]})
    result = ops.interpolate(data, channels={"column": "mend"})
    later = ops.interpolate(ops.mark_bad(data, channels={"column": "mend"}))
    for each in (result, later):
        np.testing.assert_array_equal(each["signal"], listed["signal"])
    assert channels_table(result)["subject"].tolist() == ["0", "0", "2", "2"]
    absent = ops.interpolate(data, channels={"column": "other", "default": []})
    np.testing.assert_array_equal(absent["signal"], signal)
    with pytest.raises(ErpflowError, match="for subject 1, there is no channel 'Xy'"):
        ops.interpolate(dataset(signal, mend=["none", "Xy"]), channels={"column": "mend"})


@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_a_marked_channel_stays_out_of_the_average_reference():
    marked = ops.mark_bad(erpflow.from_mne(make_raw()), channels="Cz")
    trials = ops.epoch(ops.reference(marked), window=[0, 0.1])
    good = (trials["channel_type"] == "eeg") & (trials["channel"] != "Cz")
    np.testing.assert_allclose(trials["signal"].sel(channel=good).sum("channel"), 0, atol=1e-6)
