"""Build the part of the data-quality section that shows the independent components."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup

from erpflow.analyses.ica.display.component_plots import class_text, sensor_layout
from erpflow.analyses.ica.records import ATTRIBUTE, SPECTRUM_DECIBELS, records_of
from erpflow.core.errors import counted, listing
from erpflow.plot import kit
from erpflow.report import quality
from erpflow.report.blocks import paragraph
from erpflow.report.markup import Block
from erpflow.report.number_format import count, in_per_cent
from erpflow.report.table import Column, table

_MOST_BYTES = 700_000  # The pictures of the components that were kept may add this to the page.
_FEWEST_SHOWN = 10


def components(steps: Mapping[str, xr.Dataset]) -> Iterator[Block]:
    """Yield a summary, a table and a gallery. Steps with the same components share them."""
    sharing: dict[frozenset[str], list[str]] = {}
    for name in sorted(steps, key=lambda name: -len(steps[name].attrs[ATTRIBUTE])):
        own = frozenset(steps[name].attrs[ATTRIBUTE])
        sharing.setdefault(next((k for k in sharing if own <= k), own), []).append(name)
    yield quality.heading("Components")
    for names in sharing.values():
        records = records_of(steps[names[0]])
        yield paragraph(f"{quality.steps_text(names)}: {_summary(records)}")
        yield _gallery(records, _MOST_BYTES // len(sharing))
        yield ica_decompositions(steps[names[0]], names[0])


def _summary(records: list[dict[str, Any]]) -> str:
    removed = [len(record["removed"]) for record in records]
    if len(records) == 1:
        return f"ICA removed {removed[0]} of {counted(len(records[0]['variance']), 'component')}."
    text = (
        f"ICA removed {np.mean(removed):.1f} components on average (SD "
        f"{np.std(removed, ddof=1):.1f}, range {min(removed)}–{max(removed)}) from each of "
        f"{len(records)} decompositions."
    )
    untouched = [record["name"] for record in records if not record["removed"]]
    return f"{text} Nothing was removed from {listing(untouched, 40)}." if untouched else text


def ica_decompositions(result: xr.Dataset, step: str) -> Block:
    """Tabulate each decomposition with the components that were removed from it."""
    records = records_of(result)
    rows = [
        {name: record[name] for name in ("key", "name", "origin", "seconds", "gross_share")}
        | {
            "n": len(record["variance"]),
            "removed": listing(
                (f"{n} ({class_text(record, n)})".removesuffix(" ()") for n in record["removed"]),
                300,
            ),
            "untouched": not record["removed"],
        }
        for record in records
    ]
    columns = [
        Column("key", "Subject"),
        Column("name", "Recording"),
        Column("n", "Components", count),
        Column("removed", "Removed", wrap=True),
        Column("seconds", "Sample (s)", "{:,.0f}".format),
        Column("gross_share", "Gross artefacts (%)", in_per_cent),
        Column("origin", "Origin"),
    ]
    caption = "The sample is the part of the data from which components were fitted or described."
    source = f"tables/{step}_ica_components.csv"
    frame = pd.DataFrame(rows, columns=[*(column.name for column in columns), "untouched"])
    return table(frame, columns, caption=caption, source=source, flag="untouched")


def _layout(record: dict[str, Any]) -> dict[str, Any] | None:
    """Return where to draw a record's channels, or None if their positions are unknown."""
    if (layout := sensor_layout(record)) is None:
        return None
    (group,) = layout["groups"].values()
    places = {axis: np.round(group[axis], 2).tolist() for axis in "xy"}
    return places | {"reach": round(group["reach"], 2), "radius": round(layout["radius"], 2)}


def _gallery(records: list[dict[str, Any]], most_bytes: int) -> Block:
    """Return the element that components.js fills with maps and spectra."""
    one_each = sum(len(record["maps"][0]) + len(record["spectra"][0]) + 40 for record in records)
    most = max(_FEWEST_SHOWN, most_bytes // one_each)
    layouts: dict[str, int] = {}
    fits = [
        {
            "name": record["name"],
            "layout": layouts.setdefault(json.dumps(_layout(record)), len(layouts)),
            "frequencies": record["frequencies"],
            "removed": record["removed"],
            "components": [
                [n, class_text(record, n), round(100 * share, 1), values, spectrum]
                for n, (share, values, spectrum) in enumerate(
                    zip(record["variance"], record["maps"], record["spectra"], strict=True), 1
                )
                if n <= most or n in record["removed"]
            ],
        }
        for record in records
    ]
    caption = (
        "Each component has its number, ICLabel's most probable class if it was labelled, and its "
        "share of the variance. Red is positive and blue negative, each map on a scale of its own; "
        f"the sign means nothing. A spectrum spans {SPECTRUM_DECIBELS} dB below its peak. Removed "
        "components have a red frame."
    )
    if any(len(record["variance"]) > most for record in records):
        caption += (
            f" To keep the page small, only the first {most} components and the removed ones are "
            "drawn. To see all, run the recipe for a few `subjects`, which reuses the fits."
        )
    content = {"fits": fits, "layouts": list(map(json.loads, layouts)), "colours": kit.DIVERGING}
    # In single quotes, the JSON's own quotes need no escape, which would make it much longer.
    text = json.dumps(content, separators=(",", ":"))
    text = text.replace("&", "\\u0026").replace("'", "\\u0027").replace("<", "\\u003c")
    template = Markup(
        "<figure class=ef-ica><ef-components data-content='{}'></ef-components>"
        "<figcaption class=ef-caption>{}</figcaption></figure>"
    )
    return Block(template.format(Markup(text), caption))
