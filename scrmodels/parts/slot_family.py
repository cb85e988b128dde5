"""What the families of models with latent centres share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm

from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.parts import checks
from scrmodels.parts.family import About, Family
from scrmodels.parts.run import Run

PRIOR_DRAWS = 4000
MAX_OVERLAP = 0.7
MIN_ACCEPTANCE = 0.1
MIN_RUN_LENGTH = 0.005


@dataclass
class SlotFamily(Family):
    """The base of a `Family` whose slots each have a membership `z` and a centre `s`.

    Parameters
    ----------
    about, max_n
        What the fit keeps, and the number of slots.

    Examples
    --------
    >>> family = scr.parts.SlotFamily(scr.parts.About("my_scr", survey, habitat), max_n=150)
    """

    about: About
    max_n: int

    latent = ("z", "s", "centre")

    def options(self, model: pm.Model) -> Mapping[str, object]:
        return {"tune": 300}

    def check(self, run: Run) -> Iterator[str]:
        yield from kernel_mixing(run)
        yield from checks.bound_on_n(run.draws("N").reshape(run.n_draws, -1)[:, 0], self.max_n)


def prior_of_n(run: Run, max_n: int) -> np.ndarray:
    """Draws of N ~ Binomial(max_n, psi) under the model's prior for psi, Potentials aside."""
    psi = pm.draw(run.model["psi"], PRIOR_DRAWS, random_seed=run.rng, mode=INTERPRETED)
    return run.rng.binomial(max_n, np.clip(psi, 0, 1))


def overlap(posterior: np.ndarray, prior: np.ndarray) -> float:
    """The probability that two samples have in common, over ten bins of equal prior probability."""
    edges = np.unique(np.quantile(prior, np.linspace(0.1, 0.9, 9)))
    first, second = (
        np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1) / len(draws)
        for draws in (posterior, prior)
    )
    return float(np.minimum(first, second).sum())


def repeats_prior(run: Run, n_draws: np.ndarray, max_n: int, remedy: str) -> Iterator[str]:
    """Warn if the draws of N are spread much as its prior is. `remedy` ends the message."""
    prior = prior_of_n(run, max_n)
    shared = overlap(np.ravel(n_draws), prior)
    if np.ptp(prior) > 0 and shared > MAX_OVERLAP:
        yield (
            f"The posterior of N mostly repeats its prior: the two overlap by {shared:.0%}. The "
            f"estimate reflects max_n and priors['psi'] more than the data. {remedy}"
        )


def kernel_mixing(run: Run) -> Iterator[str]:
    """Warn if the compiled step's proposals suit the model badly, as after a drastic edit."""
    stats = run.groups.get("sample_stats")
    if stats is None or "kernel_accepted" not in stats:
        return
    accepted = float(stats["kernel_accepted"].mean("draw").min())
    length = float(stats["kernel_length"].min())
    if accepted < MIN_ACCEPTANCE or length < MIN_RUN_LENGTH:
        yield (
            f"The compiled step mixes slowly: a chain accepted {accepted:.0%} of its proposals, at "
            f"{length:.2%} of their full length. The model is far from the one that the step "
            "assumes. The draws are still valid, but few are independent: raise tune and draws."
        )
