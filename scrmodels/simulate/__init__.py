"""Simulated studies, each returned with the truth that made it."""

import lazy_loader

# No function here may share its module's name: the package could then not be sent to workers.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
