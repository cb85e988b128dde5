"""One fit as a user's script would make it: `ours.py JOB FOLDER DRAWS TUNE SEED`.

Writes the draws to FOLDER/draws.csv. Prints the sampler's seconds, which on one core are CPU
seconds; the part of them after tuning; and the CPU seconds of building and fitting. DRAWS and TUNE
of 0 stand for the defaults.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import shapely
import shapely.affinity
import xarray as xr
from pytensor.graph.traversal import ancestors

import scrmodels as scr
from scrmodels.compat import groups_of
from scrmodels.datasets.study import Study
from scrmodels.inference.convergence import scalar_draws
from scrmodels.simulate.design import Simulation
from scrmodels.studies.analyses import ANALYSES, WOLVERINE_SLOTS, wolverine_priors

STOAT_SLOTS = 150
# Columns and rows of traps 50 m apart, and the size of the population.
HARE = (12, 7, 20)


def build(job: str) -> pm.Model:
    """An analysis by name. `stoats` and `wolverine-xN`, N copies of it, have the peers' priors."""
    if job == "stoats":
        priors = {"sigma": pm.Uniform.dist(0, 1000), "p0": pm.Uniform.dist(0, 1)}
        return scr.closed_scr(*stoats_in_a_box(), priors=priors, max_n=STOAT_SLOTS)
    if job == "augmented":
        return scr.augmented_scr(*stoats_in_a_box(), max_n=STOAT_SLOTS)
    if job == "hare":
        return scr.geostatistical_cr(field_study(*HARE).survey)
    if job == "distance":
        return point_counts()
    if job.startswith("covariates-"):
        return with_covariates(int(job.removeprefix("covariates-")))
    if not job.startswith("wolverine-x"):
        return ANALYSES[job].build(ANALYSES[job].study())
    copies = int(job.removeprefix("wolverine-x"))
    survey, habitat = side_by_side(scr.datasets.load("wolverine"), copies)
    return scr.closed_scr(
        survey, habitat, priors=wolverine_priors(), max_n=copies * WOLVERINE_SLOTS
    )


def stoats_in_a_box() -> tuple[scr.Survey, scr.Habitat]:
    study = scr.datasets.load("stoat")
    return study.survey, scr.Habitat.rectangle(*study.habitat.bounds)


def field_study(columns: int, rows: int, population: int) -> Simulation:
    traps = scr.simulate.trap_grid(columns, rows, 50)
    return scr.simulate.geostatistical(traps, N=population, mu=-3.5, theta=120, random_seed=1)


def point_counts() -> pm.Model:
    points = scr.simulate.trap_grid(7, 7, 200)
    habitat, truth = scr.Habitat.around(points, 250), {"N": 250, "sigma": 55, "tau": 35}
    design = {"breaks": [0, 30, 60, 100], "occasions": 4, "random_seed": 1}
    counts = scr.simulate.distance_count(points, habitat, **truth, **design).survey
    return scr.distance_count(counts, habitat)


def with_covariates(n: int) -> pm.Model:
    """The wolverines, with simulated continuous covariates of their detectors."""
    study, rng = scr.datasets.load("wolverine"), np.random.default_rng(1)
    real = study.survey.traps
    covariates = {f"layer{k}": rng.normal(size=len(real)) for k in range(n)}
    traps = scr.Traps(real.ids, real.xy, unit="km", covariates=covariates)
    survey = scr.Survey(traps, study.survey.captures, detector="proximity", occasions=1)
    return scr.closed_scr(survey, study.habitat, baseline=f"~ {' + '.join(covariates)}")


def side_by_side(study: Study, copies: int) -> tuple[scr.Survey, scr.Habitat]:
    if copies == 1:
        return study.survey, study.habitat
    survey, width = study.survey, study.habitat.geometry.bounds[2]
    shifts = np.arange(copies)[:, None] * [width + 100, 0]
    ids = [f"{copy}-{trap}" for copy in range(copies) for trap in survey.traps.ids]
    traps = scr.Traps(ids, np.vstack([survey.traps.xy + shift for shift in shifts]), unit="km")
    one = survey.captures
    captures = pd.concat(
        one.assign(animal=f"{copy}-" + one["animal"], trap=f"{copy}-" + one["trap"])
        for copy in range(copies)
    )
    parts = [shapely.affinity.translate(study.habitat.geometry, *shift) for shift in shifts]
    land = shapely.multipolygons(shapely.get_parts(parts))
    copied = scr.Survey(traps, captures, detector="proximity", occasions=1)
    return copied, scr.Habitat(land, unit="km")


def write_draws(posterior: xr.Dataset, folder: str) -> None:
    columns = {name: draws.ravel() for name, draws in scalar_draws(posterior).items()}
    chain = np.repeat(np.arange(posterior.sizes["chain"]), posterior.sizes["draw"])
    pd.DataFrame({"chain": chain, **columns}).to_csv(Path(folder) / "draws.csv", index=False)


if __name__ == "__main__":
    job, folder, draws, tune, seed = *sys.argv[1:3], *map(int, sys.argv[3:])
    warnings.simplefilter("ignore", scr.FitWarning)
    options = {"cores": 1, "progressbar": False} | ({"draws": draws, "tune": tune} if draws else {})
    sample, began = scr.sample, time.process_time()
    model = build(job)
    idata = sample(model, random_seed=seed, **options)
    posterior = groups_of(idata)["posterior"]
    fitting, seconds = time.process_time() - began, posterior.attrs["sampling_time"]
    # A fixed parameter has no ESS, but one that the sampler never moved must count against it.
    free = set(model.free_RVs)
    fixed = [v.name for v in model.deterministics if free.isdisjoint(ancestors([v]))]
    write_draws(posterior.drop_vars(fixed), folder)
    draws, tune = posterior.sizes["draw"], posterior.attrs["tuning_steps"]
    print(seconds, seconds * draws / (draws + tune), fitting)
