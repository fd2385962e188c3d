"""Small simulated data sets, and the command line."""

import contextlib
import io
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import dask
import mne
import numpy as np
import xarray as xr

from erpflow.cli import main, terminal

NAMES = ["Fz", "FC1", "FC2", "C3", "Cz", "C4", "CP1", "CP2", "Pz", "Oz"]


def info(names=NAMES, rate=100.0):
    return mne.create_info(list(names), rate, "eeg").set_montage("colin27_1005")


POSITIONS = np.array([channel["loc"][:3] for channel in info()["chs"]])


def dataset(signal, rate=100.0, start=0.0, positions=True, **labels):
    """Hand-made data. By default each observation is a subject in condition `a`."""
    n, n_channels, n_samples = signal.shape
    labels = {"subject": np.arange(n), "condition": "a"} | labels
    coords = {name: ("observation", np.resize(values, n)) for name, values in labels.items()}
    named = n_channels <= len(NAMES)
    channels = NAMES[:n_channels] if named else [f"E{i}" for i in range(n_channels)]
    coords |= {"channel": channels, "time": start + np.arange(n_samples) / rate}
    if positions and named:
        coords |= {axis: ("channel", POSITIONS[:n_channels, i]) for i, axis in enumerate("xyz")}
    return xr.Dataset({"signal": (("observation", "channel", "time"), signal)}, coords)


def paired(a, b, **options):
    subjects = np.tile(np.arange(len(a)), 2)
    return dataset(
        np.concatenate([a, b]), subject=subjects, condition=np.repeat(["a", "b"], len(a)), **options
    )


def groups(*samples, **options):
    conditions = np.repeat(list("abcd")[: len(samples)], [len(each) for each in samples])
    return dataset(np.concatenate(samples), condition=conditions, **options)


def make_raw(seed=0, seconds=60, rate=100.0, names=NAMES):
    """Noise of 10 µV, with the events `a` and `b` in turn every 1.5 s."""
    samples = 1e-5 * np.random.default_rng(seed).standard_normal((len(names), int(seconds * rate)))
    onsets = np.arange(2, seconds - 2, 1.5)
    marks = mne.Annotations(onsets, 0, np.resize(["a", "b"], onsets.size))
    return mne.io.RawArray(samples, info(names, rate)).set_annotations(marks)


def make_epochs(seed=0, n=20, rate=100.0, names=NAMES, n_samples=60, **options):
    """Noise of 10 µV; `a` has 8 µV more from 200 to 300 ms."""
    samples = 1e-5 * np.random.default_rng(seed).standard_normal((n, len(names), n_samples))
    samples[::2, :, 30:41] += 8e-6
    events = np.column_stack([np.arange(n) * 100, np.zeros(n, int), np.resize([1, 2], n)])
    options = {"event_id": {"a": 1, "b": 2}, "tmin": -0.1} | options
    return mne.EpochsArray(samples, info(names, rate), events, **options)


def write_study(folder, n=6):
    folder.mkdir(exist_ok=True)
    for subject in range(1, n + 1):
        make_epochs(subject).save(folder / f"sub-{subject:02d}-epo.fif", overwrite=True)
    return folder


RECIPE = """\
erpflow: 1
title: A simulated study
parameters:
  alpha: 0.05
  lowpass: 30 Hz
data:
  files: sub-{subject}-epo.fif
steps:
  erps:
    - filter: {lowpass: $lowpass}
    - baseline: {window: [-100 ms, 0 ms]}
    - reject: {peak_to_peak: 200 uV}
    - average
  effect:
    - from: erps
    - ttest: {contrast: a - b, window: [0 ms, 400 ms], channels: [Fz, FC1, FC2, Cz]}
    - correct: {methods: [tmax, cluster, fdr_bh], alpha: $alpha, neighbours: 7 cm}
"""


def write_recipe(folder, text=RECIPE):
    (folder / "study.yaml").write_text(text, encoding="utf-8")
    return folder / "study.yaml"


def snapshot(folder):
    """Every file's content, but for the working folders that a killed run leaves."""
    files = {path.relative_to(folder): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if name.parts[0][0] != "."}


@contextlib.contextmanager
def no_computing():
    def refuse(*args, **kwargs):
        raise AssertionError("dask was asked to compute")

    with dask.config.set(scheduler=refuse):
        yield


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def cli(*arguments):
    """The command, run in this process."""
    out, err = io.StringIO(), io.StringIO()
    terminal.console.cache_clear()
    with (
        mock.patch.object(sys, "argv", ["erpflow", *map(str, arguments)]),
        mock.patch("signal.signal"),
        mock.patch("erpflow.cli.gc"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as leaving:
            return Outcome(leaving.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def start_cli(*arguments, **options):
    """The command, as a process of its own."""
    command = [sys.executable, "-m", "erpflow", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def install_example(site, package, **more_modules):
    """Install one of the example packages of docs/operators.md into a folder, with its entry points."""
    manual = (Path(__file__).parents[1] / "docs/operators.md").read_text(encoding="utf-8")
    files = dict(re.findall(rf"`{package}/([\w.]+)`:\n\n```python\n(.*?)```", manual, re.DOTALL))
    files |= {f"{name}.py": code for name, code in more_modules.items()}
    (site / package).mkdir(parents=True)
    for name, code in files.items():
        (site / package / name).write_text(code, encoding="utf-8")
    entries = "".join(f"{name} = {package}.{name}\n" for name in ("operators", *more_modules))
    (about := site / f"{package}-1.dist-info").mkdir()
    (about / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
    (about / "entry_points.txt").write_text(f"[erpflow.operators]\n{entries}")


def shifted(random, n=8, shift=8):
    """Three states in turn; in `a`, the second begins `shift` samples later."""
    maps, erps = random.standard_normal((3, 10)), []
    for onset in (20 + shift, 20):
        labels = np.searchsorted([onset, 40], np.arange(60), side="right")
        erps.append(3 * maps[labels].T + random.standard_normal((n, 10, 60)))
    return erps
