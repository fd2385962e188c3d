"""Build the tables of a calibration: the false-positive rate and the power of each finding."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.engine.tables.reading import labels

POWER = [
    "family", "method", "effect_size", "unit", "sample_size", "sampled",
    "power", "lower", "upper", "studies",
]  # fmt: skip
_PARTS = ("lower", "upper", "studies")


def rates_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the share of null studies with any false positive, with one row per finding.

    `against_alpha` says whether the 95% interval lies "above" or "below" alpha, or includes it
    ("about").
    """
    frame = pd.DataFrame(
        {name: labels(result, f"finding_{name}") for name in ("family", "method")}
        | {name: result[name].values for name in ("alpha", "rate")}
        | {name: result[f"rate_{name}"].values for name in _PARTS}
    )
    sides = [
        frame["studies"] == 0,
        frame["lower"] > frame["alpha"],
        frame["upper"] < frame["alpha"],
    ]
    return frame.assign(against_alpha=np.select(sides, ["", "above", "below"], "about"))


def power_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the power, with one row per finding, effect size and sample size.

    The table is empty if no effect was planted.
    """
    if "power" not in result:
        return pd.DataFrame(columns=POWER)
    sizes = dict(result["power"].transpose("finding", "effect_size", "sample_size").sizes)
    stored = {name: f"finding_{name}" for name in ("family", "method")}
    stored |= {name: name for name in ("effect_size", "sample_size", "power")}
    stored |= {name: f"power_{name}" for name in _PARTS}
    frame = pd.DataFrame(
        {
            column: result[name].variable.set_dims(sizes).values.ravel().tolist()
            for column, name in stored.items()
        }
    )
    return frame.assign(unit=result.attrs["effect_unit"], sampled=result.attrs["sampled"])[POWER]
