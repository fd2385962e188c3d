"""Work is skipped only if nothing that it depends on has changed, and then changes no result."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from erpflow.api.running import publish_run
from erpflow.core import extensions, kinds
from erpflow.core.resources import resources, use_resources
from erpflow.engine import fingerprints, graph, running, store
from erpflow.engine.cache import Cache
from erpflow.engine.earlier_files import EarlierFiles
from erpflow.engine.graph import Rehearsals
from erpflow.engine.rehearsing import open_recordings
from erpflow.ops import registry
from erpflow.recipe.plan import load_plan
from tests.storing import write_store
from tests.support import cli, make_epochs, snapshot, write_recipe, write_study

RECIPE = """\
parameters: {alpha: 0.05}
data:
  files: sub-{subject}-epo.fif
  participants: people.csv
steps:
  erps: [average]
  effect:
    - from: erps
    - ttest: {contrast: a - b, channels: Cz}
    - correct: {methods: fdr_bh, alpha: $alpha}
"""


def age(folder):
    """A file that has only just been written is not trusted to be unchanged."""
    for path in folder.iterdir():
        if path.stat().st_mtime > 1e9:
            os.utime(path, (1e9, 1e9))


@pytest.fixture
def recipe(tmp_path):
    folder = write_study(tmp_path / "data", 3)
    (folder / "people.csv").write_text("subject,age\n01,20\n02,30\n03,40\n04,50\n")
    write_recipe(folder, RECIPE)
    age(folder)
    return folder / "study.yaml"


@pytest.fixture
def work(monkeypatch):
    """The steps that are rehearsed and written, until the set is cleared."""
    done, preview, write = set(), graph._make_preview, running.write_step
    monkeypatch.setattr(
        graph, "_make_preview", lambda g, n: (done.add(f"rehearse {n.step}"), preview(g, n))
    )
    monkeypatch.setattr(
        running, "write_step", lambda name, *rest: (done.add(f"write {name}"), write(name, *rest))
    )
    return done


def fingerprint(recipe, **parameters):
    age(recipe.parent)
    cache = Cache(recipe.parent.parent / "cache")
    found = open_recordings(load_plan(recipe, parameters), cache, may_skip=True).fingerprint
    return found and found.whole


def results(folder):
    files = {str(name): content for name, content in snapshot(folder).items()}
    provenance = json.loads(files.pop("provenance.json"))
    return files, provenance["inputs"], provenance["parameters"], provenance["files"]


def test_each_input_changes_the_fingerprint(recipe, monkeypatch):
    folder, seen = recipe.parent, [fingerprint(recipe)]
    assert seen[0] and fingerprint(recipe) == seen[0]
    template = folder / "mine.py"
    with_template = RECIPE + "report: {templates: {test: mine.py}}\n"
    parameters = '# %% tags=["parameters"]\nstep = ""\n'
    for change in (
        lambda: make_epochs(9).save(folder / "sub-01-epo.fif", overwrite=True),  # of the same size
        lambda: shutil.copy(folder / "sub-02-epo.fif", folder / "sub-04-epo.fif"),
        lambda: (folder / "sub-03-epo.fif").unlink(),
        lambda: (folder / "people.csv").write_text("subject,age\n01,21\n02,30\n03,40\n04,50\n"),
        lambda: write_recipe(folder, RECIPE.replace("Cz", "Pz")),
        lambda: write_recipe(folder, RECIPE + "title: Another\n"),
        lambda: write_recipe(folder, RECIPE + "seed: 1\n"),
        lambda: write_recipe(folder, RECIPE + "export: {erps: csv}\n"),
        lambda: (template.write_text(parameters), write_recipe(folder, with_template)),
        lambda: template.write_text(parameters + "# %%\nprint(1)\n"),
        lambda: monkeypatch.setenv("ERPFLOW_SWITCH", "1"),
        lambda: monkeypatch.setattr(fingerprints, "_code_and_libraries", lambda: ["other"]),
    ):
        change()
        seen.append(fingerprint(recipe))
    seen.append(fingerprint(recipe, alpha=0.01))
    with use_resources(replace(resources(), memory=resources().memory // 2)):
        seen.append(fingerprint(recipe))
    assert all(seen) and len(set(seen)) == len(seen)


def test_a_stored_model_is_in_the_fingerprint(recipe):
    write_recipe(
        recipe.parent, RECIPE + "  again: [{tcwt: {contrast: a - b, model: ../old/fit}}]\n"
    )
    seen = set()
    for value, history in ((1.0, "One."), (2.0, "One."), (2.0, "Two.")):
        model = xr.Dataset({"discriminant": ("feature", [value])}, attrs={"history": [history]})
        write_store({"fit": model}, {}, recipe.parent.parent / "old" / store.STORE)
        seen.add(fingerprint(recipe))
    assert all(seen) and len(seen) == 3


def test_nothing_is_skipped_with_foreign_code_or_a_file_that_is_being_written(recipe, monkeypatch):
    average = registry.find_operator("average")

    def own(data):
        """Do nothing."""

    own.__name__ = "average"
    details = kinds.Details("signal", {"own": own}, None, None, ())
    for change in (
        lambda patch: patch.setitem(
            registry._registered, "average", replace(average, function=own)
        ),
        lambda patch: patch.setitem(kinds._details, "signal", details),
        lambda patch: patch.setattr(fingerprints, "has_other_packages", lambda: True),
        lambda patch: patch.setattr("erpflow.engine.rehearsing.time.time_ns", lambda: 10**18),
    ):
        with monkeypatch.context() as patch:
            change(patch)
            assert fingerprint(recipe) is None


def test_an_unchanged_check_says_the_same_without_rehearsing(recipe, work):
    first = cli("check", recipe)
    assert first.status == 0 and "warning" in first.err and work
    work.clear()
    assert cli("check", recipe) == first and not work
    assert cli("check", recipe, "--no-cache") == first and work
    write_recipe(recipe.parent, RECIPE.replace("Cz", "Cx"))
    assert cli("check", recipe).status == 2


def test_a_run_redoes_only_what_has_changed_and_gives_the_same_files(recipe, work, tmp_path):
    out, everything = tmp_path / "out", {"write erps", "write effect"}

    def run(*options):
        work.clear()
        outcome = cli("run", recipe, "--no-report", "-o", out, *options)
        warnings = [line for line in outcome.err.splitlines() if line.startswith("warning")]
        return outcome.status, outcome.out, warnings, results(out)

    first = run()
    assert first[2] and everything <= work
    assert run() == first and not work
    (out / "results.zarr/effect/p/c/0/0").write_bytes(b"damaged")
    assert run() == first and everything & work == {"write effect"}
    changed = run("-p", "alpha=0.5")
    assert changed != first and everything & work == {"write effect"}
    assert run("-p", "alpha=0.5", "--no-cache") == changed and everything <= work


def test_a_process_that_stays_rehearses_only_what_follows_a_change(recipe, work, tmp_path):
    kept, cache = Rehearsals(), Cache(tmp_path / "cache")

    def rehearsed(**parameters):
        work.clear()
        age(recipe.parent)
        open_recordings(load_plan(recipe, parameters), cache, may_skip=True).rehearse(True, kept)
        return {text.removeprefix("rehearse ") for text in work}

    assert rehearsed() == {"erps", "effect"}
    assert rehearsed(alpha=0.01) == {"effect"}
    publish_run(load_plan(recipe), tmp_path / "warm", False, cache.root, rehearsals=kept)
    publish_run(load_plan(recipe), tmp_path / "cold", False, False)
    assert results(tmp_path / "warm") == results(tmp_path / "cold")
    make_epochs(9).save(recipe.with_name("sub-01-epo.fif"), overwrite=True)
    assert rehearsed() == {"erps", "effect"}


@pytest.mark.parametrize("harm", [None, os.unlink, lambda path: path.write_text("edited")])
def test_files_are_taken_over_only_if_all_are_intact(tmp_path, harm):
    cache, out, draft = Cache(tmp_path / "cache"), tmp_path / "out", tmp_path / "draft"
    (out / "tables").mkdir(parents=True)
    draft.mkdir()
    for name in "ab":
        (out / "tables" / name).write_text(name)
    first = EarlierFiles(cache, out)
    first.add("key", out, [out / "tables"], "note")
    first.save()
    if harm:
        harm(out / "tables/b")
    assert EarlierFiles(cache, out).take("other", draft) is None
    assert EarlierFiles(cache, out).take("key", draft) == (None if harm else "note")
    assert snapshot(draft) == ({} if harm else snapshot(out))


def test_small_arrays_are_written_as_xarray_writes_them(tmp_path, monkeypatch):
    values = np.arange(6).reshape(2, 3)
    types = ("?", "i1", "u2", "i8", "f4", "f8", "c16", ">f8", "m8[s]")
    data = xr.Dataset(
        {f"v{n}": (("a", "b"), values.astype(kind), {}) for n, kind in enumerate(types)}
        | {"turned": (("b", "a"), np.where(values > 2, np.nan, -0.0).T, {"units": "µV"})}
        | {"texts": (("a", "b"), np.resize(["", "µ", "x" * 99], (2, 3))), "scalar": 1.0},
        {"a": ["p", "q"], "label": ("b", [1, 2, 3]), "alone": ("c", [0.5]), "one": 2},
    )
    write_store({"step": data}, {}, tmp_path / "ours")
    monkeypatch.setattr(store, "is_small_and_plain", lambda variable: False)
    write_store({"step": data}, {}, tmp_path / "theirs")
    assert snapshot(tmp_path / "ours") == snapshot(tmp_path / "theirs")
    xr.testing.assert_identical(store.open_stored(tmp_path / "ours")["step"].to_dataset(), data)


def test_every_declaration_is_found_without_importing_it():
    found = extensions._declaring_modules()
    for name, operator in registry.operators().items():
        if registry.is_built_in(operator.function):
            assert operator.function.__module__.startswith(tuple(found["operator", name]))
    shared = {"level_sd", "follow_up_t"}  # These come with the shared kinds.
    declared = {details.variable for details in kinds.all_details()}
    assert declared - shared == {name for what, name in found if what == "details"}
    assert not kinds.has_foreign_details()
    assert {*kinds.kind_names()} >= {name for what, name in found if what == "kind"} > {"tcwt"}


def test_a_plan_imports_only_what_it_names():
    code = (
        "import sys, erpflow.api.running, erpflow.recipe.plan as p; p.load_plan('oddball');"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    slow = {"numba", "zarr", "distributed", "scipy.stats", "scipy.signal", "mne.io", "holoviews"}
    assert not {*slow, "erpflow.analyses.ica"} & set(done.stdout.split())
