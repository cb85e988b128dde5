"""An L-shaped study so small that its posterior can be had by quadrature."""

import arviz as az
import numpy as np
import pymc as pm
import shapely
import xarray as xr
from scipy.special import gammaln

import scrmodels as scr
from scrmodels.engine.kernels.step import KernelStep
from support.fits import Z

SQUARES = np.array([[0, 0], [1, 0], [0, 1]])
COVER = xr.DataArray([[0.0, 1.0], [2.0, 0.0]], {"y": [0.5, 1.5], "x": [0.5, 1.5]}, ("y", "x"))
HABITAT = scr.Habitat(
    shapely.union_all([shapely.box(x, y, x + 1, y + 1) for x, y in SQUARES]),
    covariates={"cover": COVER},
)
TRAPS = scr.Traps(
    "ABCD", [[0.3, 0.4], [1.6, 0.5], [0.5, 1.7], [1.0, 0.9]], covariates={"lure": [0, 1, 1, 0]}
)
EFFORT = np.array([[1, 2, 1], [0.5, 0, 1], [1, 1, 1], [2, 1, 0.5]])
COUNTS = scr.Counts(TRAPS, [[2, 2, 0], [1, 0, 2], [0, np.nan, 0], [1, 0, 0]], effort=EFFORT)
SLOTS = 3


def priors():
    return {
        "sigma": pm.Uniform.dist(0.4, 1.4),
        "lam0": pm.Gamma.dist(2, 2),
        "psi": pm.Beta.dist(2, 3),
    }


def gauss(low, high, n):
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return low + (high - low) * (nodes + 1) / 2, weights / 2


def habitat_nodes(n):
    """Points, their weights, which add up to 1, and the cover at each."""
    line, weights = gauss(0, 1, n)
    square = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    points = (SQUARES[:, None] + square).reshape(-1, 2)
    return points, np.tile(np.outer(weights, weights).ravel(), 3) / 3, np.repeat([0, 1, 2], n * n)


def count_posterior(tilt=lambda n, sigma, x: 0.0, covariates=False):
    """Posterior means, with the log density raised by `tilt`. x is (configurations, members).

    psi and lam0 are conjugate. With `covariates`, lure and cover have Normal(0, 1) effects.
    """
    points, weights, cover = habitat_nodes(4)
    squares = ((points[:, None] - TRAPS.xy) ** 2).sum(axis=-1)
    totals, effort = COUNTS.counts.sum(axis=1), COUNTS.effort.sum(axis=1)
    effects, masses = np.polynomial.hermite_e.hermegauss(15) if covariates else ([0.0], [1.0])
    effects = np.asarray(effects)
    lure = np.array([0, 1, 1, 0]) - effort @ [0, 1, 1, 0] / effort.sum()
    relative = np.exp(np.outer(cover, effects))
    relative /= weights @ relative
    sums = {}
    for n in range(1, SLOTS + 1):
        at = np.indices([len(points)] * n).reshape(n, -1).T
        beta_binomial = (
            gammaln([n + 2, SLOTS - n + 3]).sum() - gammaln([n + 1, SLOTS - n + 1]).sum()
        )
        placed = relative[at].prod(axis=1) * masses
        base = weights[at].prod(axis=1) * placed.sum(axis=1) * np.exp(beta_binomial)
        cover_effect = placed @ effects / placed.sum(axis=1)
        x = points[at, 0]
        for sigma, width in zip(*gauss(0.4, 1.4, 8), strict=True):
            heights = np.exp(-squares / (2 * sigma**2))[at].sum(axis=1)
            partial = base * width * np.exp(np.log(heights) @ totals + tilt(n, sigma, x))
            for effect, mass in zip(effects, masses, strict=True):
                shape, rate = 2 + totals.sum(), 2 + heights @ (effort * np.exp(effect * lure))
                weight = partial * mass * np.exp(effect * lure @ totals) / rate**shape
                values = {"one": 1, "N": n, "sigma": sigma, "lam0": shape / rate}
                values |= {"psi": (n + 2) / (SLOTS + 5), "x": x.mean(axis=1)}
                if covariates:
                    values |= {"baseline_coef": effect, "density_coef": cover_effect}
                for name, value in values.items():
                    sums[name] = sums.get(name, 0) + (weight * value).sum()
    return {name: value / sums["one"] for name, value in sums.items() if name != "one"}


def plain_sample(model, draws=500, **options):
    options = {"tune": 30, "chains": 1, "cores": 1, "random_seed": 1, **options}
    return pm.sample(
        draws, model=model, progressbar=False, compute_convergence_checks=False, **options
    )


def kernel_draws(model, runs=8000, moves=60):
    """The kernel alone. The step cannot mend a wrong move, and this is many times quicker."""
    step = KernelStep(model.free_RVs, model=model, rng=1)
    point = model.initial_point()
    state, tables, draws = step.target.read(point), step._priors(point), []
    for _ in range(runs):
        step.kernel.run(state, tables, moves, step.scales, 0.0, step.rng)
        draws.append({name: value.copy() for name, value in state.items()})
    stacked = {name: np.array([[draw[name] for draw in draws[100:]]]) for name in state}
    return stacked | {"N": stacked["z"].sum(axis=-1)}


def assert_means(draws, exact):
    """`draws` maps names to (chain, draw) arrays. "x" is the mean over members' centres."""
    for name, mean in exact.items():
        if name == "x" and name not in draws:
            z = np.asarray(draws["z"])
            values = (z * np.asarray(draws["s"])[..., 0]).sum(axis=-1) / z.sum(axis=-1)
        else:
            values = np.asarray(draws[name], float).reshape(np.shape(draws[name])[:2])
        error = float(np.squeeze(az.mcse(values)))
        assert error < 0.15 * values.std(), (name, "mixes too slowly to be tested")
        assert abs(values.mean() - mean) <= Z * error, (name, values.mean(), mean, error)
