"""This module lists the works that a methods text cites for t-CWT."""

from typing import Any

from erpflow.plugins import Citation

BOSTANOV = Citation(
    "Bostanov, V.",
    2015,
    "Multivariate assessment of event-related potentials with the t-CWT method",
    "BMC Neuroscience",
    "16",
    "73",
)
RIVET = Citation(
    "Rivet, B.; Souloumiac, A.; Attina, V.; Gibert, G.",
    2009,
    "xDAWN algorithm to enhance evoked potentials: Application to brain–computer interface",
    "IEEE Transactions on Biomedical Engineering",
    "56",
    "2035–2043",
)
HUIZENGA = Citation(
    "Huizenga, H. M.; de Munck, J. C.; Waldorp, L. J.; Grasman, R. P. P. P.",
    2002,
    "Spatiotemporal EEG/MEG source analysis based on a parametric noise covariance model",
    "IEEE Transactions on Biomedical Engineering",
    "49",
    "533–539",
)
HAUFE = Citation(
    "Haufe, S.; Meinecke, F.; Görgen, K.; Dähne, S.; Haynes, J.-D.; Blankertz, B.; Bießmann, F.",
    2014,
    "On the interpretation of weight vectors of linear models in multivariate neuroimaging",
    "NeuroImage",
    "87",
    "96–110",
)
BARACHANT = Citation(
    "Barachant, A.; Bonnet, S.; Congedo, M.; Jutten, C.",
    2012,
    "Multiclass brain–computer interface classification by Riemannian geometry",
    "IEEE Transactions on Biomedical Engineering",
    "59",
    "920–928",
)
BARACHANT_CONGEDO = Citation(
    "Barachant, A.; Congedo, M.",
    2014,
    "A plug&play P300 BCI using information geometry",
    "arXiv:1409.0107",
)


def cited(options: Any) -> list[Citation]:
    """Return the works that `tcwt` cites with these options."""
    if options.model is None and options.classifier == "combined":
        return [BOSTANOV, RIVET, HUIZENGA, BARACHANT, BARACHANT_CONGEDO, HAUFE]
    if options.model is None and options.spatial_filters:
        return [BOSTANOV, RIVET, HAUFE]
    return [BOSTANOV]
