"""Write docs/api.md from the signatures and docstrings of the public names."""

import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import scrmodels as scr

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
SECTIONS = {
    "Data": ("survey", "habitat", "readers", "datasets"),
    "Models": ("models",),
    "Parts": ("parts", "engine"),
    "Fitting": ("inference",),
    "Results": ("results",),
    "Simulation": ("simulate", "studies"),
    "Errors and warnings": ("errors",),
}
MEMBERS = {
    "Habitat": "around rectangle grid with_covariates area bounds contains from_dataset",
    "Traps": "spacing covariates to_frame",
    "Survey": "captures n_animals animal_covariates summary plot from_dataset",
    "parts.Neighbours": "covariate levels animal_effect coords settings",
    "parts.Priors": "make probability",
    "parts.Curve": "hazard variables",
    "parts.DetectionFormulas": "parameter",
    "parts.DensityFormula": "mean surface",
    "parts.Detector": "log_probability draw",
    "parts.Distance": "__call__",
    "parts.Centres": "log_no_others draw_others draw_all",
    "parts.Family": "options complete check simulator hazard density",
    "parts.Run": "draws values_of add add_log_likelihood evaluate evaluator",
    "Counts": "summary plot",
    "Sessions": "traps covariates summary plot",
}


def page() -> str:
    names = {name: getattr(scr, name) for name in scr.__all__ if not name.startswith("_")}
    for module in map(names.pop, ("datasets", "simulate", "parts")):
        prefix = module.__name__.partition(".")[2]
        members = {name: getattr(module, name) for name in module.__all__}
        names |= {f"{prefix}.{name}": value for name, value in members.items() if _is_ours(value)}
    lines = ["# API reference", "Every name is under `scrmodels`. `make api` writes this page."]
    for title, packages in SECTIONS.items():
        lines.append(f"## {title}")
        for name, value in sorted(names.items()):
            if value.__module__.split(".")[1] in packages:
                lines += _entry(name, value)
    return "\n\n".join(lines) + "\n"


def _is_ours(value: object) -> bool:
    return callable(value) and value.__module__.startswith("scrmodels.")


def _entry(name: str, value: Callable) -> Iterator[str]:
    yield f"### {name}"
    is_interface = isinstance(value, type) and vars(value).get("_is_protocol")
    if not (is_interface or (isinstance(value, type) and issubclass(value, Exception))):
        yield f"`{name}{_signature(value)}`"
    # NumPy's style of docstring, as lists.
    text = re.sub(r"^(\w+)\n-+$", r"**\1**\n", inspect.getdoc(value) or "", flags=re.M)
    yield re.sub(r"^(\S.*)\n((?:    .*\n?)+)", _item, text, flags=re.M)
    members = {member: getattr(value, member) for member in MEMBERS.get(name, "").split()}
    if members:
        yield "\n".join(
            f"- `{member}{_signature(item) if callable(item) else ''}` "
            f"{' '.join((inspect.getdoc(item) or '').split())}".rstrip()
            for member, item in members.items()
        )


def _item(match: re.Match) -> str:
    return f"- `{match[1]}`: {' '.join(match[2].split())}" + "\n" * match[2].endswith("\n")


def _signature(function: Callable) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
