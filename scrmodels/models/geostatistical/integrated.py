"""The likelihood with the fields and theta summed out, and the draws that put them back."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln
from scipy.stats import qmc

from scrmodels import parts
from scrmodels.engine.graphs import held
from scrmodels.models.geostatistical.family import FieldFamily, Replicate, agree
from scrmodels.models.geostatistical.integral import prior_fields, total_hazard
from scrmodels.models.geostatistical.study import FieldStudy
from scrmodels.models.geostatistical.table import FieldTable

# An error that varies with SD e in the log likelihood moves a posterior mean by at most e SDs.
MAX_TABLE_ERROR = 0.2
MAX_SHARE_AT_EDGE = 0.002
FIELDS_FOR_EQUATION_16 = 1024
# Beyond the table, log probability lost for each squared half-width, to turn the sampler back.
WALL = 1000.0


def observe_stages(
    about: parts.About,
    study: FieldStudy,
    table: FieldTable,
    *,
    psi: TensorVariable,
    log_seen: TensorVariable,
    given_seen: TensorVariable,
) -> None:
    """Add the probability of the histories given detection, and that of the number detected.

    `log_seen` is by theta, and `given_seen` by theta and animal.
    """
    n, max_n, log_chance = study.survey.n_animals, study.max_n, pt.log(psi) + log_seen
    if about.settings["n_distribution"] == "poisson":
        log_ways, log_rest = n * np.log(max_n), -held(float(max_n)) * pt.exp(log_chance)
    else:
        log_ways = np.log(max_n - np.arange(n)).sum()
        log_rest = held(float(max_n - n)) * pt.log1mexp(pt.minimum(log_chance, -1e-15))
    stage_one = held(study.log_prior) + given_seen.sum(axis=1)
    joint = stage_one + held(log_ways - gammaln(n + 1)) + held(float(n)) * log_chance + log_rest
    pm.Potential("within_table", -WALL * pt.sum(pt.maximum(pt.abs(table.position) - 1, 0) ** 2))
    detections = pm.Potential("detections", pt.logsumexp(stage_one))
    pm.Potential("n_detected", pt.logsumexp(joint) - detections)
    parts.attach(IntegratedFamily(about, study, psi, table, log_seen, given_seen, joint))


@dataclass
class IntegratedFamily(FieldFamily):
    """`joint` is the log posterior of theta, up to a constant."""

    table: FieldTable
    log_seen: TensorVariable
    given_seen: TensorVariable
    joint: TensorVariable

    terms = ("within_table", "detections", "n_detected")

    def complete(self, run: parts.Run) -> None:
        nodes = [self.psi, self.table.position, self.joint, self.log_seen, self.given_seen]
        rows = []
        for psi, position, joint, log_seen, given_seen in run.evaluate(nodes):
            k = np.argmax(joint + run.rng.gumbel(size=len(joint)))
            rows.append((k, psi, position, log_seen[k], given_seen[k].copy()))
        index, psi, position, log_seen, given_seen = map(np.array, zip(*rows, strict=True))
        missed = -np.expm1(log_seen)
        run.add("theta", self.study.ranges[index])
        self.keep(run, self._undetected(run, index, psi, missed))
        animals = self.study.survey.animals.tolist()
        run.add_log_likelihood(given_seen, animals, detector="proximity")
        run.posterior.attrs |= self.table.errors_at(index, position, missed)

    def check(self, run: parts.Run) -> Iterator[str]:
        yield from super().check(run)
        found, settings = run.posterior.attrs, self.table.settings
        for kind, name in (("integration", "integration_draws"), ("interpolation", "table_nodes")):
            if not (error := found[f"{kind}_error"]) <= MAX_TABLE_ERROR:
                yield (
                    f"The table's {kind} error is {error:.2g} in the log likelihood, above "
                    f"{MAX_TABLE_ERROR}. Raise {name} from {settings[name]}."
                )
        if found["share_at_table_edge"] > MAX_SHARE_AT_EDGE:
            yield (
                f"{found['share_at_table_edge']:.1%} of draws of mu and the variance are at the "
                "edge of the table of integrals, which cuts the posterior short. Raise table_width "
                f"from {settings['table_width']:g}."
            )

    def is_mappable(self, run: parts.Run) -> bool:
        named = (run.model["mu"], self.table.mu), (run.model["variance"], self.table.variance)
        return agree(run, *named, *self._as_tabulated)

    def simulator(self, run: parts.Run) -> parts.Simulator:
        study, rng = self.study, run.rng
        self._require_tabulated(run, "simulate_from")
        parameters = run.evaluator([self.table.mu, self.table.variance, self.psi])
        # Draws from the prior lack theta, which is summed out of the graph.
        from_prior = rng.choice(study.ranges, run.n_draws, p=np.exp(study.log_prior))
        theta = run.draws("theta") if "theta" in run.posterior else from_prior
        poisson = self.about.settings["n_distribution"] == "poisson"

        def simulate(draw: int) -> Replicate:
            mu, variance, psi = parameters(draw)
            size = rng.poisson(study.max_n * psi) if poisson else rng.binomial(study.max_n, psi)
            basis = study.bases[study.index_of(theta[draw])]
            field = mu + np.sqrt(variance) * rng.standard_normal((size, basis.shape[1])) @ basis.T
            survey, truth = self.replicate(field, study.link.hazard_values(field), rng)
            return survey, {**truth, "theta": theta[draw]}

        return simulate

    @property
    def _as_tabulated(self) -> list[list[TensorVariable]]:
        return [
            [self.log_seen, parts.log_detected(self.table.log_hazard)],
            [self.given_seen + self.log_seen[:, None], self.table.log_history],
        ]

    def _require_tabulated(self, run: parts.Run, user: str) -> None:
        if not agree(run, *self._as_tabulated):
            raise ValueError(
                f"{user} needs fields, and an edit has changed this model's probabilities after "
                "the fields were integrated out. Make it in latent_geostatistical_cr."
            )

    def _undetected(
        self, run: parts.Run, index: np.ndarray, psi: np.ndarray, missed: np.ndarray
    ) -> np.ndarray:
        max_n, settings = self.study.max_n, self.about.settings
        slots = max_n - self.study.survey.n_animals
        if settings["abundance"] == "paper":
            return run.rng.poisson(slots * self._equation_16(run, index))
        if settings["n_distribution"] == "poisson":
            return run.rng.poisson(max_n * psi * missed)
        return run.rng.binomial(slots, _membership(psi, missed))

    def _equation_16(self, run: parts.Run, index: np.ndarray) -> np.ndarray:
        """An undetected individual's chance of membership, averaged over the prior of its field."""
        self._require_tabulated(run, "abundance='paper'")
        parameters = run.evaluator([self.table.mu, pt.sqrt(self.table.variance), self.psi])
        lookup, effort, mean = self.study.link.hazard_table, self.study.effort, np.empty(len(index))
        for k in np.unique(index):
            basis = self.study.bases[k]
            points = qmc.Sobol(basis.shape[1], seed=run.rng).random(FIELDS_FOR_EQUATION_16)
            fields = prior_fields(basis, points)
            for draw in np.flatnonzero(index == k):
                mu, sd, psi = parameters(draw)
                hazard = total_hazard(lookup, effort, float(mu), float(sd), fields)
                mean[draw] = _membership(psi, np.exp(-hazard)).mean()
        return mean


def _membership(psi: np.ndarray, missed: np.ndarray) -> np.ndarray:
    present = psi * np.maximum(missed, 1e-300)
    return present / (present + (1 - psi))
