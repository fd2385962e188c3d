"""This module lists the works that a methods text cites for microstates."""

from erpflow.plugins import Citation

PASCUAL_MARQUI = Citation(
    "Pascual-Marqui, R. D.; Michel, C. M.; Lehmann, D.",
    1995,
    "Segmentation of brain electrical activity into microstates: Model estimation and validation",
    "IEEE Transactions on Biomedical Engineering",
    "42",
    "658–665",
)
