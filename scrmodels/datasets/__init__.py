"""Public studies, downloaded on first use and credited to the people who collected them."""

from importlib import import_module

from scrmodels.datasets.study import Study

__all__ = ["Study", "load", "names"]

# Each module has FILES, the names of its files in sources.py, and load() -> Study.
_MODULES = {
    "blackbear": "blackbear",
    "hornedlizard": "hornedlizard",
    "ovenbird": "ovenbird",
    "ovensong": "ovensong",
    "parula": "parula",
    "salamander": "salamander",
    "secr_demo": "secr_demo",
    "stoat": "stoat",
    "voles": "voles",
    "wolverine": "wolverine",
}


def names() -> list[str]:
    """The studies that `load` knows.

    Returns
    -------
    list of str
        Their names, in order.

    Examples
    --------
    >>> print(scr.datasets.names())
    """
    return sorted(_MODULES)


def load(name: str) -> Study:
    """A public study.

    Its files are read from the folder that SCRMODELS_DATA names, if they are there. Otherwise they
    are downloaded once, into the cache. Either way they are checked by SHA-256.

    Parameters
    ----------
    name
        One of `names`.

    Returns
    -------
    Study
        A `Study`, with its `survey`, `habitat`, `credit` and any `caveat`.

    Examples
    --------
    >>> stoats = scr.datasets.load("stoat")
    """
    if name not in _MODULES:
        raise ValueError(f"There is no study {name!r}. Choose from {', '.join(names())}.")
    study: Study = import_module(f"{__name__}.{_MODULES[name]}").load()
    return study
