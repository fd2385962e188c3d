"""Let an operator pass state to the next one with its result. The state is never stored."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from erpflow.core.axes import extra_axis, unfold
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError
from erpflow.ops.families import family_dimension

_KEY = "erpflow_attached"


@dataclass(frozen=True, eq=False)
class _Attachment:
    state: Any
    axes: dict[str, np.ndarray]
    observations: xr.Dataset | None = None

    def __deepcopy__(self, memo: Any) -> Self:
        """Copies of a result share its state, which may be large."""
        return self


def attach(result: xr.Dataset, state: Any) -> xr.Dataset:
    """Attach any object to a result, for the next operator to get with `attached`.

    The object lives in the Dataset's encoding, which survives copies and `compute`. Returns the
    same Dataset.
    """
    names = (CHANNEL, extra_axis(result), TIME, family_dimension(result))
    axes = {name: _axis(result, name) for name in names if name and name in result.dims}
    result.encoding[_KEY] = _Attachment(state, axes)
    return result


def _axis(result: xr.Dataset, name: str) -> np.ndarray:
    """Return the values along a dimension. A variable is much quicker to get than a DataArray."""
    return (result.variables[name] if name in result.variables else result[name]).values


def unfold_with_attachment(result: xr.Dataset) -> xr.Dataset:
    """Return a folded result with its extra axis, and with its attachment, which stays folded."""
    unfolded = unfold(result)
    if unfolded is result or _KEY not in result.encoding:
        return unfolded
    return attach(unfolded, result.encoding[_KEY].state)


def link_observations(result: Any, data: Any) -> None:
    """Let a result that has an attachment remember the labelled observations that it came from."""
    if isinstance(result, xr.Dataset) and isinstance(data, xr.Dataset) and _KEY in result.encoding:
        observations = data if "signal" in data else linked_observations(data)
        attachment = replace(result.encoding[_KEY], observations=observations)
        result.encoding = result.encoding | {_KEY: attachment}


def linked_observations(result: xr.Dataset) -> xr.Dataset | None:
    """Return the observations of `link_observations`, or None if the result has lost them."""
    return result.encoding[_KEY].observations if _KEY in result.encoding else None


def attached(result: xr.Dataset, what: str, remedy: str) -> Any:
    """Return the object that `attach` gave to a result.

    A result that was stored, sliced or reordered in between is refused. `what` names the object
    in that message, such as "observations", and `remedy` says what to do.
    """
    if _KEY not in result.encoding:
        raise ErpflowError(
            f"this result has lost the {what} behind it, as stored or derived results do.", remedy
        )
    attachment = result.encoding[_KEY]
    for name, axis in attachment.axes.items():
        if name not in result.dims or not np.array_equal(_axis(result, name), axis):
            raise ErpflowError(
                f"this result was sliced or reordered along {name} after the test, so it has lost "
                f"the {what} behind it.",
                f"Choose channels and times before the test, and effects at the end. {remedy}",
            )
    return attachment.state
