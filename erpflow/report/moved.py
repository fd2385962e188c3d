"""Provide the names that stored notebooks use as `figures.<name>` and `listings.<name>`.

Their code is in `erpflow.analyses`. This module is imported only when one of them is used.
"""

from erpflow.analyses.linear_models.display.design import model
from erpflow.analyses.microstates.display.maps import state_criteria, state_maps
from erpflow.analyses.microstates.display.segments import segments
from erpflow.analyses.rft.display.slices import slices
from erpflow.analyses.rft.display.t2 import detection
from erpflow.analyses.robustness.display.rates import false_positives, power_curves
from erpflow.analyses.robustness.display.shares import shares
from erpflow.analyses.robustness.display.specification_curve import specification_curve
from erpflow.analyses.tcwt.display.distances import distances, training_distances
from erpflow.analyses.tcwt.display.scalogram import features
from erpflow.analyses.tcwt.display.scores import scores
from erpflow.analyses.tcwt.display.tables import classification, classifier_tests

__all__ = [
    "classification", "classifier_tests", "detection", "distances", "false_positives", "features",
    "model", "power_curves", "scores", "segments", "shares", "slices", "specification_curve",
    "state_criteria", "state_maps", "training_distances",
]  # fmt: skip
