"""The works that this method cites in a methods text."""

from erpflow.plugins import Citation

BOSTANOV = Citation(
    "Bostanov, V.",
    2015,
    "Multivariate assessment of event-related potentials with the t-CWT method",
    "BMC Neuroscience",
    "16",
    "73",
)
