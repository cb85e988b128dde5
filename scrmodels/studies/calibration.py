"""Simulation-based calibration: truths from the prior must rank uniformly in the posterior."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import shapely
import xarray as xr
from scipy import stats

import scrmodels as scr
from scrmodels.models.strauss.family import Territories
from scrmodels.models.strauss.repulsion import Repulsion
from scrmodels.parts.family import family_of
from scrmodels.parts.priors import PriorMap
from scrmodels.simulate.design import Simulation, trap_grid
from scrmodels.studies.replicate import Scenario

# The chance that a run of correct models has any parameter fail.
FALSE_ALARMS = 0.05
SIZES = ("N", "recruits", "D_first")
PLANTED = "planted-error"

TRAPS = trap_grid(4, 4, 10)
HABITAT = scr.Habitat.rectangle(-15, 45, -15, 45)
CELL, RATE = 4.0, "hazard_halfnormal"
MIDDLES = np.arange(-61, 92, CELL)
COVER = np.sin(MIDDLES / 7) + np.cos(MIDDLES / 5)[:, None]
COVERED = HABITAT.with_covariates(cover=xr.DataArray(COVER, {"y": MIDDLES, "x": MIDDLES}))
MAX_N = 40
PSI, SIGMA = (0.3, 0.9), (5.0, 9.0)
STRAUSS_RANGES = [3.0, 6.0, 9.0]
# Windows follow the data, so LESS has a generative story only when each holds the whole habitat.
WINDOW = 90.0
# A concave plot with a hole, and a bent line; each with a plain one beside it.
PLOTS = scr.Traps(
    "AB",
    [
        shapely.Polygon([(0, 0), (18, 0), (9, 14), (18, 30), (0, 30)]) - shapely.box(3, 4, 7, 10),
        shapely.box(22, 0, 30, 30),
    ],
)
TRAILS = scr.Traps(
    "AB", [shapely.LineString([(0, 0), (12, 16), (0, 30)]), shapely.LineString([(24, 0), (28, 30)])]
)
COHORT = 12


@dataclass(frozen=True)
class Design:
    """Priors are uniform: between the bounds in `uniform`, and over the values in `grids`."""

    simulator: Callable[..., Simulation]
    builder: Callable[..., pm.Model]
    uniform: Mapping[str, tuple[float, float]]
    grids: Mapping[str, list[float]] = field(default_factory=dict)
    max_n: int = MAX_N
    draws: int = 100
    membership: Callable[[float], float] = float
    options: Mapping[str, int] = field(default_factory=dict)
    added: tuple[str, ...] = ()

    def simulate(self, seed: int) -> Simulation:
        rng = np.random.default_rng(seed)
        while True:
            truth = {name: rng.uniform(*bounds) for name, bounds in self.uniform.items()}
            truth |= {name: rng.choice(values) for name, values in self.grids.items()}
            given = {name: value for name, value in truth.items() if name != "psi"}
            if "psi" in truth:
                given["N"] = int(rng.binomial(self.max_n, self.membership(truth["psi"])))
            # Drawing again when nothing is detected selects on the data, which keeps ranks uniform.
            try:
                study = self.simulator(random_seed=rng, **given)
            except scr.DataError:
                continue
            if getattr(study.survey, "n_animals", 1):
                sizes = {name: v for name, v in study.truth.items() if name.startswith(SIZES)}
                return replace(study, truth=truth | sizes)

    def build(self, study: Simulation) -> pm.Model:
        options: dict[str, object] = {"max_n": self.max_n} if "psi" in self.uniform else {}
        options["priors"] = {
            name: pm.Uniform.dist(*bounds) for name, bounds in self.uniform.items()
        }
        return self.builder(study.survey, **{k: getattr(study, k) for k in self.added}, **options)


def scenarios() -> dict[str, Scenario]:
    designs = _designs() | _detector_designs()
    designs[PLANTED] = replace(designs["strauss_scr"], builder=_strauss_without_its_constant)
    return {
        name: Scenario(
            design.simulate, design.build, {"draws": design.draws, "tune": 60, **design.options}
        )
        for name, design in designs.items()
    }


def uniformity(rows: pd.DataFrame) -> pd.DataFrame:
    """Test the ranks in `load_study(by_replicate=True)`, for each scenario and parameter.

    As normal scores they should have mean 0 and SD 1. `p_value` is three times the smallest of
    tests of these two and a Kolmogorov-Smirnov test.
    """
    table = []
    for (scenario, parameter), group in rows.dropna(subset="rank").groupby(
        ["scenario", "parameter"], sort=False
    ):
        ranks, n = group["rank"].to_numpy(float), len(group)
        scores = stats.norm.ppf(ranks)
        spread = stats.chi2.cdf(scores @ scores, n)
        tests = (
            2 * stats.norm.sf(abs(scores.mean()) * np.sqrt(n)),
            2 * min(spread, 1 - spread),
            stats.kstest(ranks, "uniform").pvalue,
        )
        table.append((scenario, parameter, n, scores.mean(), scores.std(), min(3 * min(tests), 1)))
    columns = ["scenario", "parameter", "replicates", "mean", "sd", "p_value"]
    result = pd.DataFrame(table, columns=columns)
    return result.assign(passes=result["p_value"] > FALSE_ALARMS / max(len(result), 1))


def overview(ranks: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """By scenario: the worst of its `uniformity`, and how often intervals of N cover the truth."""
    worst = ranks.assign(mean=ranks["mean"].abs()).groupby("scenario")
    sizes = table[table["parameter"].str.fullmatch(r"N(\[.*\])?", na=False)]
    return worst.agg(
        parameters=("parameter", "size"),
        largest_mean=("mean", "max"),
        smallest_p=("p_value", "min"),
        passes=("passes", "all"),
    ).assign(coverage_of_N=sizes.groupby("scenario")["coverage"].mean())


def _designs() -> dict[str, Design]:
    def on_habitat(function: Callable, **fixed: object) -> Callable:
        return lambda first=TRAPS, **options: function(first, HABITAT, **fixed, **options)

    simulate, binary = scr.simulate, {"psi": PSI, "sigma": SIGMA, "p0": (0.15, 0.5)}
    rates = {"psi": PSI, "sigma": SIGMA, "lam0": (0.2, 0.8)}
    lives = {"phi": (0.4, 0.9), "sigma": SIGMA, "p0": (0.15, 0.5)}
    turnover, fixed = {"D": (35, 100), "f": (0.2, 0.6), **lives}, {"intervals": [1.0, 2.0]}
    moving = {"movement": "normal", **fixed}
    rates_and_density = {"D": (35, 100), "sigma": SIGMA, "lam0": (0.2, 0.8)}
    thetas, points = [8.0, 14.0, 24.0], trap_grid(3, 3, 15)
    fields = Design(
        partial(simulate.geostatistical, points, occasions=4),
        partial(scr.geostatistical_cr, ranges=thetas),
        {"psi": PSI, "mu": (-2.6, -1.6)},
        {"theta": thetas},
        max_n=16,
    )
    collars = Design(
        _with_collars,
        partial(scr.telemetry_scr, habitat=COVERED),
        rates_and_density,
        added=("telemetry",),
    )
    sightings = {"D": (35, 100), "sigma": SIGMA, "lam0_sight": (0.1, 0.4)}
    resight = Design(
        on_habitat(simulate.mark_resight, sighting_occasions=3),
        partial(scr.mark_resight, habitat=HABITAT),
        sightings | {"lam0": (0.05, 0.2)},
        added=("resightings", "unmarked"),
    )
    return {
        "closed_scr": Design(
            on_habitat(simulate.closed, detector="multi", occasions=4),
            on_habitat(scr.closed_scr),
            {"D": (35, 100), "sigma": SIGMA, "p0": (0.15, 0.5)},
        ),
        "augmented_scr": Design(
            on_habitat(simulate.closed, occasions=3), on_habitat(scr.augmented_scr), binary
        ),
        "less_scr": Design(
            on_habitat(simulate.closed, occasions=3),
            on_habitat(scr.less_scr, centre_window=WINDOW, detector_extension=WINDOW),
            binary,
            membership=lambda psi: 1 - (1 - psi) ** (HABITAT.area / WINDOW**2),
        ),
        "least_cost_scr": Design(
            lambda cost_coef, **given: simulate.least_cost(
                TRAPS, COVERED, cost_coef={"cover": cost_coef}, spacing=CELL, **given
            ),
            partial(scr.least_cost_scr, habitat=COVERED, detection=RATE, spacing=CELL, radius=90),
            rates_and_density | {"cost_coef": (-0.5, 1.0)},
        ),
        "telemetry_scr": collars,
        "telemetry_scr-members": replace(
            collars,
            builder=partial(collars.builder, collared="members"),
            uniform=rates_and_density | {"collared_share": (0.05, 0.3)},
        ),
        "telemetry_scr-selection": replace(
            collars,
            builder=partial(collars.builder, selection="~ cover"),
            uniform=rates_and_density | {"selection_coef": (-0.5, 1.0)},
        ),
        "mark_resight": resight,
        "mark_resight-unidentified": replace(
            resight,
            uniform={**resight.uniform, "identified": (0.4, 0.8)},
            added=(*resight.added, "unidentified"),
        ),
        "mark_resight-premarked": replace(
            resight,
            builder=lambda _, **data: scr.mark_resight(None, habitat=HABITAT, **data),
            uniform=sightings | {"marked_share": (0.2, 0.6)},
        ),
        "strauss_scr": Design(
            on_habitat(simulate.strauss, occasions=6),
            on_habitat(scr.strauss_scr, ranges=STRAUSS_RANGES, progressbar=False),
            rates | {"a": (0.0, 3.0)},
            {"b": STRAUSS_RANGES},
        ),
        "open_scr": Design(
            on_habitat(simulate.open_population, sessions=3, occasions=3, **fixed),
            on_habitat(scr.open_scr, **fixed),
            turnover,
            draws=50,
        ),
        "open_scr-moving": Design(
            on_habitat(simulate.open_population, sessions=3, occasions=3, **moving),
            on_habitat(scr.open_scr, **moving),
            turnover | {"sigma_move": (5.0, 12.0)},
            draws=50,
        ),
        "cjs_scr": Design(
            on_habitat(_cohorts, sessions=3, occasions=3, intervals=[2.0, 1.0]),
            on_habitat(scr.cjs_scr, intervals=[2.0, 1.0]),
            lives,
            draws=50,
        ),
        "geostatistical_cr": fields,
        "latent_geostatistical_cr": replace(
            fields, builder=partial(scr.latent_geostatistical_cr, ranges=thetas)
        ),
        "spatial_count": Design(
            on_habitat(simulate.spatial_count, occasions=4), on_habitat(scr.spatial_count), rates
        ),
        "distance_count": Design(
            partial(simulate.distance_count, points, HABITAT, breaks=[0, 4, 7]),
            on_habitat(scr.distance_count),
            {"psi": PSI, "sigma": (3.0, 8.0), "tau": (2.0, 8.0)},
        ),
        "removal_count": Design(
            partial(simulate.removal_count, trap_grid(8, 1, 10)),
            scr.removal_count,
            {"psi": PSI, "phi": (0.4, 0.9), "tau": (3.0, 15.0), "p": (0.3, 0.7)},
        ),
    }


def _detector_designs() -> dict[str, Design]:
    """A builder's further scenarios have its name, a hyphen, and what sets them apart."""
    designs, closed = {}, partial(scr.closed_scr, habitat=HABITAT)
    for detector, traps, effort, baseline in (
        ("polygon", PLOTS, 1, {"lam0": (15.0, 50.0)}),
        ("polygonX", PLOTS, 1, {"lam0": (15.0, 50.0)}),
        ("transect", TRAILS, 1, {"lam0": (20.0, 70.0)}),
        ("transectX", TRAILS, 1, {"lam0": (20.0, 70.0)}),
        ("binomial", TRAPS, 3, {"p0": (0.05, 0.3)}),
    ):
        design: dict = {
            "detector": detector,
            "occasions": 4 if effort == 1 else 2,
            "effort": effort,
        }
        simulator = partial(scr.simulate.closed, traps, HABITAT, **design)
        uniform = {"D": (35, 100), "sigma": SIGMA, **baseline}
        designs[f"closed_scr-{detector}"] = Design(simulator, closed, uniform)
    signal = {"D": (60, 150), "beta0": (72, 78), "beta1": (-1.4, -0.9), "sd_signal": (2.0, 4.0)}
    for name, curve, own in (
        ("acoustic_scr", "linear", {}),
        ("acoustic_scr-spherical", "spherical", {"beta0": (84, 92), "beta1": (-0.7, -0.3)}),
        ("acoustic_scr-times", "linear", {"sd_toa": (0.002, 0.004)}),
    ):
        fixed: dict = {"habitat": HABITAT, "threshold": 55, "detection": curve}
        simulator = partial(scr.simulate.acoustic, trap_grid(3, 2, 15), **fixed)
        designs[name] = Design(simulator, partial(scr.acoustic_scr, **fixed), signal | own)
    return {name: replace(one, options={"chains": 2, "tune": 40}) for name, one in designs.items()}


def _cohorts(traps: scr.Traps, habitat: scr.Habitat, **options: object) -> Simulation:
    """As `cjs_scr` supposes: a fixed number marked in each session, from uniform centres."""
    given: dict = {"D": 250, "f": 0.8, **options}
    study = scr.simulate.open_population(traps, habitat, **given)
    entry, kept, surveys = study.truth["alive"].idxmax(axis=1), [], {}
    for name, survey in study.survey.items():
        kept += [animal for animal in survey.animals if entry[animal] == name][:COHORT]
        captures = survey.captures[survey.captures["animal"].isin(kept)]
        design = {"detector": survey.detector, "occasions": survey.n_occasions}
        surveys[name] = scr.Survey(traps, captures, **design)
    return Simulation(scr.Sessions(surveys), habitat, {})


def _with_collars(
    D: float,
    sigma: float,
    lam0: float,
    random_seed: np.random.Generator,
    collared_share: float | None = None,
    selection_coef: float = 0.0,
) -> Simulation:
    """Collars on three of the animals detected, or else on a share of all."""
    cover = COVERED.covariates_at(TRAPS.xy)[["cover"]].to_numpy()
    typical = COVERED.covariates_at(HABITAT.mesh(CELL).xy)["cover"].mean()
    rate, rng = lam0 * np.exp(selection_coef * (cover - typical)), random_seed
    study = scr.simulate.closed(
        TRAPS, COVERED, D=D, sigma=sigma, lam0=rate, occasions=3, random_seed=rng
    )
    collared: list[str] | int = list(rng.permutation(study.survey.animals)[:3])
    if collared_share is not None:
        collared = rng.binomial(study.truth["N"], collared_share)
    selection = {"cover": selection_coef} if selection_coef else None
    return scr.simulate.telemetry(study, collared, fixes=6, selection=selection, random_seed=rng)


def _strauss_without_its_constant(survey: scr.Survey, max_n: int, priors: PriorMap) -> pm.Model:
    model = scr.strauss_scr(
        survey, HABITAT, ranges=STRAUSS_RANGES, max_n=max_n, priors=priors, progressbar=False
    )
    with model:
        # With the centres far apart, the log density is minus the constant alone.
        apart = pt.constant(np.arange(2.0 * MAX_N).reshape(-1, 2) * 100)
        repulsion = cast(Repulsion, cast(Territories, family_of(model)).repulsion)
        pm.Potential("dropped", -repulsion.log_density(model["z"], apart))
    return model
