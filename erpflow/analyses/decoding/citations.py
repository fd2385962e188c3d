"""This module lists the works that a methods text cites for decoding."""

from erpflow.plugins import Citation

LEDOIT_WOLF = Citation(
    "Ledoit, O.; Wolf, M.",
    2004,
    "A well-conditioned estimator for large-dimensional covariance matrices",
    "Journal of Multivariate Analysis",
    "88",
    "365–411",
)
KING_DEHAENE = Citation(
    "King, J.-R.; Dehaene, S.",
    2014,
    "Characterizing the dynamics of mental representations: the temporal generalization method",
    "Trends in Cognitive Sciences",
    "18",
    "203–210",
)
