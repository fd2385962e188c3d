"""Random-field tests: python -m benchmarks.random_fields [speed | memory | rates | maps | dipoles]...

All of those use simulated data. `real FOLDER` takes the folder that holds the public recordings
eeglab_sample, bci2003_p300 and n400_sentences. `speed` needs spm1d, of the extra `benchmarks`.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import mne
import numpy as np
from threadpoolctl import threadpool_limits

import erpflow
from benchmarks.common import best_time, cap, dataset, rate_cell, smooth_noise, table
from benchmarks.processes import run_recipe
from erpflow import ops
from erpflow.analyses.rft.maths.hotelling import Field, Scatter
from erpflow.methods.random_fields import hotelling_densities

NAMES, POSITIONS = cap(128)
STUDIES = 1000


def speed():
    import spm1d

    signal = smooth_noise(np.random.default_rng(0), 300, POSITIONS[:120], 80)
    signal += 0.2 * smooth_noise(np.random.default_rng(1), 300, 100 * POSITIONS[:120], 80)
    data = dataset(signal, NAMES[:120], POSITIONS[:120], subject=1, condition="a")
    differences = np.ascontiguousarray((signal[:, :-1] - signal[:, -1:]).swapaxes(1, 2))
    with threadpool_limits(1):
        ours, result = best_time(lambda: ops.rft(data, contrast="a"), 10)
        theirs, peer = best_time(lambda: spm1d.stats.hotellings(differences).inference(0.05), 10)
    np.testing.assert_allclose(result.t2, peer.z, rtol=1e-8)
    row = f"{1000 * theirs:.0f} ms", f"{1000 * ours:.0f} ms", f"{theirs / ours:.1f}×"
    table(["spm1d", "erpflow", "Ratio"], [row])


def memory():
    recipe = "data: {files: '{run}-epo.fif'}\nsteps: {field: [rft: {contrast: a}, rft_sources]}"
    rows, info = [], mne.create_info(NAMES[:120], 200, "eeg").set_montage("biosemi128")
    with tempfile.TemporaryDirectory() as name:
        for run in range(1, 17):
            noise = 1e-5 * np.random.default_rng(run).standard_normal((3000, 120, 80))
            mne.EpochsArray(noise, info, event_id={"a": 1}).save(Path(name, f"{run}-epo.fif"))
            if run in (1, 4, 16):
                rows.append((f"{3000 * run:,}", *run_recipe(Path(name), recipe).cells()))
    table(["Trials", "Time", "Peak memory"], rows)


def errs(signal, groups=None, components=None):
    """Whether any sample is significant, by the steps of `rft` without its labels."""
    groups = np.zeros(len(signal), int) if groups is None else groups

    def gathered(values):
        scatter = Scatter(groups.max() + 1, *values.shape[1:], referenced=True)
        for group in range(groups.max() + 1):
            scatter.add(values, np.flatnonzero(groups == group), group)
        return scatter

    scatter = gathered(signal)
    basis = scatter.leading()[:, :components] if components else scatter.varying()
    scatter = gathered(basis @ basis.T @ signal) if components else scatter
    field = Field(scatter, np.array([1.0, -1.0])[: groups.max() + 1], basis)
    return field.region.p(hotelling_densities(np.nanmax(field.t2), field.rank, field.df)) <= 0.05


def rates():
    def noise(random, n, width):
        if width is not None:
            return smooth_noise(random, n, POSITIONS[::8], 80, width)
        slow = smooth_noise(random, n, POSITIONS[::8] / 5, 80, 8)
        return slow + 0.1 * random.standard_normal(slow.shape)

    def cell(n, width, **options):
        studies = (noise(np.random.default_rng(seed), n, width) for seed in range(STUDIES))
        return rate_cell([errs(signal, **options) for signal in studies], conservative=True)

    cases = {
        "60 trials": partial(cell, 60),
        "20 trials": partial(cell, 20),
        "20 v 40 trials": partial(cell, 60, groups=np.repeat([0, 1], [20, 40])),
        "12 subjects, 3 components": partial(cell, 12, components=3),
        "6 v 8 subjects, 3 components": partial(
            cell, 14, groups=np.repeat([0, 1], [6, 8]), components=3
        ),
    }
    widths = (0, 1, 3, 8, None)
    header = [
        "Design",
        *(f"FWHM {2.355 * width:.0f}" for width in widths[:-1]),
        "Slow, with sensor noise",
    ]
    table(header, ((name, *map(case, widths)) for name, case in cases.items()))


def maps():
    def study(seed, n, **labels):
        signal = smooth_noise(np.random.default_rng(seed), n, POSITIONS[::16], 50)
        return dataset(signal, NAMES[::16], POSITIONS[::16], **labels)

    def within(seed):
        return study(seed, 36, subject=np.arange(36) // 3, condition=np.resize(list("abc"), 36))

    def between(seed, subject=range(40)):
        return study(seed, 40, subject=subject, condition=np.repeat(["a", "b"], [15, 25]))

    cases = {
        "Paired t": lambda s: ops.ttest(within(s), contrast="a - b"),
        "Welch's t": lambda s: ops.ttest(between(s), contrast="a - b", welch=True),
        "Repeated-measures F": lambda s: ops.anova(within(s), within="condition", statistic="f"),
        "Hotelling's F": lambda s: ops.anova(within(s), within="condition", statistic="hotelling"),
        "Weighted t": lambda s: ops.glm(
            ops.select(between(s, 1), window=[0, 0.1]),
            formula="condition",
            method="wls",
            test="a - b",
        ),
    }

    def cell(test):
        found = [
            ops.correct(test(seed), methods="rft").significant.any() for seed in range(STUDIES)
        ]
        return rate_cell(found, conservative=True)

    table(["Test", "`correct: rft`"], ((name, cell(test)) for name, test in cases.items()))


def dipoles():
    def error(seed):
        random = np.random.default_rng(seed)
        place = random.uniform([-0.025, -0.065, -0.01], [0.025, -0.045, 0.025])
        component = {"latency": 0.125, "amplitude": "6 uV", "position": [f"{x} m" for x in place]}
        study = {"subjects": 1, "trials": {"a": 300}, "montage": "biosemi64", "rate": 200}
        study |= {"window": [0, 0.35], "variability": 0, "seed": seed}
        data = erpflow.read(simulate=study | {"components": {"P100": component}})
        result = ops.rft_sources(ops.rft(data, contrast="a"))
        best = result.isel(source=result.t2_source.values.argmax())
        found = np.array([best.source_x, best.source_y, best.source_z]) - result.sphere_centre
        return 1000 * np.linalg.norm(found - place), 1000 * abs(result.peak_time.item() - 0.125)

    cells = (
        f"{np.median(each):.0f} ({each.max():.0f})"
        for each in np.transpose([error(s) for s in range(20)])
    )
    table(["Error in place (mm)", "Error in latency (ms)"], [tuple(cells)])


def real(folder):
    def trials(pattern, condition, lowpass):
        data = erpflow.read(f"{folder}/{pattern}", conditions={"a": condition})
        data = ops.select(data, types="eeg")
        data = ops.epoch(ops.filter(data, highpass=0.5, lowpass=lowpass), window=[-0.1, 0.6])
        data = ops.select(ops.baseline(data), window=[0, 0.6]).compute()
        return data.signal.values[~data.rejected.values]

    def cell(signal, components=None):
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (STUDIES, len(signal), 1, 1))
        return rate_cell(
            [errs(each * signal, None, components) for each in signs], conservative=True
        )

    sources = {
        "eeglab_sample": ("eeglab_sample/eeglab_data.set", "square"),
        "bci2003_p300": ("bci2003_p300/AAS{run}_raw.fif", "target/*"),
    }
    rows = (
        (name, *(cell(trials(*source, hz)) for hz in (10, 30))) for name, source in sources.items()
    )
    table(["Recording", "Below 10 Hz", "Below 30 Hz"], rows)
    data = ops.baseline(erpflow.read(f"{folder}/n400_sentences/sentence_n400_{{subject}}-ave.fif"))
    data = ops.select(ops.resample(data, rate=128), window=[0, 0.9]).compute()
    a, b = (data.signal.values[data.condition == name] for name in ("Violation", "Control"))
    table(
        ["Recording", "3 components", "10 components"],
        [("n400_sentences", cell(a - b, 3), cell(a - b, 10))],
    )


if __name__ == "__main__":
    every = {case.__name__: case for case in (speed, memory, rates, maps, dipoles)}
    if sys.argv[1:2] == ["real"]:
        real(sys.argv[2])
    else:
        for name in sys.argv[1:] or every:
            every[name]()
