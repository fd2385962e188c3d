"""Choose the words for results whose single channel stands for all the sensors."""

import xarray as xr

from erpflow.core.axes import extra_axis, folded_axis
from erpflow.core.chance import is_decoding, tests_chance
from erpflow.core.holds import channels_hold, is_measure
from erpflow.report.spectral_wording import measure_topic, quantity, tests_baseline


def of_whole_maps(result: xr.Dataset) -> bool:
    """Return whether the result is about whole maps, their GFP or their decoding, not channels."""
    return channels_hold(result) in ("gfp", "map", "decoding")


def tests_the_maps(result: xr.Dataset) -> bool:
    """Return whether the maps themselves were tested, and not their global field power."""
    return channels_hold(result) == "map"


def holds_scores(result: xr.Dataset) -> bool:
    """Return whether the signal is a classifier's score, whose channel and time mean nothing."""
    return channels_hold(result) == "score"


def score_noun(result: xr.Dataset) -> str:
    """Return what the method that made the scores calls one of them."""
    return str(result.attrs.get("score_name", "classifier score"))


def point_noun(result: xr.Dataset) -> str:
    """Return the word for the unit that has one p-value: "channel", "sample" or "point"."""
    if is_measure(result):
        return "channel"
    has_axis = extra_axis(result) or folded_axis(result)
    return "sample" if of_whole_maps(result) and not has_axis else "point"


def topic_of_test(result: xr.Dataset) -> str:
    """Return a test's contrast, and what was tested if that is not the channels."""
    contrast = result.attrs["contrast"]
    measure = f", in the {result.attrs['measure']}" if is_measure(result) else ""
    if tests_chance(result):
        return f"decoding of {contrast}{measure}"
    if is_decoding(result):
        return f"{contrast}, in decoding{measure}"
    if what := quantity(result):
        contrast = f"{contrast} against the baseline" if tests_baseline(result) else contrast
        if not is_measure(result):
            return f"{contrast}, in {what}"
        return f"{contrast}, in the {measure_topic(result)}"
    if tests_the_maps(result):
        return f"{result.attrs.get('map_test_name', 'whole maps')} of {contrast}{measure}"
    return f"{contrast}, in GFP{measure}" if of_whole_maps(result) else f"{contrast}{measure}"
