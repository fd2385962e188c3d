"""Run all variants of a recipe (a sweep), and collect the findings of each step across them.

The *anchor* of a finding is the channel and time at which the estimates of the variants are
compared. It is the point with the largest absolute statistic in the main analysis or, if that lacks
the finding, in the first variant that has it.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.robustness.sweep_repeats import is_unaffected, same_as
from erpflow.analyses.robustness.sweep_samples import (
    SAMPLE,
    sample_of,
    sample_variables,
    variant_warnings,
)
from erpflow.analyses.robustness.sweep_tables import finding_coords
from erpflow.core.axes import AXES, extra_axis
from erpflow.core.computing import compute_small_variables
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError, RunFailure, counted, listing
from erpflow.core.kinds import kind_of_result
from erpflow.engine.evidence import findings_of
from erpflow.ops.overview import add_loss_warnings
from erpflow.plugins import Finding
from erpflow.recipe.plan import Plan
from erpflow.recipe.sweep import SUFFIX, setting_text, variant_text

log = logging.getLogger("erpflow")

CHOOSING_NOTE = (
    "Every variant is shown. Choosing among them after seeing these results voids their p-values: "
    "report the analysis that was planned, with the sweep beside it."
)
_AT_ANCHOR = ("estimate", "estimate_ci", "statistic")


@dataclass
class _SweepFinding:
    """This collects one finding from all variants.

    To save memory, it keeps only which points are significant, and the values at the anchor.
    """

    anchor: tuple[str, float] | None = None
    """This is the channel and the time of the anchor, once it is chosen."""
    along: dict[str, np.ndarray] = field(default_factory=dict)
    """If the maps have one more axis, this holds its name and the anchor's one value of it."""
    unit: str = ""
    """This is the unit of the anchor's channel."""
    rows: dict[int, dict[str, float]] = field(default_factory=dict)
    """For each variant number, this holds the smallest p, alpha, n and the anchor's values."""
    maps: dict[int, xr.DataArray] = field(default_factory=dict)
    """A variant's map is -1 at untested points, 1 at significant points, and 0 at the rest."""

    def choose_anchor(self, finding: Finding) -> None:
        """Set the anchor to the strongest point of `finding`, unless it is already set."""
        if not self.anchor and finding.maps and finding.maps["statistic"].notnull().any():
            strongest: Any = abs(finding.maps["statistic"]).argmax(...)
            point = finding.maps.isel(strongest)
            self.anchor = str(point[CHANNEL].item()), float(point[TIME])
            if axis := extra_axis(finding.maps):
                self.along = {axis: np.array([float(point[axis])])}
            self.unit = str(point["unit"].item()) if "unit" in point.coords else ""

    def add(self, variant: int, finding: Finding, sample: dict[str, float]) -> None:
        """Record the finding of the variant with this number, and the size of its sample."""
        self.choose_anchor(finding)
        self.rows[variant] = row = {"smallest_p": finding.p, "alpha": finding.alpha} | sample
        if (maps := finding.maps) is None or not self.anchor or np.isnan(finding.p):
            return
        row["n_significant"] = float(maps["significant"].sum())
        if extra_axis(maps) != next(iter(self.along), None):
            return  # Its points cannot be matched with those of the anchor's maps.
        state = maps["significant"].where(maps["statistic"].notnull(), -1)
        self.maps[variant] = state.astype(np.int8).reset_coords(drop=True)
        point = _regrid(
            maps.reset_coords(drop=True),
            [self.anchor[0]],
            np.array([self.anchor[1]]),
            np.nan,
            self.along,
        )
        point = maps if maps["statistic"].size == 1 else point
        same_unit = "unit" not in maps.coords or self.unit in maps["unit"].values
        comparable = _AT_ANCHOR if same_unit else ("statistic",)
        row |= {name: point[name].item() for name in comparable if name in point}


def run_sweep(
    plan: Plan, main: dict[str, xr.Dataset], tests_of: Callable[[Plan], dict[str, xr.Dataset]]
) -> dict[str, xr.Dataset]:
    """Run every variant of `plan`, and return the results in `main` with a sweep after each test.

    `main` holds the results of the main analysis by step, and `tests_of` computes those of one
    variant. If a variant fails with an `ErpflowError` other than a `RunFailure`, the sweep lists
    the reason and goes on.
    """
    steps: dict[str, dict[tuple[str, str], _SweepFinding]] = {}
    planned = _load_tests(main)
    for name, result in planned.items():
        for finding in findings_of(result):
            key = finding.family, finding.method
            steps.setdefault(name, {}).setdefault(key, _SweepFinding()).choose_anchor(finding)
    if not steps:
        with plan.locating("sweep"):
            raise ErpflowError("no step makes a test, so there is nothing to sweep.", "Add one.")
    failures = []
    warnings: dict[str, list[list[str]]] = {name: [] for name in steps}
    for number, (settings, variant) in enumerate(plan.variants):
        log.info("Variant %d of %d: %s", number + 1, len(plan.variants), variant_text(settings))
        try:
            found = _load_tests({k: v for k, v in tests_of(variant).items() if k in steps})
            failures.append("")
        except RunFailure:
            raise
        except ErpflowError as error:
            found = {}
            failures.append(error.problem)
        for name, own in warnings.items():
            own.append(list(found[name].attrs.get("warnings", ())) if name in found else [])
        for name, result in found.items():
            for finding in findings_of(result):
                collected = steps[name].setdefault(
                    (finding.family, finding.method), _SweepFinding()
                )
                collected.add(number, finding, sample_of(result, finding.family))
    results = {}
    for name, result in main.items():
        results[name] = result
        if name in steps:
            results[name + SUFFIX] = _build_sweep_result(
                plan, name, planned[name], steps[name], failures, warnings[name]
            )
    return results


def _load_tests(results: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return the results that can have findings, computed and with all of their warnings."""
    return {
        name: add_loss_warnings(compute_small_variables(result, "Testing"))
        for name, result in results.items()
        if (kind := kind_of_result(result)) and kind.evidence
    }


def _regrid(
    maps: Any,
    channels: list[str],
    times: np.ndarray,
    fill_value: float,
    along: dict[str, np.ndarray],
) -> Any:
    """Return the maps at the given channels and times, with `fill_value` where they have no data.

    Each time takes the sample that covers it. If the maps have only one sample, it covers all
    times. `along` holds the values of any extra axis, which are matched within half a step.
    """
    for axis, values in along.items():
        scale: Any = np.log if _has_even_ratios(maps[axis].values) else np.asarray
        places = scale(maps[axis].values.astype(float))
        near = np.diff(places).min() / 2 * 1.001 if places.size > 1 else 1e-6
        maps = maps.assign_coords({axis: places}).reindex(
            {axis: scale(values)}, method="nearest", tolerance=near, fill_value=fill_value
        )
        maps = maps.assign_coords({axis: values})
    own = maps[TIME].values
    reach = np.diff(own).min() / 2 * 1.001 if own.size > 1 else None
    maps = maps.assign_coords({CHANNEL: maps[CHANNEL].values.astype(object)})
    maps = maps.reindex({CHANNEL: channels}, fill_value=fill_value)
    return maps.reindex({TIME: times}, method="nearest", tolerance=reach, fill_value=fill_value)


def _has_even_ratios(values: np.ndarray) -> bool:
    """Return whether increasing values are spaced logarithmically, as frequencies often are."""
    if values.size < 3 or values[0] <= 0:
        return False
    return bool(np.allclose(np.diff(np.log(values)), np.log(values[1] / values[0]), rtol=1e-3))


def _common_axes(maps: list[xr.DataArray]) -> tuple[list[str], np.ndarray]:
    """Return all channels, and the finest time axis, extended to cover every variant's window."""
    channels = list(dict.fromkeys(str(name) for each in maps for name in each[CHANNEL].values))
    axes = [each[TIME].values.astype(float) for each in maps]
    if not (long := [axis for axis in axes if axis.size > 1]):
        return channels, axes[0] if axes else np.zeros(0)
    finest = min(long, key=lambda axis: axis[1] - axis[0])
    step, everything = np.ptp(finest) / (finest.size - 1), np.concatenate(long)
    first, last = (round((end - finest[0]) / step) for end in (everything.min(), everything.max()))
    return channels, finest[0] + step * np.arange(first, last + 1)


def _build_sweep_result(
    plan: Plan,
    step: str,
    main: xr.Dataset,
    findings: dict[tuple[str, str], _SweepFinding],
    failures: list[str],
    warnings: list[list[str]],
) -> xr.Dataset:
    n, each = len(plan.variants), list(findings.values())
    variables: dict[str, Any] = {
        name: (
            ("finding", "variant"),
            [[one.rows.get(v, {}).get(name, np.nan) for v in range(n)] for one in each],
        )
        for name in ("smallest_p", "alpha", "n_significant", *_AT_ANCHOR, *SAMPLE)
    }
    variables |= sample_variables(variables, main, [family for family, _ in findings])
    few = variables["small_sample"][1]
    variables["evidence"] = (
        ("finding", "variant"),
        np.less_equal(variables["smallest_p"][1], variables["alpha"][1]),
    )
    names = list(plan.variants[0][0])
    settings = np.array(
        [[setting_text(v) for v in own.values()] for own, _ in plan.variants], dtype=object
    )
    planned = [setting_text(plan.parameters[name]) for name in names]
    is_main = (settings == planned).all(axis=1)
    stands_for = same_as(plan, step, failures, is_main.tolist())
    coords: dict[str, Any] = {
        "same_as": ("variant", stands_for),
        "variant": np.arange(1, n + 1),
        "parameter": np.array(names, dtype=object),
        "setting": (("variant", "parameter"), settings),
        "is_main": ("variant", is_main),
        "failure": ("variant", np.array(failures, dtype=object)),
        "warning": ("variant", np.array(["\n".join(own) for own in warnings], dtype=object)),
        **finding_coords(findings),
        "anchor_channel": (
            "finding",
            np.array([one.anchor[0] if one.anchor else "" for one in each], dtype=object),
        ),
        "anchor_time": ("finding", [one.anchor[1] if one.anchor else np.nan for one in each]),
    }
    maps = [own for one in each for own in one.maps.values()]
    along = {}
    if axis := next((name for one in each for name in one.along), None):
        maps = [own for own in maps if axis in own.dims]
        values = np.unique([round(float(v), 9) for own in maps for v in own[axis].values])
        along = {axis: values}
        anchors = [one.along.get(axis, [np.nan])[0] for one in each]
        coords[f"anchor_{axis}"] = ("finding", anchors)
    channels, times = _common_axes(maps)
    if channels:
        # Where all variants are the same, the repeats cannot tilt a share, so they stay.
        repeats = (np.array(stands_for) != coords["variant"]) & (len(set(stands_for)) > 1)
        shape = (len(each), len(channels), *map(len, along.values()), times.size)
        tested, hits = np.zeros((2, *shape), int)
        for place, one in enumerate(each):
            tallied = [own for v, own in one.maps.items() if not (few[place, v] or repeats[v])]
            tallied = [own for own in tallied if extra_axis(own) == axis]
            for state in (_regrid(own, channels, times, -1, along).values for own in tallied):
                tested[place] += state >= 0
                hits[place] += state > 0
        dims = ("finding", CHANNEL, *along, TIME)
        variables |= {
            "share": (dims, hits / np.where(tested, tested, np.nan)),
            "n_covering": (dims, tested),
        }
        known = xr.Dataset(coords={CHANNEL: channels})
        if CHANNEL in main.indexes:
            about = {k: v for k, v in main.coords.variables.items() if v.dims == (CHANNEL,)}
            known = xr.Dataset(coords=about)
        known = known.assign_coords({CHANNEL: known[CHANNEL].values.astype(object)})
        known = known.reindex({CHANNEL: channels}, fill_value={"unit": "", "channel_type": ""})
        defaults = {"unit": "", "channel_type": "", **dict.fromkeys("xyz", np.nan)}
        coords |= {k: (CHANNEL, np.full(len(channels), v)) for k, v in defaults.items()}
        coords |= {str(k): v for k, v in known.coords.variables.items()} | {TIME: times}
        coords |= {name: (name, v, {"units": AXES[name].unit}) for name, v in along.items()}
    grid = "; ".join(
        f"{name}: {listing(dict.fromkeys(settings[:, i]), 256)}" for i, name in enumerate(names)
    )
    failed = [f"Variant {v} of the sweep failed: {why}" for v, why in enumerate(failures, 1) if why]
    attrs = {
        key: main.attrs[key]
        for key in ("contrast", "statistic_name", "measure", "holds", "measure_of", "sampling_unit")
        if key in main.attrs
    }
    attrs |= {key: value for key, value in main.attrs.items() if key.startswith("tf_")}
    attrs |= {
        "kind": "sweep",
        "step": step,
        "warnings": failed + variant_warnings(few, warnings, main),
        "notes": [CHOOSING_NOTE],
    }
    sentence = (
        f"Repeated the whole analysis in {counted(n, 'variant')}, for every combination of these "
        f"settings ({grid})."
    )
    if is_unaffected(plan, step):
        attrs["unaffected"] = 1
        sentence = f"The settings that were swept ({listing(names)}) do not affect this analysis."
    elif (n_distinct := len(set(stands_for))) < n:
        sentence += f" Some were identical for this analysis, which leaves {n_distinct:,}."
    return xr.Dataset(variables, coords, attrs | {"history": [*main.attrs["history"], sentence]})
