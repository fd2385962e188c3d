"""Define the options that name a decoding's classes and its cross-validation."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from erpflow.core.options import Accepts, Options
from erpflow.plugins import ErpflowError, Label, Positive

_FORMS = "Use a number of folds, {folds: 2, repeats: 5}, or a label, as in {leave_out: run}."


class Folds(Options):
    """This says which trials are held out to test the classifiers. Give `folds` or `leave_out`."""

    folds: Annotated[Positive, Field(ge=2)] | None = None
    """Divide each class at random into this many folds, and hold out each in turn."""
    repeats: Positive = 1
    """Draw the `folds` this many times and average the results, which makes them less noisy."""
    leave_out: Label | None = None
    """Hold out the trials of each value of this label in turn, such as `run`."""

    @model_validator(mode="after")
    def _check(self) -> "Folds":
        if (self.folds is None) == (self.leave_out is None):
            raise ErpflowError("exactly one of `folds` and `leave_out` is needed.", _FORMS)
        if self.leave_out and self.repeats > 1:
            problem = "`leave_out` always gives the same folds, so they cannot be repeated."
            raise ErpflowError(problem, "Remove `repeats`.", "repeats")
        return self

    def describe(self, seed: int) -> str:
        """Return the cross-validation in words, for the methods text."""
        if self.leave_out:
            return f"cross-validation that left out one {self.leave_out} at a time"
        repeated = f", repeated {self.repeats} times" if self.repeats > 1 else ""
        return (
            f"stratified {self.folds}-fold cross-validation (random folds{repeated}, seed {seed})"
        )


def _expand_short_form(given: Any) -> Any:
    if isinstance(given, dict | Folds):
        return given
    if str(given).isdigit():
        return {"folds": given}
    if given == "leave_one_out":
        raise ErpflowError("an AUC needs two classes in a fold, so one trial is too few.", _FORMS)
    raise ErpflowError(f"there is no validation {given!r}.", _FORMS)


Validate = Annotated[
    Folds,
    Field(json_schema_extra={"orValues": True, "kind": "number or mapping"}),
    BeforeValidator(_expand_short_form),
    Accepts("str | float | Mapping[str, Any]"),
]
