"""Define the option `bids`."""

from typing import Annotated, Any, Literal

from pydantic import model_validator

from erpflow.core.options import (
    OR_PATH,
    PATH_OR_MAPPING,
    FilePath,
    Label,
    OneOrMore,
    Options,
    short_for,
)


class Bids(Options):
    """A BIDS data set, or a part of one."""

    root: FilePath
    """The folder that holds dataset_description.json."""
    subjects: OneOrMore[Label] | None = None
    """The subjects to read. By default all are read."""
    sessions: OneOrMore[Label] | None = None
    """The sessions to read. By default all are read."""
    tasks: OneOrMore[Label] | None = None
    """The tasks to read. You must choose if the data set has several."""
    acquisitions: OneOrMore[Label] | None = None
    """The acquisitions to read. You must choose if the data set has several."""
    runs: OneOrMore[Label] | None = None
    """The runs to read. By default all are read."""
    datatypes: OneOrMore[Literal["eeg", "meg"]] | None = None
    """Whether to read EEG or MEG. You must choose if the data set has both."""
    processing: Label | None = None
    """The processed version to read, as `clean` for files with `proc-clean` in their names.

    By default the original is read, and processed copies beside it are left out.
    """
    description: Label | None = None
    """The derivative to read, as `clean` for files with `desc-clean` in their names."""
    event_times: Literal["onset", "sample"] | None = None
    """The column of events.tsv that gives the times of the events. Samples count from 0.

    By default `onset` is used, with a warning if `sample` disagrees with it.
    """
    event_column: Label | None = None
    """The column of events.tsv that names the events.

    The default is `trial_type`, or `value` if there is no such column.
    """

    @model_validator(mode="before")
    @classmethod
    def _accept_singular_keys(cls, given: Any) -> Any:
        """Accept `task: x` for `tasks: x`, and likewise for the other plural keys."""
        if not isinstance(given, dict):
            return given
        plural = {key: f"{key}s" for key in given if f"{key}s" in cls.model_fields.keys() - given}
        return {plural.get(key, key): value for key, value in given.items()}


BidsOption = Annotated[Bids, OR_PATH, short_for("root"), PATH_OR_MAPPING]
