"""This module lists the works that a methods text cites for `rft` and `rft_sources`."""

from erpflow.plugins import Citation

KRISHNAMOORTHY = Citation(
    "Krishnamoorthy, K.; Yu, J.",
    2004,
    "Modified Nel and Van der Merwe test for the multivariate Behrens–Fisher problem",
    "Statistics & Probability Letters",
    "66",
    "161–169",
)
LAEUTER = Citation(
    "Läuter, J.",
    1996,
    "Exact t and F tests for analyzing studies with multiple endpoints",
    "Biometrics",
    "52",
    "964–970",
)
SLORETA = Citation(
    "Pascual-Marqui, R. D.",
    2002,
    "Standardized low-resolution brain electromagnetic tomography (sLORETA): Technical details",
    "Methods and Findings in Experimental and Clinical Pharmacology",
    "24 (Suppl. D)",
    "5–12",
)
LORETA = Citation(
    "Pascual-Marqui, R. D.; Michel, C. M.; Lehmann, D.",
    1994,
    "Low-resolution electromagnetic tomography: A new method for localizing electrical activity of "
    "the brain",
    "International Journal of Psychophysiology",
    "18",
    "49–65",
)
