"""Present stored results as sentences, as an executed notebook and as one offline HTML page."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["findings", "render"]


def render(folder: Path, into: Path | None = None) -> None:
    """Write `report.ipynb` and `report.html` for the results in `folder`.

    They go into `into` (by default `folder`), from where the notebook finds the results by a
    relative path. If a template fails, neither file is touched.
    """
    from erpflow.report.build import build

    build(Path(folder), Path(folder if into is None else into))


def findings(tree: "xr.DataTree") -> list[str]:
    """Return what each step found, in sentences that claim no more than its correction allows."""
    from erpflow.report.summary import summarise

    return [sentence for summary in summarise(tree) for sentence in summary.sentences()]
