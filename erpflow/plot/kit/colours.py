"""Define the colours and colour scales that all plots share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.palettes import RdBu11, YlOrRd9, interp_palette
from matplotlib.colors import is_color_like, to_hex

from erpflow.core.errors import ErpflowError, suggest

INK, GREY, MISSING, HIGHLIGHT = "#1f2933", "#9aa5b1", "#c8c8c8", "#f0e442"
DIVERGING = list(interp_palette(RdBu11, 65))
# Colours change fastest near zero, so that one huge F does not blank the rest.
_WARM = interp_palette(("#ffffff", *YlOrRd9[:0:-1]), 256)
SEQUENTIAL = [_WARM[round(255 * share**0.6)] for share in np.linspace(0, 1, 97)]
# Okabe and Ito's colours, then Paul Tol's: both sets were chosen for colour-blind readers.
COLOURS = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999933",
    "#332288", "#882255", "#44aa99", "#cc6677", "#117733", "#aa4499", "#ddcc77", "#777777",
]  # fmt: skip

Colours = Mapping[str, str] | Sequence[str] | str | None
"""A colour for each name, or a list of colours in the order in which the names are drawn."""


def colour_scale(limit: float, signed: bool) -> dict[str, Any]:
    """Return the style of a layer whose colours run up to `limit`.

    They start at `-limit` if `signed` is true, and otherwise at zero.
    """
    if signed:
        return {"cmap": DIVERGING, "clim": (-limit, limit)}
    return {"cmap": SEQUENTIAL, "clim": (0, limit)}


def pick_colours(names: Sequence[str], colours: Colours, among: Sequence[str] = ()) -> list[str]:
    """Return one colour per name, from the argument `colours` or else from the usual ones.

    `among` lists every name of the data, so that each keeps its colour when only some are drawn.
    """
    order = list(among) if set(names) <= set(among) and len(among) <= len(COLOURS) else list(names)
    usual = [COLOURS[order.index(name) % len(COLOURS)] for name in names]
    chosen = one_for_each(names, colours, usual, among, "colours")
    for colour in chosen:
        if not is_color_like(colour):
            remedy = "Give a name such as 'black', or a code such as '#0072b2'."
            raise ErpflowError(f"{colour!r} is not a colour.", remedy, "colours")
    return [to_hex(colour) for colour in chosen]


def one_for_each(
    names: Sequence[str], given: Colours, usual: Sequence[str], among: Sequence[str], option: str
) -> list[str]:
    """Return one value per name, from a mapping, a list or one value, or else from `usual`."""
    if given is None:
        return list(usual)
    if isinstance(given, str):
        return [given] * len(names)
    if isinstance(given, Mapping):
        known = list(dict.fromkeys([*names, *among]))
        by_name = {str(name): value for name, value in given.items()}
        for name in by_name:
            if name not in known:
                raise ErpflowError(f"nothing is called {name!r}.", suggest(name, known), option)
        return [by_name.get(name, other) for name, other in zip(names, usual, strict=True)]
    if len(given) < len(names):
        raise ErpflowError(
            f"`{option}` lists {len(given)}, but {len(names)} are needed.",
            f"Give one for each of: {', '.join(names)}.",
            option,
        )
    return list(given[: len(names)])
