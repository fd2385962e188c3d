"""The index of a batch: one offline page that leads to each report."""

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
    """What became of one run of a batch. It may have results although its report failed."""

    name: str
    folder: Path
    settings: dict[str, str]
    report: Path | None = None
    error: str | None = None
    summaries: list[Summary] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False

    @property
    def verdicts(self) -> list[tuple[str, Verdict]]:
        """Each with the step, and any effect or subject, that it is about."""
        return [
            (summary.step if part is summary else f"{summary.step}, {part.topic}", verdict)
            for summary in self.summaries
            for part in (summary, *summary.families)
            for verdict in part.verdicts
        ]


def check_index(folder: Path) -> None:
    """Refuse to replace a page that is not the index of a batch."""
    path = folder / INDEX
    if path.exists() and not (path.is_file() and _OURS in path.read_bytes()):
        raise ErpflowError(
            f"{folder} holds {INDEX}, which erpflow did not write and would replace.",
            "Choose another folder with -o, or move that away.",
        )


def write_index(folder: Path, title: str, outcomes: list[Outcome], waiting: list[str]) -> None:
    """`waiting` names the runs that have not ended, should the batch be cut short."""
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
