"""Read the key `export:`, which names the steps that are written as files for other programs."""

from collections.abc import Collection, Mapping
from typing import Annotated, Literal

from pydantic import Field

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.options import Label, OneOrMore, Options, short_for


class ExportOptions(Options):
    """Say how one step is exported."""

    formats: OneOrMore[Literal["csv", "fif"]] = ["csv"]
    """The formats to write. `csv` gives a table of waveforms or of measures. `fif` gives one
    `-ave.fif` file of averages per subject, for MNE-Python.
    """
    layout: Literal["long", "wide"] = "long"
    """The form of a table of waveforms. `long` has one row per channel and time, and `wide` has one
    row per time and one column per channel.
    """
    grand_average: bool | None = None
    """Whether to write the grand averages too. By default, they are written if the step holds the
    averaged waveforms of several subjects.
    """
    groups: OneOrMore[Label] | None = None
    """The labels, such as `group`, whose levels each get grand averages of their own."""


Export = Annotated[
    ExportOptions,
    short_for("formats"),
    Field(json_schema_extra={"orValues": True, "kind": "formats or mapping"}),
]


def check_exported_steps(exports: Mapping[str, ExportOptions], steps: Collection[str]) -> None:
    """Raise an error if `export` names a step that the recipe does not have."""
    for name in exports:
        if name not in steps:
            remedy = suggest(name, steps)
            if name in ExportOptions.model_fields:
                remedy = f"Name the step first, as in `export: {{{next(iter(steps))}: [csv]}}`."
            raise ErpflowError(f"there is no step {name!r} to export.", remedy, ("export", name))
