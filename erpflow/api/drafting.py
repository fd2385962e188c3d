"""Fill a run's draft folder with everything but the report, and redo only what has changed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from erpflow.api.checking import check_figures, declares_figures
from erpflow.engine.cache import Cache
from erpflow.engine.checksums import Checksums
from erpflow.engine.earlier_files import EarlierFiles
from erpflow.engine.fingerprints import input_files
from erpflow.engine.graph import Graph, Rehearsals
from erpflow.engine.provenance import PROVENANCE, describe_run, write_provenance
from erpflow.engine.rehearsing import Opened
from erpflow.engine.running import Derive, Run
from erpflow.engine.store import open_for_summaries

log = logging.getLogger("erpflow")


class Brief(NamedTuple):
    """Hold what the terminal says about a finished run."""

    warnings: list[str]
    """The warnings of all stored steps."""
    findings: list[str]
    """One line per finding. The list is empty if the findings have not been worked out."""


class Drafting:
    """Check and write one run. If nothing has changed, the files in `folder` are taken over."""

    def __init__(
        self,
        opened: Opened,
        cache: Cache | None,
        checksums: Checksums,
        folder: Path,
        rehearsals: Rehearsals | None,
    ) -> None:
        self._opened, self._cache, self._checksums = opened, cache, checksums
        self._rehearsals = rehearsals
        self._key = opened.fingerprint.whole if opened.fingerprint else ""
        self._earlier = EarlierFiles(cache, folder) if cache and self._key else None
        self._graph: Graph | None = None
        self.tree: xr.DataTree | None = None
        """The results in the draft, if `write` had to open them."""

    def check(self, report: bool) -> None:
        """Rehearse the plan, unless the last run has shown that it has no mistake."""
        has_figures = report and declares_figures(self._opened.plan)
        is_known = self._earlier is not None and self._key in self._earlier
        # Previews that are made now save time after the next edit.
        if has_figures or not is_known or self._rehearsals:
            graph = self._rehearsed()
            if has_figures:
                check_figures(graph)

    def write(self, draft: Path, derive: Derive | None, findings: bool) -> Brief:
        """Write the store, the tables, the exports, the methods text and the provenance.

        The findings are returned only if they can be remembered with these files.
        """
        if self._earlier and (note := self._earlier.take(self._key, draft)):
            plan, brief = self._opened.plan, Brief(*note)
            checksums = self._checksums.wait_for(input_files(plan, self._opened.study))
            write_provenance(draft, describe_run(plan, checksums))
            for step in plan.steps:
                log.info("%s: %s", step.name, _REUSED)
            return brief
        from erpflow.report.methods_text import write_methods

        with _logged_warnings() as logged:
            run = Run(self._rehearsed(), self._cache, self._checksums, self._earlier)
            run.execute(draft, derive)
            self.tree = tree = open_for_summaries(draft)
            write_methods(draft, tree)
        brief = Brief(warnings_of(tree), findings_of(tree) if findings and self._earlier else [])
        if self._earlier:
            if not logged:  # A run that is skipped would not repeat them.
                written = [path for path in draft.iterdir() if path.name != PROVENANCE]
                self._earlier.add(self._key, draft, written, brief)
            self._earlier.save()
        return brief

    def _rehearsed(self) -> Graph:
        if self._graph is None:
            self._graph = self._opened.rehearse(self._cache is not None, self._rehearsals)
        return self._graph


_REUSED = "reused from the cache, as inputs, options and code are the same"


def warnings_of(tree: xr.DataTree) -> list[str]:
    """Return the warnings of all stored steps, without repeats."""
    groups = tree.children.values()
    return list(dict.fromkeys(text for group in groups for text in group.attrs.get("warnings", ())))


def findings_of(tree: xr.DataTree) -> list[str]:
    """Return one line per finding."""
    from erpflow.report.answers import short_findings

    return short_findings(tree)


@contextmanager
def _logged_warnings() -> Iterator[list[logging.LogRecord]]:
    """Yield a list that collects the warnings that are logged inside the `with` block."""
    records: list[logging.LogRecord] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            records.append(record)
        return True

    log.addFilter(note)
    try:
        yield records
    finally:
        log.removeFilter(note)
