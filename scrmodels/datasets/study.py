"""What `datasets.load` returns."""

from dataclasses import dataclass

from scrmodels.habitat.habitat import Habitat
from scrmodels.survey.counts import Counts
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.split_counts import RemovalCounts


@dataclass(frozen=True, repr=False)
class Study:
    """What `load` returns.

    Parameters
    ----------
    survey, habitat
        The data, and the habitat of their published analysis.
    credit, caveat
        Whom to credit, and what to beware of.

    Examples
    --------
    >>> print(scr.datasets.load("stoat").credit)
    """

    survey: Survey | Sessions | Counts | RemovalCounts
    habitat: Habitat | None
    credit: str
    caveat: str = ""

    def __repr__(self) -> str:
        lines = [repr(self.survey), repr(self.habitat), f"Credit: {self.credit}", self.caveat]
        return "\n".join(lines).rstrip()
