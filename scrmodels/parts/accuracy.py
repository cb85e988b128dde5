"""Whether the sums over space were fine enough, judged by redoing them more finely."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from scrmodels.engine.resolution import Resolution
from scrmodels.errors import DataError
from scrmodels.parts.run import Run

# An error in the log likelihood moves no posterior mean by more SDs than its own SD over draws.
MAX_SHIFT = 0.1
DRAWS_CHECKED = 24


def judge(
    run: Run,
    now: Resolution,
    names: Sequence[str],
    log_likelihood: Callable[[dict[str, Any]], TensorVariable],
    *,
    together: bool,
) -> Iterator[str]:
    """Refine each of the settings `names`. `log_likelihood` builds the graph with some changed.

    If `together`, they are first refined all at once, which is quicker but needs more memory.
    """
    finer = {"spacing": 0.6 * now.spacing, "radius": 1.5 * now.radius, "nodes": 2 * now.nodes}
    advice = {
        "spacing": ("The mesh is too coarse", f"spacing={now.spacing / 2:.3g} or less"),
        "radius": ("The truncation radius is too short", f"radius={2 * now.radius:.3g} or more"),
        "nodes": ("The detection curve is tabulated too coarsely", f"nodes={3 * now.nodes}"),
    }

    def at_draws(*changed: str) -> np.ndarray:
        total = log_likelihood({name: finer[name] for name in changed})
        return np.array([value for (value,) in run.evaluate([total], run.spread(DRAWS_CHECKED))])

    fitted = at_draws()
    # Past the size limits, each refinement alone may still be within them.
    with suppress(DataError):
        if together and np.std(at_draws(*names) - fitted) <= MAX_SHIFT:
            return
    for name in names:
        try:
            shift = np.std(at_draws(name) - fitted)
        except DataError as error:
            yield f"The accuracy of {name} could not be checked by refining it. {error}"
            continue
        if not shift <= MAX_SHIFT:
            problem, remedy = advice[name]
            yield (
                f"{problem}: with {name}={finer[name]:.3g} instead of {getattr(now, name):.3g}, "
                f"estimates could move by {shift:.2g} posterior SDs. Build the model with {remedy}."
            )
