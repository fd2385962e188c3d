"""The form that findings take, whatever the kind of result."""

from dataclasses import dataclass, field

from erpflow.report.number_format import sentence


@dataclass(frozen=True)
class Verdict:
    """What one method found. `evidence` is whether it supports an effect; `claim` is how far."""

    method: str
    evidence: bool
    finding: str
    claim: str = ""

    @property
    def text(self) -> str:
        return f"{self.finding} {self.claim}".strip()


@dataclass(frozen=True)
class Summary:
    """A step in words: what it is about, how that was judged, and with what outcome.

    `families` are its effects or subjects, and `claims` each method's settings and claim.
    """

    step: str
    topic: str
    basis: list[str]
    verdicts: list[Verdict] = field(default_factory=list)
    families: list["Summary"] = field(default_factory=list)
    claims: list[str] = field(default_factory=list)

    @property
    def all_verdicts(self) -> list[Verdict]:
        return [verdict for part in (self, *self.families) for verdict in part.verdicts]

    def sentences(self) -> list[str]:
        """The summary as lines of plain text."""
        lead = " ".join([f"{self.step}: {sentence(self.topic)}", *self.basis])
        return [
            lead,
            *(f"{verdict.method}: {verdict.text}" for verdict in self.verdicts),
            *(line for family in self.families for line in family.sentences()),
            *self.claims,
        ]
