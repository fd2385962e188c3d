"""Tell gaps and bad stretches from events, by one rule for all formats."""

import re

import numpy as np

from erpflow.io.header import Header

_BREAK = re.compile(r"boundary|edge( .*)?|bad boundary|new segment.*", re.IGNORECASE)


def add_annotation(header: Header, label: str, onset: float, length: float, code: str = "") -> bool:
    """Add an annotation to the header as a gap, a bad stretch or an event.

    `onset` and `length` are in seconds. Returns whether the annotation is an event.
    """
    if _BREAK.fullmatch(label):  # EEGLAB puts a boundary half-way between two samples
        header.breaks.append(int(np.floor(onset * header.rate + 0.75)))
    elif label.casefold().startswith("bad"):
        header.bad_spans.append([onset, onset + length])
        if label.casefold() in ("bad_acq_skip", "bad_disconnection"):
            header.breaks += [round(onset * header.rate), round((onset + length) * header.rate)]
    else:
        header.events.append(label)
        header.codes.append(code)
        header.samples.append(round(onset * header.rate))
        return True
    return False
