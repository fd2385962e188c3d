"""Define the form that findings take, whatever the kind of result."""

from dataclasses import dataclass, field

from erpflow.report.number_format import sentence


@dataclass(frozen=True)
class Verdict:
    """The conclusion of one method about one test."""

    method: str
    """The name of the method, as the reader sees it."""
    evidence: bool
    """Whether the method found evidence of an effect."""
    finding: str
    """What was found, in whole sentences."""
    claim: str = ""
    """What the method guarantees about the finding, or what it does not establish."""

    @property
    def text(self) -> str:
        """Return the finding followed by the claim."""
        return f"{self.finding} {self.claim}".strip()


@dataclass(frozen=True)
class Headline:
    """One finding in one sentence, with which the report opens."""

    text: str
    """What was compared, whether there is evidence and by which method, and any doubt about that."""
    evidence: bool
    """Whether there is evidence of an effect, with no doubt and no method that disagrees."""
    family: str = ""
    """The label of the effect or subject, if the step tested several separately."""


@dataclass(frozen=True)
class Summary:
    """A step in words: what it is about, how that was tested, and with what outcome."""

    step: str
    """The name of the step."""
    topic: str
    """What the step is about, such as its contrast."""
    basis: list[str]
    """Sentences on what the result rests on, such as the design and the sample size."""
    verdicts: list[Verdict] = field(default_factory=list)
    """The conclusion of each method."""
    families: list["Summary"] = field(default_factory=list)
    """One summary per effect or subject, if these were tested separately."""
    claims: list[str] = field(default_factory=list)
    """Each method's settings and claim, stated once for all the families."""

    @property
    def all_verdicts(self) -> list[Verdict]:
        """Return the verdicts of this summary and of its families."""
        return [verdict for part in (self, *self.families) for verdict in part.verdicts]

    def sentences(self) -> list[str]:
        """Return the summary as lines of plain text."""
        lead = " ".join([f"{self.step}: {sentence(self.topic)}", *self.basis])
        return [
            lead,
            *(f"{verdict.method}: {verdict.text}" for verdict in self.verdicts),
            *(line for family in self.families for line in family.sentences()),
            *self.claims,
        ]
