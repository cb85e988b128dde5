"""Independent proposals for a model's graph, weighed on several cores."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from scrmodels.engine.independence import sample_independently
from scrmodels.engine.laplace import Coordinates
from scrmodels.engine.workers import mapping

# Points that go to a worker at once: few enough that Ctrl-C is soon heeded.
CHUNK = 20


def sample_by_proposals(
    log_density: Callable[[np.ndarray], list[np.ndarray]],
    coordinates: Coordinates,
    *,
    draws: int,
    tune: int,
    chains: int,
    cores: int,
    seed: int,
    progress_bar: bool,
) -> dict[str, xr.Dataset] | None:
    """Groups of the same form as nutpie's, or None if the posterior is too far from normal."""
    size = len(coordinates.origin)

    def at_each(points: np.ndarray) -> np.ndarray:
        return np.array([log_density(x)[0] for x in coordinates.position(points)])

    with (
        mapping(at_each, cores) as weigh,
        Progress(console=Console(stderr=True), transient=True, disable=not progress_bar) as bar,
    ):
        task, done = bar.add_task("Sampling"), 0

        def log_densities(points: np.ndarray, planned: int) -> np.ndarray:
            nonlocal done
            chunks, found = np.split(points, range(CHUNK, len(points), CHUNK)), []
            bar.update(task, total=done + len(points) + max(planned, 0))
            for values in weigh(chunks):
                found.append(values)
                bar.update(task, completed=(done := done + len(values)))
            return np.concatenate(found)

        made = sample_independently(log_densities, size, chains, draws, tune, seed)
    if made is None:
        return None
    # With no trajectory, there is no tree or step, and nothing can diverge.
    stats: dict[str, float | np.ndarray] = {"depth": 0, "step_size": np.nan, "diverging": False}
    stats |= {"maxdepth_reached": False, "n_steps": made.thinning}
    stats |= {"mean_tree_accept": made.acceptance}
    stats |= {"logp": made.log_density, "energy": made.energy}
    dims = ("chain", "draw")
    position = {"position": ((*dims, "coordinate"), coordinates.position(made.points))}
    return {
        "posterior": xr.Dataset(position, attrs={"sampler": "independent proposals"}),
        "sample_stats": xr.Dataset(
            {name: (dims, np.full(made.energy.shape, value)) for name, value in stats.items()}
        ),
    }
