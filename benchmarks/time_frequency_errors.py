"""Error rates and power of corrections in real wavelet transforms and spectra.

Run it as `python -m benchmarks.time_frequency_errors [wavelets] [spectra] [STUDIES]`. A study has
16 subjects, whose 1/f noise differs in size. Its maps have 4 channels in a row, 3 frequencies and
22 to 26 samples, and its spectra have 39 frequencies. The bursts are planted in three tenths as
many studies.
"""

import sys

import numpy as np

from benchmarks.common import rate_cell, table
from erpflow.analyses.time_frequency.maths.baselines import scale_average
from erpflow.analyses.time_frequency.maths.spectra import decibels, welch
from erpflow.analyses.time_frequency.maths.transform import Transform
from erpflow.analyses.time_frequency.maths.wavelets import Wavelets
from erpflow.methods.design import Scale
from erpflow.methods.permutation import summarise_resamples
from erpflow.methods.relabel import Draws
from erpflow.methods.student import contrast_of_means, p_value
from erpflow.methods.t_designs import t_design
from erpflow.ops.inference.correction_base import Family
from erpflow.ops.inference.correction_methods import METHODS

SUBJECTS, TRIALS, CHANNELS, SAMPLES, RATE = 16, 10, 4, 96, 96.0
TRANSFORM = Transform(Wavelets(np.array([9.0, 13, 19]), np.full(3, 3.0), RATE), SAMPLES, 2)
BASELINE = slice(8, 18)  # 167 to 354 ms, of an epoch that lasts 1 s
AFTER = TRANSFORM.valid & (np.arange(TRANSFORM.kept.size) >= BASELINE.stop)
NEIGHBOURS = np.abs(np.subtract.outer(*[np.arange(CHANNELS)] * 2)) == 1
MIXING = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(*[np.arange(CHANNELS)] * 2)))
KINDS = ("tmax", "cluster", "fdr_bh")
QUANTITIES = {
    "power": ("total", None, "absolute"),
    "dB": ("total", BASELINE, "db"),
    "dB, no baseline": ("total", None, "db"),
    "percent": ("total", BASELINE, "percent"),
    "z": ("total", BASELINE, "z"),
    "coherence": ("itc", None, "absolute"),
    "coherence less baseline": ("itc", BASELINE, "absolute"),
}
SPECTRA = ("spectrum", "spectrum in dB")
BINS = slice(2, 41)  # 2 to 40 Hz
SIZES = (0.3, 0.6, 1.2)


class Study:
    """Three sets of ten trials per subject. The first is condition a, and the others make up b."""

    def __init__(self, seed):
        self.seed, random = seed, np.random.default_rng(seed)
        shape = (3, TRIALS, SUBJECTS, CHANNELS, SAMPLES + 1)
        gain = np.maximum(np.arange(SAMPLES + 1) / 2, 1) ** -0.5
        spectra = gain * random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        noise = MIXING @ np.fft.irfft(spectra)[..., :SAMPLES]
        self.gains = np.exp(0.3 * random.standard_normal((SUBJECTS, 1, 1)))
        self.trials = self.gains * noise / noise.std()
        self.phases = random.uniform(0, 2 * np.pi, (TRIALS, SUBJECTS, 1))
        self.known = {}

    def burst(self, size, locked=False):
        """A burst of `size` SD at 13 Hz, of shape (trial, subject, sample)."""
        since = np.arange(SAMPLES) / RATE - 0.62
        wave = np.cos(2 * np.pi * 13 * since + self.phases * (not locked))
        return size * self.gains[:, 0] * wave * np.exp(-((since / 0.12) ** 2))

    def spectra(self, part, size):
        """The spectrum of each trial of one set, with any burst on the first channel."""
        if (key := (part, "spectrum", size)) not in self.known:
            trials = self.trials[part].copy()
            trials[:, :, 0] += self.burst(size) if size else 0
            self.known[key] = welch(trials, RATE, SAMPLES, SAMPLES, BINS)
        return self.known[key]

    def sums(self, part, kind, size=0):
        """The sums of one set. A burst of `size` SD is on the first channel, locked for `itc`."""
        if (key := (part, kind, size)) not in self.known:
            trials, rows = self.trials[part].reshape(TRIALS, -1, SAMPLES), np.arange(TRIALS)
            if size:
                burst, sums = self.burst(size, kind == "itc"), self.sums(part, kind).copy()
                sums[::CHANNELS] = TRANSFORM.sums(trials[:, ::CHANNELS] + burst, rows, kind)
            else:
                sums = TRANSFORM.sums(trials, rows, kind)
            self.known[key] = sums
        return self.known[key]

    def maps(self, quantity, parts, size=0):
        """The subjects' values at the tested points, of shape (subject, point)."""
        if quantity in SPECTRA:
            power = np.concatenate([self.spectra(part, size) for part in parts])
            return (decibels(power) if "dB" in quantity else power).mean(0).reshape(SUBJECTS, -1)
        kind, baseline, scale = QUANTITIES[quantity]
        sums = sum(self.sums(part, kind, size) for part in parts)
        values = TRANSFORM.from_sums(sums, TRIALS * len(parts), kind)
        return scale_average(values, baseline, scale)[:, AFTER].reshape(SUBJECTS, -1)

    def significant(self, design, quantity, unequal=False, size=0):
        """Which points each correction finds, of shape (correction, channel, point)."""
        a, groups = self.maps(quantity, [0], size), np.zeros(SUBJECTS, int)
        points = np.ones((BINS.stop - BINS.start, 1), bool) if quantity in SPECTRA else AFTER
        if design == "baseline":
            return significant(a, groups, self.seed, points)
        b = self.maps(quantity, [1, 2] if unequal else [1])
        if design == "paired":
            return significant(a - b, groups, self.seed, points)
        groups[7:] = 1
        return significant(np.where(groups[:, None], b, a), groups, self.seed, points)


def significant(values, groups, seed, points):
    """`points` (frequency, time) marks what is tested on each channel."""
    weights = np.array([1.0, -1.0][: groups.max() + 1])
    parts = [values[groups == group] for group in range(weights.size)]
    moments = zip(*((len(x), x.mean(0), len(x) * x.var(0)) for x in parts), strict=True)
    contrast = contrast_of_means(*map(np.array, moments), weights, False)
    t = contrast.estimate / contrast.standard_error
    design, tested = t_design(groups, weights, False, "auto"), np.tile(points, (CHANNELS, 1))
    p = p_value(t, contrast.df, 0)
    family = Family(tested, t, p, 0, 0.05, design, NEIGHBOURS, n_values=len(points))
    methods = [METHODS[kind]() for kind in KINDS]
    summaries = [method.summary(family) for method in methods[:2]]
    blocks, draws = [design.prepare(values)], Draws(200, False, seed)
    nulls = summarise_resamples(design, blocks, t.size, summaries, draws, (0, 200), 200)
    for null, summary in zip(nulls, summaries, strict=True):
        null[0] = summary(t[None], Scale())[0]
    found = [m.conclude(family, null).p for m, null in zip(methods, [*nulls, None], strict=True)]
    return np.reshape(found, (len(KINDS), CHANNELS, -1)) <= 0.05


def simulate(cases, n):
    """Each case's significant points, of shape (study, correction, channel, point)."""
    found = {case: [] for case in cases}
    for study in map(Study, range(n)):
        for case in cases:
            found[case].append(study.significant(*case))
    return {case: np.array(each) for case, each in found.items()}


def errors_elsewhere(found):
    """Per study and correction: any point off the burst's channel, or for FDR the share of them."""
    false = found[:, :, 1:].sum(axis=(2, 3))
    share = false / np.maximum(found.sum(axis=(2, 3)), 1)
    return np.where(np.array(KINDS) == "fdr_bh", share, false > 0)


def wavelets(n):
    main_three = ("power", "dB", "coherence")
    pairs = [(design, quantity) for design in ("paired", "groups") for quantity in main_three]
    nulls = [(*pair, False) for pair in pairs]
    nulls += [(d, q, True) for d in ("paired", "groups") for q in (*main_three, "dB, no baseline")]
    nulls += [("baseline", q, False) for q in ("dB", "percent", "z", "coherence less baseline")]
    report(nulls, pairs, n)


def spectra(n):
    pairs = [(design, quantity) for design in ("paired", "groups") for quantity in SPECTRA]
    report([(*pair, False) for pair in pairs], pairs, n)


def report(nulls, pairs, n):
    """Print the error rates of the cases `nulls`, and the power of the `pairs`."""
    bursts = [(*pair, False, size) for pair in pairs for size in SIZES]
    found = simulate(nulls, n) | simulate(bursts, max(n * 3 // 10, 1))

    def null_row(case):
        errors = found[case].any(axis=(2, 3)).T
        cells = (rate_cell(e, kind == "fdr_bh") for kind, e in zip(KINDS, errors, strict=True))
        return *case[:2], "10 and 20" if case[2] else "10", *cells

    def burst_row(pair):
        own = [found[(*pair, False, size)] for size in SIZES]
        power = np.transpose([each[:, :, 0].any(axis=2).mean(axis=0) for each in own])
        errors = errors_elsewhere(own[-1]).mean(axis=0)
        cells = (", ".join(f"{100 * x:.0f}" for x in each) for each in power)
        return *pair, *cells, ", ".join(f"{100 * x:.1f}" for x in errors)

    table(["Test", "Of", "Trials", *KINDS], map(null_row, nulls))
    table(
        ["Test", "Of", *(f"Power, {k}" for k in KINDS), "Errors elsewhere"], map(burst_row, pairs)
    )


def main(*words):
    parts = {"wavelets": wavelets, "spectra": spectra}
    n = next((int(word) for word in words if word.isdigit()), 1000)
    for name in [word for word in words if not word.isdigit()] or parts:
        parts[name](n)


if __name__ == "__main__":
    main(*sys.argv[1:])
