"""The exception and warnings that users can catch."""

from collections.abc import Iterable

FAULTS_SHOWN = 25


class DataError(ValueError):
    """The data cannot be used as given.

    Parameters
    ----------
    faults
        One or several. The attribute `faults` holds them all, shown or not.

    Examples
    --------
    >>> try:
    ...     scr.Habitat.around(traps, buffer=-1)
    ... except scr.DataError as error:
    ...     print(error.faults)
    """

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
    """The data were read, with a change or an assumption that the user should know of.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", scr.DataWarning)  # stop at the first
    """


class FitWarning(UserWarning):
    """A reason to doubt a fit.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", scr.FitWarning)  # the fit still keeps them
    """
