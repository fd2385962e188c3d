"""Define the options that set a classifier's cross-validation, priors, scaling and filters."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from erpflow.analyses.tcwt.maths.combined import N_FILTERS
from erpflow.analyses.tcwt.maths.scaling import Scaling
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.options import Accepts, Options
from erpflow.plugins import Label, Positive, Probability

_SHORT_FORMS = {
    "leave_one_out": {"leave_out": "trial"},
    "holdout": {"leave_out": "trial"},
    "split_half": {"split": "half"},
}


class Validation(Options):
    """This says which trials are held out to test the classifier. Give exactly one option."""

    leave_out: Label | None = None
    """Leave out each `trial` in turn, or each value of a label such as `run` or `subject`."""
    folds: Annotated[Positive, Field(ge=2)] | None = None
    """Divide each class into this many folds of consecutive trials, and leave out each in turn."""
    split: Literal["half"] | None = None
    """With `half`, train on the earlier half of each class, and test on the later half."""

    @model_validator(mode="after")
    def _check_exactly_one(self) -> "Validation":
        if sum(value is not None for _, value in self) != 1:
            raise ErpflowError(
                "exactly one way of validating is needed.", "Give leave_out, folds or split."
            )
        return self

    def __str__(self) -> str:
        if self.leave_out:
            return f"leaving out one {self.leave_out} at a time"
        return f"{self.folds} folds of consecutive trials" if self.folds else "a split into halves"


def _expand_short_form(given: Any) -> Any:
    if isinstance(given, dict):
        return given
    if str(given).isdigit():
        return {"folds": given}
    if str(given) not in _SHORT_FORMS:
        remedy = "Use leave_one_out, split_half, {folds: 5}, or {leave_out: LABEL}."
        raise ErpflowError(f"there is no validation {given!r}.", remedy)
    return _SHORT_FORMS[str(given)]


Validate = Annotated[
    Validation,
    Field(json_schema_extra={"orValues": True, "kind": "name or mapping"}),
    BeforeValidator(_expand_short_form),
    Accepts("str | float | Mapping[str, Any]"),
]
Priors = Annotated[
    dict[Label, Probability] | Literal["equal", "observed"],
    Field(json_schema_extra={"kind": "`equal`, `observed`, or a mapping"}),
]
Scale = Literal["auto", "channels", "none"]


def scaling_of(scale: str, units: Iterable[str] = ()) -> Scaling | None:
    """Return the scaling that the option `scale` names, for channels of these units."""
    scalings = {
        "auto": Scaling(tuple(units)),
        "channels": Scaling(tuple(units), 1, 1),
        "none": None,
    }
    if scale not in scalings:
        raise ErpflowError(
            f"there is no scaling {scale!r}.", "Use auto, channels or none.", "scale"
        )
    return scalings[scale]


def priors_of(priors: Any, levels: list[str]) -> Any:
    """Check the option `priors` against the classes, and return it in its simplest form."""
    if isinstance(priors, dict) and (
        set(priors) != set(levels) or abs(sum(priors.values()) - 1) > 0.01
    ):
        raise ErpflowError(
            "the priors do not fit.",
            f"Give one probability for each of {listing(levels)}. They must sum to 1.",
            "priors",
        )
    is_equal = len(levels) == 1 or (isinstance(priors, dict) and len(set(priors.values())) == 1)
    return "equal" if is_equal else priors


def filters_of(given: int | None, classifier: str, n_classes: int, n_channels: int) -> int | None:
    """Check the option `spatial_filters`, and return the number of filters to fit, or None."""
    if classifier == "combined" and n_classes == 1:
        raise ErpflowError(
            "the combined classifier compares the covariances of two classes, and there is one.",
            "Give a contrast like `a - b`, or use `classifier: shrinkage`.",
            "classifier",
        )
    if given is None:
        return min(N_FILTERS, n_channels) if classifier == "combined" else None
    if n_classes == 1:
        raise ErpflowError(
            "spatial filters are fitted to two classes, and there is one.",
            "Give a contrast like `a - b`, or remove `spatial_filters`.",
            "spatial_filters",
        )
    if not 1 <= given <= n_channels:
        raise ErpflowError(
            f"{counted(n_channels, 'channel')} cannot give {given} spatial filters.",
            f"Ask for at least 1 and at most {n_channels}.",
            "spatial_filters",
        )
    return given
