"""Cross every test with the ways in which real studies are untidy, on simulated data.

    python -m benchmarks.awkward_designs [STUDIES] [TEST ...]

No study has an effect at the points that are judged. A cell is calibrated if its rate of false
positives is not clearly above 5%. Otherwise it must be warned of in 90% of its studies, or refused.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

from benchmarks.common import cap, dataset, smooth_noise, table
from erpflow import ErpflowError, ops

NAMES, POSITIONS = (part[::2] for part in cap(16))
N_SAMPLES, NULL_SAMPLES, RATE, RESAMPLES = 24, 12, 100.0, 99
NULL_WINDOW = [0, (NULL_SAMPLES - 1) / RATE]
DESIGNS = (
    "tidy",
    "unequal sizes",
    "unequal sizes and variances",
    "session confound",
    "missing cells",
    "skewed noise",
    "effect elsewhere",
)


def noise(random, n, design):
    """Return (n, channel, time) of unit variance. Skewed noise has a skewness of about 1.75."""
    values = smooth_noise(random, n, POSITIONS, N_SAMPLES, 1.5)
    if design == "skewed noise":
        values = np.exp(values / 2)
        values = (values - np.exp(1 / 8)) / np.sqrt(np.exp(1 / 4) * (np.exp(1 / 4) - 1))
    return values


def two_groups(random, design, sizes):
    """Return the values, groups and sessions of the units of two groups with equal means."""
    is_first = np.arange(sum(sizes)) < sizes[0]
    values = noise(random, is_first.size, design)
    values[is_first] *= 2 if design == "unequal sizes and variances" else 1
    session = np.arange(is_first.size) % 2
    if design == "session confound":  # a fifth of one group is in session 2, and most of the other
        session = (np.arange(is_first.size) % 5 == 0) == is_first
        values += 0.8 * session[:, None, None] * random.standard_normal((len(NAMES), 1))
    if design == "effect elsewhere":
        values[is_first, :4, NULL_SAMPLES + 4 :] += 3
    return values, is_first, session + 1


def response():
    """Return what all observations share: two maps that follow each other."""
    maps = np.array([POSITIONS[:, 1], POSITIONS[:, 0]]) / 0.04
    return maps[np.arange(N_SAMPLES) // 6 % 2].T


def sizes_for(design, equal, unequal):
    return unequal if design.startswith("unequal") or design == "skewed noise" else equal


def trials(random, design):
    """One subject's trials in two conditions. In `missing cells`, one session lacks a condition."""
    values, is_first, session = two_groups(random, design, sizes_for(design, (60, 60), (30, 90)))
    if design == "missing cells":
        session = np.where(is_first, 1, session)
        values += 0.8 * (session == 2)[:, None, None] * random.standard_normal((len(NAMES), 1))
    order = np.lexsort((random.random(session.size), session))
    labels = {"condition": np.where(is_first, "a", "b")[order], "session": session[order]}
    return dataset(values[order] + response(), NAMES, POSITIONS, RATE, subject="s", **labels)


def subjects(random, design):
    """Two groups' averages in three conditions, of which the last varies more than the others."""
    sizes = sizes_for(design, (20, 20), (10, 30))
    own, is_first, session = two_groups(random, design, sizes)
    spread = np.where(is_first & (design == "unequal sizes and variances"), 2, 1)
    within = noise(random, 3 * len(own), design).reshape(len(own), 3, *own.shape[1:])
    values = own[:, None] + within * np.outer(spread, [0.5, 0.5, 1.5])[:, :, None, None]
    if design == "effect elsewhere":
        values[:, 0, :4, NULL_SAMPLES + 4 :] += 3
    labels = {
        "subject": np.repeat(np.arange(len(own)), 3),
        "condition": np.tile(list("abc"), len(own)),
        "group": np.repeat(np.where(is_first, "pat", "ctl"), 3),
        "session": np.repeat(session, 3),
        "age": np.repeat(random.normal(40, 10, len(own)), 3),
    }
    data = dataset(
        values.reshape(-1, *own.shape[1:]) + response(), NAMES, POSITIONS, RATE, **labels
    )
    data["n_trials"] = ("observation", np.full(data.sizes["observation"], 40))
    if design == "missing cells":
        lacking = 3 * random.choice(len(own), 6, replace=False) + [0, 0, 1, 1, 2, 2]
        data = data.drop_isel(observation=lacking)
    return data


def in_one_condition(data):
    return data.isel(observation=data["condition"].values == "a")


def corrected(test, seed, effect=None):
    """Return whether tmax, FDR and clusters err, and the result. Only tmax is judged beside an effect."""
    methods = ["tmax", "fdr_bh", "cluster"]
    result = ops.correct(test, methods=methods, resamples=RESAMPLES, seed=seed, neighbours="none")
    marks = result["significant"].sel({"effect": effect} if effect else {})
    beside = marks.isel(time=slice(NULL_SAMPLES)).any(["channel", "time"]).values
    return (beside, marks.any(["channel", "time"]).values), result


def overall(result, *names):
    """The same for tests that give one p each for the whole window."""
    errors = np.array([float(result[name].min()) <= 0.05 for name in names])
    return (errors, errors), result


def of_samples(result):
    marks = result["significant"].values
    return ([marks[:NULL_SAMPLES].any()], [marks.any()]), result


def window_anova(data, seed):
    measured = ops.measure(data, window=NULL_WINDOW, channels=NAMES[0])
    return overall(ops.anova(measured, within="condition").compute(), "p")


def classified(data, seed):
    options = {"cutoff": 20, "points_per_scale": 3, "validate": 3, "resamples": 19, "seed": seed}
    result = ops.tcwt(data, contrast="a - b", window=NULL_WINDOW, channels=NAMES[:3], **options)
    return overall(result, "randomisation_p", "tmax_p", "hotelling_p", "error_p")


def segmented(data, seed):
    options = {"states": 2, "restarts": 1, "resamples": 19, "smoothing": False, "seed": seed}
    result = ops.microstates(in_one_condition(data), window=NULL_WINDOW, **GROUPS, **options)
    return overall(result, "measure_p_overall")


GROUPS = {"contrast": "pat - ctl", "by": "group"}
MIXED = {"within": "condition", "between": "group"}


def pointwise(name, prepare=lambda data: data, effect=None, **options):
    return lambda data, seed: corrected(getattr(ops, name)(prepare(data), **options), seed, effect)


def weighted(method):
    return pointwise("glm", formula="condition", test="a - b", method=method)


# fmt: off
TESTS = {
    "ttest, paired": (subjects, pointwise("ttest", contrast="a - b")),
    "ttest, groups": (subjects, pointwise("ttest", in_one_condition, **GROUPS)),
    "ttest, Welch": (subjects, pointwise("ttest", in_one_condition, welch=True, **GROUPS)),
    "ttest, trimmed": (subjects, pointwise("ttest", in_one_condition, trim=0.2, **GROUPS)),
    "anova, group": (subjects, pointwise("anova", effect="group", **MIXED)),
    "anova, interaction": (subjects, pointwise("anova", effect="group:condition", **MIXED)),
    "measure, then anova": (subjects, window_anova),
    "regress": (subjects, pointwise("regress", in_one_condition, formula="group*age", test="group")),
    "rft, groups": (subjects, lambda d, _: of_samples(ops.rft(in_one_condition(d), **GROUPS))),
    "tanova, groups": (subjects, pointwise("tanova", in_one_condition, resamples=RESAMPLES, **GROUPS)),
    "microstates, groups": (subjects, segmented),
    "ttest, trials": (trials, pointwise("ttest", contrast="a - b")),
    "glm, OLS": (trials, weighted("ols")),
    "glm, WLS": (trials, weighted("wls")),
    "glm, IRLS": (trials, weighted("irls")),
    "rft, trials": (trials, lambda d, _: of_samples(ops.rft(d, contrast="a - b"))),
    "rft, Welch": (trials, lambda d, _: of_samples(ops.rft(d, contrast="a - b", welch=True))),
    "tanova, trials": (trials, pointwise("tanova", contrast="a - b", resamples=RESAMPLES)),
    "tcwt": (trials, classified),
}
# fmt: on


def cell(name, design, studies):
    """Return the highest error rate of the test's corrections, the share of warnings, and a verdict."""
    make, test = TESTS[name]
    errors, warned = [], []
    for seed in range(studies):
        random = np.random.default_rng([DESIGNS.index(design), seed])
        try:
            (beside, anywhere), result = test(make(random, design), seed)
        except ErpflowError:
            return "refused"
        errors.append(beside[:1] if design == "effect elsewhere" else anywhere)
        warned.append(bool(result.attrs.get("doubts")))
        if len(warned) == 30 and all(warned):  # more studies would not change the verdict
            break
    worst, n = int(np.sum(errors, axis=0).max()), len(errors)
    is_calibrated = stats.binom.sf(worst - 1, n, 0.05) > 0.005
    is_sound = is_calibrated or np.mean(warned) >= 0.9
    return f"{100 * worst / n:.0f} / {100 * np.mean(warned):.0f}{'' if is_sound else ' (!)'}"


def row(name, studies):
    return [name, *(cell(name, design, studies) for design in DESIGNS)]


if __name__ == "__main__":
    n_studies, chosen = int((sys.argv[1:] or [200])[0]), sys.argv[2:] or list(TESTS)
    with ProcessPoolExecutor(2) as pool:
        rows = pool.map(row, chosen, [n_studies] * len(chosen))
        table(["False positives (%) / warned (%)", *DESIGNS], rows)
