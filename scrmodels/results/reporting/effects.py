"""What each covariate does, as a factor on the natural scale."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from scrmodels.inference.convergence import parameter_names
from scrmodels.parts.design import Design
from scrmodels.results.plots import plain
from scrmodels.results.predict import FORMULAS, parameter_draws
from scrmodels.results.reporting.estimates import MAX_ROWS, estimate_table, is_of_formula
from scrmodels.results.reporting.page import (
    Html,
    case_words,
    figure,
    level,
    noted,
    number,
    spread,
    table,
    tag,
)
from scrmodels.results.reporting.subject import Subject
from scrmodels.results.units import factor, units_of
from scrmodels.survey.plot import BLUE

MAX_CURVES = 4
VARIABLES = {
    "b": "1 once the animal has been detected",
    "B": "1 if the animal was detected on the last occasion",
    "bk": "1 once the animal has been detected at this trap",
    "Bk": "1 if the animal was detected at this trap on the last occasion",
    "k": "1 once this trap has detected any animal",
    "K": "1 if this trap detected any animal on the last occasion",
    "t": "the occasion",
    "T": "occasions since the first",
    "h2": "a hidden class of animals",
    "trend": "time since the first session",
}
Case = dict[str, object]


class Response(NamedTuple):
    """A formula's `log_ratio` by (draw, case), and any `parameter` that it predicts."""

    log_ratio: Callable[[pd.DataFrame], np.ndarray]
    multiplies: str
    parameter: str | None


def effects(fit: Subject) -> Iterator[Html]:
    names = [name for name in parameter_names(fit.shown) if is_of_formula(fit, name)]
    kept = [name.removesuffix("_design") for name in fit.groups if name.endswith("_design")]
    designs = {name: Design.from_dataset(name, fit.groups[f"{name}_design"]) for name in kept}
    parts = [part for name, design in designs.items() for part in _of_formula(fit, name, design)]
    if parts:
        yield tag(
            "p",
            "Each row is the factor by which a change in one covariate multiplies a quantity: 2 "
            "doubles it, and 1 is no effect. P(rise) is the probability that the factor is over 1.",
        )
        yield from parts
    if shown := [name for name in names if not name.endswith("_effect")]:
        yield tag("h3", "Coefficients")
        yield estimate_table(fit, shown)
        if (
            "density_intercept" in shown
            and "D" in fit.densities
            and "D" not in fit.note("refusals")
        ):
            yield tag("p.note", f"density_intercept is for density per {fit.densities['D'][1]}.")


def _of_formula(fit: Subject, name: str, design: Design) -> Iterator[Html]:
    values = {variable: _compared(design, variable) for variable in design.formula.variables}
    smooth = [variable for variable in values if not _is_factor(design, variable)]
    held: Case = {key: options[1 if key in smooth else 0] for key, options in values.items()}
    if "session" in design.formula.groups:
        held["session"] = fit.sessions[0]
    if (response := _response(fit, name, design, held)) is None:
        return
    rows: list[list[object]] = []
    for variable, where, before, after in itertools.islice(_changes(design, values), MAX_ROWS):
        cases = pd.DataFrame([held | where | {variable: value} for value in (before, after)])
        words = f"{variable} from {level(before)} to {level(after)}"
        words += f", where {case_words(where)}" if where else ""
        logs, ends = np.diff(response.log_ratio(cases)), ""
        if response.parameter:
            ends = " → ".join(map(number, np.median(_natural(fit, response, cases), axis=0)))
        note = "" if variable in _users_own(fit) else VARIABLES.get(variable, "")
        rows.append([noted(words, note), *spread(np.exp(logs)), f"{np.mean(logs > 0):.2f}", ends])
    cut_short = len(rows) == MAX_ROWS
    for sd, (formula, group) in fit.random_sds.items():
        if formula == name:
            words = f"from the average {group} to one that is an SD above it"
            rows.append([words, *spread(np.exp(fit.draws(sd))), "", ""])
    titles = ["change", "factor", "95% interval", "P(rise)"]
    if response.parameter:
        titles.append(_with_unit(fit, response.parameter))
    yield tag("h3", f"On {response.multiplies}")
    yield table(titles, [row[: len(titles)] for row in rows], long=[2, 4])
    if cut_short:
        yield tag("p.note", f"No more than {MAX_ROWS} changes are shown.")
    if len(held) > 1:
        yield tag("p.note", f"Unless a row says otherwise, {case_words(held)}.")
    if smooth:
        draw = partial(_curve, fit, response, design, held)
        curves = [
            figure(f"The effect of {v}, with its 95% interval.", 3.2, draw, v)
            for v in smooth[:MAX_CURVES]
        ]
        yield tag("div.figures", *curves)


def _response(fit: Subject, name: str, design: Design, held: Case) -> Response | None:
    """None if nothing vouches for what the formula's coefficients do in this model."""
    parameter = None
    for candidate in (key for key, part in FORMULAS.items() if part == name and key in fit.shown):
        with suppress(ValueError, KeyError):
            parameter_draws(fit, candidate, pd.DataFrame([held]))
            parameter = candidate
    multiplies = fit.effects.get(name, "the odds of p0" if parameter == "p0" else parameter)
    if multiplies is None or (design.columns and f"{name}_coef" not in fit.posterior):
        return None
    coefficients = fit.coefficients(name, len(design.columns))
    return Response(lambda cases: coefficients @ design.matrix(cases).T, multiplies, parameter)


def _changes(
    design: Design, values: dict[str, list[object]]
) -> Iterator[tuple[str, Case, object, object]]:
    """Each variable, the levels of the factors that it interacts with, and two of its values."""
    for variable, (first, *others) in values.items():
        pairs = [(first, other) for other in others]
        if not _is_factor(design, variable):
            # One step across a hump would hide it.
            curved = any(variable in names for names in design.formula.calls.values())
            pairs = list(itertools.pairwise([first, *others])) if curved else pairs[-1:]
        partners = [key for key in _partners(design, variable) if _is_factor(design, key)]
        for levels in itertools.product(*(values[key] for key in partners)):
            where = dict(zip(partners, levels, strict=True))
            yield from ((variable, where, *pair) for pair in pairs if pair[0] != pair[1])


def _is_factor(design: Design, variable: str) -> bool:
    column, calls = design.frame[variable], design.formula.calls
    declared = any(code.startswith("C(") and variable in names for code, names in calls.items())
    return declared or column.nunique() == 2 or not pd.api.types.is_numeric_dtype(column)


def _compared(design: Design, variable: str) -> list[object]:
    """A factor's levels, or round numbers near a covariate's quartiles."""
    column = design.frame[variable]
    if _is_factor(design, variable):
        levels = sorted(column.unique())
        numbered = all(str(one).isdecimal() for one in levels)
        return sorted(levels, key=lambda one: int(str(one))) if numbered else levels
    quartiles = np.quantile(column.unique(), [0.25, 0.5, 0.75], method="nearest")
    digits = 1 - int(np.floor(np.log10(np.ptp(quartiles))))
    return quartiles.round(digits).clip(column.min(), column.max()).tolist()


def _partners(design: Design, variable: str) -> list[str]:
    """The variables that it interacts with."""
    calls = design.formula.calls
    terms = [
        {name for part in term.factors for name in calls.get(part.expr, [part.expr])}
        for term in design.formula.terms
    ]
    return sorted({name for term in terms if variable in term for name in term} - {variable})


def _users_own(fit: Subject) -> set[str]:
    """The names of the data's covariates, which take the place of ours."""
    groups = (
        group for name, group in fit.groups.items() if not name.endswith(("_design", "detection"))
    )
    return {values.attrs.get("column", "") for group in groups for values in group.values()}


def _natural(fit: Subject, response: Response, cases: pd.DataFrame) -> np.ndarray:
    name = str(response.parameter)
    per = fit.per if name in fit.densities else None
    return parameter_draws(fit, name, cases) * factor(fit.posterior, name, per)


def _with_unit(fit: Subject, name: str) -> str:
    (unit,) = units_of(fit.posterior, [name], fit.per)
    return f"{name} ({unit})" if unit else name


def _curve(
    fit: Subject, response: Response, design: Design, held: Case, variable: str, ax: Axes
) -> None:
    x = np.linspace(design.frame[variable].min(), design.frame[variable].max(), 50)
    cases = pd.DataFrame([held] * len(x)).assign(**{variable: x})
    if response.parameter:
        draws, title = _natural(fit, response, cases), _with_unit(fit, response.parameter)
    else:
        draws = np.exp(response.log_ratio(cases) - response.log_ratio(pd.DataFrame([held])))
        title = f"factor, against {level(held[variable])}"
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    ax.fill_between(x, lower, upper, color=BLUE, alpha=0.2, lw=0)
    ax.plot(x, median, color=BLUE)
    ax.set(xlabel=plain(variable), ylabel=plain(title), xlim=(x[0], x[-1]), ylim=(0, None))
