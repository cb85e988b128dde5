"""The exception and warnings that users can catch."""

from collections.abc import Iterable

FAULTS_SHOWN = 25


class DataError(ValueError):
    """The data cannot be used as given. `faults` holds every fault, shown or not."""

    def __init__(self, faults: str | Iterable[str]) -> None:
        self.faults = [faults] if isinstance(faults, str) else list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        lines = [f"{len(self.faults)} faults in the data:"]
        lines += [f"- {fault}" for fault in self.faults[:FAULTS_SHOWN]]
        if len(self.faults) > FAULTS_SHOWN:
            lines.append(f"... and {len(self.faults) - FAULTS_SHOWN} more, in the error's .faults")
        return "\n".join(lines)


class DataWarning(UserWarning):
    """The data were read, with a change or an assumption that the user should know of."""


class FitWarning(UserWarning):
    """A reason to doubt a fit."""
