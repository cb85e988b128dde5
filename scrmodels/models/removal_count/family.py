"""Fits of `removal_count`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.models.removal_count.likelihood import removed_before
from scrmodels.parts.description import Description
from scrmodels.parts.family import Simulator
from scrmodels.parts.linking import BOOK
from scrmodels.parts.slot_family import repeats_prior
from scrmodels.parts.slot_graphs import redrawn
from scrmodels.survey.split_counts import RemovalCounts

SOURCES = (BOOK,)
MEANINGS = {
    "psi": "share of the max_n slots that are animals",
    "phi": "chance of staying available",
    "tau": "distance scale of movement",
    "p": "chance of capture in one pass",
}
REMEDY = "Make more passes, or give priors['p'] from other studies."


@dataclass
class RemovalFamily(parts.SlotFamily):
    """`removed` is the node that holds, for each pass made, the catch of those before it."""

    counts: RemovalCounts
    distances: np.ndarray
    removed: TensorVariable

    terms = ("catch",)
    latent = ("z", "last", "s", "u")  # type: ignore[assignment]
    lengths = ("tau",)

    def complete(self, run: parts.Run) -> None:
        """Keep the user's distances with the fit, since the survey does not hold them."""
        if self.about.settings["distances"] == "given":
            ids = self.counts.traps.ids.to_numpy()
            matrix = xr.DataArray(self.distances, [("centre", ids), ("segment", ids)])
            run.groups["distances"] = matrix.to_dataset(name="distance")

    def check(self, run: parts.Run) -> Iterator[str]:
        yield from super().check(run)
        yield from repeats_prior(run, run.draws("N")[:, 0], self.max_n, REMEDY)

    def simulator(self, run: parts.Run) -> Simulator:
        model, made = run.model, self.counts.made
        lives = [model[name] for name in self.latent]
        population = run.evaluator(redrawn(run, self.latent, [model["N"], model["s"], *lives]))
        catch = run.evaluator(redrawn(run, self.terms, [model["catch"]]), [*lives, self.removed])
        number = np.nonzero(made)[2]

        def simulate(draw: int) -> tuple[RemovalCounts, dict[str, object]]:
            n, centres, *states = population(draw)
            caught = np.zeros(made.shape, int)
            for turn in range(made.shape[2]):
                (drawn,) = catch(draw, *states, removed_before(caught)[made])
                caught[made] += drawn * (number == turn)
            survey = RemovalCounts(self.counts.traps, np.where(made, caught, np.nan))
            return survey, {"N": n, "centre": centres[states[0] > 0]}

        return simulate

    def _as_shipped(self) -> Description:
        told = Description("a spatial model of removal counts", self.about.settings)
        told.slots(self.max_n, centres=False)
        told.say(
            "That is N on the first occasion. An animal stays available from each occasion to the "
            "next with the probability φ (phi), and none arrives or returns.",
            r"N_{k+1} \sim \text{Binomial}(N_k, \phi)",
        )
        given = told.settings["distances"] == "given"
        told.say(
            "Its centre s is any segment, with equal chances. On each occasion it is in a segment "
            f"u near that, by the {'given' if given else 'straight-line'} distance d and the scale "
            "τ (tau).",
            r"\Pr(u = g) \propto \exp(-d(s, g)^2 / 2\tau^2)",
        )
        told.say(
            "Each pass catches, with the probability p, each of the m animals in a segment that "
            "earlier passes of that occasion left. They are released afterwards.",
            r"\text{catch} \sim \text{Binomial}(m, p)",
        )
        return told
