"""The model in words and equations, and its settings."""

from collections.abc import Iterator

from scrmodels.parts.description import OWN_HAZARD, Description
from scrmodels.results.reporting.page import Html, bullets, equation, joined, tag
from scrmodels.results.reporting.subject import Subject
from scrmodels.survey.notices import listed


def model(fit: Subject) -> Iterator[Html]:
    steps = fit.told.get("steps", [])
    if not fit.told:
        yield tag(
            "p",
            f"This fit names its builder as {fit.builder}, but was made before fits kept a "
            "description of their model. So it cannot be told whether that was edited. The manual "
            "has the builder's equations; sampling again puts them here.",
        )
    elif fit.told["name"]:
        how = "as edited by its author" if fit.edits else "as scrmodels defines it"
        yield tag("p", f"This is {fit.model_name}: {fit.builder}, {how}.")
    else:
        yield tag(
            "p",
            f"This is {fit.model_name}. It is not one of those that scrmodels defines, and only "
            "its code gives all of it, so that code should go with this report.",
        )
    if fit.edits:
        before = " The steps below leave that out: they are the model before the edit."
        words = f"An edit {fit.edit_words}.{before if steps else ''}"
        yield tag("div.caution", tag("p", words))
    if not fit.told.get("name"):
        steps = _with_verified_curve(fit, steps)
    if steps:
        yield bullets(
            (
                joined([words, tag("div.equations", *map(equation, latex)) if latex else ""])
                for words, *latex in steps
            ),
            "ol",
        )
    settings = fit.note("settings") | {"random_seed": fit.posterior.attrs["random_seed"]}
    chosen = [
        f"{name} = {_setting(value)}" for name, value in settings.items() if value is not None
    ]
    yield tag("p.note", f"Settings: {'; '.join(chosen)}.")


def _with_verified_curve(fit: Subject, steps: list[list[str]]) -> list[list[str]]:
    """Sampling notes the named curve that gives the graph's hazard, if there is one."""
    curve = fit.posterior.attrs.get("curve")
    if curve is None or [OWN_HAZARD] not in steps:
        return steps
    told = Description()
    told.curve(curve)
    ((words, *latex),) = told.steps
    known = [f"{words} This was checked against the model's graph.", *latex]
    return [known if step == [OWN_HAZARD] else step for step in steps]


def _setting(value: object) -> str:
    if isinstance(value, list):
        return listed(map(_setting, value), 12)
    if isinstance(value, dict):
        return listed((f"{key}: {item}" for key, item in value.items()), 12)
    return f"{value:.4g}" if isinstance(value, float) else str(value)
