"""Write the tidy table of a `measure`."""

from pathlib import Path

import xarray as xr

from erpflow.engine.exports.csv_text import write_csv
from erpflow.engine.tables.measures import values_table


def write_measures(data: xr.Dataset, path: Path) -> None:
    """Write a table with one row per observation and channel."""
    write_csv(path, dict(values_table(data)))
