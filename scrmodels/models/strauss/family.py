"""What follows a Strauss fit: territorial replicates, and checks of the table and the ranges."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm

from scrmodels import parts
from scrmodels.models.strauss.kernel import StraussKernel
from scrmodels.models.strauss.repulsion import Repulsion
from scrmodels.models.strauss.table import N_REPLICATES
from scrmodels.parts.description import Description
from scrmodels.parts.marked_slots import Placer
from scrmodels.simulate.territorial import strauss_points

SOURCE = (
    "Reich, B. J. and Gardner, B. (2014). A spatial capture-recapture model for territorial "
    "species."
)
MEANINGS = {
    "a": "strength of repulsion",
    "b": "range of repulsion",
    "N_present": "number of animals present in the period",
    "N_potential": "number of territories, inhabited or not",
    "presence": "chance of being present in a period",
}
# How far the table's error may move a posterior mean, in posterior standard deviations.
MAX_TABLE_SHIFT = 0.1


def territories(
    marked: parts.MarkedSlots,
    repulsion: Repulsion | None,
    inhabited: parts.Surface | None,
    design: parts.Design,
) -> parts.Family:
    """Extend the step and the family of `observe_slots` to repelled or thinned centres."""
    if marked.kernel and (repulsion or inhabited):
        parts.use_kernel(StraussKernel(marked.kernel, repulsion, inhabited, design))
    family = Territories(**vars(marked), repulsion=repulsion)
    return replace(family, surface=inhabited, terms=marked.terms + ("strauss",) * bool(repulsion))


@dataclass
class Territories(parts.MarkedSlots):
    """Its `surface`, if any, is the chance that a potential centre is inhabited."""

    repulsion: Repulsion | None = None

    latent = ("z", "s", "centre", "potential")  # type: ignore[assignment]
    lengths = ("sigma", "centre", "b")

    def options(self, model: pm.Model) -> Mapping[str, object]:
        return {"tune": 200}

    def complete(self, run: parts.Run) -> None:
        run.groups["posterior"] = run.posterior.drop_vars("b_index", errors="ignore")
        super().complete(run)
        if self.surface is not None:
            run.add("N_potential", run.values_of("potential").sum(axis=1))

    def density(self) -> parts.Evidence | None:
        return super().density() if self.surface is None else None

    def placer(self, run: parts.Run) -> Placer | None:
        if self.repulsion is None:
            return None
        a, b = run.values_of("a"), run.values_of("b")

        def place(draw: int, new: Mapping[str, np.ndarray]) -> np.ndarray:
            filled = new["z" if self.surface is None else "potential"] == 1
            s = self.habitat.random_points(self.max_n, run.rng)
            s[filled] = strauss_points(self.habitat, filled.sum(), a[draw], b[draw], run.rng)
            return s

        return place

    def check(self, run: parts.Run) -> Iterator[str]:
        yield from super().check(run)
        sizes = run.draws("N" if self.surface is None else "N_potential")
        members, centres = (
            any(parts.checks.bound_on_n(draws, self.max_n)) for draws in (run.draws("N"), sizes)
        )
        if centres and not members:
            yield (
                f"The number of potential centres reaches max_n = {self.max_n}, which then limits "
                "density_intercept and density_coef. Raise max_n, or give a firmer "
                "priors['density_intercept']."
            )
        if self.repulsion is not None:
            yield from _table(run, self.repulsion, sizes)
            yield from _ranges(run, self.repulsion)

    def _as_shipped(self) -> Description:
        kind = "territorial animals" if self.repulsion else "animals with independent centres"
        told = Description(f"a spatial capture-recapture model for {kind}", self.about.settings)
        told.say(
            f"Each of M = {self.max_n} possible territories exists with the probability ψ (psi), "
            "and has a centre s in the habitat.",
            r"n \sim \text{Binomial}(M, \psi)",
        )
        if self.repulsion is None:
            told.say("The centres are uniform and independent: repulsion is fixed at 0.")
        else:
            told.say(
                "The centres repel each other, as a Strauss process: each of the P pairs closer "
                "than the range b makes a population exp(-a) times as likely.",
                r"p(s_1, \dots, s_n) = \frac{\exp(-a P)}{c_n(a, b)}",
            )
        if self.surface is None:
            told.say("Every territory has an animal, so N = n.")
        else:
            subject = "N counts the territories that are inhabited. The chance q of that"
            odds = "the odds that a territory is inhabited"
            told.formula("density", subject, r"\text{logit} \, q(s)", odds)
        if told.settings["periods"]:
            told.say("An animal is there in each primary period with the probability presence.")
        if told.settings["detection"] != "odds":
            self._tell_detection(told)
            return told
        told.say(
            "An animal is caught at most once on an occasion. The odds w of trap j against no "
            "capture fall with its distance d, from λ₀ (lam0) and with the scale σ (sigma), and "
            "grow with the effort e.",
            r"w_j = e_j \lambda_0 \exp(-d_j^2 / 2\sigma^2)",
            r"\Pr(\text{in } j) = \frac{w_j}{1 + \sum_l w_l}",
        )
        told.formula("baseline", "λ₀", r"\log \lambda_0", "the odds of capture at distance 0")
        return told


def _table(run: parts.Run, repulsion: Repulsion, sizes: np.ndarray) -> Iterator[str]:
    """Reweight the draws by each likely error of the table, and see how far the means move."""
    values = {name: run.values_of(name) for name in ("N", "a", "b")}
    errors = repulsion.table.deviations(sizes, values["a"], values["b"])
    weights = np.exp(errors.min(axis=1, keepdims=True) - errors)
    shifts = {
        name: weights @ (draws - draws.mean()) / weights.sum(axis=1) / draws.std()
        for name, draws in values.items()
        if np.ptp(draws) > 0
    }
    moves = {name: float(np.linalg.norm(shift)) for name, shift in shifts.items()}
    if moves and moves[worst := max(moves, key=moves.__getitem__)] > MAX_TABLE_SHIFT:
        noise = np.linalg.norm(shifts[worst][:N_REPLICATES]) > abs(shifts[worst][-1])
        yield (
            f"The error of the Strauss table may move the mean of {worst} by {moves[worst]:.2f} "
            f"posterior SDs. Raise table_sweeps to {4 * repulsion.sweeps} or more"
            + ("." if noise else ", and lower max_n if it is far above N.")
        )


def _ranges(run: parts.Run, repulsion: Repulsion) -> Iterator[str]:
    ranges, prior = repulsion.table.ranges, repulsion.weights[-1]
    share = np.mean(run.values_of("b") == ranges[-1])
    if len(ranges) > 1 and share > max(0.5, (1 + 2 * prior) / 3):
        yield (
            f"{share:.0%} of the draws of b are at the largest of the ranges, {ranges[-1]:g}, so "
            "animals may repel each other from further away. Extend ranges."
        )
