"""Write the index of a batch, which is one offline page with a link to each report."""

from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from erpflow.core.errors import ErpflowError
from erpflow.core.files import replacing
from erpflow.report.findings_types import Summary, Verdict
from erpflow.report.markup import asset, page

INDEX = "index.html"
_OURS = b'<meta name="generator" content="erpflow batch">'


@dataclass(frozen=True)
class Outcome:
    """The outcome of one run of a batch. A run may have results although its report failed."""

    name: str
    """The name of the run."""
    folder: Path
    """The folder for its results."""
    settings: dict[str, str]
    """The parameters that the batch set for it, as text."""
    report: Path | None = None
    """The path of its report, if one was written."""
    error: str | None = None
    """The error message, if the run or its report failed."""
    summaries: list[Summary] = field(default_factory=list)
    """The findings of each step."""
    warnings: list[str] = field(default_factory=list)
    """The warnings of the run."""
    simulated: bool = False
    """Whether its data was simulated."""

    @property
    def verdicts(self) -> list[tuple[str, Verdict]]:
        """Return each verdict after the name of its step and of any effect or subject."""
        return [
            (summary.step if part is summary else f"{summary.step}, {part.topic}", verdict)
            for summary in self.summaries
            for part in (summary, *summary.families)
            for verdict in part.verdicts
        ]


def check_index(folder: Path) -> None:
    """Raise an error if `folder` holds an `index.html` that is not the index of a batch."""
    path = folder / INDEX
    if path.exists() and not (path.is_file() and _OURS in path.read_bytes()):
        raise ErpflowError(
            f"{folder} holds {INDEX}, which erpflow did not write and would replace.",
            "Choose another folder with -o, or move that away.",
        )


def write_index(folder: Path, title: str, outcomes: list[Outcome], waiting: list[str]) -> None:
    """Write `index.html` into `folder`.

    `waiting` names the runs that have not ended, so that the page is true if the batch stops early.
    """
    text = page(
        "index.html.j2",
        title=title,
        outcomes=outcomes,
        waiting=waiting,
        link=lambda report: quote(report.relative_to(folder).as_posix()),
        styles=asset("page.css") + asset("blocks.css"),
    )
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / INDEX) as file:
        file.write(text.encode())
