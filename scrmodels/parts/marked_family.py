"""Fits of `closed_scr`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from scrmodels.inference import checks, nuts
from scrmodels.parts.accuracy import judge
from scrmodels.parts.buffer import buffer
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.marginal import Marginal, integrate, log_no_others
from scrmodels.parts.population import add_abundance, add_centres, draw_population
from scrmodels.parts.run import Run

# With more weights than this, refining everything at once would take too much memory.
SMALL_LAYOUT = 4_000_000


def options(model: pm.Model, spec: ModelSpec) -> dict[str, Any]:
    layout = spec.parts.layout
    chosen = nuts.options_for(model, spec.parts.detection.typical["sigma"], layout.resolution.start)
    return chosen | ({"target_accept": 0.95} if layout.surface.pooled else {})


def complete(run: Run) -> None:
    marginal: Marginal = run.spec.parts
    layout = marginal.layout
    population = draw_population(run, marginal, run.spec.settings["max_n"])
    add_abundance(run, layout, population)
    add_centres(run, layout, population)
    run.add_log_likelihood(population.log_conditional, layout.cases.study.animals)
    for design in (*layout.cases.designs.values(), layout.surface.design):
        run.add_design(design)


def check(run: Run) -> Iterator[str]:
    marginal: Marginal = run.spec.parts
    study, curve = marginal.layout.cases.study, marginal.detection.curve
    max_n = run.spec.settings["max_n"]
    yield from checks.recaptures(study.surveys)
    if max_n is not None:
        yield from checks.bound_on_n(run.draws("N"), max_n)
    # Before the buffer, which a short radius can make look too small.
    yield from _accuracy(run, marginal, max_n)
    # Where sigma differs between classes or sessions, the widest range decides.
    widest = {name: float(np.median(run.draws(name), axis=0).max()) for name in curve.parameters}
    for session, (survey, habitat) in enumerate(zip(study.surveys, study.habitats, strict=True)):
        if doubt := next(buffer(survey, habitat, curve, widest), None):
            yield doubt.replace("too small", f"too small{study.where(session)}", 1)
            break


def _accuracy(run: Run, marginal: Marginal, max_n: int | None) -> Iterator[str]:
    layout = marginal.layout

    def log_likelihood(changes: dict[str, Any]) -> Any:
        finer = marginal
        if changes:
            finer = integrate(layout.refined(**changes), marginal.detection, marginal.density)
        return finer.log_histories.sum() + log_no_others(finer, max_n)

    small = len(layout.exposure.values) < SMALL_LAYOUT
    names = ("spacing", "radius", "nodes")
    return judge(run, layout.resolution, names, log_likelihood, together=small)
