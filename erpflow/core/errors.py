"""Report mistakes that a user can correct, each with its place, its cause and a remedy."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

KeyPath = tuple[str | int, ...]
"""A key path lists the keys and list positions that lead to one part of a recipe."""


class ErpflowError(ValueError):
    """Report a mistake in a recipe, an option or a file.

    `problem` says what is wrong, and `remedy` says what to do. `option` is the path of the option
    at fault, which is used to find its line in a recipe. `where` names that place in words, and
    `quote` holds the text that stands there.
    """

    def __init__(
        self, problem: str, remedy: str = "", option: str | KeyPath = (), where: str = ""
    ) -> None:
        super().__init__(problem, remedy, option, where)
        self.problem = problem
        self.remedy = remedy
        self.option: KeyPath = (option,) if isinstance(option, str) else option
        self.where = where
        self.quote = ""

    def __str__(self) -> str:
        head = f"{self.where}: {self.problem}" if self.where else self.problem
        return "\n".join(filter(None, [head, self.quote and f"    {self.quote}", self.remedy]))


class ErpflowWarning(UserWarning):
    """Warn of something that affects the result. The report repeats the warning."""


@contextmanager
def errors_at_option(*option: str | int) -> Iterator[None]:
    """Put `option` in front of the option path of any `ErpflowError` raised inside the block."""
    try:
        yield
    except ErpflowError as error:
        error.option = (*option, *error.option)
        raise


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas for use in a sentence, and name no more than `most` of them."""
    names = [str(item) for item in items]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return ", ".join(names) or "none"


def in_words(items: Iterable[object]) -> str:
    """Join items as "a, b and c"."""
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def counted(number: int, noun: str) -> str:
    """Return a number followed by its noun, which is in the plural where needed."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(found: object, allowed: Iterable[object]) -> str:
    """Return the remedy for an unknown name: the most similar allowed name, and the choices."""
    names = [str(name) for name in allowed]
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(found).casefold(), folded, n=1)
    hint = f"Did you mean {folded[near[0]]!r}? " if near else ""
    return f"{hint}Choose from: {listing(names, 30)}."


class RunFailure(ErpflowError):
    """Report a failure of the machine and not the recipe, such as a full disk or lost cluster."""


class StudyError(ErpflowError):
    """This error concerns the whole study, so it does not name the recording that met it first."""
