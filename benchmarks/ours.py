"""One fit as a user's script would make it: `ours.py JOB FOLDER DRAWS TUNE SEED`.

Writes the draws to FOLDER/draws.csv. Prints the sampler's seconds, which on one core are CPU
seconds, and the part of them after tuning.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import shapely
import shapely.affinity

import scrmodels as scr
from scrmodels.inference.convergence import scalar_draws
from scrmodels.studies.analyses import ANALYSES, WOLVERINE_SLOTS, wolverine_priors

STOAT_SLOTS = 150


def build(job: str) -> pm.Model:
    """An analysis by name. `stoats` and `wolverine-xN`, N copies of it, have the peers' priors."""
    if job == "stoats":
        priors = {"sigma": pm.Uniform.dist(0, 1000), "p0": pm.Uniform.dist(0, 1)}
        return scr.closed_scr(*stoats_in_a_box(), priors=priors, max_n=STOAT_SLOTS)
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


def side_by_side(study: Any, copies: int) -> tuple[scr.Survey, scr.Habitat]:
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


def write_draws(posterior: Any, folder: str) -> None:
    columns = {name: draws.ravel() for name, draws in scalar_draws(posterior).items()}
    chain = np.repeat(np.arange(posterior.sizes["chain"]), posterior.sizes["draw"])
    pd.DataFrame({"chain": chain, **columns}).to_csv(Path(folder) / "draws.csv", index=False)


if __name__ == "__main__":
    job, folder, draws, tune, seed = *sys.argv[1:3], *map(int, sys.argv[3:])
    warnings.simplefilter("ignore", scr.FitWarning)
    options = {"draws": draws, "tune": tune, "cores": 1, "progressbar": False}
    posterior = scr.sample(build(job), random_seed=seed, **options).posterior
    write_draws(posterior, folder)
    seconds = posterior.attrs["sampling_time"]
    print(seconds, seconds * draws / (draws + tune))
