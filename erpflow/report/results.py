"""Give notebooks access to the folder that a run wrote."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from erpflow.core.chance import is_decoding
from erpflow.core.errors import suggest
from erpflow.core.kinds import find_kind
from erpflow.core.reads import note_read
from erpflow.engine.store import STORE, open_results
from erpflow.engine.tables import labels
from erpflow.engine.tables.reading import load_step, step_names
from erpflow.engine.tables.writing import table_builders
from erpflow.report.spectral_wording import measure_topic, quantity
from erpflow.report.summary import shown_families
from erpflow.report.whole_maps import holds_scores, topic_of_test


class _Noted:
    """An attribute whose use is noted, so that a section is rendered again when it changes."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: "Results | None", owner: type) -> Any:
        if results is None:
            return self
        note_read(self._name)
        return getattr(results, f"_{self._name}")

    def __set__(self, results: "Results", value: Any) -> None:
        setattr(results, f"_{self._name}", value)


class Results:
    """The stored steps of a run by name (`results["p3"]`), with its recipe and provenance."""

    folder = _Noted()
    """The path of the folder that the run wrote."""
    tree = _Noted()
    """All stored steps as one DataTree, whose values load when they are used."""
    names = _Noted()
    """The names of the stored steps, in the recipe's order."""
    recipe = _Noted()
    """The text of the recipe as it ran."""
    provenance = _Noted()
    """The seed, the versions and the input files, as a dictionary."""
    unknown = _Noted()
    """The steps whose kind of result no installed package declares."""

    def __init__(self, folder: str | Path, opened: xr.DataTree | None = None) -> None:
        folder = Path(folder).absolute()
        self._folder = folder = folder.parent if folder.name == STORE else folder
        self._tree = open_results(folder) if opened is None else opened
        self._names = step_names(self._tree)
        self.simulated = bool(self._tree.attrs["simulated"])
        self._recipe = (folder / "recipe.yaml").read_text(encoding="utf-8")
        self._provenance = json.loads((folder / "provenance.json").read_bytes())
        self._loaded: dict[str, xr.Dataset] = {}
        self._unknown = [name for name in self._names if not find_kind(self.kind(name))]

    def __getitem__(self, name: str) -> xr.Dataset:
        """Return a step as loaded for the report. Its full data is in `tree`."""
        if name not in self._names:
            raise KeyError(f"there is no stored step {name!r}. {suggest(name, self.names)}")
        note_read("step", name)
        if name not in self._loaded:
            self._loaded[name] = load_step(self._tree, name)
        return self._loaded[name]

    def kind(self, name: str) -> str:
        """Return the kind of result that a step holds, which decides its template."""
        note_read("kind", name)
        return str(self._tree.children[name].attrs["kind"])

    def topic(self, step: str) -> str:
        """Return a few words on what a signal or a test holds, for the heading of its section."""
        result = self[step]
        if self.kind(step) == "test":
            return topic_of_test(result)
        noun = "decoding" if is_decoding(result) else quantity(result) or "waveforms"
        if "measure" in result.attrs:
            return measure_topic(result)
        return "scores" if holds_scores(result) else noun

    def families(self, step: str) -> list[tuple[str, xr.Dataset]]:
        """Return the title and the test of each effect of a step, or of its first four subjects."""
        return shown_families(self[step])

    def table_names(self, step: str) -> list[str]:
        """Return the names of a step's tables, such as `effects`."""
        return list(table_builders(self[step]))

    def table(self, step: str, name: str) -> pd.DataFrame:
        """Return one of a step's tables, with the columns of `tables/<step>_<name>.csv`."""
        builders = table_builders(self[step])
        if name not in builders:
            raise KeyError(f"the step {step} has no table {name!r}. {suggest(name, builders)}")
        return builders[name](self[step])

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __repr__(self) -> str:
        steps = ", ".join(f"{name} ({self.kind(name)})" for name in self.names)
        return f"<Results in {self.folder.name}: {steps}>"

    @property
    def levels(self) -> list[str]:
        """Return the conditions of all steps, so that each can keep one colour throughout."""
        steps = (self[name] for name in self.names)
        return list(dict.fromkeys(level for step in steps for level in labels(step, "level")))

    @property
    def title(self) -> str:
        """Return the recipe's title, with a remark if the data is simulated."""
        note_read("title")
        title = str(self._tree.attrs.get("title") or "ERP report").removesuffix(" (simulated)")
        needs_remark = self.simulated and "simulated data" not in title.casefold()
        return f"{title} (simulated data)" if needs_remark else title
