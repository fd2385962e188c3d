"""Recognise the warnings about outlying channels and subjects, so that a report can link them."""

import re

ANCHOR = "data-quality.noise-and-size"
"""The heading of the report under which the waveforms behind these warnings are shown."""

_OPENING = re.compile(r"(Outlying|Flat) (channel|subject)s?: ")


def is_outlier_warning(text: str) -> bool:
    """Return whether a warning names channels or subjects that are too large, noisy or flat."""
    return bool(_OPENING.match(text))
