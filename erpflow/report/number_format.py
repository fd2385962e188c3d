"""Format numbers and sentences for the reader of a report."""

import math


def number(value: float, decimals: int = 2) -> str:
    """Format a number with fixed decimals and a true minus sign.

    Small values keep two significant digits, and NaN gives an empty text.
    """
    if math.isnan(value):
        return ""
    text = f"{value:.2g}" if 0 < abs(value) < 10 ** (1 - decimals) else f"{value:,.{decimals}f}"
    return text.replace("-", "−")


def two_places(value: float) -> str:
    """Format a number without a unit, such as d or r, with two decimals and a true minus sign."""
    return f"{value:z.2f}".replace("-", "−")


def time(milliseconds: float) -> str:
    """Format a time in milliseconds to one decimal at most, without the unit."""
    return f"{round(milliseconds, 1) + 0.0:.10g}".replace("-", "−")


def span(start: float, end: float) -> str:
    """Format two times in milliseconds as "from 100 to 200 ms", or as "at 100 ms" if equal."""
    return f"at {time(start)} ms" if start == end else f"from {time(start)} to {time(end)} ms"


def p_value(p: float) -> str:
    """Format a p-value, or return an empty text for NaN. It has three significant digits, so that a
    p near alpha shows on which side it lies; below 0.0001 it has two.
    """
    if math.isnan(p):
        return ""
    return f"{p:.3g}" if p >= 1e-4 or p == 0 else f"{p:.1e}"


def p_is(p: float) -> str:
    """Format a p-value as "p = 0.012". No p is truly zero, so the smallest is "p < 1e-300"."""
    return "p < 1e-300" if p <= 1e-300 else f"p = {p_value(p)}"


def percent(share: float) -> str:
    """Format a fraction, such as alpha, as a percentage with its sign."""
    return f"{100 * share:.3g}%"


def count(n: float) -> str:
    """Format a whole number, which a table may hold as a float."""
    return f"{n:,.0f}"


def in_per_cent(share: float) -> str:
    """Format a fraction as a percentage without the sign, for a column whose title has it."""
    return f"{100 * share:.1f}"


def capitalised(text: str) -> str:
    """Return the text with a capital first letter, unless it begins with the symbol tmax."""
    return text if text.startswith("tmax") else text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    """Return the text with a full stop, unless it already ends as a sentence does."""
    return text if text.endswith((".", "!", "?")) else f"{text}."
