"""Say which cells of a template suit a step.

A cell with tags such as `if-measure` enters the notebook only if the step has all those traits.
"""

import xarray as xr

from erpflow.core.axes import extra_axis
from erpflow.core.holds import channels_hold, holds
from erpflow.engine.tables import labels
from erpflow.ops.families import family_dimension
from erpflow.ops.inference.result import counts_coefficients
from erpflow.ops.measured_waves import has_measured_waves
from erpflow.report.results import Results

PREFIX = "if-"


def traits(results: Results, step: str) -> frozenset[str]:
    """Return the traits of a stored signal or test. Other kinds of result have none."""
    if results.kind(step) not in ("signal", "test"):
        return frozenset()
    result, before = results[step], results.names[: results.names.index(step)]
    earlier = [results[name] for name in before if results.kind(name) in ("signal", "test")]
    over_time = holds(result) not in ("measure", "score") and bool(result.sizes.get("level"))
    of_courses = over_time and not extra_axis(result)
    of_waves = of_courses and holds(result) != "decoding"
    is_one = family_dimension(result) is None
    found = {
        "waveforms": of_courses,
        "fields": of_waves,
        "decoding": of_courses and not of_waves,
        "image": over_time and not of_courses,
        "time-image": over_time and not of_courses and holds(result) != "spectrum",
        "training-time": over_time and extra_axis(result) == "training_time",
        "power": over_time and holds(result) in ("power", "itc"),
        "spectrum": over_time and holds(result) == "spectrum",
        "measure": holds(result) == "measure",
        "scores": holds(result) == "score",
        "one-family": is_one,
        "families": not is_one,
        "channels": channels_hold(result) == "waveform" and result.sizes.get("channel", 0) > 1,
        "positions": _has_positions(result),
        "estimate": "estimate" in result,
        "corrected": "method" in result.dims,
        "clusters": "cluster_label" in result,
        "resampled": "null" in result and bool(result["null"].notnull().any()),
        "trials": of_waves and _holds_trials(results.tree.children[step].to_dataset()),
        # These two figures would be the same in every step that follows.
        "measured-waves": has_measured_waves(result)
        and not any(has_measured_waves(one) and _leads_to(one, result) for one in earlier),
        "filters": bool(result.attrs.get("filters"))
        and not any(one.attrs.get("filters") for one in earlier),
    }
    return frozenset(name for name, applies in found.items() if applies)


def suits(tags: list[str], own: frozenset[str]) -> bool:
    """Return whether a cell with these tags suits a step with these traits."""
    return all(tag.removeprefix(PREFIX) in own for tag in tags if tag.startswith(PREFIX))


def _has_positions(result: xr.Dataset) -> bool:
    """Return whether a scalp map can be drawn."""
    is_placed = "x" in result.variables and int(result["x"].notnull().sum()) > 1
    return is_placed and len(set(labels(result, "measure_name"))) < 2


def _holds_trials(step: xr.Dataset) -> bool:
    is_summary = "n_trials" in step or "averaged_by" in step.attrs or counts_coefficients(step)
    return "signal" in step and not is_summary and step.sizes["time"] > 1 and bool(step["n"].any())


def _leads_to(earlier: xr.Dataset, result: xr.Dataset) -> bool:
    history = list(earlier.attrs["history"])
    return list(result.attrs["history"])[: len(history)] == history
