import pytest

from erpflow.report import findings
from erpflow.report.results import Results
from erpflow.report.summary import summarise_test


def summary(folder, step, **attrs):
    return summarise_test(step, Results(folder)[step].assign_attrs(attrs))


def test_the_design_and_the_resampling_are_stated(large):
    lead = next(line for line in findings(Results(large).tree) if line.startswith("n400: a - b."))
    assert "Paired t test over subjects, two-sided (n = 12)" in lead
    assert "random sample of 501 relabellings" in lead
    assert "smallest attainable is 0.002" in lead


@pytest.mark.parametrize(
    ("attrs", "words"),
    [
        ({"enumerated": True}, "all 501 relabellings"),
        ({"scheme_text": "flipped signs"}, "The resampling (flipped signs) is exact"),
        ({"enumerated": True, "exact": False}, "is approximate"),
        ({"smallest_p": 0.25}, "no permutation method could have found an effect"),
    ],
)
def test_the_standing_of_permutation_p_values_is_stated(large, attrs, words):
    assert words in " ".join(summary(large, "n400", **attrs).basis)


def test_each_method_claims_what_it_controls(large):
    tmax, cluster, fdr, gfwer = summary(large, "n400").verdicts
    found = Results(large)["n400"]["significant"].sum(["channel", "time"]).values
    assert tmax.text.startswith(f"{found[0]:,} of 39,360 points")
    assert "even one false positive" in tmax.text
    assert "strongest cluster is negative" in cluster.text
    assert "does not establish where or when" in cluster.text
    assert "none is assured alone" in fdr.text
    assert gfwer.text.startswith(f"{found[3] - 2:,} of")
    assert "more than 2 false positives" in gfwer.text


def test_outright_rejections_alone_are_no_evidence(awkward):
    assert Results(awkward)["nothing"]["significant"].sum() == 1
    cluster, gfwer, fdr = summary(awkward, "nothing").verdicts
    assert not any(verdict.evidence for verdict in (cluster, gfwer, fdr))
    assert "no cluster formed" in cluster.text
    assert gfwer.text.startswith("No evidence") and "outright" in gfwer.text


def test_an_uncorrected_test_is_called_so_and_draws_no_conclusion(awkward):
    (verdict,) = summary(awkward, "uncorrected").verdicts
    assert (verdict.method, verdict.evidence) == ("Uncorrected", False)
    assert "significant" not in verdict.text


def test_one_sidedness_and_untested_points_are_stated(awkward):
    basis = " ".join(summary(awkward, "less").basis)
    assert "only negative effects" in basis
    assert "40 more could not be tested" in basis
