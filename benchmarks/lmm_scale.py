"""A mixed model of 40 subjects × 400 trials × 64 channels × 250 samples, from files to a report.

Run it with `python -m benchmarks.lmm_scale`. The files take 1 GB, and are kept for later runs.
"""

import resource
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import erpflow
from benchmarks.large_files import FOLDER, NAMES
from benchmarks.processes import measure

N_SUBJECTS, N_ITEMS, N_SAMPLES, RATE = 40, 400, 250, 250
RECIPE = """
erpflow: 1
data:
  files: {folder}/sub-{{subject}}-epo.fif
steps:
  model:
    - reject: {{peak_to_peak: 200 uV}}
    - lmm: {{formula: "condition + (1 + condition | subject) + (1 | item)"}}
    - correct: {{methods: [cluster, tmax, fdr_bh], resamples: 1000}}
"""


def _smooth(seed, *shape):
    """Noise with an SD of about 1, which is smooth over time."""
    white = np.random.default_rng(seed).standard_normal((*shape, 64, N_SAMPLES), np.float32)
    return 2.66 * gaussian_filter1d(white, 2, mode="wrap")


def study():
    """Each subject sees each item once. One trial in 20 has an artefact."""
    folder = FOLDER / "items"
    folder.mkdir(parents=True, exist_ok=True)
    info = mne.create_info(NAMES, RATE, "eeg").set_montage("biosemi64")
    items, metadata = _smooth(1000, N_ITEMS), pd.DataFrame({"item": np.arange(N_ITEMS)})
    for subject in range(N_SUBJECTS):
        if (path := folder / f"sub-{subject:02d}-epo.fif").exists():
            continue
        is_b = (np.arange(N_ITEMS) + subject) % 2
        trials = 10 * _smooth(subject, N_ITEMS) + 1.5 * items + 2 * _smooth(2000 + subject)
        trials += (is_b - 0.5)[:, None, None] * _smooth(3000 + subject)
        trials[is_b == 1, 20:32, 125:175] += 1.0
        trials[np.random.default_rng(subject).random(N_ITEMS) < 0.05, 0, 100] += 500
        events = np.column_stack([np.arange(N_ITEMS) * 300, np.zeros(N_ITEMS, int), is_b + 1])
        codes = {"a": 1, "b": 2}
        mne.EpochsArray(1e-6 * trials, info, events, -0.2, codes, metadata=metadata).save(path)
    return folder


def main():
    mne.set_log_level("error")
    recipe = RECIPE.format(folder=study())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "recipe.yaml").write_text(recipe)
        limits = ["--memory", "1GB", "--workers", "2", "--cache", folder / "cache"]
        cost = measure(
            "-m", "erpflow", "run", folder / "recipe.yaml", "-o", folder / "out", *limits
        )
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        result = erpflow.open_results(folder / "out")["model"]
        found = result["significant"].sel(correction="tmax").values
    print(cost.output)
    print("Wall time {}, peak memory {}".format(*cost.cells()))
    print(f"Processor time {used.ru_utime + used.ru_stime:.0f} s. {result.attrs['fit_text']}")
    inside = int(found[20:32, 125:175].sum())
    print(
        f"tmax found {inside} of the 600 points with an effect, and {found.sum() - inside} others."
    )


if __name__ == "__main__":
    main()
