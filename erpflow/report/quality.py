"""Build the data-quality section: lost trials, outliers, changed channels and neighbour graphs."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import is_brain
from erpflow.core.errors import counted, listing
from erpflow.core.holds import holds
from erpflow.core.kinds import all_details, details_of, is_review
from erpflow.core.sensors import delaunay_neighbours
from erpflow.engine.tables import labels
from erpflow.engine.tables.accounting import (
    accounting_table,
    has_accounts,
)
from erpflow.engine.tables.quality import CHANNELS, channels_table, trials_table
from erpflow.ops.inference.result import counts_coefficients, tests_a_formula
from erpflow.ops.quality.wording import is_outlier_warning
from erpflow.report import figures
from erpflow.report.accounts import HEAVY_LOSS, account_blocks
from erpflow.report.blocks import paragraph
from erpflow.report.extents import axis_plural
from erpflow.report.figures.figure import Parts
from erpflow.report.markup import Block, block
from erpflow.report.number_format import count, in_per_cent, percent
from erpflow.report.results import Results
from erpflow.report.summary import trial_counts, trial_totals
from erpflow.report.table import Column, table

_NOT_KEPT = "A {} keeps no {}; see the report of the recipe's own run."
_NAMING = ("renamed", "retyped")


def heading(text: str) -> Block:
    """Return a heading within the data-quality section."""
    return block("heading", text=text, anchor=_anchor(text), level=3)


def _anchor(text: str) -> str:
    return "data-quality." + re.sub(r"\W+", "-", text.casefold())


def outlier_warnings_of(result: xr.Dataset) -> list[str]:
    """Return a step's warnings about outlying channels and subjects."""
    return list(filter(is_outlier_warning, result.attrs.get("warnings", ())))


def warning_links(results: Results) -> dict[str, str]:
    """Return, for each warning about outliers, the anchor of the map that shows their waveforms."""
    return {
        text: _anchor(f"Noise and size in {step}")
        for step in results.names
        for text in outlier_warnings_of(results[step])
    }


def trials(results: Results) -> Iterator[Block]:
    """Yield the trial counts. Steps whose counts an earlier step already has share its tables."""
    accounts: dict[str, list[str]] = {}
    for step in results.names:
        if has_accounts(results[step]):
            accounts.setdefault(accounting_table(results[step]).to_csv(), []).append(step)
    for steps in accounts.values():
        yield from account_blocks(results[steps[0]], steps, steps_text(steps))

    # Results of the first release, and data that was not read by erpflow, have only these counts.
    shown: dict[str, set[tuple]] = {}
    sharing: dict[str, list[str]] = {}
    for step in results.names:
        rows = set(trials_table(results[step]).itertuples(index=False, name=None))
        if rows and not has_accounts(results[step]):
            first = next((name for name, others in shown.items() if rows <= others), step)
            shown.setdefault(first, rows)
            sharing.setdefault(first, []).append(step)
    if _only_reviews(results):
        yield paragraph(_NOT_KEPT.format(results.kind(results.names[0]), "trial counts"))
    elif not sharing and not accounts:
        yield paragraph("No step has trials to count.")
    for first, steps in sharing.items():
        cells = trial_counts(results[first])
        cells["share"] = cells["dropped"] / (cells["kept"] + cells["dropped"])
        cells["heavy"] = (cells["share"] > HEAVY_LOSS) | ~cells["used"]
        by = (
            "cell"
            if tests_a_formula(results[first])
            else results[first].attrs.get("by", "condition")
        )
        label = Column("condition", str(by).capitalize())
        if counts_coefficients(results[first]):
            label = Column("condition", "Coefficient")
        yield paragraph(f"{steps_text(steps)}: {_describe_totals(results[first], cells)}")
        if cells["heavy"].any():
            yield _heavy_loss_alert(cells[cells["heavy"]])
        if cells["subject"].nunique() > 1:
            yield _by_condition(cells, label)
        yield _by_subject(cells, label, first)


def _only_reviews(results: Results) -> bool:
    return all(is_review(results[step]) for step in results.names)


def steps_text(names: list[str]) -> str:
    """Return "Step a" or "Steps a, b" for these names."""
    return f"{'Step' if len(names) == 1 else 'Steps'} {listing(names, 100)}"


def _reason_columns(cells: pd.DataFrame) -> list[str]:
    return [str(name) for name in cells if str(name).startswith("dropped: ") and cells[name].any()]


def _describe_totals(result: xr.Dataset, cells: pd.DataFrame) -> str:
    totals = trial_totals(result)
    if counts_coefficients(result):
        return f"{totals} A trial is counted under every coefficient that it bears on.".strip()
    why = [
        f"{name.removeprefix('dropped: ')} {cells[name].sum():,}" for name in _reason_columns(cells)
    ]
    return f"{totals} By reason: {listing(why)}." if why else totals


def _heavy_loss_alert(cells: pd.DataFrame) -> Block:
    """Return a box that lists the subjects with heavy losses, the worst first."""
    texts_by_subject: dict[str, list[str]] = {}
    for cell in cells.sort_values("share", ascending=False, kind="stable").to_dict("records"):
        total = cell["kept"] + cell["dropped"]
        text = f"{cell['dropped']:,} of {total:,} dropped" if total else "no trials"
        unused = ", left out of the test" if cell["kept"] and not cell["used"] else ""
        texts_by_subject.setdefault(cell["subject"], []).append(
            f"{cell['condition']}, {text}{unused}"
        )
    return block(
        "alert",
        title=f"{counted(len(texts_by_subject), 'subject')} with a condition that is missing, "
        f"unused or over {percent(HEAVY_LOSS)} dropped",
        items=[
            f"Subject {subject}: {'; '.join(texts)}." for subject, texts in texts_by_subject.items()
        ],
    )


def _by_condition(cells: pd.DataFrame, label: Column) -> Block:
    totals = (
        cells.assign(kept=cells["kept"].where(cells["used"]))
        .groupby("condition", sort=False, as_index=False)
        .agg(
            subjects=("used", "sum"),
            kept=("kept", "sum"),
            fewest=("kept", "min"),
            median=("kept", "median"),
            most=("kept", "max"),
            dropped=("dropped", "sum"),
        )
    )
    titles = {
        "subjects": "Subjects used",
        "kept": "Trials used",
        "dropped": "Dropped",
        "fewest": "Fewest in a subject",
        "median": "Median",
        "most": "Most",
    }
    return table(totals, [label, *(Column(n, t, "{:,.10g}".format) for n, t in titles.items())])


def _by_subject(cells: pd.DataFrame, label: Column, step: str) -> Block:
    remark = np.select([cells["used"], cells["kept"] == 0], ["", "empty"], "left out")
    columns = [
        Column("subject", "Subject"),
        label,
        Column("kept", "Kept", count),
        Column("dropped", "Dropped", count),
        Column("share", "Dropped (%)", in_per_cent),
        *(
            Column(name, name.replace("dropped", "Reason", 1), count)
            for name in _reason_columns(cells)
        ),
        *([] if cells["used"].all() else [Column("remark", "Not used")]),
    ]
    return table(
        cells.assign(remark=remark).sort_values("heavy", ascending=False, kind="stable"),
        columns,
        caption="Heavy losses come first, and are shaded." if cells["heavy"].any() else "",
        source=f"tables/{step}_trials.csv",
        most=2000,
        flag="heavy",
    )


def outliers(results: Results) -> Parts:
    """Yield what the methods have declared for this section, such as the trials' distances."""
    for details in all_details():
        steps = {n: results[n] for n in results.names if details in details_of(results[n])}
        if steps and details.quality:
            yield from details.quality(steps)


def channels(results: Results) -> Iterator[Block]:
    """Yield text and tables on the channels that were changed or marked bad in any step."""
    logs = {step: channels_table(results[step]) for step in results.names}
    logs = {step: log for step, log in logs.items() if len(log)}
    if not logs and _only_reviews(results):
        yield paragraph(_NOT_KEPT.format(results.kind(results.names[0]), "record of the channels"))
        return
    if not logs:
        yield paragraph("No channel is recorded as bad, interpolated, renamed or retyped.")
        return
    log = pd.concat([each.assign(step=step) for step, each in logs.items()])
    log = log.groupby(CHANNELS, sort=False, as_index=False).agg(steps=("step", ", ".join))
    where = [Column("steps", "Steps")] if log["steps"].nunique() > 1 else []
    source = f"tables/{max(logs, key=lambda step: len(logs[step]))}_channels.csv"
    who = [Column("subject", "Subject"), Column("recording", "Recording")]
    detail = Column("detail", "Detail", wrap=True)

    eyes, naming = log["action"] == "eye artefacts removed", log["action"].isin(_NAMING)
    if len(faulty := log[~eyes & ~naming]):
        keys = ["subject", "recording", "action", "detail", "steps"]
        rows = faulty.groupby(keys, sort=False, as_index=False).agg(
            channels=("channel", ", ".join), n=("channel", "size")
        )
        names = [Column("n", "Number", count), Column("channels", "Channels", wrap=True)]
        columns = [*who, Column("action", "What"), *names, detail, *where]
        yield paragraph(
            " ".join(_describe_action(str(a), some) for a, some in faulty.groupby("action"))
        )
        yield table(rows, columns, source=source)
    else:
        yield paragraph("No channel was marked bad or interpolated.")
    if eyes.any():
        yield paragraph(f"Eye artefacts were removed from {_count_recordings(log[eyes])}.")
        yield table(log[eyes], [*who, detail, *where], source=source)
    if naming.any():
        n = log[naming].groupby("action")["channel"].nunique()
        columns = [Column("channel", "Channel"), Column("action", "What"), detail]
        yield block(
            "folded",
            summary=", ".join(f"{counted(n[a], 'channel')} {a}" for a in _NAMING if a in n),
            content=table(log[naming], columns, source=source).html,
            open=naming.sum() <= 12,
        )


def _count_recordings(log: pd.DataFrame) -> str:
    n = len(log[["subject", "recording"]].drop_duplicates())
    return f"{counted(n, 'recording')} of {counted(log['subject'].nunique(), 'subject')}"


def _describe_action(action: str, log: pd.DataFrame) -> str:
    often = log["channel"].value_counts().index
    return f"{action.capitalize()} in {_count_recordings(log)}: {listing(often)}."


def neighbours(results: Results) -> Parts:
    """Yield a figure of each neighbour graph on which clusters were formed.

    If there is none, the default graph of each type of channel is shown.
    """
    sharing: dict[tuple, list[str]] = {}
    for step in results.names:
        if "neighbours" in (result := results[step]):
            linked = result["neighbours"].values.astype(bool)
            graph = (*labels(result, "channel"), linked.tobytes()) if linked.any() else ()
            sharing.setdefault(
                (graph, axis_plural(result), holds(result) == "spectrum"), []
            ).append(step)
    for (graph, plural, is_spectrum), steps in sharing.items():
        across = f" and across {plural}" if plural else ""
        over = "across frequencies" if is_spectrum else f"over time{across}"
        along = "across frequencies only" if is_spectrum else f"along time{across or ' only'}"
        if graph:
            yield paragraph(f"{steps_text(steps)}: clusters spread along these links, and {over}.")
            yield figures.neighbours(results[steps[0]])
        else:
            yield paragraph(f"{steps_text(steps)}: clusters spread {along}.")
    if any(graph for graph, *_ in sharing):
        return
    if _only_reviews(results):
        yield paragraph(_NOT_KEPT.format(results.kind(results.names[0]), "neighbour graph"))
        return
    widest = max((results[step] for step in results.names), key=lambda r: r.sizes.get("channel", 0))
    defaults = dict(_default_graphs(widest))
    for kind, sensors in defaults.items():
        yield paragraph(f"The default neighbours of the {kind} channels, which no test here used.")
        yield figures.neighbours(sensors)
    if not defaults:
        yield paragraph("There is no neighbour graph: no two channels are known to lie close.")


def _default_graphs(result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    if not {"x", "y", "z", "channel_type"} <= set(result.variables):
        return
    types = np.array(labels(result, "channel_type"))
    positions = np.column_stack([result[axis].values for axis in "xyz"]).astype(float)
    for kind in dict.fromkeys(types[is_brain(types)]):
        some = np.flatnonzero((types == kind) & np.isfinite(positions).all(axis=1))
        if some.size > 1 and (linked := delaunay_neighbours(positions[some])).any():
            sensors = result.drop_dims("neighbour", errors="ignore").isel(channel=some)
            yield str(kind), sensors.assign(neighbours=(("channel", "neighbour"), linked))
