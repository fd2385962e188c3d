"""One random simulated study gives the same trials and averages in every format that we can write."""

from types import SimpleNamespace

import edfio
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow.engine.tables.accounting import accounting_table
from tests.support import NAMES, info

pytestmark = pytest.mark.filterwarnings("ignore")

RATE, LENGTH, BEFORE, AFTER, BUTTON = 100, 2000, 10, 30, 256
CHANNELS = NAMES[:5]


def draw_study(seed):
    """Epochs overlap, pulses run into each other, a button is held over some, and there are gaps."""
    random = np.random.default_rng(seed)
    samples = np.cumsum(random.integers(12, 70, 80))
    samples = np.concatenate([[4], samples[samples < LENGTH - 12]])
    known = random.choice(np.arange(1, 200), 3, replace=False)
    codes = known[np.resize([0, 1, 2], samples.size)]
    codes[3:] = random.choice(known, samples.size - 3)
    line = np.zeros(LENGTH)
    for sample, code, after, next_code in zip(samples, codes, samples[1:], codes[1:], strict=False):
        runs_on = code != next_code and random.random() < 0.2
        line[sample : after if runs_on else sample + random.integers(3, 8)] = code
    line[samples[-1] : samples[-1] + 4] = codes[-1]
    for sample in random.choice(samples[2:], 3, replace=False):
        line[sample - 5 : sample + 9] = line[sample - 5 : sample + 9] % BUTTON + BUTTON
    return SimpleNamespace(
        volts=np.round(random.normal(0, 10, (len(CHANNELS), LENGTH)), 1) * 1e-6,
        samples=samples,
        codes=codes,
        line=line,
        conditions={"a": int(known[0]), "b": int(known[1])},
        gaps=np.sort(random.choice(np.setdiff1d(np.arange(300, 1700, 100), samples), 2, False)),
        bad=CHANNELS[random.integers(len(CHANNELS))],
    )


def as_raw(study, pulses=False):
    """Events are annotations, of which one stands twice, or pulses on a trigger channel."""
    raw = mne.io.RawArray(study.volts, info(CHANNELS, RATE))
    raw.info["bads"] = [study.bad]
    marks = mne.Annotations(
        np.repeat(study.gaps / RATE, 2), 0, ["BAD boundary", "EDGE boundary"] * 2
    )
    if pulses:
        raw.add_channels(
            [mne.io.RawArray(study.line[None], mne.create_info(["STI 014"], RATE, "stim"))],
            force_update_info=True,
        )
    else:
        marks.append(study.samples / RATE, 0, study.codes.astype(str))
        marks.append(study.samples[5] / RATE, 0, "photodiode")
    return raw.set_annotations(marks)


def write_fif(study, folder, pulses=False):
    as_raw(study, pulses).save(folder / "s_raw.fif")
    return {"files": folder / "s_raw.fif"} | ({"trigger": {"mask": 255}} if pulses else {})


def exported(ending):
    def write(study, folder):
        raw = as_raw(study)
        raw.annotations.onset += 1e-6  # MNE's BrainVision writer rounds each onset down
        raw.export(folder / f"s.{ending}")
        return {"files": folder / f"s.{ending}", "exclude": study.bad}

    return write


def write_bdf(study, folder):
    """BioSemi marks the start of each stretch of recording in bit 16 of the status channel."""
    status = study.line + 2**20
    for start in (0, *study.gaps):
        status[start : start + RATE] += 2**16
    whole = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(1e6 * row, RATE, label=name, physical_dimension="uV")
        for name, row in zip(CHANNELS, study.volts, strict=True)
    ]
    signals.append(
        edfio.BdfSignal(status, RATE, label="Status", physical_range=whole, digital_range=whole)
    )
    edfio.Bdf(signals).write(folder / "s.bdf")
    return {"files": folder / "s.bdf", "exclude": study.bad, "trigger": {"mask": 255}}


def write_table(study, folder):
    """A gap is a jump in the time stamps."""
    times = np.arange(LENGTH) / RATE + 5 * np.searchsorted(study.gaps, np.arange(LENGTH), "right")
    columns = dict(zip(CHANNELS, np.round(1e6 * study.volts, 1), strict=True))
    table = pd.DataFrame({"time": times.round(2), **columns, "marker": study.line.astype(int)})
    table.to_csv(folder / "s.csv", index=False)
    return {"files": folder / "s.csv", "exclude": study.bad, "trigger": {"mask": 255}}


def write_bids(study, folder):
    place = mne_bids.BIDSPath(subject="1", task="t", datatype="eeg", root=folder)
    raw = as_raw(study).set_montage(None)
    mne_bids.write_raw_bids(raw, place, format="BrainVision", allow_preload=True)
    return {"bids": folder}


WRITERS = {
    "fif": write_fif,
    "fif with pulses": lambda study, folder: write_fif(study, folder, pulses=True),
    "brainvision": exported("vhdr"),
    "edf": exported("edf"),
    "eeglab": exported("set"),
    "bdf": write_bdf,
    "table": write_table,
    "bids": write_bids,
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_trials_and_averages_of_plain_numpy(tmp_path, name, seed):
    study = draw_study(seed)
    data = WRITERS[name](study, tmp_path) | {"conditions": study.conditions}
    steps = ["reference", {"epoch": {"window": [-BEFORE / RATE, AFTER / RATE]}}, "average"]
    result = erpflow.run({"data": data, "steps": {"erps": steps}}, cache=False)["erps"].to_dataset()
    account = accounting_table(result)
    assert (account["found"] == account["used"] + account["left_out"]).all()

    good = [channel for channel in CHANNELS if channel != study.bad]
    signal = 1e6 * study.volts[np.isin(CHANNELS, good)]
    signal -= signal.mean(axis=0)
    edges = [0, *study.gaps, LENGTH]
    for condition, code in study.conditions.items():
        onsets = study.samples[study.codes == code]
        first, last = (
            np.searchsorted(edges, t, "right") for t in (onsets - BEFORE, onsets + AFTER)
        )
        whole = onsets[first == last]
        expected = np.mean([signal[:, t - BEFORE : t + AFTER + 1] for t in whole], axis=0)
        average = result.isel(observation=list(result["condition"].values).index(condition))
        np.testing.assert_allclose(average["signal"].sel(channel=good), expected, atol=2e-3)
        row = account[account["condition"] == condition]
        assert (row["found"].item(), row["used"].item()) == (onsets.size, whole.size)
    others = account.loc[
        (account["condition"] == "") & ~account["event"].str.contains("photodiode"), "found"
    ]
    assert others.sum() == np.isin(study.codes, list(study.conditions.values()), invert=True).sum()
