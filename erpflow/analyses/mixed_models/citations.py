"""This module lists the works that a methods text cites for mixed models."""

from erpflow.plugins import Citation

BATES = Citation(
    "Bates, D.; Mächler, M.; Bolker, B.; Walker, S.",
    2015,
    "Fitting linear mixed-effects models using lme4",
    "Journal of Statistical Software",
    "67",
    "1–48",
)
KUZNETSOVA = Citation(
    "Kuznetsova, A.; Brockhoff, P. B.; Christensen, R. H. B.",
    2017,
    "lmerTest package: tests in linear mixed effects models",
    "Journal of Statistical Software",
    "82",
    "1–26",
)
SATTERTHWAITE = Citation(
    "Satterthwaite, F. E.",
    1946,
    "An approximate distribution of estimates of variance components",
    "Biometrics Bulletin",
    "2",
    "110–114",
)
