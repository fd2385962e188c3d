"""Read the labels that a formula names as factors and covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError
from erpflow.core.names import natural_order

Keep = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Predictor:
    """A predictor is one variable of a model: a factor or a covariate."""

    label: str
    """This is the label that it was read from."""
    function: str
    """This is "center", "scale" or "log" for a covariate that is transformed, or else empty."""
    levels: list[str]
    """These are the levels of a factor. A covariate has none."""
    values: np.ndarray
    """This holds each observation's number, or the number of its level. NaN marks a lack of one."""
    blank: np.ndarray
    """This mask marks the observations whose label is empty."""

    @property
    def name(self) -> str:
        """Return the name that results give it, such as "condition" or "scale(rt)"."""
        return f"{self.function}({self.label})" if self.function else self.label

    @property
    def is_centred(self) -> bool:
        """Return whether this is a covariate whose mean is removed."""
        return self.function in ("center", "scale")

    def numbers(self, rows: np.ndarray, keep: Keep) -> np.ndarray:
        """Return a covariate's values in these rows, centred and scaled over the rows in `keep`.

        Only rejected observations may lack a value. They are given the mean.
        """
        values = self.values[rows]
        known = values[keep][np.isfinite(values[keep])]
        mean = known.mean() if known.size else 0.0
        values = np.where(np.isfinite(values), values, mean)
        spread = known.std(ddof=1) if self.function == "scale" and known.size > 1 else 1.0
        return (values - mean) / (spread or 1) if self.is_centred else values

    def present(self, rows: np.ndarray, keep: Keep) -> np.ndarray:
        """Return a mask (level,) of a factor's levels that the kept rows have."""
        return np.isin(np.arange(len(self.levels)), self.values[rows][keep])


def read_predictor(function: str, label: str, column: pd.Series) -> Predictor:
    """Return the predictor for one label. Text makes a factor, and numbers make a covariate."""
    texts = as_text(column)
    blank, numbers = texts == "", pd.to_numeric(texts, errors="coerce").astype(float)
    is_text = column.dtype.kind not in "iuf" or label == "condition"
    if function == "C" or (is_text and not function):
        levels = sorted(set(texts[~blank]), key=natural_order)
        if not function and len(levels) > 5 and 0.5 < np.isfinite(numbers[~blank]).mean() < 1:
            word = texts[np.isnan(numbers) & ~blank][0]
            raise ErpflowError(
                f"{label} holds {word!r} among numbers.", f"Correct it, or write C({label})."
            )
        codes = np.where(blank, np.nan, pd.Index(levels).get_indexer(texts))
        return Predictor(label, "", levels, codes, blank)
    if function == "log":
        numbers = np.log(np.where(numbers > 0, numbers, np.nan))
    return Predictor(label, function, [], np.where(np.isfinite(numbers), numbers, np.nan), blank)
