"""Keeps copies of the first release's builders running. New code uses `scrmodels.parts`.

Those copies import from modules of `scrmodels.terms` and `scrmodels.steps`. Each such path leads
to one of the files here, which adapt the old names to the parts.
"""

import importlib
import sys
from functools import partial
from types import ModuleType


def serve(package: str, **paths: str) -> None:
    """Have each `package.path` take its names from a file here, which loads on first use."""

    def look_up(file: str, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(f"{__name__}.{file}"), name)

    for path, file in paths.items():
        module = sys.modules[f"{package}.{path}"] = ModuleType(f"{package}.{path}")
        vars(module)["__getattr__"] = partial(look_up, file)
        setattr(sys.modules[package], path, module)


serve(
    __name__,
    **dict.fromkeys(("detection", "priors", "spec"), "released_shared"),
    **dict.fromkeys(
        ("cases", "density", "layout", "marginal", "resolution", "study"), "released_closed"
    ),
    **dict.fromkeys(("centres", "slot_histories", "slot_start"), "released_slots"),
    **dict.fromkeys(("field", "field_parts", "field_study"), "released_fields"),
)
