"""Mixed models against lmerTest, on one thread: python -m benchmarks.lmm_speed

This needs `Rscript` with lmerTest, and the test data (docs/test-data.md). Times are processor time
per point, for the fit and Satterthwaite's test. Ours include the design and the sums over trials.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import table
from erpflow.analyses.mixed_models.maths.fitting import fit
from erpflow.analyses.mixed_models.maths.model import MixedModel, RandomTerm

SHARED = Path(os.environ.get("ERPFLOW_TEST_DATA") or Path(__file__).parents[2] / "shared")
N_POINTS = 1000

# The default fit is timed. It can stop short, so results are compared with a stricter one.
SCRIPT = """
suppressMessages(library(lmerTest))
files <- commandArgs(TRUE)
trials <- read.csv(files[1])
model <- as.formula(files[2])
strict <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9))
trials$y <- trials$y0
invisible(coef(summary(lmer(model, head(trials, 1000)))))
for (name in grep("^y[0-9]", names(trials), value = TRUE)) {
  trials$y <- trials[[name]]
  spent <- system.time(coef(summary(plain <- lmer(model, trials))))
  best <- lmer(model, trials, control = strict)
  test <- coef(summary(best))["x", c("t value", "df")]
  cat(sprintf("%.15g", c(sum(spent[1:2]), REMLcrit(plain), REMLcrit(best), test)), "\\n")
}
"""


def in_r(trials, y, formula):
    """Return lmerTest's seconds and default criterion, and its strict criterion, t and df."""
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "fit.R"), Path(folder, "trials.csv")
        script.write_text(SCRIPT)
        trials.assign(**{f"y{i}": values for i, values in enumerate(y.T)}).to_csv(data, index=False)
        printed = subprocess.run(
            ["Rscript", script, data, formula],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=True,
        ).stdout
    return np.loadtxt(printed.splitlines(), ndmin=2).T


def ours(trials, y, predictors):
    fixed = np.column_stack([np.ones(len(trials)), trials[predictors]])
    subject, item = (pd.factorize(trials[name])[0] for name in ("subject", "item"))
    terms = [RandomTerm("subject", subject, fixed[:, :2]), RandomTerm("item", item, fixed[:, :1])]
    model = MixedModel(fixed, terms)
    fits = fit(model, model.sums(y))
    return fits, fits.t_test(np.eye(model.n_fixed)[1])


def compare(name, trials, y, predictors, n_in_r):
    formula = f"y ~ {' + '.join(predictors)} + (1 + x | subject) + (1 | item)"
    seconds, default, criterion, t, df = in_r(trials, y[:, :n_in_r], formula)
    ours(trials, y[:, :1], predictors)
    started = time.process_time()
    fits, test = ours(trials, y, predictors)
    each = (time.process_time() - started) / y.shape[1]
    assert fits.converged.all()
    assert np.all(fits.criterion[:n_in_r] < np.minimum(default, criterion) + 1e-5)
    same = criterion < fits.criterion[:n_in_r] + 1e-5
    np.testing.assert_allclose(test.statistic[:n_in_r][same], t[same], atol=2e-3)
    np.testing.assert_allclose(test.df[:n_in_r][same], df[same], rtol=0.01)
    return (
        name,
        f"{seconds.mean():.3g} s",
        f"{1000 * each:.3g} ms",
        f"{seconds.mean() / each:.0f}×",
        f"{same.sum()} of {n_in_r}",
        f"{np.sum(default > fits.criterion[:n_in_r] + 1e-3)} of {n_in_r}",
    )


def words():
    """Real N400 data. The 60 points are repeated, which saves nothing, as each is fitted alone."""
    stored = np.load(SHARED / "reference" / "lme4_lindborg.npz")
    trials = pd.DataFrame({name: stored[name] for name in ("subject", "item", "covariate")})
    y = stored["y"][:, 7 * np.arange(N_POINTS) % 60]
    trials["x"] = stored["condition"]
    return compare("20 subjects × 100 items", trials, y, ["x", "covariate"], 12)


def nouns():
    """One real point, and more that are simulated with about the same variances."""
    trials = pd.read_csv(SHARED / "data" / "nieuwland_nouns" / "trials.csv.gz")
    random, n_points = np.random.default_rng(0), N_POINTS // 4
    y = random.normal(2 * trials.cloze.to_numpy()[:, None], 9, (len(trials), n_points))
    for name, column, sd in [("subject", 1, 2), ("subject", trials.cloze, 1), ("item", 1, 1.3)]:
        codes, levels = pd.factorize(trials[name])
        y += (random.normal(0, sd, (n_points, len(levels)))[:, codes] * np.asarray(column)).T
    y[:, 0] = trials.n400
    trials = trials[["subject", "item"]].assign(x=trials.cloze)
    return compare("334 subjects × 80 items", trials, y, ["x"], 4)


if __name__ == "__main__":
    with threadpool_limits(1):
        header = ["Design", "lmerTest", "erpflow", "Gain", "Equal fits", "Default stops short"]
        table(header, [words(), nouns()])
