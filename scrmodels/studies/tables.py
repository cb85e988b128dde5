"""The simulation studies of Table 1 in Milleret et al. (2019) and in Reich and Gardner (2014)."""

from functools import cache, partial
from typing import cast

import pandas as pd
import pymc as pm

import scrmodels as scr
from scrmodels.compat import Fit
from scrmodels.simulate.design import Simulation
from scrmodels.studies.analyses import vole_priors, wolverine_priors
from scrmodels.studies.replicate import Scenario

LESS_SIGMA = 2.0
LESS_HABITAT = scr.Habitat.rectangle(-4, 53, -4, 53)
LESS_WINDOWS = [(width, extension) for width in (3, 5) for extension in (1, 2, 3, 4)] + [None]
# The paper's relative bias, CV in percent and coverage, for the windows in the order above.
LESS_PUBLISHED = {
    (100, "N"): "0.02 8.9 .94|0.02 8.62 .95|0.02 8.65 .89|0 8.66 .96|0.02 9.02 .91|0 8.68 .94|"
    "-0.02 8.54 .92|0 8.69 .93|0.01 8.86 .94",
    (100, "sigma"): "0.02 7.23 .93|-0.09 5.4 .57|-0.1 5.19 .47|-0.09 5.18 .59|0.06 7.56 .86|"
    "-0.01 6.19 .94|-0.02 5.97 .95|-0.02 5.99 .94|0 6.46 .94",
    (100, "p0"): "0.04 16.2 .97|0.21 15.19 .83|0.23 15.05 .76|0.21 15.05 .83|-0.05 17.62 .9|"
    "0.05 16.26 .97|0.08 15.89 .92|0.06 16.05 .96|0.02 16.61 .95",
    (50, "N"): "0.04 12.79 .93|0.05 12.6 .91|0.03 12.37 .97|0.03 12.88 .96|0.04 13.22 .96|"
    "0 12.58 .9|0.02 12.64 .92|0 12.67 .94|0.05 13.15 .94",
    (50, "sigma"): "0.01 10.42 .95|-0.09 7.68 .79|-0.11 7.34 .67|-0.1 7.43 .71|0.04 10.94 .92|"
    "-0.01 8.83 .97|-0.02 8.57 .93|-0.02 8.58 .95|0.01 9.41 .91",
    (50, "p0"): "0.09 23.11 .95|0.21 21.62 .91|0.29 21.21 .85|0.24 21.65 .89|0.01 25.23 .94|"
    "0.08 23.04 .97|0.1 22.74 .97|0.11 22.84 .95|0.04 24.06 .93",
}
# The paper's bias, MSE, and width and coverage of 90% intervals, for N.
STRAUSS_PUBLISHED = {
    "a0-strauss": (1.23, 157.70, 27.68, 0.89),
    "a0-independent": (0.48, 164.58, 29.68, 0.93),
    "a1-strauss": (1.20, 146.79, 26.95, 0.90),
    "a1-independent": (-0.94, 158.26, 29.60, 0.94),
    "a2-strauss": (1.36, 134.58, 26.24, 0.87),
    "a2-independent": (-1.93, 151.07, 29.52, 0.95),
}


def less_scenarios() -> dict[str, Scenario]:
    """Named by N, then the centre window and the detector extension in sigmas."""
    options = {"draws": 150, "tune": 80}
    return {
        _less_name(n, windows): Scenario(
            partial(_simulate_less, n), partial(_build_less, windows), options, _map_error
        )
        for n in (100, 50)
        for windows in LESS_WINDOWS
    }


def less_published() -> pd.DataFrame:
    rows = [
        (_less_name(n, windows), parameter, bias, cv / 100, coverage)
        for (n, parameter), text in LESS_PUBLISHED.items()
        for windows, entry in zip(LESS_WINDOWS, text.split("|"), strict=True)
        for bias, cv, coverage in [map(float, entry.split())]
    ]
    return pd.DataFrame(rows, columns=["scenario", "parameter", "relative_bias", "cv", "coverage"])


def _less_name(n: int, windows: tuple[int, int] | None) -> str:
    return f"N{n}-none" if windows is None else f"N{n}-{windows[0]}-{windows[1]}"


def _simulate_less(n: int, seed: int) -> Simulation:
    traps = scr.simulate.trap_grid(50, 50, 1, unit="km")
    return scr.simulate.closed(
        traps, LESS_HABITAT, N=n, sigma=LESS_SIGMA, p0=0.07, occasions=1, random_seed=seed
    )


def _build_less(windows: tuple[int, int] | None, study: Simulation) -> pm.Model:
    options = {
        "priors": wolverine_priors(),
        "max_n": study.survey.n_animals + 4 * study.truth["N"],
    }
    if windows is None:
        return scr.closed_scr(study.survey, LESS_HABITAT, **options)
    width, extension = (LESS_SIGMA * size for size in windows)
    return scr.less_scr(
        study.survey, LESS_HABITAT, centre_window=width, detector_extension=extension, **options
    )


def _map_error(study: Simulation, fit: Fit) -> dict[str, float]:
    return {
        "map_error": scr.map_error(scr.space_use_density(fit, 1), scr.space_use_density(study, 1))
    }


def strauss_scenarios() -> dict[str, Scenario]:
    """Named by the true a, then the model fitted."""
    options = {"draws": 150, "tune": 50}
    return {
        f"a{a}-{model}": Scenario(
            partial(_simulate_strauss, a), partial(_build_strauss, model), options
        )
        for a in (0, 1, 2)
        for model in ("strauss", "independent")
    }


def strauss_published() -> pd.DataFrame:
    rows = [(name, "N", *values) for name, values in STRAUSS_PUBLISHED.items()]
    return pd.DataFrame(rows, columns=["scenario", "parameter", "bias", "mse", "width", "coverage"])


@cache
def _vole_design() -> tuple[scr.Traps, scr.Habitat]:
    voles = scr.datasets.load("voles")
    return voles.survey.traps, cast(scr.Habitat, voles.habitat)


def _simulate_strauss(a: int, seed: int) -> Simulation:
    return scr.simulate.strauss(
        *_vole_design(), N=150, a=a, b=5, sigma=5, lam0=0.3, occasions=17, random_seed=seed
    )


def _build_strauss(model: str, study: Simulation) -> pm.Model:
    priors = vole_priors()
    priors["a"] = pm.Uniform.dist(0, 3) if model == "strauss" else 0
    return scr.strauss_scr(
        study.survey,
        _vole_design()[1],
        ranges=range(1, 11),
        max_n=200,
        priors=priors,
        progressbar=False,
    )
