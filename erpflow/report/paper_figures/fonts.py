"""Choose the font of a figure among those that are installed."""

from matplotlib import font_manager

from erpflow.core.errors import suggest

# Liberation Sans has the letter widths of Arial, and Matplotlib brings DejaVu Sans with it.
_DEFAULTS = ("Arial", "Helvetica", "Liberation Sans", "Arimo", "DejaVu Sans")


def choose_font(wanted: str | None) -> tuple[str, str]:
    """Return the font to use, and a warning if it is not the one that was asked for."""
    installed = {name.casefold(): name for name in sorted(font_manager.get_font_names())}
    default = next(name for name in _DEFAULTS if name.casefold() in installed)
    if wanted is None or wanted.casefold() in installed:
        return installed[(wanted or default).casefold()], ""
    names = [name for name in installed.values() if not name.startswith(("cm", "STIX"))]
    return default, (
        f"The font {wanted} is not installed, so {default} is used. {suggest(wanted, names)}"
    )
