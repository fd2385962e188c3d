"""Build the tables of a sweep: its variants, its choices, and the share of variants per point."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import AXES
from erpflow.core.holds import holds, is_measure
from erpflow.core.kinds import Table
from erpflow.engine.tables.measures import in_milliseconds
from erpflow.engine.tables.reading import labels, milliseconds, plane, point_columns

SETTING = "setting: "
"""The name of each parameter's column begins with this prefix."""

SHARES = ["channel", "time_ms", "share", "n_covering"]


def finding_coords(keys: Collection[tuple[str, str]]) -> dict[str, Any]:
    """Return the stored labels of the dimension `finding`, from each one's family and method."""
    return {
        "finding_family": ("finding", np.array([family for family, _ in keys], dtype=object)),
        "finding_method": ("finding", np.array([method for _, method in keys], dtype=object)),
    }


def findings(result: xr.Dataset) -> list[xr.Dataset]:
    """Split the result of a sweep or a calibration into one dataset per finding."""
    return [result.isel(finding=place) for place in range(result.sizes["finding"])]


def by_finding(build: Table) -> Table:
    """Turn a function that builds the table of one finding into one that covers all findings.

    The joined table begins with the columns `family` and `method`.
    """

    def joined(result: xr.Dataset) -> pd.DataFrame:
        """Build the table of each finding, and join them."""
        frames = [
            build(one).assign(**{n: one[f"finding_{n}"].item() for n in ("family", "method")})
            for one in findings(result)
        ]
        frame = pd.concat([each for each in frames if len(each)] or frames[:1], ignore_index=True)
        return frame[[*frame.columns[-2:], *frame.columns[:-2]]]

    return joined


def has_one_point(finding: xr.Dataset) -> bool:
    """Return whether each variant tests a single point, so that no anchor had to be picked."""
    tested = int(finding["smallest_p"][~_is_small(finding)].count())
    return "n_covering" in finding and 0 < int(finding["n_covering"].sum()) <= tested


def _is_timeless(finding: xr.Dataset) -> bool:
    return is_measure(finding) or holds(finding) == "spectrum"


def anchor_along(finding: xr.Dataset) -> dict[str, float]:
    """Return the name of the extra axis with the anchor's value of it, or nothing without one."""
    values = {n: float(finding[f"anchor_{n}"]) for n in AXES if f"anchor_{n}" in finding.coords}
    return {name: value for name, value in values.items() if not np.isnan(value)}


def _is_small(finding: xr.Dataset) -> np.ndarray:
    return _stored(finding, "small_sample", False).astype(bool)


def _stored(finding: xr.Dataset, name: str, default: Any) -> np.ndarray:
    """Return one value per variant. Results of earlier releases lack some variables."""
    return finding[name].values if name in finding else np.full(finding.sizes["variant"], default)


def variants_table(finding: xr.Dataset) -> pd.DataFrame:
    """Return one row per variant, with its settings, its smallest p and its estimate.

    `significant` is missing if the variant failed, its test could not run, or it does not have this
    finding. `tallied` is false for these, for a variant with a much smaller sample, and for one
    that is the same analysis as another, whose number is in `same_as`.
    """
    finding = in_milliseconds(finding)
    settings = finding["setting"].transpose("parameter", "variant").values.astype(object)
    names = [SETTING + name for name in labels(finding, "parameter")]
    p, estimate, half_interval = (
        finding[n].values for n in ("smallest_p", "estimate", "estimate_ci")
    )
    anchor, one_point = str(finding["anchor_channel"].item()), has_one_point(finding)
    units = dict(zip(labels(finding, "channel"), labels(finding, "unit"), strict=True))
    numbers = finding["variant"].values
    same_as = finding["same_as"].values if "same_as" in finding else numbers
    has_time = not (one_point or _is_timeless(finding))
    return pd.DataFrame(
        {
            "variant": numbers,
            **dict(zip(names, settings, strict=True)),
            "is_main": finding["is_main"].values.astype(bool),
            "failure": labels(finding, "failure"),
            "smallest_p": p,
            "alpha": finding["alpha"].values,
            "significant": pd.Series(finding["evidence"].values, dtype="boolean").mask(np.isnan(p)),
            "n_significant": finding["n_significant"].values,
            "anchor_channel": "" if one_point else anchor,
            "anchor_ms": float(milliseconds(finding["anchor_time"])) if has_time else np.nan,
            **{
                f"anchor_{AXES[name].column()}": float(AXES[name].shown(value))
                for name, value in anchor_along(finding).items()
            },
            "estimate": estimate,
            "lower": estimate - half_interval,
            "upper": estimate + half_interval,
            "unit": units.get(anchor, ""),
            "statistic": finding["statistic"].values,
            "n": _stored(finding, "n", np.nan),
            "n_subjects": _stored(finding, "n_subjects", np.nan),
            "n_trials": _stored(finding, "n_trials", np.nan),
            "small_sample": _is_small(finding),
            "tallied": ~np.isnan(p) & ~_is_small(finding) & (same_as == numbers),
            "warnings": [str(text).replace("\n", " ") for text in _stored(finding, "warning", "")],
            "same_as": same_as,
        }
    )


def choices_table(finding: xr.Dataset) -> pd.DataFrame:
    """Return one row per value of each parameter, which summarises the variants with that value.

    Variants with a much smaller sample are counted only in `n_variants` and `n_small_sample`.
    Identical variants count once for each value.
    """
    variants, rows = variants_table(finding), []
    for name in labels(finding, "parameter"):
        for value, some in variants.groupby(SETTING + name, sort=False):
            usable = some["smallest_p"].notna() & ~some["small_sample"]
            tallied = some[usable].drop_duplicates("same_as")
            tested, found = len(tallied), int(tallied["significant"].sum())
            estimates = tallied["estimate"].dropna()
            rows.append(
                {
                    "parameter": name,
                    "value": value,
                    "n_variants": len(some),
                    "n_tested": tested,
                    "n_significant": found,
                    "share": found / tested if tested else np.nan,
                    "median_estimate": estimates.median() if len(estimates) else np.nan,
                    "unit": some["unit"].iloc[0],
                    "n_small_sample": int(some["small_sample"].sum()),
                    "n_with_warnings": int((some["warnings"] != "").sum()),
                    "smallest_n": some["n"].min(),
                    "largest_n": some["n"].max(),
                }
            )
    return pd.DataFrame(rows)


def shares_table(finding: xr.Dataset) -> pd.DataFrame:
    """Return the share of variants that are significant, with one row per tested point.

    For a measure or a spectrum, the time is missing.
    """
    if "share" not in finding:
        return pd.DataFrame(columns=SHARES)
    covering = plane(finding["n_covering"])
    tested = covering > 0
    columns: dict[str, Any] = point_columns(finding, tested)
    columns |= {"time_ms": np.nan} if _is_timeless(finding) else {}
    columns |= {"share": plane(finding["share"])[tested], "n_covering": covering[tested]}
    return pd.DataFrame(columns)
