"""Numbers as a reader expects them."""

import math


def number(value: float, decimals: int = 2) -> str:
    """Fixed decimals and a true minus sign; small values keep two significant digits."""
    if math.isnan(value):
        return ""
    text = f"{value:.2g}" if 0 < abs(value) < 10 ** (1 - decimals) else f"{value:,.{decimals}f}"
    return text.replace("-", "−")


def time(milliseconds: float) -> str:
    """A time to a tenth of a millisecond, without the unit."""
    return f"{round(milliseconds, 1) + 0.0:.10g}".replace("-", "−")


def span(start: float, end: float) -> str:
    """The interval between two times in milliseconds."""
    return f"at {time(start)} ms" if start == end else f"from {time(start)} to {time(end)} ms"


def p_value(p: float) -> str:
    """Three significant digits, so that a p near alpha shows on which side it lies."""
    if math.isnan(p):
        return ""
    return f"{p:.3g}" if p >= 1e-4 or p == 0 else f"{p:.1e}"


def p_is(p: float) -> str:
    """A p-value after its symbol. None is truly zero."""
    return "p < 1e-300" if p <= 1e-300 else f"p = {p_value(p)}"


def percent(share: float) -> str:
    """A share such as alpha, in per cent."""
    return f"{100 * share:.3g}%"


def count(n: float) -> str:
    """A whole number, which a table may hold as a float."""
    return f"{n:,.0f}"


def in_per_cent(share: float) -> str:
    """A share for a column whose title has the per cent sign."""
    return f"{100 * share:.1f}"


def capitalised(text: str) -> str:
    """The text with a capital, unless it begins with the symbol tmax."""
    return text if text.startswith("tmax") else text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    """The text with a full stop."""
    return text if text.endswith((".", "!", "?")) else f"{text}."
