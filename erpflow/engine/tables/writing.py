"""Write the tables of each stored step as CSV files."""

from collections.abc import Hashable
from pathlib import Path

import pandas as pd
import xarray as xr

from erpflow.core.kinds import Table, tables_of
from erpflow.core.stored_names import safe_names
from erpflow.engine.tables.accounting import accounting_table, has_accounts
from erpflow.engine.tables.quality import (
    channel_quality_table,
    channels_table,
    exclusions_table,
    flags_table,
)
from erpflow.engine.tables.reading import load_step
from erpflow.ops.quality.stored import VALUES

# A spreadsheet evaluates a cell that begins with one of these.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def table_builders(result: xr.Dataset) -> dict[str, Table]:
    """Return the function that makes each table of a stored step, by the table's name."""
    builders = tables_of(result)
    if has_accounts(result):
        builders["accounting"] = accounting_table
    if len(result.attrs.get("channel_log", ())):
        builders["channels"] = channels_table
    if "flag_row" in result.dims:
        builders["artefacts"] = flags_table
    if "exclusion_row" in result.dims:
        builders["exclusions"] = exclusions_table
    if VALUES in result:
        builders["quality"] = channel_quality_table
    return builders


def write_step_tables(tree: xr.DataTree, step: str, folder: Path, taken: list[str]) -> list[Path]:
    """Write one step's tables into `folder` as `<step>_<table>.csv`, and return their paths.

    Other steps have the stems in `taken`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    written: list[Path] = []
    result = load_step(tree, step)
    for name, build in table_builders(result).items():
        stem = f"{step}_{name}"
        stem = safe_names([*taken, *(path.stem for path in written), stem], 120).get(stem, stem)
        path = folder / f"{stem}.csv"
        # Without the byte-order mark, Excel shows µV as two wrong letters.
        _escape_formulas(build(result)).to_csv(
            path, index=False, encoding="utf-8-sig", float_format="%.8g"
        )
        written.append(path)
    return written


def _escape_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before the labels that a spreadsheet would take for formulas."""

    def guard(value: Hashable) -> Hashable:
        is_formula = isinstance(value, str) and value.startswith(FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    guarded = table.copy()
    for name in table:
        if not pd.api.types.is_numeric_dtype(table[name]):
            guarded[name] = table[name].map(guard)
    return guarded.rename(columns=guard)  # A column may be named after a user's label.
