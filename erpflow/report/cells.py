"""Put a result's table of trials per subject and cell into the terms of its design."""

import pandas as pd
import xarray as xr

from erpflow.core.holds import site_label
from erpflow.engine.tables import labels
from erpflow.ops.history_text import lacking_text


def of_own_group(cells: pd.DataFrame) -> pd.Series:
    """Mark the rows whose cell some subject has together with a cell of the row's subject."""
    filled = cells[cells["used"] | (cells["kept"] + cells["dropped"] > 0)]
    has = {subject: set(own) for subject, own in filled.groupby("subject")["condition"]}
    designs = {frozenset(own) for own in has.values()}
    shared = {s: own.union(*(d for d in designs if d & own)) for s, own in has.items()}
    rows = zip(cells["subject"], cells["condition"], strict=True)
    return pd.Series([s not in shared or c in shared[s] for s, c in rows], cells.index, bool)


def describe_lack(result: xr.Dataset, own: pd.DataFrame, empty: pd.Series) -> str:
    """Name the `empty` ones of a subject's cells by their factors, or return "" if they have none."""
    factors, levels = _factors(result), [name.split("/") for name in own["condition"]]
    if len(factors) < 2 or any(len(level) != len(factors) for level in levels):
        return ""
    return lacking_text(factors, levels, empty)


def without_sites(result: xr.Dataset, cells: pd.DataFrame) -> pd.DataFrame:
    """Return one row for all the regions or electrodes of a cell, as these share their trials."""
    site, factors = result.attrs.get("site_label"), _factors(result)
    names = list(cells["condition"])
    if site in factors and all(name.count("/") == len(factors) - 1 for name in names):
        place = factors.index(site)
        parts = (name.split("/") for name in names)
        names = ["/".join(own[:place] + own[place + 1 :]) or "all" for own in parts]
    elif site and site_label(result):
        ends = [f"/{name}" for name in dict.fromkeys(labels(result, site))]
        names = [next((n.removesuffix(e) for e in ends if n.endswith(e)), n) for n in names]
    else:
        return cells
    return cells.assign(condition=names).drop_duplicates(["subject", "condition"])


def _factors(result: xr.Dataset) -> list[str]:
    return str(result.attrs.get("by", "")).split(" × ")
