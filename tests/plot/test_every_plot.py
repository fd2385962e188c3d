"""Every function of `erpflow.plot` is a HoloViews object that users can compose, style and save."""

import ast
import inspect
import re
import runpy
import warnings
from pathlib import Path

import holoviews as hv
import pytest

from erpflow import plot
from erpflow.core.bundled import bundled_folder
from tests import gallery

PROJECT = Path(__file__).parents[2]
CALLS = gallery.calls()
PUBLIC_IMPORTS = {"erpflow": {"plot"}, "erpflow.report": {"blocks", "figures", "listings"}}


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    with warnings.catch_warnings(action="ignore"):
        return gallery.names(tmp_path_factory.mktemp("gallery") / "results")


def test_the_gallery_has_a_call_and_a_picture_of_every_function():
    own = {n for n, module in plot.function_modules().items() if module.startswith("erpflow.")}
    assert set(CALLS) == own == {path.stem for path in PROJECT.glob("docs/gallery/*.png")}


@pytest.mark.parametrize("name", CALLS)
def test_it_composes_takes_options_and_saves_with_both_backends(name, known, tmp_path):
    function = getattr(plot, name)
    assert "Examples" in inspect.getdoc(function) and "return" in function.__annotations__
    figure = eval(CALLS[name], known)
    assert isinstance(figure + figure, hv.Layout)
    assert isinstance(figure * figure, hv.Overlay | hv.DynamicMap)
    figure = figure.last if isinstance(figure, hv.DynamicMap) else figure
    assert {dimension.name for dimension in figure.dimensions()} - {"x", "y", "z"}

    marked = figure * hv.HLine(0)
    hv.save(marked.opts(title="My own", backend="bokeh"), tmp_path / "a.html", backend="bokeh")
    assert "My own" in (tmp_path / "a.html").read_text(encoding="utf-8")
    marked = marked.opts(title="My own", backend="matplotlib")
    hv.save(marked, tmp_path / "a.svg", backend="matplotlib")
    assert "My own" in (tmp_path / "a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("path", bundled_folder("notebooks").glob("*.nb.py"), ids=lambda p: p.name)
def test_a_template_uses_only_what_the_manual_documents(path):
    manual = "".join(page.read_text(encoding="utf-8") for page in PROJECT.glob("docs/*.md"))
    documented = set(re.findall(r"\b(?:plot|blocks|figures|listings|results|erpflow)\.\w+", manual))
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            assert [alias.name for alias in node.names] == ["erpflow"]
        elif isinstance(node, ast.ImportFrom) and node.module != "IPython.display":
            assert {alias.name for alias in node.names} <= PUBLIC_IMPORTS[node.module]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            used = f"{node.value.id}.{node.attr}"
            if node.value.id in ("plot", "blocks", "figures", "listings", "results", "erpflow"):
                assert used in documented


def test_the_example_on_recordings_finds_its_effect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path(str(PROJECT / "examples/oddball.py"))
    significant = made["result"]["significant"].sel(correction="cluster", channel="Pz")
    assert significant.sel(time=slice(0.35, 0.41)).all()
    assert (tmp_path / "difference.svg").stat().st_size


def test_the_example_on_measures_finds_a_larger_amplitude(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path(str(PROJECT / "examples/measures.py"))
    p = made["results"].table("test", "statistics").set_index("measure")["p"]
    assert p["mean_amplitude"] < 0.01
    assert hv.render(made["amplitudes"]).renderers
