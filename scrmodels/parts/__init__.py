"""The public parts from which every builder is made. They are listed in __init__.pyi."""

import lazy_loader

from scrmodels.sweeps import few_sweeps as _few_sweeps

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _few_sweeps()(__getattr__)
