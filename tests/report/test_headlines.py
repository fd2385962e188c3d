"""Each finding is one true sentence, and the page says each caveat and each guide once."""

from types import SimpleNamespace

import numpy as np
import pytest
from nbformat import v4

from erpflow import ops
from erpflow.report import blocks, export
from erpflow.report.answers import Answer
from erpflow.report.correction_headlines import headlines_of_test
from erpflow.report.findings_block import _caveats
from erpflow.report.number_format import p_value
from erpflow.report.summary import summarise_test
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def corrected(signal, *methods, **options):
    test = ops.ttest(dataset(signal), contrast="a", **options)
    return ops.correct(test, methods=list(methods), resamples=200) if methods else test.compute()


def only(result):
    (headline,) = headlines_of_test(result)
    assert ". " not in headline.text
    return headline


def test_the_first_correction_gives_the_p_and_a_cluster_is_only_described(random):
    result = corrected(random.normal(3, 1, (12, 10, 6)), "cluster", "fdr_bh")
    headline = only(result)
    p = float(result["p_adjusted"].sel(correction="cluster").min())
    assert headline.evidence
    assert (
        f"cluster-mass permutation test (smallest p = {p_value(p)}), and also by" in headline.text
    )
    assert "descriptively, the strongest cluster is positive and lies from 0 to 50" in headline.text

    doubted = only(result.assign_attrs(doubts=["the groups' variances differ"]))
    assert not doubted.evidence
    assert doubted.text.endswith("not assured, because the groups' variances differ.")


def test_corrections_that_disagree_are_said_to(random):
    result = corrected(random.normal(0.6, 1, (12, 10, 6)), "holm", "cluster")
    result["significant"].loc[{"correction": "holm"}] = False
    headline = only(result)
    assert not headline.evidence
    assert "the methods disagree" in headline.text
    assert "but not by Holm" in headline.text


@pytest.mark.parametrize(("n", "methods"), [(4, ["cluster", "tmax"]), (12, [])])
def test_too_few_relabellings_or_no_correction_give_no_conclusion(random, n, methods):
    headline = only(corrected(random.normal(3, 1, (n, 10, 6)), *methods))
    assert not headline.evidence
    assert "no conclusion is drawn" in headline.text


def test_points_that_are_rejected_outright_are_no_evidence(random):
    half = random.normal(0, 1, (6, 10, 6))
    signal = np.concatenate([half, -half]) + random.normal(0, 0.01, (12, 10, 6))
    result = corrected(signal, "gfwer")
    assert result["significant"].any()
    assert "there is no evidence of an effect" in only(result).text


def test_a_one_sided_test_names_its_direction(random):
    result = corrected(random.normal(3, 1, (12, 10, 6)), "holm", tail="less")
    assert "no evidence of a negative effect" in only(result).text


def test_a_caveat_that_two_steps_share_is_said_once(random):
    result = corrected(random.normal(3, 1, (12, 10, 6)), "cluster")
    caveats = _caveats([Answer(result, summarise_test(step, result), []) for step in "ab"])
    assert [list(caveat.steps) for caveat in caveats.values()] == [["a", "b"]]


class Warned(dict):
    names = ("step",)


def test_many_warnings_are_folded_but_not_those_with_a_link():
    texts = [f"Set `<b>{n}`." for n in range(8)]
    results = Warned(step=SimpleNamespace(attrs={"warnings": texts}))
    html = blocks.remarks(results, "warnings", dict.fromkeys(texts[4:], "noise")).html
    shown, folded = str(html).split("<details>")
    assert (shown.count('href="#noise"'), folded.count("<li>")) == (4, 4)
    assert "<code>&lt;b&gt;7</code>" in shown
    assert "#noise" not in export._without_dead_links(shown)
    assert "#noise" in export._without_dead_links(f'{shown}<h3 id="noise">')


def test_a_guide_is_folded_and_shown_once():
    def cell(text, *tags):
        return v4.new_markdown_cell(text, metadata={"tags": list(tags)})

    def section():
        code = v4.new_code_cell()
        return [cell("Plain."), cell("### Asks", "guide"), code, cell("Reads.", "guide")]

    notebook = v4.new_notebook()
    notebook.cells = [*section(), *section(), cell("Hidden.", "notebook-only")]
    page = export.export_page(notebook, "Title")
    body = page[page.index("<main>") : page.index("</main>")]
    counts = [body.count(text) for text in ("Plain.", "<details", "<h4>Asks", "Reads.", "Hidden.")]
    assert counts == [2, 1, 1, 1, 0]
    assert body.count('href="#guide.1"') == body.count('id="guide.1"') == 1
