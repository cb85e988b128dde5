"""Geostatistical capture-recapture (Hooten et al. 2024), with the fields integrated out."""

from concurrent.futures import Executor

import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from scrmodels.models.geostatistical.field import Kernel
from scrmodels.models.geostatistical.likelihood import IntegratedParts, log_n_detected
from scrmodels.models.geostatistical.study import field_study
from scrmodels.models.geostatistical.table import stay_within, tabulate
from scrmodels.parts.curves import log_detected
from scrmodels.parts.family import ModelSpec, record_spec
from scrmodels.parts.priors import PriorMap
from scrmodels.survey.marked import Survey


def geostatistical_cr(
    survey: Survey,
    *,
    kernel: str | Kernel = "gaussian",
    link: str = "probit",
    ranges: ArrayLike | None = None,
    max_n: int | None = None,
    n_distribution: str = "binomial",
    abundance: str = "exact",
    priors: PriorMap | None = None,
    table_width: float = 1.0,
    table_nodes: int = 10,
    integration_draws: int = 1024,
    executor: Executor | None = None,
) -> pm.Model:
    """Each animal's detection surface is a Gaussian process, so home ranges can take any shape.

    N counts the animals exposed to the traps. There is no habitat, and so no density.

    `kernel` is "gaussian", "matern12", "matern32", "matern52" or a NumPy function of (distance,
    theta). `link` is "probit" or "logit". `ranges` are the values that theta can take. The priors
    are mu, psi, theta and variance, which is fixed unless it is given one. `n_distribution` is
    "binomial" or "poisson". `abundance` is "exact", or "paper" for the paper's equation 16.

    The integrals over the fields are tabulated here, on `executor` or else on up to four threads.
    A fit warns if `table_width`, `table_nodes` or `integration_draws` should be raised.
    """
    for name, value, allowed in (
        ("n_distribution", n_distribution, ("binomial", "poisson")),
        ("abundance", abundance, ("exact", "paper")),
    ):
        if value not in allowed:
            raise ValueError(f"{name} must be one of {allowed}, not {value!r}.")
    study = field_study(survey, kernel, link, ranges, max_n, priors)
    log_prior = pytensor.shared(study.log_prior, "theta_log_prior")

    with pm.Model(coords={"animal": survey.animals.to_numpy(str)}) as model:
        mu, variance, psi = (study.priors.make(name) for name in ("mu", "variance", "psi"))
        table = tabulate(study, mu, variance, table_width, table_nodes, integration_draws, executor)
        position = table.position(mu, variance)
        pm.Potential("within_table", stay_within(position))

        # The first axis of each term runs over the values of theta, which is summed out.
        log_history, log_hazard = table.interpolate(position)
        log_seen = log_detected(log_hazard)
        given_seen = log_history - log_seen[:, None]  # equation 12
        stage_one = log_prior + given_seen.sum(axis=1)
        joint = stage_one + log_n_detected(n_distribution, study, pt.log(psi) + log_seen)
        detections = pm.Potential("detections", pt.logsumexp(stage_one))
        pm.Potential("n_detected", pt.logsumexp(joint) - detections)

        parts = IntegratedParts(study, table, position, joint, given_seen, log_hazard)
        settings = study.settings | {
            "n_distribution": n_distribution,
            "abundance": abundance,
            "table_width": float(table_width),
            "table_nodes": int(table_nodes),
            "integration_draws": int(integration_draws),
        }
        record_spec(ModelSpec("geostatistical_cr", "geostatistical", survey, None, parts, settings))
    return model
