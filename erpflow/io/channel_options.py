"""Define the options that name, type, place and scale channels."""

import os
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from erpflow.core.errors import ErpflowError
from erpflow.core.options import (
    PATH,
    Label,
    absolute_path,
)
from erpflow.core.quantities import MICROVOLT, parse_unit

ChannelType = Literal["eeg", "eog", "ecg", "emg", "misc", "ecog", "seeg", "dbs"]


def _check_voltage_unit(spelling: str) -> str:
    unit = parse_unit(spelling, "amplitude")
    if unit is None or unit.unit != MICROVOLT:
        raise ErpflowError(f"{spelling!r} is not a unit of voltage.", "Use V, mV, uV or nV.")
    return spelling


def _resolve_montage(given: Any) -> Any:
    """Tell a file from a montage's name. A file ends in letters; `GSN-HydroCel-64_1.0` does not."""
    is_file = isinstance(given, os.PathLike) or re.search(r"\.[A-Za-z]+$|[/\\]", str(given))
    return absolute_path(given) if is_file else given


MontageOption = Annotated[Label, BeforeValidator(_resolve_montage), PATH]
UnitsOption = Annotated[str, AfterValidator(_check_voltage_unit)]
RenameOption = dict[Label, Label]
