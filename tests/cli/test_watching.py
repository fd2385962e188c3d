"""`--watch` runs in this process, and an edit is made each time that it starts to wait."""

import os
from unittest import mock

import pytest
import xarray as xr

import erpflow
from erpflow.api import running, watching
from erpflow.api.watched_files import LoadedCode, WatchedFiles
from erpflow.core.errors import ErpflowError
from erpflow.engine.store import open_results
from tests.support import cli, make_epochs, snapshot, write_recipe, write_study

RECIPE = """\
parameters: {start: -100 ms}
data:
  files: sub-{subject}-epo.fif
  participants: people.csv
steps:
  erps:
    - baseline: {window: [$start, 0 ms]}
    - average
"""
TEMPLATE = '# %% tags=["parameters"]\nstep = "erps"\n'


@pytest.fixture
def recipe(tmp_path):
    write_study(tmp_path, 1)
    (tmp_path / "people.csv").write_text("subject,age\n01,20\n")
    return write_recipe(tmp_path, RECIPE)


@pytest.fixture
def watch(recipe, monkeypatch):
    """Give a function that watches the recipe, and resumes a generator of edits after each run."""
    monkeypatch.setattr(LoadedCode, "changed_file", lambda _: None)
    monkeypatch.setattr(watching, "_REPORT_MODULES", ())
    monkeypatch.setattr(watching, "gc", mock.Mock())
    monkeypatch.setattr("gc.collect", lambda: 0)

    def start(edits, *options):
        def wait(files):
            if next(edits, "end") == "end":
                assert files.changed() == []
                raise KeyboardInterrupt
            assert files.changed()
            return files.changed()

        monkeypatch.setattr(WatchedFiles, "wait", wait)
        return cli("run", recipe, "-o", recipe.parent / "out", "--watch", *options)

    return start


def stored(recipe):
    return open_results(recipe.parent / "out")["erps"].to_dataset().load()


def test_each_changed_input_gives_the_results_of_a_fresh_run(recipe, watch):
    (values := recipe.with_name("values.yaml")).write_text("start: -100 ms")

    def edits():
        for edit in (
            lambda: values.write_text("start: -50 ms"),
            lambda: recipe.write_text(RECIPE.replace(" 0 ms]", " 20 ms]")),
            lambda: recipe.with_name("people.csv").write_text("subject,age\n01,21\n"),
            lambda: make_epochs(9).save(recipe.with_name("sub-01-epo.fif"), overwrite=True),
        ):
            before = stored(recipe)
            edit()
            yield
            assert not stored(recipe).equals(before)

    outcome = watch(edits(), "--no-report", "--params", values)
    assert (outcome.status, outcome.out.count("Results: ")) == (0, 5)
    assert "because people.csv changed" in outcome.err
    fresh = erpflow.run(recipe, {"start": "-50 ms"}, cache=False)
    xr.testing.assert_equal(stored(recipe), fresh["erps"].to_dataset())


def test_mistakes_are_shown_and_leave_the_earlier_results(recipe, watch):
    def edits():
        before = snapshot(recipe.parent / "out")
        for text in ("steps: [", RECIPE.replace("window", "widow"), None):
            recipe.write_text(text) if text else recipe.unlink()
            yield
        recipe.write_text(RECIPE.replace("people", "missing"))
        yield
        with mock.patch.object(watching, "publish_run", side_effect=KeyError("surprise")):
            os.rename(recipe.with_name("people.csv"), recipe.with_name("missing.csv"))  # noqa: PTH104
            yield
        assert snapshot(recipe.parent / "out") == before
        recipe.write_text(recipe.read_text() + "\n")
        yield

    outcome = watch(edits(), "--no-report")
    assert (outcome.status, outcome.out.count("Results: ")) == (0, 2)
    assert outcome.err.count("error: ") == 5
    assert "KeyError: 'surprise'" in outcome.err
    assert f"because {recipe.name} disappeared" in outcome.err


def test_a_save_during_a_run_and_a_failing_report(recipe, watch, monkeypatch):
    (template := recipe.with_name("mine.py")).write_text(TEMPLATE)
    recipe.write_text(RECIPE + "report: {templates: {signal: mine.py}}\n")
    kernels, used = [], []

    def new_kernel():
        kernels.append(mock.MagicMock())
        return kernels[-1]

    def try_report(draft, kernel, *more, **options):
        used.append(kernel)
        if len(used) == 2:
            return ErpflowError("the report failed.", "Mend it.")
        template.write_text(TEMPLATE + "\n")

    def edits():
        before = snapshot(recipe.parent / "out")
        yield
        assert snapshot(recipe.parent / "out") == before

    monkeypatch.setattr("erpflow.report.kernel.Kernel", new_kernel)
    monkeypatch.setattr(running, "_try_report", try_report)
    outcome = watch(edits())
    assert "the report failed" in outcome.err
    assert used[0] is not used[1]  # The first one has run the user's code.
    assert all(kernel.__exit__.called for kernel in kernels)


def test_changed_code_ends_the_watch(recipe, watch, monkeypatch):
    def edits():
        monkeypatch.setattr(LoadedCode, "changed_file", lambda _: "operators.py")
        recipe.write_text(RECIPE + "\n")
        yield

    outcome = watch(edits(), "--no-report")
    assert (outcome.status, outcome.out.count("Results: ")) == (2, 1)
    assert "operators.py has changed" in outcome.err
