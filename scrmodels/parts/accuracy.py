"""Whether the sums over space were fine enough, judged by redoing them more finely."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from scrmodels.errors import DataError
from scrmodels.parts.marginal import Marginal
from scrmodels.parts.run import Run
from scrmodels.survey.notices import rounded

# An error in the log likelihood moves no posterior mean by more SDs than its own SD over draws.
MAX_SHIFT = 0.1
DRAWS_CHECKED = 24
# With more weights than this, refining everything at once would take too much memory.
SMALL_LAYOUT = 4_000_000
# A hazard by pair is unknown past the radius, so what lies just within it is left out instead.
SHORTER = 0.85


def accuracy(run: Run, marginal: Marginal, names: Sequence[str]) -> Iterator[str]:
    """Refine each of the settings `names`, as far as the model's graph allows."""
    now, radial = marginal.resolution, marginal.statement.radial
    radius = now.radius * (1.5 if radial else SHORTER)
    finer = {"spacing": 0.6 * now.spacing, "radius": radius, "nodes": 2 * now.nodes}
    advice = {
        "spacing": ("The mesh is too coarse", f"spacing={rounded(now.spacing / 2)} or less"),
        "radius": (
            "The truncation radius is too short",
            f"radius={rounded(2 * now.radius)} or more",
        ),
        "nodes": ("The hazard is tabulated too coarsely", f"nodes={3 * now.nodes}"),
    }

    def at_draws(*changed: str) -> np.ndarray:
        model = marginal.refined({name: finer[name] for name in changed}) if changed else marginal
        return np.ravel(list(run.evaluate([model.log_likelihood], run.spread(DRAWS_CHECKED))))

    fitted = at_draws()
    if not radial:
        stepped = len(marginal.cases.classes.levels) < marginal.cases.classes.table.shape[1]
        names = [name for name in names if name != "nodes" or stepped]
    elif len(marginal.layout.exposure.values) < SMALL_LAYOUT and not marginal.layout.own_curves:
        # Past the size limits, each refinement alone may still be within them.
        with suppress(DataError):
            if np.std(at_draws(*names) - fitted) <= MAX_SHIFT:
                return
    for name in names:
        problem, remedy = advice[name]
        try:
            fixed = name == "spacing" and not radial
            shift = _mesh_error(run, marginal) if fixed else np.std(at_draws(name) - fitted)
        except DataError as error:
            yield f"The accuracy of {name} could not be checked by changing it. {error}"
            continue
        if not shift <= MAX_SHIFT:
            yield (
                f"{problem}: with {name}={rounded(getattr(now, name))}, estimates could be out by "
                f"{shift:.2g} posterior SDs. Build the model with {remedy}."
            )


def _mesh_error(run: Run, marginal: Marginal) -> float:
    """For a mesh that cannot be refined, from how narrowly each centre is placed.

    A normal of SD s sums on a lattice with a relative error of up to 2 exp(-2 pi² s² / h²) on each
    axis. About 0.3 of that varies over a posterior, with signs that differ between animals.
    """
    animal, xy = marginal.layout.row_animal, marginal.points.xy[marginal.layout.row_point]
    nodes, errors = [marginal.log_rows, marginal.log_histories], []
    for log_rows, log_histories in run.evaluate(nodes, run.spread(DRAWS_CHECKED)):
        weight = np.exp(log_rows - log_histories[animal])
        offsets = [axis - np.bincount(animal, weight * axis)[animal] for axis in xy.T]
        variance = np.array([np.bincount(animal, weight * offset**2) for offset in offsets])
        errors.append(2 * np.exp(-2 * np.pi**2 * variance / marginal.resolution.spacing**2))
    return 0.3 * float(np.linalg.norm(np.mean(errors, axis=0)))
