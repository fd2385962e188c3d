"""This module lists the works that a methods text cites for weighted linear models."""

from erpflow.plugins import Citation

PERNET = Citation(
    "Pernet, C.; Rousselet, G.; Suay Mas, I.; Martinez, R.; Wilcox, R.; Delorme, A.",
    "n.d.",
    "Electroencephalography robust linear modelling using weights reflecting single trials' dynamics",
    "Manuscript",
)
