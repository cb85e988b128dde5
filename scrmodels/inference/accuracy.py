"""Whether the sums over space were fine enough, judged by redoing them more finely."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scrmodels.errors import DataError
from scrmodels.inference.run import Run
from scrmodels.terms.density import DensitySurface
from scrmodels.terms.layout import Layout
from scrmodels.terms.marginal import Marginal, integrate, log_no_others

# An error in the log likelihood moves no posterior mean by more SDs than its own SD over draws.
MAX_SHIFT = 0.1
DRAWS_CHECKED = 24
# Up to this many weights, the three refinements are tried together before they are tried apart.
SMALL_LAYOUT = 4_000_000


def accuracy(run: Run, marginal: Marginal, max_n: int | None) -> Iterator[str]:
    now = marginal.layout.resolution
    refinements = {"spacing": 0.6 * now.spacing, "radius": 1.5 * now.radius, "nodes": 2 * now.nodes}
    advice = {
        "spacing": ("The mesh is too coarse", f"spacing={now.spacing / 2:.3g} or less"),
        "radius": ("The truncation radius is too short", f"radius={2 * now.radius:.3g} or more"),
        "nodes": ("The detection curve is tabulated too coarsely", f"nodes={3 * now.nodes}"),
    }
    fitted = _log_likelihood(run, marginal, max_n)

    def shift(**changes: Any) -> float:
        return float(np.std(_log_likelihood(run, _refined(marginal, changes), max_n) - fitted))

    try:
        if (
            len(marginal.layout.exposure.values) < SMALL_LAYOUT
            and shift(**refinements) <= MAX_SHIFT
        ):
            return
    except DataError:
        pass  # Each refinement alone may still be within the limits.
    for name, value in refinements.items():
        try:
            size = shift(**{name: value})
        except DataError as error:
            yield f"The accuracy of {name} could not be checked by refining it. {error}"
            continue
        if not size <= MAX_SHIFT:
            problem, remedy = advice[name]
            yield (
                f"{problem}: with {name}={value:.3g} instead of {getattr(now, name):.3g}, estimates "
                f"could move by {size:.2g} posterior SDs. Build the model with {remedy}."
            )


def _refined(marginal: Marginal, changes: dict[str, Any]) -> Marginal:
    layout, surface = marginal.layout, marginal.layout.surface
    resolution = replace(layout.resolution, **changes)
    if "spacing" in changes:
        surface = DensitySurface(surface.study, surface.text, resolution.spacing, surface.design)
    return integrate(
        Layout(layout.cases, surface, resolution), marginal.detection, marginal.density
    )


def _log_likelihood(run: Run, marginal: Marginal, max_n: int | None) -> np.ndarray:
    total = marginal.log_histories.sum() + log_no_others(marginal, max_n)
    return np.array([value for (value,) in run.evaluate([total], run.spread(DRAWS_CHECKED))])
