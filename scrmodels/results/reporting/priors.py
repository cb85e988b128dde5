"""Each prior beside its posterior."""

import re
from collections.abc import Iterator

import numpy as np

from scrmodels.inference.convergence import parameter_names, scalar_draws
from scrmodels.results.reporting.estimates import MAX_ROWS
from scrmodels.results.reporting.page import (
    Html,
    in_words,
    joined,
    noted,
    spread,
    table,
    tag,
)
from scrmodels.results.reporting.subject import Subject
from scrmodels.results.units import factor, units_of

# An interval that keeps this share of the prior's width has learnt little.
ALIKE = 0.8
# Intervals of positive values that span more than this ratio are drawn on a log scale.
LOG_SPAN = 30
OVER_RANGES = "discrete, over the ranges"


def prior_names(fit: Subject) -> dict[str, str]:
    """Each parameter's prior, as text. Potentials and the states of animals are not priors."""
    parameters, found = parameter_names(fit.posterior), {}
    for name, text in fit.note("priors").items():
        if text == "Potential":
            continue
        # PyMC does not print arguments that it had to work out.
        text = text.partition("(")[0] if "<constant>" in text or "f()" in text else text
        text = re.sub(r"^HalfNormal\(0, ", "HalfNormal(", text)
        if name in parameters:
            stored = fit.densities.get(name, ("", fit.per))[1]
            found[name] = text if stored == fit.per else f"{text}, per {stored}"
        elif (coefficients := re.sub("(_positive)?_scaled$", "_coef", name)) in parameters:
            found.setdefault(coefficients, f"{text} for one SD of each uncorrelated term")
        elif (value := name.removesuffix("_index")) in parameters:
            found[value] = OVER_RANGES
    # Where theta is summed out, the graph has no variable for it.
    if "theta" in parameters and len(fit.note("settings").get("range_prior", ())) > 1:
        found.setdefault("theta", OVER_RANGES)
    return found


def priors(fit: Subject) -> Iterator[Html]:
    texts, kept = prior_names(fit), fit.groups.get("prior")
    before = {} if kept is None else scalar_draws(kept)
    if "D" in before:
        texts.setdefault("D", "follows from the other priors")
    for label, draws in before.items():
        if not np.ptp(draws) and "[" not in label:
            texts[label] = "fixed"
    rows = []
    for name, text in texts.items():
        (unit,) = units_of(fit.posterior, [name], fit.per)
        ratio = factor(fit.posterior, name, fit.per if name in fit.densities else None)
        for label in fit.labels(name)[:MAX_ROWS]:
            title, after = noted(f"{label} ({unit})" if unit else label, text), fit.columns[label]
            if text == "fixed":
                rows.append([title, f"{after.flat[0]:.4g}", "", ""])
            elif label in before:
                prior = before[label] * ratio
                rows.append(
                    [title, noted(*spread(prior)), noted(*spread(after)), _bars(prior, after)]
                )
            else:
                rows.append([title, "not drawn", noted(*spread(after)), ""])
    yield tag(
        "p",
        "A prior is what was assumed before the data, and a posterior is what is believed after "
        "them. Each is shown by its median and 95% interval, from its draws. Where the two are "
        "alike, the estimate rests on the prior.",
    )
    key = joined([tag("span.prior", "prior"), " above ", tag("span.posterior", "posterior")])
    yield table(["parameter and prior", "prior", "posterior", key], rows)
    if added := [n for n in fit.edits.get("adds", []) if fit.note("priors").get(n) == "Potential"]:
        yield tag("p.note", f"These priors leave out what was added as {in_words(added)}.")


def _bars(prior: np.ndarray, posterior: np.ndarray) -> Html:
    """Both intervals on one scale."""
    marks = np.array([np.quantile(draws, [0.025, 0.5, 0.975]) for draws in (prior, posterior)])
    logs = marks.min() > 0 and marks.max() > LOG_SPAN * marks.min()
    marks = np.log(marks) if logs else marks
    if not (np.isfinite(marks).all() and np.ptp(marks)):
        return Html()
    places, lines = 3 + 94 * (marks - marks.min()) / np.ptp(marks), []
    for style, y, (lower, median, upper) in zip(
        ("prior", "posterior"), (6, 17), places, strict=True
    ):
        stroke = {"stroke": "currentColor", "stroke-width": 3}
        lines.append(
            tag(f"line.{style}", x1=f"{lower:.1f}%", x2=f"{upper:.1f}%", y1=y, y2=y, **stroke)
        )
        lines.append(tag(f"circle.{style}", cx=f"{median:.1f}%", cy=y, r=3.5, fill="currentColor"))
    widths = np.ptp(marks, axis=1)
    moved = abs(marks[1, 1] - marks[0, 1]) > widths[0] / 4
    notes = ["much like its prior"] * bool(widths[1] > ALIKE * widths[0] and not moved)
    drawn = tag("svg", *lines, role="img", **{"aria-label": "The two intervals on one scale"})
    return noted(drawn, ", ".join(notes + ["log scale"] * bool(logs)))
