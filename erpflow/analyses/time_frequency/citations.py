"""This module lists the works that a methods text cites for the wavelet transform."""

from erpflow.plugins import Citation

TALLON_BAUDRY = Citation(
    "Tallon-Baudry, C.; Bertrand, O.; Delpuech, C.; Pernier, J.",
    1997,
    "Oscillatory γ-band (30–70 Hz) activity induced by a visual search task in humans",
    "Journal of Neuroscience",
    "17",
    "722–734",
)
COHEN = Citation(
    "Cohen, M. X.",
    2019,
    "A better way to define and describe Morlet wavelets for time-frequency analysis",
    "NeuroImage",
    "199",
    "81–86",
)
PHASE_LOCKING = Citation(
    "Tallon-Baudry, C.; Bertrand, O.; Delpuech, C.; Pernier, J.",
    1996,
    "Stimulus specificity of phase-locked and non-phase-locked 40 Hz visual responses in human",
    "Journal of Neuroscience",
    "16",
    "4240–4249",
)
VINCK = Citation(
    "Vinck, M.; van Wingerden, M.; Womelsdorf, T.; Fries, P.; Pennartz, C. M. A.",
    2010,
    "The pairwise phase consistency: a bias-free measure of rhythmic neuronal synchronization",
    "NeuroImage",
    "51",
    "112–122",
)
