"""A small simulated survey with uneven effort, a death, and covariates of every kind."""

import numpy as np

import scrmodels as scr

HABITAT = scr.Habitat.rectangle(-40, 100, -40, 100)
K = 4


def make_survey(detector, seed=0, n=12, columns=4):
    rng = np.random.default_rng(seed)
    grid = scr.simulate.trap_grid(columns, 4, 19.0)
    size = len(grid)
    covariates = {"cover": rng.normal(50, 9, size), "wet": rng.random(size)}
    covariates["lure"] = np.resize(["fish", "none", "oil"], size)
    traps = scr.Traps(grid.ids, grid.xy + rng.normal(0, 1, (size, 2)), covariates=covariates)
    effort = rng.choice([0, 0.5, 1, 1, 2], (size, K))
    settings = {"detector": detector, "occasions": K, "effort": effort}
    drawn = scr.simulate.closed(traps, HABITAT, N=n, sigma=15, p0=0.3, random_seed=rng, **settings)
    captures = drawn.survey.captures
    # The animal that is last seen earliest dies then.
    victim = captures.groupby("animal")["occasion"].max().idxmin()
    last = captures.loc[captures["animal"] == victim, "occasion"].max()
    captures["died"] = (captures["animal"] == victim) & (captures["occasion"] == last)
    return scr.Survey(
        traps,
        captures,
        animal_covariates={"sex": np.resize(np.array(["F", "M", None]), drawn.survey.n_animals)},
        occasion_covariates={"rain": [0.0, 3, 1, 7]},
        trap_occasion_covariates={"bait": rng.random((size, K))},
        **settings,
    )
