"""A mistake exits with 2 before any computing, and gives its line and a remedy."""

import pytest

from tests.support import RECIPE, cli, no_computing, write_recipe, write_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.mark.parametrize(
    ("right", "wrong", "line", "remedy"),
    [
        ("title:", "titel:", 2, "Did you mean 'title'"),
        ("files:", "file:", 7, "Did you mean 'files'"),
        ("{lowpass:", "{lowpas:", 10, "Did you mean 'lowpass'"),
        ("- average", "- avarage", 13, "Did you mean 'average'"),
        ("200 uV", "200 ms", 12, "100 uV"),
        ("200 uV", "200", 12, "100 uV"),
        ("200 uV", "200 fT", 12, "Give a limit in µV"),
        ("7 cm", "7", 17, "5.4 cm"),
        ("lowpass: 30 Hz", "lowpass: 60 Hz", 10, "half the sampling rate"),
        ("  erps:\n", "  erps:\n    - from: effect\n", 10, "cycle"),
        ("from: erps", "from: erp", 15, "Did you mean 'erps'"),
        ("a - b", "a - c", 16, "Choose from: a, b"),
        ("epo.fif\n", "epo.fif\n  conditions: {a: a, b: B}\n", 8, "Did you mean 'b'"),
        ("- average", "- select: {where: {condition: [a, bb]}}", 13, "Did you mean 'b'"),
        ("Cz]", "Czz]", 16, "Did you mean 'Cz'"),
        ("400 ms", "900 ms", 16, "-100 to 490 ms"),
        ("[-100 ms, 0 ms]", "[-100, 0]", 11, "without a unit is in seconds"),
        ("sub-{subject}", "s{subject}x", 7, "holds: study.yaml, sub-01-epo.fif"),
        ("sub-{subject}", "sub-*", 7, "Put {subject}"),
        ("sub-{subject}", "sub-01", 16, "at least two subjects"),
        ("    - average\n", "", 15, "`average` or `glm`"),
        ("$alpha", "$alhpa", 17, "Did you mean 'alpha'"),
        ("alpha: 0.05", "alpha: 5", 17, "less than 1"),
        ("tmax,", "{cluster: {pp: 0.1}},", 17, "Did you mean 'p'"),
        ("- average", "- correct", 13, "directly after a test"),
        ("- average", "- epoch: {window: [0, 1]}", 13, "already cut"),
        ("  effect:", "  erps:", 14, "duplicate of line 9"),
        ("title: A", "title: {{ x }} A", 2, "quotes"),
        ("    - average", "\t- average", 13, "not tabs"),
        ("title: A", "title: !!python/object/apply:os.getcwd A", 2, "tags"),
        ("erpflow: 1", "erpflow: 2", 1, "Upgrade"),
    ],
)
@pytest.mark.parametrize("command", ["check", "run"])
def test_mistakes_in_a_recipe(study, tmp_path, monkeypatch, command, right, wrong, line, remedy):
    monkeypatch.chdir(tmp_path)
    with no_computing():
        outcome = cli(command, write_recipe(study, RECIPE.replace(right, wrong, 1)))
    assert outcome.status == 2
    assert f"study.yaml:{line}:" in outcome.err
    assert remedy in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["run", "odball"], "oddball"),
        (["run", "oddball", "-p", "alpah=0.1"], "Did you mean 'alpha'"),
        (["run", "oddball", "-p", "alpha"], "NAME=VALUE"),
        (["run", "oddball", "--params", "absent.yaml"], "Check the path"),
        (["run", "oddball", "--memory", "lots"], "2GB"),
        (["run", "oddball", "--workers", "0"], "at least 1"),
        (["report", "nowhere"], "erpflow run"),
        (["operators", "filtre"], "Did you mean 'filter'"),
    ],
)
def test_mistakes_on_the_command_line(tmp_path, monkeypatch, arguments, remedy):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*arguments)
    assert outcome.status == 2
    assert remedy in outcome.err
