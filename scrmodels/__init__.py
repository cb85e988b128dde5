"""Bayesian spatial capture-recapture models on PyMC."""

import lazy_loader

from scrmodels.sweeps import few_sweeps as _few_sweeps

# The public names are listed in __init__.pyi. They load on first use: PyMC takes seconds to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _few_sweeps()(__getattr__)
