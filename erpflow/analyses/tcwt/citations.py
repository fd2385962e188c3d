"""This module lists the works that a methods text cites for t-CWT."""

from erpflow.plugins import Citation

BOSTANOV = Citation(
    "Bostanov, V.",
    2015,
    "Multivariate assessment of event-related potentials with the t-CWT method",
    "BMC Neuroscience",
    "16",
    "73",
)
