"""Small hand-made signals of decoding and of frequencies, with effects at known places."""

import numpy as np
import xarray as xr

from erpflow import ops

TIMES = np.arange(-2, 10) / 20
FREQUENCIES = np.array([4.0, 8.0, 16.0, 32.0])
SUBJECTS = 8


def signal(values, conditions, channels, unit, kind, axis=None, **attrs):
    """Return averages whose `values` have the shape (condition, subject, channel, [axis,] time)."""
    along = dict([axis]) if axis else {}
    n = len(conditions) * SUBJECTS
    subjects = [f"s{number}" for number in range(SUBJECTS)] * len(conditions)
    coords = {
        "subject": ("observation", np.array(subjects, object)),
        "condition": ("observation", np.repeat(np.array(conditions, object), SUBJECTS)),
        "channel": np.array(channels, object),
        "unit": ("channel", np.array([unit] * len(channels), object)),
        "channel_type": ("channel", np.array([kind] * len(channels), object)),
        "time": TIMES,
    }
    variables = {
        "signal": (
            ("observation", "channel", *along, "time"),
            values.reshape(n, *values.shape[2:]),
        ),
        "n_trials": ("observation", np.full(n, 40)),
    }
    return xr.Dataset(variables, coords | along, attrs)


def decoding(generalise=False, sign=1, conditions=("a vs b",)):
    """Return AUCs that are raised from 250 to 400 ms, for classifiers of 200 to 300 ms."""
    shape = (len(conditions), SUBJECTS, 1, TIMES.size, TIMES.size)
    values = np.random.default_rng(0).normal(0, 0.02, shape)
    values[0, :, :, 6:9, 7:11] += sign * 0.25
    values = values if generalise else np.diagonal(values, axis1=3, axis2=4)
    axis = ("training_time", TIMES) if generalise else None
    return signal(values, conditions, ["decoding"], "AUC", "decoding", axis, holds="decoding")


def power():
    """Return two conditions that differ at Pz, at 8 and 16 Hz, from 100 to 200 ms."""
    values = np.random.default_rng(1).normal(0, 0.2, (2, SUBJECTS, 3, FREQUENCIES.size, TIMES.size))
    values[0, :, 2, 1:3, 4:7] += 4
    return signal(values, ["a", "b"], ["Fz", "Cz", "Pz"], "dB", "eeg", ("frequency", FREQUENCIES))


def corrected(data, methods=("tmax", "cluster"), **options):
    """Return a corrected t test in memory."""
    return ops.correct(ops.ttest(data, **options), methods=list(methods)).compute()
