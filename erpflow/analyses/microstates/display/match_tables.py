"""Build the report's tables of the correlations between maps, and of the criteria's choices."""

import pandas as pd
import xarray as xr

from erpflow.analyses.microstates.criteria import CRITERIA, best_candidate
from erpflow.analyses.microstates.map_tables import correlations_table
from erpflow.analyses.microstates.naming import TOO_ALIKE
from erpflow.report.markup import Block
from erpflow.report.number_format import capitalised, count
from erpflow.report.table import Column, table

_MOST_PAIRS = 36


def microstate_correlations(result: xr.Dataset, step: str) -> Block:
    """Return the table of the spatial correlations between the maps, with the most alike first."""
    frame, ignored = correlations_table(result), result.attrs["polarity"] == "ignore"
    size = frame["correlation"].abs() if ignored else frame["correlation"]
    frame = frame.assign(size=size, alike=size > TOO_ALIKE).sort_values("size", ascending=False)
    columns = [
        *([Column("subject", "Subject")] if "subject" in frame else []),
        Column("state", "State"),
        Column("other_state", "Other state"),
        Column("correlation", "Correlation", lambda r: f"{r:.2f}".replace("-", "−")),
    ]
    caption = (
        f"The spatial correlation of each pair of maps. Rows are shaded above {TOO_ALIKE:g}, where "
        "two maps may be one state that was split."
    )
    if ignored:
        caption += " Polarity is ignored, so the sign does not matter."
    source = f"tables/{step}_map_correlations.csv"
    return table(frame, columns, caption=caption, source=source, most=_MOST_PAIRS, flag="alike")


def microstate_choices(result: xr.Dataset, step: str) -> Block:
    """Return the table of the number of states that each criterion would choose."""
    tried, rows = result["candidate"].values, []
    for name, criterion in CRITERIA.items():
        if name in result:
            values = result[name].transpose(..., "candidate").values.reshape(-1, tried.size)
            if (best := best_candidate(name, values)) is not None:
                used = name == result.attrs.get("criterion", "mcv")
                rows.append((capitalised(criterion.words), name, criterion.best, tried[best], used))
    columns = [
        Column("words", "Criterion"),
        Column("name", "In a recipe"),
        Column("best", "Best value"),
        Column("states", "States", count),
    ]
    caption = (
        "The number of states that each criterion prefers. The shaded one was used. If they "
        "disagree, the data does not settle the number."
    )
    frame = pd.DataFrame(rows, columns=["words", "name", "best", "states", "used"])
    return table(frame, columns, caption=caption, source=f"tables/{step}_criteria.csv", flag="used")
