"""ERP CORE's chain without ICA, from files to averages, beside a two-process MNE script.

    python -m benchmarks.erp_core_speed [SUBJECTS]

The recordings have the size and format of ERP CORE's P3 task: 33 channels at 1,024 Hz for almost six
minutes, in EEGLAB's `.set` and `.fdt` files. Forty of them take 1.9 GB. They are written once, to the
temporary folder. Both programs use two cores and start anew, and erpflow's cache is empty.
"""

import json
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import savemat

import erpflow
from benchmarks.common import table
from benchmarks.erp_core_study import EYES, NAMES, RATE, SCALP, simulate
from benchmarks.processes import measure

DATA = Path(tempfile.gettempdir()) / "erpflow-benchmarks"
RECIPE = Path(__file__).parents[1] / "recipes/erp_core_p3.yaml"
PEER = Path(__file__).with_name("mne_erp_core.py")
TOLERANCE = 1e-6  # µV


def make_events(random):
    """Return 200 letters, of which a fifth are targets, and a response to each."""
    onsets = 3 + 1.7 * np.arange(200) + random.uniform(0, 0.2, 200)
    letters = 10 * np.repeat(np.arange(1, 6), 40) + random.integers(1, 6, 200)
    answers = np.where(random.random(200) < 0.95, 201, 202)
    times = np.column_stack([onsets, onsets + random.uniform(0.15, 0.7, 200)]).ravel()
    samples = np.round(times * RATE).astype(int)
    return pd.DataFrame(
        {
            "onset": samples / RATE,
            "duration": 0,
            "sample": samples + 1,
            "trial_type": ["stimulus", "response"] * 200,
            "value": np.column_stack([letters, answers]).ravel(),
        }
    )


def write_study(root, n_subjects):
    """Write recordings that are one simulated signal, moved in time and scaled for each subject."""
    random = np.random.default_rng(0)
    signal = np.ascontiguousarray(simulate(make_events(random), "P3", 0, 8.0, 6).T, "<f4")
    # ERP CORE's recordings last whole seconds. MNE resamples other lengths several times slower.
    signal = signal[: len(signal) // RATE * RATE]
    people = [f"sub-{number:03d}" for number in range(1, n_subjects + 1)]
    for person in people:
        (folder := root / person / "eeg").mkdir(parents=True, exist_ok=True)
        stem = f"{folder}/{person}_task-P3"
        samples = np.roll(signal, random.integers(len(signal)), axis=0)
        samples *= random.uniform(0.8, 1.1)
        samples.tofile(f"{stem}_eeg.fdt")
        events = make_events(random)
        events.to_csv(f"{stem}_events.tsv", sep="\t", index=False)
        marks = [events["value"].astype(float), events["sample"].astype(float)]
        fields = {"nbchan": len(NAMES), "pnts": len(samples), "trials": 1, "srate": float(RATE)}
        fields |= {"xmin": 0.0, "xmax": (len(samples) - 1) / RATE}
        fields |= {
            "data": f"{person}_task-P3_eeg.fdt",
            "chanlocs": np.rec.fromarrays([np.array(NAMES, object)], names="labels"),
            "event": np.rec.fromarrays(marks, names="type,latency"),
        }
        savemat(f"{stem}_eeg.set", {"EEG": fields}, appendmat=False)
        types = ["EEG"] * len(SCALP) + ["EOG"] * len(EYES)
        channels = pd.DataFrame({"name": NAMES, "type": types, "units": "uV"})
        channels.to_csv(f"{stem}_channels.tsv", sep="\t", index=False)
        sidecar = {"TaskName": "P3", "SamplingFrequency": RATE, "EEGReference": "CMS"}
        Path(f"{stem}_eeg.json").write_text(json.dumps(sidecar))
    description = {"Name": "Simulated recordings", "BIDSVersion": "1.9.0"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    pd.DataFrame({"participant_id": people}).to_csv(
        root / "participants.tsv", sep="\t", index=False
    )


def recipe():
    """Return the bundled P3 recipe up to its averages, without ICA and the exclusion of subjects."""
    lines = RECIPE.read_text().partition("  wave:")[0].splitlines(keepends=True)
    kept = "".join(line for line in lines if "- ica" not in line and "reject_subjects" not in line)
    return kept.replace(", remove: {eye: 0.8}, components: null", "")


def timed(*arguments):
    """Run Python, and return its cost and the processor seconds of all its processes."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cost = measure(*arguments)
    return cost, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def largest_difference(results, peer):
    """Check each subject's trial counts, and return how far the grand averages differ in µV."""
    erps = erpflow.open_results(results)["erps"]
    np.testing.assert_array_equal(erps["n_kept"], peer["n_trials"])
    ours = erps["erp"].sel(level=["frequent", "rare"], channel=list(peer["channels"])).values
    theirs = peer["averages"].reshape(-1, *ours.shape).mean(axis=0)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=TOLERANCE)
    return np.abs(ours - theirs).max()


def main(n_subjects):
    if not ((root := DATA / f"erp-core-{n_subjects}") / "participants.tsv").exists():
        write_study(root, n_subjects)
    gigabytes = sum(path.stat().st_size for path in root.rglob("*.fdt")) / 1e9
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "recipe.yaml").write_text(recipe())
        options = ["-p", f"data={root}", "-o", folder / "out", "--cache", folder / "cache"]
        options += ["--workers", "2", "--no-report"]
        costs = {
            "erpflow, two threads": timed("-m", "erpflow", "run", folder / "recipe.yaml", *options),
            "MNE, two processes": timed(PEER, root, folder / "peer.npz"),
        }
        difference = largest_difference(folder / "out", np.load(folder / "peer.npz"))
    table(
        [f"{n_subjects} recordings, {gigabytes:.1f} GB", "Time", "Memory", "Processor time"],
        [(name, *cost.cells(), f"{seconds:.1f} s") for name, (cost, seconds) in costs.items()],
    )
    (ours, our_seconds), (theirs, their_seconds) = costs.values()
    print(
        f"\nerpflow takes {ours.seconds / theirs.seconds:.2f} of MNE's time, and "
        f"{our_seconds / their_seconds:.2f} of its processor time. Both keep as many trials, and "
        f"the grand averages differ by at most {difference:.0e} µV."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
