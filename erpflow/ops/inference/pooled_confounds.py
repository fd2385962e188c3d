"""Warn when the compared averages hold the sessions, runs or conditions in different shares."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from erpflow.core.dataset import add_remarks, kept, label_names
from erpflow.core.names import natural_order
from erpflow.methods.blocks import indicators
from erpflow.methods.uneven_shares import uneven_shares_p
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.inference.variances import Model
from erpflow.ops.pending import warn_when_computed
from erpflow.ops.shares import KEPT, LABELLED, POOLED, parts_of, shares_of

_UNEVEN_P = 0.005


@dataclass(frozen=True, eq=False)
class Effect:
    """An effect says how a test combines and compares the averages."""

    name: str
    """This names the effect in messages."""
    model: Model
    """These are the tested and the other columns, each of shape (unit, column)."""
    rows: np.ndarray
    """These are each unit's observations, of shape (unit, cell)."""
    weights: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    """These contrasts (contrast, cell) are applied within each unit."""
    checks: int = 1
    """This is the number of effects that are checked together."""


def share_remarks(data: xr.Dataset, effect: Effect) -> dict[str, list[str]]:
    """Return `warnings` and `doubts` if the effect goes with the shares of the labelled trials."""
    remarks: dict[str, list[str]] = {"warnings": [], "doubts": []}
    everything = np.ones(effect.rows.max() + 1, bool)
    for label, columns in _pooled_labels(data, effect):
        if label == "run" and remarks["warnings"]:
            continue  # Uneven sessions make their runs uneven too.
        if not np.isnan(_uneven_p(effect, columns, shares_of(data, LABELLED), everything)):
            remarks["warnings"].append(_warning(data, effect.name, label, ""))
            remarks["doubts"].append(f"{effect.name} is confounded with {label}")
    return remarks


def check_shares(result: xr.Dataset, data: xr.Dataset, effect: Effect) -> xr.Dataset:
    """Return the result with the `share_remarks`, or else with a check of the kept trials.

    Rejection can make shares uneven too. That check is lazy if the rejection is.
    """
    if (remarks := share_remarks(data, effect))["warnings"]:
        return result.assign_attrs(add_remarks(result.attrs, **remarks))
    for label, columns in _pooled_labels(data, effect):
        work = partial(_uneven_p, effect, columns)
        figure = apply_to_whole_arrays(work, shares_of(data, KEPT), kept(data), shape=())
        warning = _warning(data, effect.name, label, " after rejection")
        doubt = f"{effect.name} is confounded with {label}"
        result = warn_when_computed(result, figure, warning, doubt)
    return result


def _pooled_labels(data: xr.Dataset, effect: Effect) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each label to check, and a matrix (part, value) that picks its shares in order."""
    if not (parts := parts_of(data)):
        return
    owners, _, values = np.array([part.partition("=") for part in parts], dtype=object).T
    shares = np.nan_to_num(shares_of(data, LABELLED))
    mixed = set(owners[((shares != 0) & (shares != 1)).any(axis=0)])
    # A session or run that is still each average's label is checked as a label.
    whole = {"session", "run"} & set(label_names(data)) - mixed
    for label in (label for label in POOLED if label not in whole):
        own = owners == label
        if label == "condition":
            own &= _on_several_sides(effect, shares)
        names = list(values[own])
        if label == "run" and "session" in whole:
            names = [name.rpartition("/")[2] for name in names]
        if names and (label == "condition" or len(set(names)) > 1):
            order = sorted(set(names), key=natural_order)
            columns = np.zeros((len(parts), len(order)))
            columns[own] = indicators(np.array([order.index(name) for name in names]))
            yield label, columns


def _on_several_sides(effect: Effect, shares: np.ndarray) -> np.ndarray:
    """Return a mask (part,) of the parts that occur in more than one of the compared levels.

    A condition within one level, as `famous/first` is within `famous`, is what is being compared.
    """
    between, within = (
        np.unique(np.round(columns, 8) + 0.0, axis=0, return_inverse=True)[1].ravel()
        for columns in (effect.model[0], effect.weights.T)
    )
    sides = (between[:, None] * within.size + within).ravel()
    return ((indicators(sides).T @ (shares[effect.rows.ravel()] != 0)) > 0).sum(axis=0) > 1


def _uneven_p(
    effect: Effect, columns: np.ndarray, shares: np.ndarray, keep: np.ndarray
) -> np.ndarray:
    """Return the p of the effect on the shares if it is small enough for a warning, or NaN."""
    values = (shares @ columns)[effect.rows]
    used = keep[effect.rows].all(axis=1) & np.isfinite(values).all(axis=(1, 2))
    if used.sum() < 2:
        return np.array(np.nan)
    sizes = np.maximum(effect.weights.clip(0).sum(axis=1), -effect.weights.clip(max=0).sum(axis=1))
    values = ((effect.weights / sizes.max()) @ values[used]).reshape(-1, columns.shape[1])
    tested, nuisance = (np.kron(each[used], np.eye(sizes.size)) for each in effect.model)
    p = uneven_shares_p(values, tested, nuisance)
    return np.array(p if p < _UNEVEN_P / effect.checks else np.nan)


def _warning(data: xr.Dataset, what: str, label: str, when: str) -> str:
    by = list(dict.fromkeys(["subject", *data.attrs.get("averaged_by", [what])]))
    has_sessions = len({part for part in parts_of(data) if part.startswith("session=")}) > 1
    apart = ["session", label] if label != "session" and has_sessions else [label]
    finer = ", ".join(dict.fromkeys([*by, *apart]))
    advice = (
        f"Use `select` to keep the {label}s that all of these averages hold, or the subjects who "
        f"have every {label}. Then give each {label} the same weight: first use `average: "
        f"{{by: [{finer}]}}`, and then `average` or `measure` as before."
    )
    if what == "condition" and label != "condition":
        blocks = apart[0] if len(apart) == 1 else f"[{', '.join(apart)}]"
        advice += f" Or use `glm` with `blocks: {blocks}` in place of the averaging."
    return (
        f"The averages in the test of {what} hold the {label}s in systematically different shares"
        f"{when}, so a difference between {label}s can pass for an effect. {advice}"
    )
