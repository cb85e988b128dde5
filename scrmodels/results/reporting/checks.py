"""Warnings with their remedies, and goodness of fit."""

import re

import pandas as pd

from scrmodels.results.reporting.page import Html, bullets, joined, noted, number, table, tag
from scrmodels.results.reporting.subject import Subject
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.telemetry import Telemetry

LEVEL = 0.05
# A warning says what is wrong, and from its first instruction on, what to do.
REMEDY = re.compile(
    r"(?<=\. )(?=(?:If|Unless|Build|Check|Count|Extend|Give|Leave|Lower|Make|Model|Raise|Try|Use)"
    r" |(?:(?!\. ).)*(?:: |so )(?:check|judge|raise|remove) )"
)
# For the warnings that hold no instruction.
REMEDIES = {
    "Sampling was stopped": "Sample again, and let it finish.",
    "The draws are kept, but": "Put right what the error names, and sample again.",
    "The accuracy of": "Fit again with another value of that setting, and compare the estimates.",
}
# What each table holds and what its misfit suggests, by the kind of data.
MARKED = {
    "animal": ("the detections of each animal", "Animals may differ: try sex, h2 or (1|animal)."),
    "trap": ("the detections at each trap", "Try covariates of traps or habitat, or (1|trap)."),
    "both": (
        "the detections of each animal at each trap",
        "Try a response (bk), or another curve.",
    ),
}
UNMARKED = {
    "trap": ("the counts at each place", "Places may differ in density or in detection."),
    "occasion": (
        "the counts on each occasion, and in any band or pass",
        "Detection may vary by these.",
    ),
    "both": (
        "the counts at each place on each occasion",
        "Animals may be counted in groups or bursts.",
    ),
}
FIXES = {
    "distance": ("the distances of fixes from their animal's mean", "Ranges may not be normal."),
    "animal": ("the spread of each animal's fixes", "Try sex or (1|animal) in sigma."),
    "spread": (
        "the spread of fixes beside recaptures",
        "Collars may have been worn at other times.",
    ),
}


def warnings(fit: Subject) -> list[Html]:
    items = []
    for doubt in fit.note("warnings"):
        stock = [remedy for start, remedy in REMEDIES.items() if doubt.startswith(start)]
        problem, *remedy = [doubt, *stock] if stock else REMEDY.split(doubt, maxsplit=1)
        items.append(joined([problem, *(tag("div", tag("b", "Remedy: "), r) for r in remedy)]))
    return [bullets(items, "ol")] if items else []


def misfits(fit: Subject, goodness: pd.DataFrame | str) -> list[str]:
    """The tables that fail, in words."""
    failed = [] if isinstance(goodness, str) else goodness.index[goodness["p_value"] < LEVEL]
    return [
        (_explained(fit, by)[0] or by) + (f" ({by.partition(': ')[0]})" if ": " in by else "")
        for by in failed
    ]


def goodness_of_fit(fit: Subject, goodness: pd.DataFrame | str) -> list[Html]:
    """`goodness` is the table, or the reason that there is none."""
    if isinstance(goodness, str):
        return [tag("p", goodness)]
    rows = []
    for by, (observed, simulated, p) in zip(goodness.index, goodness.to_numpy(), strict=True):
        holds, advice = _explained(fit, by)
        verdict: object = "Cannot be tested on these data." if pd.isna(p) else "No misfit found."
        if p < LEVEL:
            verdict = joined([tag("b", "Misfit. "), advice])
        elif p > 1 - LEVEL / 5:
            verdict = "Unusually close, which can be a misfit too."
        p_value = "" if pd.isna(p) else f"{p:.3f}"
        rows.append([noted(by, holds), verdict, number(observed), number(simulated), p_value])
    return [
        tag(
            "p",
            f"{goodness.attrs['studies']} new studies were simulated from the fitted model, on the "
            "same design. Each row compares a table of the real data with theirs, by its "
            "Freeman-Tukey discrepancy from what is expected. p is the share of studies that lie "
            f"as far out as the real one: under {LEVEL}, the model misses something. Passing does "
            "not prove the model right, least of all in a small study.",
        ),
        table(["table", "result", "real", "simulated", "p"], rows, words=2),
    ]


def _explained(fit: Subject, by: str) -> tuple[str, str]:
    source, _, name = by.rpartition(": ")
    kind = fit.groups[source or "survey"].attrs["kind"]
    known = MARKED if kind in (Survey.__name__, Sessions.__name__) else UNMARKED
    known = FIXES if kind == Telemetry.__name__ else known
    holds, advice = known.get(name, (fit.note("meanings").get(name, ""), ""))
    if fit.counted == "calls":
        return holds.replace("animal", "call"), "Try another curve for the signal, or threshold."
    return holds, advice or "Try other formulas for what makes this table."
