"""Findings say "decoded above chance" only where that is true, and name the extent on an axis."""

from erpflow import ops
from erpflow.report import listings
from erpflow.report.chance_wording import with_chance
from erpflow.report.correction_headlines import headlines_of_test
from erpflow.report.summary import summarise_test
from tests.plot.axis_studies import corrected, decoding, power


def words(test):
    return " ".join([headlines_of_test(test)[0].text, *summarise_test("t", test).sentences()])


def test_a_raised_auc_is_decoded_above_chance():
    text = words(test := corrected(decoding()))
    assert text.count("evidence that the classes were decoded above chance") == 3
    assert "AUC = 0.7" in text and "not that most do" in text
    assert not any(word in text for word in ("GFP", "channel", "µV", "positive and"))
    sentence = "We tested a vs b (by condition) at 12 samples."
    assert (
        with_chance(sentence, test) == "We tested the AUC of a vs b against chance at 12 samples."
    )


def test_a_lowered_auc_is_not():
    text = words(corrected(decoding(sign=-1)))
    assert "evidence that the AUC was below chance" in text and "decoded above chance" not in text
    text = words(corrected(decoding(sign=-1), tail="greater"))
    assert "there is no evidence that the classes were decoded above chance" in text


def test_differences_and_peaks_are_not_compared_with_chance():
    data = decoding(conditions=("pre", "post"))
    for test in (
        corrected(data, contrast="pre - post"),
        corrected(ops.difference(data, waves={"change": "pre - post"})),
        ops.ttest(
            ops.measure(decoding(), kind="peak", polarity="positive", window=[0, 0.4])
        ).compute(),
    ):
        assert "above chance" not in words(test)
    assert "a peak lies above it even in noise" in words(test)


def test_a_mean_over_a_window_is_compared_with_chance():
    text = words(ops.ttest(ops.measure(decoding(), window=[0.25, 0.3])).compute())
    assert "decoded above chance: M = 0.2" in text and "AUC above chance" in text


def test_the_extent_along_training_time_is_named_with_its_caution():
    text = words(test := corrected(decoding(generalise=True)))
    assert (
        "12 of 144 points are significant, from 250 to 400 ms, at training times from 200 to 300 ms"
        in text
    )
    assert "does not establish when or at which training times" in text
    assert "Training time, from (ms)" in listings.clusters(test).html


def test_channels_are_counted_once_however_many_frequencies_they_have():
    text = words(corrected(power(), ["tmax"], contrast="a - b"))
    assert "on 1 channel from 100 to 200 ms, at frequencies from 8 to 16 Hz" in text
    assert "144 points on 3 channels" in text and "is at Pz, frequency" in text
