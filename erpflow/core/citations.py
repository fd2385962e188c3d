"""List the works that a methods text cites, and format them as prose and as BibTeX."""

import json
import re
import unicodedata
from dataclasses import asdict, dataclass
from typing import Self

_SPECIAL = {"\\": r"\textbackslash{}", "~": r"\~{}", "^": r"\^{}"}


@dataclass(frozen=True)
class Citation:
    """Describe an article or a book that a methods text can cite."""

    authors: str
    """The authors, written like `Groppe, D. M.; Urbach, T. P.`."""
    year: int | str
    """The year of publication."""
    title: str
    """The title of the article, without a final full stop."""
    journal: str
    """The name of the journal."""
    volume: str = ""
    """The volume of the journal, if it has one."""
    pages: str = ""
    """The range of pages, or the article's number."""

    @property
    def _names(self) -> list[str]:
        return [name.strip() for name in self.authors.split(";")]

    @property
    def short(self) -> str:
        """Return the form for running text, such as `Groppe et al., 2011`."""
        family = [name.partition(",")[0] for name in self._names]
        return f"{' & '.join(family) if len(family) < 3 else family[0] + ' et al.'}, {self.year}"

    @property
    def full(self) -> str:
        """Return the entry for a list of references."""
        *others, last = self._names
        place = ", ".join(filter(None, [self.journal, self.volume, self.pages]))
        authors = f"{', '.join(others)}, & {last}" if others else last
        return f"{authors} ({self.year}). {self.title}. {place}."

    @property
    def bibtex(self) -> str:
        """Return the BibTeX entry, whose key is the first author's family name and the year."""
        first = unicodedata.normalize("NFKD", self._names[0].partition(",")[0]).lower()
        fields = asdict(self) | {"pages": self.pages.replace("–", "--")}
        fields = {"author": " and ".join(self._names)} | fields
        texts = {
            name: _escape_latex(str(value)) for name, value in fields.items() if name != "authors"
        }
        texts["title"] = f"{{{texts['title']}}}"  # Braces keep the capitals of words like EEG.
        body = ",\n".join(f"  {name} = {{{text}}}" for name, text in texts.items() if text)
        return f"@article{{{re.sub('[^a-z0-9]', '', f'{first}{self.year}')},\n{body}\n}}"

    def stored(self) -> str:
        """Return the citation as JSON, which is how a result's attributes store it."""
        return json.dumps(asdict(self), ensure_ascii=False)

    @classmethod
    def from_stored(cls, text: str) -> Self:
        """Make a citation from the JSON that `stored` returns."""
        return cls(**json.loads(text))


def _escape_latex(text: str) -> str:
    return re.sub(r"[\\~^&%$#_{}]", lambda m: _SPECIAL.get(m[0], "\\" + m[0]), text)


# fmt: off
BENJAMINI_1995 = Citation(
    "Benjamini, Y.; Hochberg, Y.", 1995,
    "Controlling the false discovery rate: A practical and powerful approach to multiple testing",
    "Journal of the Royal Statistical Society, Series B", "57", "289–300")
BENJAMINI_2001 = Citation(
    "Benjamini, Y.; Yekutieli, D.", 2001,
    "The control of the false discovery rate in multiple testing under dependency",
    "The Annals of Statistics", "29", "1165–1188")
BENJAMINI_2006 = Citation(
    "Benjamini, Y.; Krieger, A. M.; Yekutieli, D.", 2006,
    "Adaptive linear step-up procedures that control the false discovery rate",
    "Biometrika", "93", "491–507")
BLAIR = Citation(
    "Blair, R. C.; Karniski, W.", 1993,
    "An alternative method for significance testing of waveform difference potentials",
    "Psychophysiology", "30", "518–524")
CARBONELL = Citation(
    "Carbonell, F.; Galán, L.; Valdés, P.; Worsley, K.; Biscay, R. J.; Díaz-Comas, L.; "
    "Bobes, M. A.; Parra, M.", 2004,
    "Random field–union intersection tests for EEG/MEG imaging",
    "NeuroImage", "22", "268–276")
FROSSARD = Citation(
    "Frossard, J.; Renaud, O.", 2022,
    "The cluster depth tests: Toward point-wise strong control of the family-wise error rate in "
    "massively univariate tests with application to M/EEG",
    "NeuroImage", "247", "118824")
GRAMFORT = Citation(
    "Gramfort, A.; Luessi, M.; Larson, E.; Engemann, D. A.; Strohmeier, D.; Brodbeck, C.; Goj, R.; "
    "Jas, M.; Brooks, T.; Parkkonen, L.; Hämäläinen, M.", 2013,
    "MEG and EEG data analysis with MNE-Python",
    "Frontiers in Neuroscience", "7", "267")
GROPPE = Citation(
    "Groppe, D. M.; Urbach, T. P.; Kutas, M.", 2011,
    "Mass univariate analysis of event-related brain potentials/fields I: A critical tutorial review",
    "Psychophysiology", "48", "1711–1725")
KORN = Citation(
    "Korn, E. L.; Troendle, J. F.; McShane, L. M.; Simon, R.", 2004,
    "Controlling the number of false discoveries: Application to high-dimensional genomic data",
    "Journal of Statistical Planning and Inference", "124", "379–398")
LUCK = Citation(
    "Luck, S. J.; Stewart, A. X.; Simmons, A. M.; Rhemtulla, M.", 2021,
    "Standardized measurement error: A universal metric of data quality for averaged event-related "
    "potentials",
    "Psychophysiology", "58", "e13793")
MARIS = Citation(
    "Maris, E.; Oostenveld, R.", 2007,
    "Nonparametric statistical testing of EEG- and MEG-data",
    "Journal of Neuroscience Methods", "164", "177–190")
SMITH = Citation(
    "Smith, S. M.; Nichols, T. E.", 2009,
    "Threshold-free cluster enhancement: Addressing problems of smoothing, threshold dependence and "
    "localisation in cluster inference",
    "NeuroImage", "44", "83–98")
# fmt: on
