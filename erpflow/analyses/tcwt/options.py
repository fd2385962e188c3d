"""The options that say how a classifier is validated."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from erpflow.core.errors import ErpflowError
from erpflow.core.options import Accepts, Options
from erpflow.plugins import Label, Positive, Probability

_SHORT = {
    "leave_one_out": {"leave_out": "trial"},
    "holdout": {"leave_out": "trial"},
    "split_half": {"split": "half"},
}


class Validation(Options):
    """Which trials are held out."""

    leave_out: Label | None = None
    """`trial`, or a label such as `run` or `subject`, whose values are left out in turn."""
    folds: Annotated[Positive, Field(ge=2)] | None = None
    """The number of runs of consecutive trials, which are left out in turn."""
    split: Literal["half"] | None = None
    """Train on the earlier half of each class, and test on the later."""

    @model_validator(mode="after")
    def _one(self) -> "Validation":
        if sum(value is not None for _, value in self) != 1:
            raise ErpflowError(
                "one way of validating is needed.", "Give leave_out, folds or split."
            )
        return self

    def __str__(self) -> str:
        if self.leave_out:
            return f"leaving out one {self.leave_out} at a time"
        return f"{self.folds} folds of consecutive trials" if self.folds else "a split into halves"


def _validation(given: Any) -> Any:
    if isinstance(given, dict):
        return given
    if str(given).isdigit():
        return {"folds": given}
    if str(given) not in _SHORT:
        remedy = "Use leave_one_out, split_half, {folds: 5}, or {leave_out: LABEL}."
        raise ErpflowError(f"there is no validation {given!r}.", remedy)
    return _SHORT[str(given)]


Validate = Annotated[
    Validation,
    Field(json_schema_extra={"orValues": True, "kind": "name or mapping"}),
    BeforeValidator(_validation),
    Accepts("str | float | Mapping[str, Any]"),
]
Priors = Annotated[
    dict[Label, Probability] | Literal["equal", "observed"],
    Field(json_schema_extra={"kind": "`equal`, `observed`, or a mapping"}),
]
