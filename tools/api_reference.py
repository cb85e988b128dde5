"""Write docs/api.md from the signatures and docstrings of the public names."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import scrmodels as scr

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
SECTIONS = {
    "Data": ("survey", "habitat", "readers", "datasets"),
    "Models": ("models", "terms"),
    "Fitting": ("inference",),
    "Results": ("results",),
    "Simulation": ("simulate", "studies"),
    "Errors and warnings": ("errors",),
}
MEMBERS = {
    "Habitat": "around rectangle grid with_covariates area bounds contains from_dataset",
    "Traps": "spacing covariates to_frame",
    "Survey": "captures n_animals animal_covariates summary plot from_dataset",
    "Counts": "summary plot",
    "Sessions": "traps covariates summary plot",
}


def page() -> str:
    names = {name: getattr(scr, name) for name in scr.__all__ if not name.startswith("_")}
    for module in (names.pop("datasets"), names.pop("simulate")):
        prefix = module.__name__.partition(".")[2]
        members = {name: getattr(module, name) for name in module.__all__}
        names |= {f"{prefix}.{name}": value for name, value in members.items() if callable(value)}
    lines = ["# API reference", "Every name is under `scrmodels`. `make api` writes this page."]
    for title, packages in SECTIONS.items():
        lines.append(f"## {title}")
        for name, value in sorted(names.items()):
            if value.__module__.split(".")[1] in packages:
                lines += _entry(name, value)
    return "\n\n".join(lines) + "\n"


def _entry(name: str, value: Any) -> Iterator[str]:
    yield f"### {name}"
    if not (isinstance(value, type) and issubclass(value, Exception)):
        yield f"`{name}{_signature(value)}`"
    yield inspect.getdoc(value) or ""
    members = {member: getattr(value, member) for member in MEMBERS.get(name, "").split()}
    if members:
        yield "\n".join(
            f"- `{member}{_signature(item) if callable(item) else ''}` "
            f"{' '.join((inspect.getdoc(item) or '').split())}".rstrip()
            for member, item in members.items()
        )


def _signature(function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
