"""What `datasets.load` returns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, repr=False)
class Study:
    """A survey, the habitat of its published analysis, whom to credit, and what to beware of."""

    survey: Any
    habitat: Any
    credit: str
    caveat: str = ""

    def __repr__(self) -> str:
        lines = [repr(self.survey), repr(self.habitat), f"Credit: {self.credit}", self.caveat]
        return "\n".join(lines).rstrip()
