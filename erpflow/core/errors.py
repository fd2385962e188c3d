"""Mistakes that a user can mend, told with their place, cause and remedy."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

KeyPath = tuple[str | int, ...]


class ErpflowError(ValueError):
    """A mistake in a recipe, an option or a file.

    `option` is the path of the option at fault, from which a recipe finds the line; `where` is
    that place in words, and `quote` the text there.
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
    """Something that bears on the result, and that the report repeats."""


@contextmanager
def concerning(*option: str | int) -> Iterator[None]:
    """Attribute the errors raised inside to an option."""
    try:
        yield
    except ErpflowError as error:
        error.option = (*option, *error.option)
        raise


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items for a sentence, cut short when there are many."""
    names = [str(item) for item in items]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return ", ".join(names) or "none"


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the plural where needed."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(found: object, allowed: Iterable[object]) -> str:
    """The remedy for an unknown name: the nearest known one, and the choices."""
    names = [str(name) for name in allowed]
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(found).casefold(), folded, n=1)
    hint = f"Did you mean {folded[near[0]]!r}? " if near else ""
    return f"{hint}Choose from: {listing(names, 30)}."


class RunFailure(ErpflowError):
    """The recipe is sound but the machine failed it: a full disk, say, or a lost cluster."""
