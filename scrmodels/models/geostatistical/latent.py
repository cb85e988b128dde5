"""The likelihood of explicit fields, with membership summed out, and what follows sampling it."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import limits, parts
from scrmodels.engine.graphs import Tensor, depends, held
from scrmodels.errors import DataError
from scrmodels.models.geostatistical.family import FieldFamily, Replicate, agree, redrawing
from scrmodels.models.geostatistical.study import FieldStudy


def coordinates(study: FieldStudy) -> dict[str, np.ndarray]:
    survey = study.survey
    if study.max_n * len(survey.traps) > limits.MAX_LATENT_FIELD_VALUES:
        raise DataError(
            f"{study.max_n:,} fields at {len(survey.traps):,} traps is past the limit of "
            f"{limits.MAX_LATENT_FIELD_VALUES:,} latent values. Lower max_n, or use "
            "geostatistical_cr."
        )
    ids = {"animal": survey.animals.to_numpy(str), "trap": survey.traps.ids.to_numpy(str)}
    return ids | {"individual": np.arange(study.max_n)}


def correlation_roots(study: FieldStudy) -> TensorVariable:
    """(theta, trap, trap): the symmetric root of each correlation matrix.

    Unlike eigenvectors it changes little between neighbouring thetas, so theta can move.
    """
    return held([basis / np.linalg.norm(basis, axis=0) @ basis.T for basis in study.bases])


def baseline_offset(study: FieldStudy, baseline: str, mu: TensorVariable) -> TensorVariable:
    """What a formula adds to the mean `mu`, by trap or by (occasion, 1, trap)."""
    design, conditions = parts.trap_design(parts.Formula("baseline", baseline), study.survey)
    effects, case = parts.make_effects(design, study.priors), conditions.index[0].T
    if not effects.varies:
        return pt.zeros(())
    effects.add_intercept(mu)
    alike = np.all((case == case.max(axis=0)) | (study.survey.effort.T == 0))
    case = case.max(axis=0) if alike else case[:, None]
    if study.max_n * case.size > limits.MAX_SLOT_TRAPS:
        raise DataError(
            f"{design.formula} gives {study.max_n * case.size:,} hazards, past the limit of "
            f"{limits.MAX_SLOT_TRAPS:,}. Lower max_n, or pool occasions."
        )
    return pt.specify_shape(effects.at(conditions.frame)[case], case.shape)


def log_histories(study: FieldStudy, hazard: TensorVariable) -> TensorVariable:
    """The log probability of all the detected animals' histories, given their hazards."""
    survey = study.survey
    animal, occasion, trap, _ = survey.records
    last = np.where(survey.death_occasion, survey.death_occasion, survey.n_occasions)
    alive, effort = np.arange(survey.n_occasions)[:, None] < last, survey.effort.T
    misses = alive.T @ effort if hazard.ndim == 2 else alive[..., None] * effort[:, None]
    hits = (occasion, animal, trap)[-hazard.ndim :]
    np.subtract.at(misses, hits, effort[occasion, trap])
    cells = np.ravel_multi_index(hits, misses.shape)
    log_hits = pt.log1mexp(held(-effort[occasion, trap]) * hazard.ravel()[held(cells)])
    return log_hits.sum() - pt.sum(held(misses) * hazard)


def likelihood(study: FieldStudy, psi: Tensor, hazard: TensorVariable) -> list[TensorVariable]:
    """The terms of the detected and of the others, and each other's chance of being an animal."""
    n = study.survey.n_animals
    if hazard.ndim == 2:
        total = hazard[n:] @ held(study.effort)
    else:
        total = pt.sum(hazard[:, n:] * held(study.survey.effort.T[:, None]), axis=(0, 2))
    missed = psi * pt.exp(-total)
    detections = n * pt.log(psi) + log_histories(study, hazard[..., :n, :])
    return [detections, pt.log(missed + 1 - psi).sum(), missed / (missed + 1 - psi)]


def observe_fields(
    about: parts.About,
    study: FieldStudy,
    *,
    psi: TensorVariable,
    field: TensorVariable,
    offset: TensorVariable,
    hazard: TensorVariable,
) -> None:
    """Add the likelihood, for individuals that are animals with probability `psi`.

    `hazard` is by (individual, trap), with occasions first if they differ.
    `field` and `offset` are for maps.
    """
    detections, undetected, membership = likelihood(study, psi, hazard)
    pm.Potential("detections", detections)
    pm.Potential("undetected", undetected)
    parts.attach(LatentFamily(about, study, psi, field, offset, hazard, membership))


@dataclass
class LatentFamily(FieldFamily):
    field: TensorVariable
    offset: Tensor
    hazards: TensorVariable
    membership: TensorVariable

    terms = ("detections", "undetected")

    def __post_init__(self) -> None:
        """A variable that an edit gave to every individual is as latent as the white noise."""
        model = pm.modelcontext(None)
        dims = model.named_vars_to_dims
        own = [
            rv
            for rv in model.free_RVs
            if {"individual", self.study.max_n} & set(dims.get(rv.name, rv.type.shape))
        ]
        self.latent = tuple(v.name for v in (*own, *model.deterministics) if depends([v], own))

    def complete(self, run: parts.Run) -> None:
        chances = run.evaluate([self.membership])
        self.keep(run, np.array([np.sum(run.rng.random(len(p)) < p) for (p,) in chances]))
        run.groups["posterior"] = run.posterior.drop_vars("theta_index", errors="ignore")

    def is_mappable(self, run: parts.Run) -> bool:
        model, study = run.model, self.study
        white = model.named_vars.get("white_noise")
        if white not in model.free_RVs or "field" not in run.posterior:
            return False
        index = model.named_vars.get("theta_index", 0)
        field = model["mu"] + pt.sqrt(model["variance"]) * (white @ correlation_roots(study)[index])
        return agree(
            run,
            (pm.logp(white, white, warn_rvs=False), pm.logp(pm.Normal.dist(), white, False)),
            (model["theta"], held(study.ranges)[index]),
            (model["field"], field[: study.survey.n_animals]),
            (self.hazards, study.link.hazard(field + self.offset)),
        )

    def restore_theta_index(self, run: parts.Run) -> None:
        """A finished fit holds theta in its place."""
        if "theta_index" in run.model.named_vars and "theta_index" not in run.posterior:
            index = run.posterior["theta"].copy(data=self.study.index_of(run.posterior["theta"]))
            run.groups["posterior"] = run.posterior.assign(theta_index=index)

    def simulator(self, run: parts.Run) -> parts.Simulator:
        self.restore_theta_index(run)
        new_individuals = redrawing(run, [self.psi, self.field, self.hazards], self.latent)

        def simulate(draw: int) -> Replicate:
            psi, field, hazard = new_individuals(draw)
            is_animal = run.rng.random(len(field)) < psi
            return self.replicate(field[is_animal], hazard[..., is_animal, :], run.rng)

        return simulate
