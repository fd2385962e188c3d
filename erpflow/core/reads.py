"""Note which parts of the stored results are read while a section of the report is rendered.

The section is rendered again only when one of these parts has changed. Code that reaches stored
results by another way than `Results` must therefore call `note_read`.
"""

import json
from collections.abc import Callable
from typing import Any

reads: dict[str, Any] = {}
"""The parts that were read, each named by a JSON list, with their values where these are small."""


def note_read(*part: Any, value: Any = None) -> None:
    """Note that a part was read, such as `"step", "p3"`, or `"tree"` for all the steps."""
    reads[json.dumps(part)] = value


def noted_answer(answering: Callable[[], Any], *question: Any) -> Any:
    """Return the answer to a question about the results, and note it in place of what it read.

    The answer often stays the same when the results change. `report/kept_sections.py` lists the
    questions, because it has to ask them again.
    """
    before = dict(reads)
    answer = answering()
    reads.clear()
    reads.update(before)
    note_read(*question, value=answer)
    return answer
