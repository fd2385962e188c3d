"""Runs a recipe's variants, and sets each step's findings in all of them side by side."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.robustness.sweep_tables import finding_coords
from erpflow.core.computing import loaded_but_bulk
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError, RunFailure, counted, listing
from erpflow.core.kinds import kind_of_result
from erpflow.engine.evidence import findings_of
from erpflow.plugins import Finding
from erpflow.recipe.plan import Plan
from erpflow.recipe.sweep import SUFFIX, setting_text, variant_text

log = logging.getLogger("erpflow")

CHOOSING = (
    "Every variant is shown. Choosing among them after seeing these results voids their p-values: "
    "report the analysis that was planned, with the sweep beside it."
)
_AT_ANCHOR = ("estimate", "estimate_ci", "statistic")


@dataclass
class _Across:
    """One finding in all variants. Maps are kept as bits, or at one point."""

    anchor: tuple[str, float] | None = None
    unit: str = ""
    rows: dict[int, dict[str, float]] = field(default_factory=dict)
    maps: list[xr.DataArray] = field(default_factory=list)
    """-1 where untested, 0 where not significant, and 1."""

    def anchor_in(self, finding: Finding) -> None:
        if not self.anchor and finding.maps and finding.maps["statistic"].notnull().any():
            strongest: Any = abs(finding.maps["statistic"]).argmax(...)
            point = finding.maps.isel(strongest)
            self.anchor = str(point[CHANNEL].item()), float(point[TIME])
            self.unit = str(point["unit"].item()) if "unit" in point.coords else ""

    def add(self, variant: int, finding: Finding) -> None:
        self.anchor_in(finding)
        self.rows[variant] = row = {"smallest_p": finding.p, "alpha": finding.alpha}
        if (maps := finding.maps) is None or not self.anchor:
            return
        row["n_significant"] = float(maps["significant"].sum())
        state = maps["significant"].where(maps["statistic"].notnull(), -1)
        self.maps.append(state.astype(np.int8).reset_coords(drop=True))
        point = _regridded(
            maps.reset_coords(drop=True), [self.anchor[0]], np.array([self.anchor[1]]), np.nan
        )
        point = maps if maps["statistic"].size == 1 else point
        same_unit = "unit" not in maps.coords or self.unit in maps["unit"].values
        comparable = _AT_ANCHOR if same_unit else ("statistic",)
        row |= {name: point[name].item() for name in comparable if name in point}


def swept(
    plan: Plan, main: dict[str, xr.Dataset], tests_of: Callable[[Plan], dict[str, xr.Dataset]]
) -> dict[str, xr.Dataset]:
    """The main analysis's results, each test followed by its sweep. A variant that fails is listed."""
    steps: dict[str, dict[tuple[str, str], _Across]] = {}
    for name, result in main.items():
        for finding in _found(result):
            across = steps.setdefault(name, {}).setdefault(
                (finding.family, finding.method), _Across()
            )
            across.anchor_in(finding)
    if not steps:
        with plan.locating("sweep"):
            raise ErpflowError("no step makes a test, so there is nothing to sweep.", "Add one.")
    failures = []
    for number, (settings, variant) in enumerate(plan.variants):
        log.info("Variant %d of %d: %s", number + 1, len(plan.variants), variant_text(settings))
        try:
            found = {
                name: _found(result) for name, result in tests_of(variant).items() if name in steps
            }
            failures.append("")
        except RunFailure:
            raise
        except ErpflowError as error:
            found = {}
            failures.append(error.problem)
        for name, findings in found.items():
            for finding in findings:
                steps[name].setdefault((finding.family, finding.method), _Across()).add(
                    number, finding
                )
    results = {}
    for name, result in main.items():
        results[name] = result
        if name in steps:
            results[name + SUFFIX] = _assembled(plan, name, result, steps[name], failures)
    return results


def _found(result: xr.Dataset) -> list[Finding]:
    kind = kind_of_result(result)
    return findings_of(loaded_but_bulk(result, "Testing")) if kind and kind.evidence else []


def _regridded(maps: Any, channels: list[str], times: np.ndarray, absent: float) -> Any:
    """Each of these times takes the sample that covers it. A single sample covers all."""
    own = maps[TIME].values
    reach = np.diff(own).min() / 2 * 1.001 if own.size > 1 else None
    maps = maps.assign_coords({CHANNEL: maps[CHANNEL].values.astype(object)})
    maps = maps.reindex({CHANNEL: channels}, fill_value=absent)
    return maps.reindex({TIME: times}, method="nearest", tolerance=reach, fill_value=absent)


def _common_axes(maps: list[xr.DataArray]) -> tuple[list[str], np.ndarray]:
    """Every channel, and the finest variant's samples carried on to cover all windows."""
    channels = list(dict.fromkeys(str(name) for each in maps for name in each[CHANNEL].values))
    axes = [each[TIME].values.astype(float) for each in maps]
    if not (long := [axis for axis in axes if axis.size > 1]):
        return channels, axes[0] if axes else np.zeros(0)
    finest = min(long, key=lambda axis: axis[1] - axis[0])
    step, everything = np.ptp(finest) / (finest.size - 1), np.concatenate(long)
    first, last = (round((end - finest[0]) / step) for end in (everything.min(), everything.max()))
    return channels, finest[0] + step * np.arange(first, last + 1)


def _assembled(
    plan: Plan,
    step: str,
    main: xr.Dataset,
    findings: dict[tuple[str, str], _Across],
    failures: list[str],
) -> xr.Dataset:
    n, each = len(plan.variants), list(findings.values())
    variables: dict[str, Any] = {
        name: (
            ("finding", "variant"),
            [[one.rows.get(v, {}).get(name, np.nan) for v in range(n)] for one in each],
        )
        for name in ("smallest_p", "alpha", "n_significant", *_AT_ANCHOR)
    }
    variables["evidence"] = (
        ("finding", "variant"),
        np.less_equal(variables["smallest_p"][1], variables["alpha"][1]),
    )
    names = list(plan.variants[0][0])
    settings = np.array(
        [[setting_text(v) for v in own.values()] for own, _ in plan.variants], dtype=object
    )
    planned = [setting_text(plan.parameters[name]) for name in names]
    coords: dict[str, Any] = {
        "variant": np.arange(1, n + 1),
        "parameter": np.array(names, dtype=object),
        "setting": (("variant", "parameter"), settings),
        "is_main": ("variant", (settings == planned).all(axis=1)),
        "failure": ("variant", np.array(failures, dtype=object)),
        **finding_coords(findings),
        "anchor_channel": (
            "finding",
            np.array([one.anchor[0] if one.anchor else "" for one in each], dtype=object),
        ),
        "anchor_time": ("finding", [one.anchor[1] if one.anchor else np.nan for one in each]),
    }
    channels, times = _common_axes([own for one in each for own in one.maps])
    if channels:
        tested, hits = np.zeros((2, len(each), len(channels), times.size), int)
        for place, one in enumerate(each):
            for state in (_regridded(own, channels, times, -1).values for own in one.maps):
                tested[place] += state >= 0
                hits[place] += state > 0
        dims = ("finding", CHANNEL, TIME)
        variables |= {
            "share": (dims, hits / np.where(tested, tested, np.nan)),
            "n_covering": (dims, tested),
        }
        known = xr.Dataset(coords={CHANNEL: channels})
        if CHANNEL in main.indexes:
            along = {k: v for k, v in main.coords.variables.items() if v.dims == (CHANNEL,)}
            known = xr.Dataset(coords=along)
        known = known.assign_coords({CHANNEL: known[CHANNEL].values.astype(object)})
        known = known.reindex({CHANNEL: channels}, fill_value={"unit": "", "channel_type": ""})
        coords |= {str(k): v for k, v in known.coords.variables.items()} | {TIME: times}
    grid = "; ".join(
        f"{name}: {listing(dict.fromkeys(settings[:, i]), 256)}" for i, name in enumerate(names)
    )
    failed = [f"Variant {v} of the sweep failed: {why}" for v, why in enumerate(failures, 1) if why]
    attrs = {
        key: main.attrs[key]
        for key in ("contrast", "statistic_name", "measure", "holds", "measure_of")
        if key in main.attrs
    }
    attrs |= {"kind": "sweep", "step": step, "warnings": failed, "notes": [CHOOSING]}
    sentence = (
        f"Repeated the whole analysis in {counted(n, 'variant')}, for every combination of these "
        f"settings ({grid})."
    )
    return xr.Dataset(variables, coords, attrs | {"history": [*main.attrs["history"], sentence]})
