"""A section is taken from the cache only while each of its inputs is the same."""

import json
import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest
import zarr

import erpflow
from erpflow.core import bundled
from erpflow.core.reads import reads
from erpflow.core.resources import Resources, resources, use_resources
from erpflow.engine.cache import Cache
from erpflow.engine.rehearsing import rehearse
from erpflow.recipe.plan import load_plan
from erpflow.report import software
from erpflow.report.build import build
from erpflow.report.cell_names import names_left, names_taken
from erpflow.report.early_kernel import early_kernel
from erpflow.report.kept_sections import KeptSections
from erpflow.report.kernel import Kernel
from erpflow.report.results import Results
from erpflow.report.sections import Section, cells_of

RECIPE = {
    "erpflow": 1,
    "data": {
        "simulate": {
            "subjects": 4,
            "trials": {"a": 3, "b": 3},
            "montage": "biosemi16",
            "rate": 20,
            "window": [-0.1, 0.3],
        }
    },
    "steps": {"erps": ["average"], "p3": [{"from": "erps"}, {"ttest": {"contrast": "a - b"}}]},
}
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kept") / "out"
    erpflow.run(RECIPE, out=folder, report=False, cache=False)
    return folder


@pytest.fixture
def place(stored, tmp_path, monkeypatch):
    """A copy of the results, a cache, and stand-ins for erpflow's code, a plug-in and a library."""
    shutil.copytree(stored, tmp_path / "out")
    for name, text in {
        "code/plot.py": "",
        "code/assets/page.css": "",
        "site/extra/__init__.py": "",
        "site/extra/figure.js": "",
        "site/extra-1.0.dist-info/entry_points.txt": "[erpflow.operators]\nextra = extra\n",
        "matplotlib/matplotlibrc": "",
        "template.py": "# %%\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(software, "PACKAGE", tmp_path / "code")
    monkeypatch.setattr(
        software, "sys", SimpleNamespace(path=[str(tmp_path / "site")], version="3")
    )
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    return tmp_path


def append(path, text="\n"):
    path.write_bytes(path.read_bytes() + text.encode())


def edit_store(folder, path, attrs=None, values=None):
    root = zarr.open_group(folder / "results.zarr", mode="r+", use_consolidated=False)
    node = root[path] if path else root
    if attrs:
        node.attrs.update(attrs)
        zarr.consolidate_metadata(folder / "results.zarr")
    else:
        node[...] = values(node[...])


def edit_provenance(folder, **changes):
    path = folder / "provenance.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | changes))


def test_each_input_that_is_known_beforehand_changes_a_section(place, monkeypatch):
    results, seen = Results(place / "out"), []
    section = Section("p3", place / "template.py", {"step": "p3"})

    def is_new(section=section, formats=(), piece=0, first_id=0):
        kept = KeptSections(Cache(place / "cache"), results, list(formats))
        seen.append(kept.identity(section, piece, first_id))
        return seen[-1] not in seen[:-1]

    assert is_new()
    assert not is_new()
    changes = {"name": "n4", "template": None, "parameters": {"step": "n4"}, "own": True}
    changes |= {"before": "1", "after": "1", "traits": frozenset({"measure"})}
    assert changes.keys() == vars(section).keys()
    for name, value in changes.items():
        assert is_new(replace(section, **{name: value})), name
    assert all([is_new(formats=["svg"]), is_new(piece=1), is_new(first_id=1)])
    results.simulated = False
    assert is_new()
    for name in ("template.py", "code/plot.py", "code/assets/page.css", "matplotlib/matplotlibrc"):
        append(place / name)
        assert is_new(), name
    for name in ("__init__.py", "figure.js"):
        append(place / "site/extra" / name)
        assert is_new(), name
    (place / "site/extra-1.0.dist-info").rename(place / "site/extra-1.1.dist-info")
    assert is_new()
    for name in ("ERPFLOW_STILL_PICTURES", "BOKEH_MINIFIED", "MPLCONFIGDIR", "EXTRA_COLOUR"):
        monkeypatch.setenv(name, "other")
        assert is_new(), name
    monkeypatch.setenv("OLDPWD", "other")
    assert not is_new()


def test_a_section_is_found_until_something_that_it_read_changes(place):
    from erpflow.plot.kit import arguments, reading
    from erpflow.report.quality_parts import quality_steps

    folder, cache = place / "out", Cache(place / "cache")
    readers = {
        "erps": lambda r: r["erps"],
        "p3": lambda r: r["p3"],
        "tree": lambda r: r.tree,
        "source": lambda r: reading.source(r["erps"]),
        "folder": lambda r: r.folder,
        "title": lambda r: r.title,
        "names": lambda r: r.names,
        "recipe": lambda r: r.recipe,
        "provenance": lambda r: r.provenance,
        "colours": lambda r: reading.level_order(r["p3"]),
        "peak": lambda r: arguments.tested_point(r["erps"]),
        "quality": lambda r: quality_steps(r, "measurement_error"),
    }

    def rendered():
        results = Results(folder)
        kept, fresh = KeptSections(cache, results, []), {}
        for name, read in readers.items():
            if not kept.find(name):
                reads.clear()
                read(results)
                fresh[name] = dict(reads), {"cells": []}
        kept.keep(fresh)
        return set(fresh)

    whole = {"tree", "source", "folder"}
    with use_resources(Resources(4_000_000_000, 1)):
        assert rendered() == set(readers)
        edit_provenance(folder, created="later")
        assert rendered() == set()
        edit_provenance(folder, seed=7)
        assert rendered() == {"provenance", "folder"}
        append(folder / "recipe.yaml")
        assert rendered() == {"recipe", "folder"}
        edit_store(folder, "", {"title": "Other"})
        assert rendered() == whole | {"title"}
        edit_store(folder, "p3", {"alpha": 1e-9})
        assert rendered() - {"peak"} == whole | {"p3", "colours"}
        edit_store(folder, "p3/statistic", values=lambda values: values[::-1])
        assert rendered() == whole | {"p3", "colours", "peak"}
        edit_store(folder, "erps/erp", values=lambda values: values + 1)
        assert rendered() == whole | {"erps", "peak"}
        edit_store(folder, "erps/level", values=lambda values: values[::-1])
        assert rendered() == whole | {"erps", "peak", "colours"}
        edit_store(folder, "", {"steps": ["p3"]})
        readers = {name: readers[name] for name in ("p3", "names", "quality")}
        assert rendered() == {"names", "quality"}
        for damaged in ("entries/*/*", "sections/*"):
            for path in cache.root.glob(damaged):
                path.write_bytes(path.read_bytes()[:-9])
            assert rendered() == set(readers)
        assert cache.prune(0, 0) > 0
        assert [path for path in cache.root.rglob("*") if path.is_file()] == []


def test_nothing_is_kept_of_results_that_changed_while_they_were_drawn(place):
    kept = KeptSections(Cache(place / "cache"), Results(place / "out"), [])
    append(place / "out/recipe.yaml")
    kept.keep({"any": ({}, {"cells": []})})
    assert kept.find("any") is None


def test_only_code_that_notes_its_reads_reaches_the_other_steps():
    files = software.PACKAGE.rglob("*.py")
    using = {
        p.name for p in files if re.search(r"encoding(\[|\.get\()SOURCE", p.read_text("utf-8"))
    }
    assert using == {"dataset.py", "reading.py", "arguments.py", "listings.py"}


def test_no_section_is_kept_when_the_waveforms_are_turned_over(place, monkeypatch):
    seen = []

    def note_identities(sections, into, formats, kernel, kept):
        seen.append({kept.identity(section, 0, 0) for section in sections})
        raise InterruptedError

    monkeypatch.setattr("erpflow.report.execution.executed_notebook", note_identities)
    for text in ("", "", "report: {positive: down}\n"):
        append(place / "out" / "recipe.yaml", text)
        with pytest.raises(InterruptedError):
            build(place / "out", place / "out", kernel=Kernel(), cache=Cache(place / "cache"))
    assert seen[0] == seen[1]
    assert not seen[1] & seen[2]


def test_no_bundled_template_uses_what_another_section_left():
    code = {
        path.name: [c.source for c in cells_of(Section("", path)) if c.cell_type == "code"]
        for path in bundled.bundled_folder("notebooks").glob("*.nb.py")
    }
    del code["overview.nb.py"]
    left = {name: names_left(sources) for name, sources in code.items()}
    assert not {"results", "positive"} & set().union(*left.values())
    for name, sources in code.items():
        assert not (names_taken(sources) - left[name]) & set().union(*left.values()), name


@pytest.mark.parametrize(
    ("source", "may_take"),
    [
        ("result = 1\nprint(result)", False),
        ("for a, result in []:\n    print(result)", False),
        ("print(result)\nresult = 1", True),
        ("result += 1", True),
        ("if x:\n    result = 1\nresult", True),
        ("for result in []:\n    pass\nresult", True),
        ("globals()['res' + 'ult']", True),
        ("%who", True),
    ],
)
def test_a_notebook_that_may_use_an_earlier_variable_is_noticed(source, may_take):
    taken = names_taken([source])
    assert (taken is None or "result" in taken) == may_take


def test_the_kernel_starts_early_only_for_a_new_report_and_within_the_memory(tmp_path):
    graph = rehearse(load_plan(RECIPE, None))

    def started(memory, cache):
        calls = []
        kernel = SimpleNamespace(is_started=False, warm_up=lambda: calls.append(1))
        with use_resources(Resources(memory, 2)), early_kernel(graph, cache, kernel):
            assert (resources().memory < memory) == bool(calls)
        return bool(calls)

    assert not started(1_000_000_000, None)
    assert [started(4_000_000_000, None) for _ in range(2)] == [True, True]
    assert [started(4_000_000_000, Cache(tmp_path)) for _ in range(2)] == [True, False]


def test_a_report_of_kept_sections_equals_a_fresh_one(stored, tmp_path, monkeypatch):
    folder, templates = shutil.copytree(stored, tmp_path / "out"), tmp_path / "templates"
    shutil.copytree(bundled.bundled_folder("notebooks"), templates)
    drawing = "import holoviews as hv\nresult = results[{}]\nhv.Curve(result['erp'].values[0, 0])"
    for name, step in {"findings": "'erps'", "methods": "'p3'"}.items():
        (templates / f"{name}.nb.py").write_text(f"# %%\n{drawing.format(step)}\n")
    monkeypatch.setattr(bundled, "bundled_folder", lambda _: templates)
    for module in ("kernel", "kept_sections"):  # Other tests or people may be editing the files.
        monkeypatch.setattr(f"erpflow.report.{module}.software_digest", lambda: "same")
    recipe, cache = (folder / "recipe.yaml").read_text("utf-8"), Cache(tmp_path / "cache")
    ran = set()

    class Counting(Kernel):
        def warm_up(self):
            ran.add("kernel")
            super().warm_up()

        def execute(self, notebook, *arguments):
            ran.update(cell.metadata.erpflow.get("section") for cell in notebook.cells)
            return super().execute(notebook, *arguments)

    def report(sections="findings, methods", cache=cache):
        ran.clear()
        options = f"report: {{figures: [svg], sections: [{sections}]}}\n"
        (folder / "recipe.yaml").write_text(recipe + options, "utf-8")
        names = build(folder, folder, kernel=kernel, cache=cache)
        texts = {name: (folder / name).read_text("utf-8") for name in names}
        return {n: re.sub(r'"(\w+_time|duration)": .*', "", text) for n, text in texts.items()}

    with Counting() as kernel:
        first = report()
        assert len(first) == 4
        assert report() == first
        assert not ran
        kernel.tidy_up()
        edit_store(folder, "p3/erp", values=lambda values: values + 1)
        mixed = report()
        assert ran - {None} == {"kernel", "overview", "methods"}
        assert first != mixed == report(cache=None)
        roots = re.findall(r'"roots":\{"plot0":"(\w+)"', mixed["report.html"])
        assert len(set(roots)) == 2

        (folder / "mine.py").write_text("# %%\nprint(results.names)\n")
        for _ in range(2):
            report("findings, {notebook: mine.py}, provenance")
            assert ran - {None} == {"kernel", "overview", "mine", "provenance"}
        # That notebook may have changed a library, so nothing more is kept from this kernel.
        edit_store(folder, "p3/erp", values=lambda values: values + 1)
        for _ in range(2):
            report()
            assert "methods" in ran
        (folder / "mine.py").write_text("# %%\nprint(result.attrs['kind'])\n")
        assert "<pre>signal" in report("findings, {notebook: mine.py}")["report.html"]
