"""The short cuts in drawing, and the pictures that a kernel keeps, never change a figure."""

import json
import re

import bokeh
import holoviews as hv
import matplotlib as mpl
import numpy as np
import pytest
from bokeh.models import Line

from erpflow.plot import kit
from erpflow.plot.kit import saving, shortcuts
from erpflow.report.figures import kept_pictures
from erpflow.report.figures.figure import Figure, Panel
from erpflow.report.look import look

Y = kit.dimension("value", "Amplitude", "µV")
TIMES = np.arange(4.0)


def waves(last=1.0, y=Y, name="Pz", label="rare", fill="red", title="Waves", **style):
    lines = kit.many_lines(TIMES, np.array([TIMES, [0, 2, 0, last]]), y, kit.CHANNEL, ["Cz", name])
    dots = hv.Points([(0, 1), (1, 2)])
    layers = [
        kit.layer(lines, "lines", **{"color": "black"} | style),
        kit.layer(dots, "dots", label=label, each={"fill_color": [fill, "blue"]}),
    ]
    return kit.frame(layers, kit.TIME, y, title=title)


def head(bounds=(-1, -1, 1, 1), corner=0.5):
    image = hv.Image(np.array([[-0.5, 0], [0, corner]]), kit.PLANE, [Y], bounds=bounds)
    bar = "Pattern (µV per unit of score)"
    layers = [kit.layer(image, "map", colour_bar=bar, **kit.colour_scale(0.6, True))]
    return kit.head_frame([*layers, kit.head_outline()], 1, title="Pattern")


def drawn(drawing):
    """Return the picture of a plot, and its Bokeh document with the ids counted from 0."""
    text, ids = json.dumps(Figure([Panel.of("a", drawing)], "")._document()), {}
    text = re.sub(r'"p\d+"', lambda found: str(ids.setdefault(found[0], len(ids))), text)
    return kit.file_of(kit.picture([drawing]), "png", 40), text


def test_a_figure_is_the_same_without_the_short_cuts(monkeypatch):
    area = hv.Polygons([[(0, 0), (1, 0), (1, 1)], [(2, 0), (3, 0), (3, 1)]])
    drawings = [waves() * area, hv.Distribution([0.0, 1, 1, 3]) * hv.HLine(0)]
    quick = [drawn(one) for one in drawings]
    monkeypatch.setattr(shortcuts, "TESTED", {hv: "0.", bokeh: "0."})
    assert not list(shortcuts._replacements())
    assert [drawn(one) for one in drawings] == quick


def test_the_libraries_are_left_as_they_were_even_after_an_error():
    def functions():
        return [vars(owner)[name] for owner, name, _ in shortcuts._replacements()]

    before = functions()
    with pytest.raises(KeyError), shortcuts.shortcuts(), shortcuts.shortcuts():
        raise KeyError
    assert functions() == before


def test_a_theme_still_overrides_a_default():
    with shortcuts.shortcuts():
        line = Line()
        assert line.line_width == 1
        line.apply_theme({"line_width": 3})
        assert (line.line_width, Line().line_width) == (3, 1)


def test_a_picture_is_the_same_when_it_is_laid_out_first():
    usual = kit.file_of(kit.picture([waves()]), "png", 50)
    assert saving.last_png(kit.picture([waves()]), 50) == usual


def test_the_label_of_a_colour_bar_is_not_cut_off():
    canvas = kit.picture([head()])
    canvas.draw_without_rendering()
    assert canvas.get_tightbbox().x1 <= canvas.get_figwidth()


@pytest.fixture
def is_drawn(monkeypatch):
    """Return a function that asks for a picture, and tells whether it had to be drawn."""
    monkeypatch.setattr(look, "keeps_pictures", True)
    monkeypatch.setattr(kept_pictures, "_pictures", {})

    def ask(*inputs):
        calls = []
        kept_pictures.kept_picture(lambda *_: calls.append(1) or b"picture", *inputs)
        return bool(calls)

    return ask


def test_a_picture_is_drawn_again_when_any_of_its_inputs_changes(is_drawn):
    changes = [
        waves,
        lambda: waves(last=1 + 1e-12),
        lambda: waves(y=Y.clone(unit="fT")),
        lambda: waves(y=Y.clone(soft_range=(0, 9))),
        lambda: waves(name="Fz"),
        lambda: waves(label="frequent"),
        lambda: waves(fill="green"),
        lambda: waves(title="Other"),
        lambda: waves(color="red"),
        lambda: waves().opts(backend="bokeh", xlim=(0, 1)),
        lambda: waves().opts(backend="matplotlib", xlim=(0, 1)),
        lambda: waves() * hv.HLine(0),
        lambda: waves() * hv.HLine(1),
        lambda: waves() * hv.VLine(1),
        head,
        lambda: head(corner=0.4),
        lambda: head(bounds=(-1, -1, 1, 2)),
    ]
    assert [is_drawn(make()) for make in changes] == [True] * len(changes)
    assert [is_drawn(make()) for make in (waves, head)] == [False, False]
    assert is_drawn(waves(), "a title")
    with mpl.rc_context({"font.size": 7}):
        assert is_drawn(waves())
    look.keeps_pictures = False
    assert is_drawn(waves())


def test_a_picture_that_other_code_may_change_is_never_kept(is_drawn):
    hooked = waves().opts(backend="matplotlib", hooks=[drawn])
    for drawing in (hooked, waves(y=Y.clone(value_format=lambda value: "x"))):
        assert is_drawn(drawing) and is_drawn(drawing)
