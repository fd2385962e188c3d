"""List the criteria for the number of microstates, and choose a number by one of them."""

from typing import Literal, NamedTuple

import numpy as np

from erpflow.core.errors import ErpflowError

CriterionName = Literal[
    "mcv", "krzanowski_lai", "silhouette", "calinski_harabasz", "davies_bouldin", "dunn"
]


class Criterion(NamedTuple):
    """This describes a criterion for the number of states."""

    words: str
    """This names the criterion in a sentence."""
    best: Literal["smallest", "largest"]
    """This says which value wins."""
    fewest: int = 2
    """This is the smallest number of states for which it is defined."""

    @property
    def winner(self) -> str:
        """Return words such as "the largest silhouette"."""
        return f"the {self.best} {self.words}"


CRITERIA = {
    "mcv": Criterion("modified cross-validation criterion", "smallest", 1),
    "krzanowski_lai": Criterion("Krzanowski–Lai index", "largest"),
    "silhouette": Criterion("silhouette", "largest"),
    "calinski_harabasz": Criterion("Caliński–Harabasz index", "largest"),
    "davies_bouldin": Criterion("Davies–Bouldin index", "smallest"),
    "dunn": Criterion("Dunn index", "largest"),
}
CLUSTER_CRITERIA = [name for name in CRITERIA if name != "mcv"]


def judged_counts(name: str, counts: range) -> range:
    """Return those of the numbers of states for which the criterion is defined."""
    if name == "krzanowski_lai":
        return counts[1:-1]
    return range(max(counts.start, CRITERIA[name].fewest), counts.stop)


def check_criterion(name: str, counts: range) -> None:
    """Refuse a criterion that has fewer than two numbers of states to choose from."""
    if name != "mcv" and len(judged_counts(name, counts)) < 2:
        limit = "the ends of the range" if name == "krzanowski_lai" else "one state"
        cause = f"It cannot judge {limit}."
        if len(counts) == 1:
            cause = f"`states`, or else the template, fixes the number at {counts[0]}."
        raise ErpflowError(
            f"the {CRITERIA[name].words} has no choice of numbers here. {cause}",
            "Give `states` a wider range, such as [2, 8], or remove `criterion`.",
            "criterion",
        )


def over_subjects(name: str, values: np.ndarray) -> np.ndarray:
    """Average a variable (subject, candidate) over subjects: geometrically, if it is a ratio."""
    if len(values) == 1 or name in ("silhouette", "candidate_r2"):
        return values.mean(axis=0)
    return np.exp(np.log(np.maximum(values, 1e-300)).mean(axis=0))


def best_candidate(name: str, values: np.ndarray) -> int | None:
    """Return the index of the best of a criterion's values (subject, candidate), if it has any."""
    mean = over_subjects(name, values)
    if np.isnan(mean).all():
        return None
    return int(np.nanargmin(mean) if CRITERIA[name].best == "smallest" else np.nanargmax(mean))
