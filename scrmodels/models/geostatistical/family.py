"""What follows sampling in both forms of the geostatistical model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.engine.graphs import depends, substitute
from scrmodels.models.geostatistical.study import FieldStudy
from scrmodels.parts.description import Description
from scrmodels.simulate.marked import animal_ids
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import spatial_recaptures
from scrmodels.survey.notices import rounded

N_MEANING = "Animals exposed to the traps. The model has no habitat, and so no density."
# An end of the grid of theta may hold this share of the draws beyond its share of the prior.
MAX_SHARE_AT_END = 0.1
MAX_SHARE_AT_ONE_VALUE = 0.8

Replicate = tuple[Survey, Mapping[str, object]]


@dataclass
class FieldFamily(parts.Family):
    about: parts.About
    study: FieldStudy
    psi: TensorVariable

    lengths = ("theta",)

    def options(self, model: pm.Model) -> Mapping[str, object]:
        return {"nuts_sampler": "pymc" if model.discrete_value_vars else "nutpie"}

    def is_mappable(self, run: parts.Run) -> bool:
        """Whether mu, variance, theta, the kernel and the link still give the graph's fields."""
        raise NotImplementedError

    def keep(self, run: parts.Run, undetected: np.ndarray) -> None:
        """Add N, and for `space_use` any parameter that `pm.do` fixed, or a mark against it."""
        run.add("N", self.study.survey.n_animals + undetected, description=N_MEANING)
        for name in ("mu", "variance", "theta"):
            if name in run.model.named_vars and name not in run.posterior:
                run.add(name, run.values_of(name))
        if not ({"mu", "variance", "theta"} <= set(run.posterior) and self.is_mappable(run)):
            run.posterior.attrs["field_edited"] = 1

    def check(self, run: parts.Run) -> Iterator[str]:
        study, theta = self.study, run.draws("theta")
        yield from parts.checks.bound_on_n(run.draws("N"), study.max_n)
        if (count := spatial_recaptures(study.survey)) < parts.checks.FEW_SPATIAL_RECAPTURES:
            yield (
                f"There are few spatial recaptures ({count}), so theta and N lean on the priors. "
                "Try other ranges and another priors['mu'], and compare."
            )
        if "theta" in run.model.named_vars and not depends(
            [run.model["theta"]], run.model.free_RVs
        ):
            return
        for end, name in ((0, "smallest"), (-1, "largest")):
            share = np.mean(theta == study.ranges[end])
            if share > np.exp(study.log_prior[end]) + MAX_SHARE_AT_END:
                yield (
                    f"theta is at the {name} value allowed, {rounded(study.ranges[end])}, in "
                    f"{share:.0%} of draws, so the grid is cutting the posterior short. Extend "
                    "ranges."
                )
        for value in study.ranges[1:-1]:
            if (share := np.mean(theta == value)) > MAX_SHARE_AT_ONE_VALUE:
                yield (
                    f"The grid of theta is too coarse for these data: {share:.0%} of draws are at "
                    f"{rounded(value)}, which hides its uncertainty. Give finer ranges about that "
                    "value."
                )

    def replicate(
        self, field: np.ndarray, hazard: np.ndarray, rng: np.random.Generator
    ) -> Replicate:
        """A new survey, of animals with hazards by (animal, trap), or by occasion too."""
        like, (animal, trap) = self.study.survey, np.indices(field.shape).reshape(2, -1)
        if like.detector != "proximity":
            data = like.to_dataset().assign_attrs(detector="proximity")
            like = Survey.from_dataset(data.assign(record_times=data["record_times"].clip(max=1)))
        hazard = np.broadcast_to(hazard, (like.n_occasions, *field.shape))

        def hits(k: int, _: np.ndarray) -> np.ndarray:
            return np.ravel(rng.exponential(size=field.shape) < hazard[k] * like.effort[:, k])

        survey = parts.draw_survey(like, len(field), animal, trap, hits, rng)
        table = pd.DataFrame(field, animal_ids(len(field)), like.traps.ids)
        return survey, {"N": len(field), "field": table}

    def _as_shipped(self) -> Description:
        told = Description("a geostatistical capture-recapture model", self.about.settings)
        link, ranges = told.settings["link"], self.study.ranges
        told.slots(self.study.max_n, centres=False)
        told.say(
            "They are the animals exposed to the traps, and belong to no area. Each has its own "
            "surface v over the traps: a Gaussian process with the mean μ (mu), the variance γ "
            f"(variance), and a {told.settings['kernel']} correlation R of range θ (theta). θ is "
            f"one of {len(ranges)} values from {rounded(ranges.min())} to {rounded(ranges.max())}.",
            r"v_i \sim \text{Normal}(\mu, \gamma R(\theta))",
        )
        odds = "the odds of detection" if link == "logit" else None
        told.formula("baseline", "The mean", r"\mu", odds)
        told.say(
            "The surface gives the chance p that trap j detects the animal in one unit of effort "
            "e, independently of other traps and occasions k.",
            rf"\text{{{link}}} \, p_{{ij}} = v_{{ij}}",
            r"y_{ijk} \sim \text{Bernoulli}(1 - (1 - p_{ij})^{e_{jk}})",
        )
        if told.settings.get("n_distribution") == "poisson":
            told.say("The number detected is taken to be Poisson, with the mean that this gives.")
        if told.settings.get("abundance") == "paper":
            told.say("N is drawn by equation 16 of the paper, not from its exact distribution.")
        return told


def agree(run: parts.Run, *pairs: Sequence[TensorVariable]) -> bool:
    """Whether the two nodes of every pair have the same values, at a few of the draws."""
    # Draws from the prior lack the latent variables, for which any values will do.
    absent = [rv.name for rv in run.model.free_RVs if rv.name not in run.posterior]
    evaluate = redrawing(run, [node for pair in pairs for node in pair], absent)
    try:
        return all(all(map(np.allclose, v[::2], v[1::2])) for v in map(evaluate, run.spread(5)))
    except (ValueError, IndexError):
        return False  # An edit changed a shape.


def redrawing(
    run: parts.Run, nodes: list[TensorVariable], names: Sequence[str]
) -> Callable[[int], list[np.ndarray]]:
    """As `run.evaluator`, but the variables `names` are drawn afresh from their priors."""
    nodes = run.carried(nodes)
    for variable in reversed(run.model.free_RVs):
        if variable.name in names:
            nodes = substitute(nodes, {variable: change_dist_size(variable, (), expand=True)})
    return run.evaluator(nodes)
