"""Simulated recordings in ERP CORE's BIDS layout, laid on that study's real streams of events.

The signals are simulated: background rhythms, electrode offsets, blinks, eye movements, a few large
artefacts, and one known component. Only the events come from ERP CORE (Kappenman et al. 2021).
"""

import json
from dataclasses import dataclass
from pathlib import Path

import eeglabio.raw
import mne
import numpy as np
import pandas as pd
from scipy import signal

RATE = 1024
DISPLAY_DELAY = 26  # A picture appears this many samples after its event code.
_SITES = """FP1 F3 F7 FC3 C3 C5 P3 P7 P9 PO7 PO3 O1 Oz Pz CPz
FP2 Fz F4 F8 FC4 FCz Cz C4 C6 P4 P8 P10 PO8 PO4 O2"""
SCALP = _SITES.split()
EYES = {
    "HEOG_left": [-0.062, 0.068, -0.035],
    "HEOG_right": [0.062, 0.068, -0.035],
    "VEOG_lower": [0.032, 0.085, -0.06],
}
NAMES = [*SCALP, *EYES]
_PLACES = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
POSITIONS = np.array([EYES.get(name) or _PLACES[name.replace("FP", "Fp")] for name in NAMES])


@dataclass(frozen=True)
class Component:
    """A bell-shaped wave that follows some events, and where the study's recipe measures it."""

    task: str
    sites: dict[str, tuple[int, ...]]
    """The codes that evoke it, by the site at which it is then largest."""
    amplitude: float
    """In µV, before any reference is subtracted."""
    latency: float
    window: tuple[float, float]
    width: float
    """The bell's standard deviation, in seconds."""

    def wave(self, times):
        return self.amplitude * np.exp(-0.5 * ((times - self.latency) / self.width) ** 2)


COMPONENTS = {
    "n170": Component("N170", {"PO8": tuple(range(1, 41))}, -6, 0.13, (0.11, 0.15), 0.02),
    "mmn": Component("MMN", {"FCz": (70,)}, -4, 0.175, (0.125, 0.225), 0.03),
    "n2pc": Component(
        "N2pc",
        {"PO8": (111, 112, 211, 212), "PO7": (121, 122, 221, 222)},
        *(-4, 0.24, (0.2, 0.275), 0.025),
    ),
    "n400": Component("N400", {"CPz": (221, 222)}, -8, 0.4, (0.3, 0.5), 0.06),
    "p3": Component("P3", {"Pz": (11, 22, 33, 44, 55)}, 10, 0.45, (0.3, 0.6), 0.07),
    "lrp": Component("flankers", {"C4": (111, 121), "C3": (212, 222)}, -4, -0.05, (-0.1, 0), 0.03),
    "ern": Component("flankers", {"FCz": (211, 112, 221, 122)}, -10, 0.05, (0, 0.1), 0.025),
}


def bump(centre, radius=0.045):
    """Return a scalp map that is 1 at a site or position, and falls off with the distance."""
    centre = POSITIONS[NAMES.index(centre)] if isinstance(centre, str) else centre
    return np.exp(-0.5 * (np.linalg.norm(POSITIONS - centre, axis=1) / radius) ** 2)


def eye_map(direction):
    """Return the field of a dipole in each eye, scaled so that its largest value is 1."""
    offsets = POSITIONS - np.array([[-0.032, 0.06, -0.04], [0.032, 0.06, -0.04]])[:, None]
    field = (offsets @ direction / (np.sum(offsets**2, axis=2) + 0.04**2) ** 1.5).sum(axis=0)
    return field / np.abs(field).max()


def planted_wave(name, times):
    """Return the difference wave that the recipe of this name should find, without noise."""
    component = COMPONENTS[name]
    site, *other = component.sites
    field = bump(site)
    if other:  # A lateralised wave is the mean over both sides, and needs no reference.
        here, there = NAMES.index(site), NAMES.index(other[0])
        return (field[here] - field[there]) * component.wave(times)
    mastoids = [NAMES.index("P9"), NAMES.index("P10")]
    return (1 - (field if name == "n170" else field[mastoids]).mean()) * component.wave(times)


def _add(samples, starts, field, wave):
    for start in starts[(starts >= 0) & (starts + wave.size < samples.shape[1])]:
        samples[:, start : start + wave.size] += np.outer(field, wave)


def _background(random, n, noise):
    sources = random.standard_normal((20, n // 4 + 1), np.float32)
    sources *= np.repeat(random.lognormal(0, 0.5, (20, n // 1024 + 1)), 256, axis=1)[
        :, : n // 4 + 1
    ]
    sources = signal.resample_poly(signal.lfilter([0.3], [1, -0.95], sources), 4, 1, axis=1)[:, :n]
    fields = [bump(POSITIONS[i] + random.normal(0, 0.01, 3)) for i in random.permutation(30)[:20]]
    sensors = random.standard_normal((len(NAMES), n), np.float32)
    return noise * (0.5 * np.transpose(fields) @ sources + 0.3 * sensors)


def simulate(events, task, seed, noise, n_bursts):
    """Return one recording's samples in µV, of shape (channel, time)."""
    random = np.random.default_rng(seed)
    at, codes = events["sample"].to_numpy(int) - 1, events["value"].to_numpy()
    if task != "MMN":
        at = at + DISPLAY_DELAY * (events["trial_type"] == "stimulus").to_numpy()
    n = at.max() + 3 * RATE
    samples = _background(random, n, noise) + random.normal(0, 5000, (len(NAMES), 1))
    times = np.arange(-RATE, RATE) / RATE
    for component in COMPONENTS.values():
        for site, evoking in component.sites.items() if component.task == task else ():
            _add(samples, at[np.isin(codes, evoking)] - RATE, bump(site), component.wave(times))
    blinks = np.cumsum(random.uniform(4, 12, n // RATE) * RATE).astype(int)
    _add(samples, blinks, eye_map([0, 0.3, 1]), 250 * signal.windows.hann(RATE // 3) ** 2)
    glances = np.cumsum(random.uniform(10, 30, n // RATE) * RATE).astype(int)
    for side, starts in ((1, glances[::2]), (-1, glances[1::2])):
        _add(samples, starts, eye_map([side, 0, 0]), 60 * signal.windows.tukey(RATE // 2, 0.15))
    for start in random.integers(0, n, n_bursts):
        wave = 400 * np.sin(np.linspace(0, 2 * np.pi, RATE // 4))
        _add(samples, np.array([start]), bump(random.choice(SCALP), 0.02), wave)
    return samples


def write_study(root, streams, task, subjects, seconds=np.inf, noise=8.0, restless=()):
    """Write one task's recordings, from the first `seconds` of each subject's events.

    The `restless` subjects have so many artefacts that ERP CORE's rules exclude them.
    """
    root.mkdir(parents=True, exist_ok=True)
    description = {"Name": "Simulated signals on ERP CORE's events", "BIDSVersion": "1.9.0"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    people = pd.DataFrame({"participant_id": [f"sub-{number:03d}" for number in subjects]})
    people.to_csv(root / "participants.tsv", sep="\t", index=False)
    for number, person in zip(subjects, people["participant_id"], strict=True):
        events = streams[(streams["task"] == task) & (streams["subject"] == number)].copy()
        skipped = max(int(events.query("trial_type == 'stimulus'")["onset"].min()) - 3, 0)
        events["onset"] -= skipped
        events["sample"] = events["sample"].astype(int) - skipped * RATE
        events = events[events["onset"].between(0, seconds)]
        n_bursts = int(events["onset"].max() / (2 if number in restless else 60))
        samples = simulate(events, task, [number, *task.encode()], noise, n_bursts)
        folder = root / person / "eeg"
        folder.mkdir(parents=True, exist_ok=True)
        stem = f"{folder}/{person}_task-{task}"
        eeglabio.raw.export_set(f"{stem}_eeg.set", 1e-6 * samples, RATE, NAMES)
        events.assign(duration=0)[["onset", "duration", "sample", "trial_type", "value"]].to_csv(
            f"{stem}_events.tsv", sep="\t", index=False, float_format="%.4f"
        )
        types = ["EEG"] * len(SCALP) + ["EOG"] * len(EYES)
        channels = pd.DataFrame({"name": NAMES, "type": types, "units": "uV"})
        channels.to_csv(f"{stem}_channels.tsv", sep="\t", index=False)
        sidecar = {"TaskName": task, "SamplingFrequency": RATE, "EEGReference": "CMS"}
        Path(f"{stem}_eeg.json").write_text(json.dumps(sidecar))
