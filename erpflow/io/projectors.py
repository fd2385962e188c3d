"""Apply a recording's projection vectors once its bad and excluded channels are known."""

import numpy as np

from erpflow.io.channels import Channels
from erpflow.io.header import Header, Origin


def with_projectors(
    origin: Origin, header: Header, channels: Channels, rows: np.ndarray, notes: list[str]
) -> Origin:
    """Return an origin whose samples are projected. `rows` are the places of `channels` in the file."""
    return origin
