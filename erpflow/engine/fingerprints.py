"""Describe everything that a check or a run depends on, so that unchanged work is not done again.

A cache key covers the numbers of one result. These digests also cover what is said and written
about them: the warnings, the tables, the methods text and the layout of the store.
"""

import contextlib
import os
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from erpflow.core.extensions import has_other_packages
from erpflow.core.files import checksum_of, is_stamp_reliable, stamp
from erpflow.core.kinds import has_foreign_details
from erpflow.core.resources import resources
from erpflow.core.source import first_source_digests
from erpflow.engine.cache_keys import call_dependencies, digest, labels_of
from erpflow.engine.provenance import library_versions
from erpflow.io.sources import FileOrigin
from erpflow.io.study import Study
from erpflow.ops.registry import is_built_in
from erpflow.recipe.plan import Call, Plan


@dataclass(frozen=True)
class Fingerprint:
    """Hold the digests of one plan on one study."""

    study: str
    """The digest of the recordings and how they are read, of the code and of the resources."""
    calls: Mapping[Call, str]
    """The digest of each call's operator and options, and of the files that these name."""
    whole: str
    """The digest of all that, and of the rest of the recipe."""


def input_files(plan: Plan, study: Study) -> list[Path]:
    """Return the files that the provenance lists as the inputs of a run."""
    origins = [each.entry.origin for each in study.inputs]
    files = [path for origin in origins if isinstance(origin, FileOrigin) for path in origin.files]
    bins = [getattr(call.options, "bins", None) for step in plan.steps for call in step.calls]
    descriptors = [Path(each.path) for each in bins if each and hasattr(each, "path")]
    return list(dict.fromkeys([*files, *study.tables, *descriptors]))


def fingerprint_of(plan: Plan, study: Study, opened_at: int) -> Fingerprint | None:
    """Return the digests of a plan and its study, or None if a change might go unnoticed.

    That is so with code from outside erpflow, and with a file that was written while it was read.
    `opened_at` is the time at which the opening of the study began, in nanoseconds. No sample is
    read.
    """
    calls = [call for step in plan.steps for call in step.calls]
    is_ours = all(is_built_in(call.operator.function) for call in calls)
    if not is_ours or has_other_packages() or has_foreign_details():
        return None
    inputs = [
        [name, vars(header), labels, each.reading, labels_of(each.data)]
        for each in study.inputs
        for name, header, _, labels in [each.entry]
    ]
    keys = plan.keys.model_dump(mode="json", include={"data", "seed", "subjects"})
    templates = plan.keys.report.copies() if plan.keys.report else {}
    try:
        of_study = digest(
            [
                _code_and_libraries(),
                repr(replace(resources(), scratch=None)),
                sorted(item for item in os.environ.items() if item[0].startswith("ERPFLOW_")),
                [keys, study.history, study.warnings, study.accounts, inputs],
                _stamps([*input_files(plan, study), *_named_files(keys)], opened_at),
            ]
        )
        of_calls = {call: _call_digest(call, opened_at) for call in calls}
        recipe = [plan.resolved(), plan.document.doubts, plan.keys.sweep]
        copies = [checksum_of(Path(path)) for path in templates]
        whole = digest([of_study, list(of_calls.values()), recipe, copies])
    except (OSError, _Unsettled):
        return None
    except (ValueError, RecursionError):  # A label, such as a date, has no form in JSON.
        return None
    return Fingerprint(of_study, of_calls, whole)


def _call_digest(call: Call, opened_at: int) -> str:
    model = call.model.result if call.model else None
    return digest(
        [
            call_dependencies(call),
            None if model is None else [model.attrs, [v.attrs for v in model.variables.values()]],
            _stamps(list(_named_files(call.settings())), opened_at),
        ]
    )


def _named_files(options: Any) -> Iterator[Path]:
    """Yield the files whose absolute paths are among these options."""
    if isinstance(options, dict | list):
        for item in options.values() if isinstance(options, dict) else options:
            yield from _named_files(item)
    elif isinstance(options, str) and Path(options).is_absolute():
        with contextlib.suppress(OSError):  # A long text is no path.
            if Path(options).is_file():
                yield Path(options)


class _Unsettled(Exception):
    """Report that a file may differ from what was read, although its stamp would not show it."""


def _stamps(files: list[Path], opened_at: int) -> list[Any]:
    stamps = stamp(files)
    for path in files:
        is_newer = opened_at <= path.stat().st_mtime_ns <= time.time_ns()
        if is_newer or not is_stamp_reliable(path, opened_at):
            raise _Unsettled
    return [list(map(str, files)), stamps]


def _code_and_libraries() -> list[Any]:
    """Describe the libraries and all of erpflow's source, which includes its wording."""
    source = {k: v.hex() for k, v in first_source_digests().items() if k.endswith(".py")}
    return [source, sys.version, library_versions()]
