"""Hold the display settings of the current report. A kernel draws one report at a time."""

from dataclasses import dataclass
from typing import Literal


@dataclass
class Look:
    """The settings that a report's figures and headings follow."""

    positive: Literal["up", "down"] = "up"
    """Whether positive amplitudes are drawn `up` or `down`."""
    simulated: bool = False
    """Whether to label saved figures as simulated, since they are seen without their report."""
    formats: tuple[str, ...] = ()
    """The formats, such as `svg`, in which displayed figures are also saved."""
    building: bool = False
    """Whether a report is being built, so that no kernel will be there when it is read."""
    keeps_pictures: bool = False
    """Whether a picture may be taken from those that this kernel has drawn before."""
    opening: tuple[str, str] | None = None
    """The title and text that the next section's heading takes."""


look = Look()
VECTORS = "application/vnd.erpflow.vectors+json"
"""The MIME type of the output that carries a figure's files out of the kernel.

It is removed before the notebook is saved.
"""
READS = "application/vnd.erpflow.reads+json"
"""The MIME type of the output that tells which parts of the results a section has read."""
PAPER_FIGURE = "erpflow-paper-figure"
"""The id within the SVG file of a figure that a recipe declares, by which it is known later."""
