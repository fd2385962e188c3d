"""The works that this method cites in a methods text."""

from erpflow.plugins import Citation

PERNET = Citation(
    "Pernet, C.; Rousselet, G.; Suay Mas, I.; Martinez, R.; Wilcox, R.; Delorme, A.",
    "n.d.",
    "Electroencephalography robust linear modelling using weights reflecting single trials' dynamics",
    "Manuscript",
)
