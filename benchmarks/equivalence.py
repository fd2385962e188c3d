"""Measure the error rates of equivalence tests and follow-up comparisons, and the coverage of d.

Run `python -m benchmarks.equivalence`. Each channel of a simulated measure is one study.
"""

import warnings

import numpy as np
import xarray as xr

from erpflow import ops

DESIGNS = {
    "one sample of 12": ([12], [1], {}),
    "paired, 20": ([20], [1], {"contrast": "a - b"}),
    "groups of 10 and 25": ([10, 25], [1, 1], {"contrast": "a - b"}),
    "Welch, the 10 vary more": ([10, 25], [2, 1], {"contrast": "a - b", "welch": True}),
    "Welch, the 25 vary more": ([10, 25], [1, 2], {"contrast": "a - b", "welch": True}),
    "two blocks": ([10, 24], [1, 1], {"contrast": "a - b", "blocks": "site"}),
    "trimmed, 20": ([20], [1], {"trim": 0.2}),
}


def scores(values, unit="µV", **labels):
    """A measure of shape (observation, study). By default each observation is a subject."""
    n, n_studies = values.shape
    labels = {"subject": np.arange(n), "condition": "a"} | labels
    coords = {name: ("observation", np.resize(each, n)) for name, each in labels.items()}
    coords |= {"channel": [f"E{i}" for i in range(n_studies)], "time": [0.4]}
    coords["unit"] = ("channel", np.full(n_studies, unit, dtype=object))
    signal = {"signal": (("observation", "channel", "time"), values[:, :, None])}
    return xr.Dataset(signal, coords, {"holds": "measure", "measure": "mean amplitude"})


def simulate(random, design, effect, n_studies, times=1, **options):
    """Test studies whose contrast is `effect`, with `times` as many subjects as the design has."""
    sizes, spreads, own = DESIGNS[design]
    samples = [
        random.normal(0, sd, (times * n, n_studies)) for n, sd in zip(sizes, spreads, strict=True)
    ]
    samples[0] += effect
    labels = {}
    if design.startswith("paired"):
        person = random.normal(0, 3, samples[0].shape)
        samples, labels = [samples[0] + person, person], {"subject": np.arange(len(person))}
    values = np.concatenate(samples)
    if "blocks" in own:
        labels["site"] = np.arange(len(values)) % 3 == 0
        values += 5 * labels["site"][:, None]
    conditions = np.repeat(["a", "b"][: len(samples)], [len(each) for each in samples])
    return ops.ttest(scores(values, condition=conditions, **labels), **own, **options)


def equivalence_rate(random, design, effect, n_studies, bounds=("-2 uV", "3 uV"), times=1):
    result = simulate(random, design, effect, n_studies, times, equivalence=bounds)
    return float((result["p"] <= 0.05).mean())


def coverage(random, design, d, n_studies):
    result = simulate(
        random, design, d * np.sqrt(np.mean(np.square(DESIGNS[design][1]))), n_studies
    )
    return float(((result["cohen_d_lower"] < d) & (d < result["cohen_d_upper"])).mean())


def follow_up_rates(random, effect, n_studies):
    """Return the family-wise error and the power of simple effects, with an effect in one cell.

    There are groups of 8 and 16, and three conditions without sphericity.
    """
    group = np.repeat(["x", "y"], [24, 48])
    values = random.normal(size=(72, n_studies)) * np.resize([1, 1, 3], 72)[:, None]
    values[group == "x"] *= 2
    values[:24:3] += effect
    data = scores(values, subject=np.arange(72) // 3, condition=list("abc"), group=group)
    result = ops.anova(data, within="condition", between="group", follow_up="condition by group")
    found = result["follow_up_p_holm"].values <= 0.05
    is_null = np.arange(6) >= (2 if effect else 0)
    return float(found[is_null].any(axis=0).mean()), float(found[0].mean())


def main(n=4000):
    warnings.simplefilter("ignore")
    random = np.random.default_rng(0)
    print(f"{n} studies each. TOST at the lower bound, at the upper, and outside; its power within")
    print("±0.75 µV with 1, 2 and 4 times the subjects; the coverage of d = 0, 0.8 and 2.")
    for design in DESIGNS:
        rates = [equivalence_rate(random, design, effect, n) for effect in (-2, 3, 3.5)]
        rates += [equivalence_rate(random, design, 0, n, "0.75 uV", times) for times in (1, 2, 4)]
        if not design.startswith("trimmed"):
            rates += [coverage(random, design, d, n) for d in (0, 0.8, 2)]
        print(f"{design:<26}", *(f"{100 * rate:5.1f}" for rate in rates))
    for effect in (0, 3, 6):
        error, power = follow_up_rates(random, effect, n)
        print(f"Follow-up, effect {effect}: family-wise error {error:.1%}, power {power:.1%}")


if __name__ == "__main__":
    main()
