"""This module lists the works that a methods text cites for microstates."""

from typing import Any

from erpflow.plugins import Citation

PASCUAL_MARQUI = Citation(
    "Pascual-Marqui, R. D.; Michel, C. M.; Lehmann, D.",
    1995,
    "Segmentation of brain electrical activity into microstates: Model estimation and validation",
    "IEEE Transactions on Biomedical Engineering",
    "42",
    "658–665",
)
KOENIG_1999 = Citation(
    "Koenig, T.; Lehmann, D.; Merlo, M. C. G.; Kochi, K.; Hell, D.; Koukkou, M.",
    1999,
    "A deviant EEG brain microstate in acute, neuroleptic-naive schizophrenics at rest",
    "European Archives of Psychiatry and Clinical Neuroscience",
    "249",
    "205–211",
)
OF_CRITERIA = {
    "krzanowski_lai": Citation(
        "Krzanowski, W. J.; Lai, Y. T.",
        1988,
        "A criterion for determining the number of groups in a data set using sum-of-squares clustering",
        "Biometrics",
        "44",
        "23–34",
    ),
    "silhouette": Citation(
        "Rousseeuw, P. J.",
        1987,
        "Silhouettes: A graphical aid to the interpretation and validation of cluster analysis",
        "Journal of Computational and Applied Mathematics",
        "20",
        "53–65",
    ),
    "calinski_harabasz": Citation(
        "Caliński, T.; Harabasz, J.",
        1974,
        "A dendrite method for cluster analysis",
        "Communications in Statistics",
        "3",
        "1–27",
    ),
    "davies_bouldin": Citation(
        "Davies, D. L.; Bouldin, D. W.",
        1979,
        "A cluster separation measure",
        "IEEE Transactions on Pattern Analysis and Machine Intelligence",
        "1",
        "224–227",
    ),
    "dunn": Citation(
        "Dunn, J. C.",
        1974,
        "Well-separated clusters and optimal fuzzy partitions",
        "Journal of Cybernetics",
        "4",
        "95–104",
    ),
}


def cited(options: Any) -> list[Citation]:
    """Return the works to cite for these options of `microstates`."""
    works = [PASCUAL_MARQUI]
    works += [OF_CRITERIA[options.criterion]] if options.criterion in OF_CRITERIA else []
    return works + ([KOENIG_1999] if options.levels == 2 else [])
