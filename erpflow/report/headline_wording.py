"""Word the one sentence of a finding, in the same way for every kind of result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from erpflow.report.findings_types import Headline

_MOST_NAMED = 2


class Outcome(NamedTuple):
    """What one method found."""

    method: str
    """The name of the method, as it reads after "by"."""
    found: bool | None
    """Whether it found evidence, or None if it could not have found any."""
    figure: str = ""
    """Its key figure, such as "p = 0.012"."""

    def __str__(self) -> str:
        return f"{self.method} ({self.figure})" if self.figure else self.method


def joined(texts: Sequence[str], word: str = "and") -> str:
    """Join texts as a sentence lists them: "a, b and c"."""
    return f"{', '.join(texts[:-1])} {word} {texts[-1]}" if len(texts) > 1 else texts[0]


def weigh(outcomes: Sequence[Outcome], claim: str = "of an effect") -> tuple[str, bool]:
    """Return a clause on what the methods found, and whether all that could run found evidence.

    The first method gives the key figure. Methods that disagree or could not run are all named.
    """
    tested = [outcome for outcome in outcomes if outcome.found is not None]
    untested = [outcome.method for outcome in outcomes if outcome.found is None]
    if not tested:
        why = f"{joined(untested)} could not have found any evidence in these data"
        return f"no conclusion is drawn, because {why}", False
    claim += "," if claim.startswith("that") else ""
    yes, no = ([one for one in tested if bool(one.found) is side] for side in (True, False))
    if yes and no:
        text = (
            f"the methods disagree, as there is evidence {claim} by {_named(yes, 'and')} but not "
            f"by {_named(no, 'or')}"
        )
    else:
        first, *others = tested
        text = f"there is {'' if yes else 'no '}evidence {claim} by {first}"
        names = [other.method for other in others]
        names = names if len(names) <= _MOST_NAMED else [f"the {len(names)} other methods"]
        if names:
            text += f", and also by {joined(names)}" if yes else f", nor by {joined(names, 'or')}"
    if untested:
        text += f", while {joined(untested)} could not be applied to these data"
    return text, not no


def _named(outcomes: Sequence[Outcome], word: str) -> str:
    return joined([str(outcomes[0]), *(other.method for other in outcomes[1:])], word)


def headline(
    result: xr.Dataset, topic: str, clause: str, evidence: bool, family: str = ""
) -> Headline:
    """Return the whole sentence, which ends with any doubts about the test's error rate."""
    if doubts := list(np.atleast_1d(result.attrs.get("doubts") or [])):
        clause += f"; but the error rate is not assured, because {', and because '.join(doubts)}"
    return Headline(f"For {topic}, {clause}.", bool(evidence) and not doubts, family)
