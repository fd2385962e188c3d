"""Simulated trials and subjects for linear models."""

import numpy as np
import pandas as pd

from tests.support import dataset


def frame(data):
    labels = {
        name: data[name].values for name in data.coords if data[name].dims == ("observation",)
    }
    return pd.DataFrame(labels | {"y": data.signal.values[:, 0, 0]})


def trials(random, n=60, n_subjects=1, shape=(3, 8)):
    total = n * n_subjects
    labels = {
        "subject": np.repeat(np.arange(n_subjects), n),
        "condition": list("abc"),
        "rt": random.normal(5, 1, total),
    }
    return dataset(
        random.standard_normal((total, *shape)), side=random.choice(["l", "r"], total), **labels
    )


def mixed(random, sizes=(6, 9), shape=(3, 8)):
    """Groups, by two factors within subjects of 3 and 2 levels."""
    n = sum(sizes)
    signal = random.standard_normal((n, 6, *shape)) + random.standard_normal((n, 1, *shape))
    return dataset(
        signal.reshape(-1, *shape),
        subject=np.repeat(range(n), 6),
        group=np.repeat(np.repeat(list("xyz")[: len(sizes)], sizes), 6),
        age=np.repeat(random.normal(30, 5, n), 6),
        a=np.repeat(["a1", "a2", "a3"], 2),
        b=["b1", "b2"],
    )
