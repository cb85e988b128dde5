"""Scenarios in the first release's words alone, whose digests are in tests/stored."""

from functools import partial

import numpy as np
import pymc as pm
import shapely

import scrmodels as scr

GRID = scr.simulate.trap_grid(4, 4, 10)
TRAPS = scr.Traps(GRID.ids, GRID.xy, covariates={"road": np.arange(16) % 3})
LAND = [(shapely.box(-20, -20, 15, 50), 0.0), (shapely.box(15, -20, 50, 50), 1.0)]
HABITAT = scr.Habitat.rectangle(-15, 45, -15, 45).with_covariates(cover=LAND)
SEX = {"sex": ["F", "M"] * 10}


def scenario(simulator, builder, *place, **options):
    return scr.Scenario(
        lambda seed: simulator(random_seed=seed), lambda s: builder(s.survey, *place, **options)
    )


def scenarios():
    def on_habitat(simulator, **truth):
        return partial(simulator, TRAPS, HABITAT, N=20, sigma=6, **truth)

    simulate, given = scr.simulate, {"sigma": pm.Uniform.dist(3, 12)}
    marked = on_habitat(simulate.closed, p0=0.3, animal_covariates=SEX)
    multi = on_habitat(simulate.closed, p0=0.3, detector="multi")
    counted = on_habitat(simulate.closed, lam0=0.4, detector="count")
    counts = on_habitat(simulate.spatial_count, lam0=0.4)
    bands = on_habitat(simulate.distance_count, tau=4, breaks=[0, 3, 5])
    passes = partial(simulate.removal_count, TRAPS, N=20, phi=0.7, tau=8, p=0.5)
    fields = partial(simulate.geostatistical, TRAPS, N=12, mu=-1.5, theta=14)
    formulas = {"baseline": "~ road + bk", "sigma": "~ sex", "density": "~ cover"}
    windows = {"centre_window": 30, "detector_extension": 15}
    repulsion = {"ranges": [3, 6], "max_n": 30, "table_sweeps": 20, "progressbar": False}
    return {
        "closed": scenario(marked, scr.closed_scr, HABITAT),
        "closed, formulas": scenario(marked, scr.closed_scr, HABITAT, **formulas),
        "closed, bounded": scenario(multi, scr.closed_scr, HABITAT, max_n=50, priors=given),
        "closed, mixture": scenario(counted, scr.closed_scr, HABITAT, baseline="~ h2"),
        "closed, curve": scenario(marked, scr.closed_scr, HABITAT, detection="hazard_rate"),
        "augmented": scenario(marked, scr.augmented_scr, HABITAT),
        "augmented, counts": scenario(counted, scr.augmented_scr, HABITAT, priors=given),
        "less": scenario(marked, scr.less_scr, HABITAT, **windows),
        "strauss": scenario(multi, scr.strauss_scr, HABITAT, **repulsion),
        "strauss, thinned": scenario(
            marked, scr.strauss_scr, HABITAT, density="~ cover", **repulsion
        ),
        "strauss, independent": scenario(multi, scr.strauss_scr, HABITAT, priors={"a": 0}),
        "spatial count": scenario(counts, scr.spatial_count, HABITAT),
        "spatial count, formulas": scenario(
            counts, scr.spatial_count, HABITAT, baseline="~ road", density="~ cover"
        ),
        "distance": scenario(bands, scr.distance_count, HABITAT),
        "removal": scenario(passes, scr.removal_count),
        "geostatistical": scenario(
            fields, scr.geostatistical_cr, ranges=[8, 14], integration_draws=64
        ),
        "latent geostatistical": scenario(fields, scr.latent_geostatistical_cr),
    }
