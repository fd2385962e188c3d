"""List the works on independent component analysis that the methods text cites."""

from erpflow.plugins import Citation

INFOMAX = Citation(
    "Lee, T.-W.; Girolami, M.; Sejnowski, T. J.", 1999,
    "Independent component analysis using an extended infomax algorithm for mixed subgaussian "
    "and supergaussian sources",
    "Neural Computation", "11", "417–441",
)  # fmt: skip
PICARD = Citation(
    "Ablin, P.; Cardoso, J.-F.; Gramfort, A.", 2018,
    "Faster independent component analysis by preconditioning with Hessian approximations",
    "IEEE Transactions on Signal Processing", "66", "4040–4049",
)  # fmt: skip
REMOVAL = Citation(
    "Jung, T.-P.; Makeig, S.; Humphries, C.; Lee, T.-W.; McKeown, M. J.; Iragui, V.; "
    "Sejnowski, T. J.", 2000,
    "Removing electroencephalographic artifacts by blind source separation",
    "Psychophysiology", "37", "163–178",
)  # fmt: skip
ICLABEL = Citation(
    "Pion-Tonachini, L.; Kreutz-Delgado, K.; Makeig, S.", 2019,
    "ICLabel: An automated electroencephalographic independent component classifier, dataset, "
    "and website",
    "NeuroImage", "198", "181–197",
)  # fmt: skip
MNE_ICALABEL = Citation(
    "Li, A.; Feitelberg, J.; Saini, A. P.; Höchenberger, R.; Scheltienne, M.", 2022,
    "MNE-ICALabel: Automatically annotating ICA components with ICLabel in Python",
    "Journal of Open Source Software", "7", "4484",
)  # fmt: skip
