"""Give notebooks access to the folder that a run wrote."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.core.errors import suggest
from erpflow.core.kinds import find_kind
from erpflow.engine.store import open_results
from erpflow.engine.tables import labels
from erpflow.engine.tables.reading import load_step, step_names


class Results:
    """The stored steps of a run by name (`results["p3"]`), with its recipe and provenance."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = folder = Path(folder).absolute()
        self.tree = open_results(folder)
        self.names = step_names(self.tree)
        self.simulated = bool(self.tree.attrs["simulated"])
        self.recipe = (folder / "recipe.yaml").read_text(encoding="utf-8")
        self.provenance: dict[str, Any] = json.loads((folder / "provenance.json").read_bytes())
        self._loaded: dict[str, xr.Dataset] = {}
        self.unknown = [name for name in self.names if not find_kind(self.kind(name))]
        """The steps whose kind of result no installed package declares."""

    def __getitem__(self, name: str) -> xr.Dataset:
        """Return a step as loaded for the report. Its full data is in `tree`."""
        if name not in self.names:
            raise KeyError(f"there is no stored step {name!r}. {suggest(name, self.names)}")
        if name not in self._loaded:
            self._loaded[name] = load_step(self.tree, name)
        return self._loaded[name]

    def kind(self, name: str) -> str:
        """Return the kind of result that a step holds, which decides its template."""
        return str(self.tree.children[name].attrs["kind"])

    @property
    def levels(self) -> list[str]:
        """Return the conditions of all steps, so that each can keep one colour throughout."""
        steps = (self[name] for name in self.names)
        return list(dict.fromkeys(level for step in steps for level in labels(step, "level")))

    @property
    def title(self) -> str:
        """Return the recipe's title, with a remark if the data is simulated."""
        title = str(self.tree.attrs.get("title") or "ERP report").removesuffix(" (simulated)")
        needs_remark = self.simulated and "simulated data" not in title.casefold()
        return f"{title} (simulated data)" if needs_remark else title
