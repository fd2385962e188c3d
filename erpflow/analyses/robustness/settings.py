"""Declare the options of a calibration."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from erpflow.core.errors import ErpflowError
from erpflow.core.options import Options
from erpflow.plugins import Amplitude, Label, OneOrMore, Positive, Time


class Settings(Options):
    """These are the options of `erpflow calibrate`."""

    studies: Positive = 500
    """This many null studies are made to estimate the false-positive rate."""
    resamples: Positive | None = None
    """Each study uses this many resamples. By default, it uses the step's own number, but no more
    than 199, or 999 for power. These limits rise if alpha is below 0.05, and `cluster_depth` has
    none.
    """
    effect: OneOrMore[Amplitude] | None = None
    """An effect of each of these sizes, such as `2 uV`, is planted to estimate power."""
    time: Time | None = None
    """The planted effect has its peak at this time."""
    width: Annotated[Time, Field(gt=0)] = 0.1
    """The planted effect has this width at half of its height."""
    channels: OneOrMore[Label] | None = None
    """The effect is planted on these channels. They must be given unless the data has only one."""
    where: Annotated[dict[Label, Label], Field(min_length=1)] | None = None
    """The effect is planted in the observations that have all of these labels and values, such as
    `{condition: target}`, or `{group: patient, condition: target}` for an interaction. By default,
    it is planted in the first level of the contrast that has a positive weight.
    """
    subjects: OneOrMore[Positive] | None = None
    """Power is estimated for each of these numbers of subjects."""
    trials: OneOrMore[Positive] | None = None
    """Power is estimated for each of these numbers of trials per subject and condition. Give either
    `trials` or `subjects`.
    """
    power_studies: Positive = 100
    """This many studies estimate the power for each effect size and sample size."""

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        given = [
            n
            for n in ("time", "channels", "where", "subjects", "trials")
            if getattr(self, n) is not None
        ]
        if given and not self.effect:
            raise ErpflowError(
                f"{given[0]} is given, but no effect.", "Give one, like 2 uV.", "effect"
            )
        if self.effect and self.time is None:
            raise ErpflowError("the effect has no time.", "Give its peak, like 400 ms.", "time")
        if self.subjects and self.trials:
            raise ErpflowError("both subjects and trials are given.", "Keep one.", "trials")
        return self
