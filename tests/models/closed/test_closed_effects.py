"""Simulated effects of each kind are recovered, and predicted on the user's scale."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.special import expit

import scrmodels as scr
from support.fits import Z, assert_recovers, doubts, fit

GRID = scr.simulate.trap_grid(7, 7, 30)
HABITAT = scr.Habitat.rectangle(-70, 250, -70, 250)
SHORT = {"draws": 200, "tune": 80}


def assert_found(table, effects):
    """Each effect is recovered, and is clear enough that missing it would fail."""
    assert_recovers(table, effects)
    for name, value in effects.items():
        assert abs(value) > Z * table.loc[name, "sd"], name


def test_detector_occasion_and_behavioural_effects():
    rng = np.random.default_rng(0)
    cover, fish = rng.uniform(20, 80, 49), np.arange(49) % 2
    rain, bait = np.array([0.0, 9, 2, 6, 0, 4]), rng.integers(0, 2, (49, 6))
    traps = scr.Traps(
        GRID.ids, GRID.xy, covariates={"cover": cover, "lure": np.where(fish, "fish", "dry")}
    )
    linear = -5 + (0.06 * cover + 1.3 * fish)[:, None] - 0.2 * rain + 1.2 * bait
    drawn = scr.simulate.closed(
        traps, HABITAT, N=220, sigma=18, p0=expit(linear), occasions=6, b=1.5, bk=1.5, random_seed=1
    ).survey
    survey = scr.Survey(
        traps,
        drawn.captures,
        detector="proximity",
        occasions=6,
        occasion_covariates={"rain": rain},
        trap_occasion_covariates={"bait": bait},
    )
    model = scr.closed_scr(survey, HABITAT, baseline="~ cover + lure + rain + bait + b + bk")
    idata = fit(model, draws=150, tune=70)
    table = scr.summary(idata)
    effects = {"cover": 0.06, "lure[T.fish]": 1.3, "rain": -0.2, "bait": 1.2, "b": 1.5, "bk": 1.5}
    assert_found(table, {f"baseline_coef[{name}]": value for name, value in effects.items()})
    assert_recovers(table, {"baseline_intercept": -5, "N": 220, "sigma": 18})

    at = {"cover": 60, "lure": "fish", "rain": 1, "bait": 0}
    p0 = scr.predict(idata, "p0", at).iloc[0]
    assert abs(p0["mean"] - expit(-5 + 3.6 + 1.3 - 0.2)) < Z * p0["sd"]
    curve = scr.predict(idata, "detection", {**at, "distance": [0, 30]})
    assert curve["mean"][0] == pytest.approx(p0["mean"])
    assert abs(curve["mean"][1] - expit(-0.3) * np.exp(-900 / 648)) < Z * curve["sd"][1]
    with pytest.raises(scr.DataError, match="give bait and lure and rain"):
        scr.predict(idata, "p0", {"cover": 60})
    with pytest.raises(scr.DataError, match="no level 'meat'"):
        scr.predict(idata, "p0", {**at, "lure": "meat"})


def test_a_curved_habitat_effect_and_its_prediction_from_a_stored_fit(tmp_path):
    rng = np.random.default_rng(2)
    axis = np.arange(-69.75, 250, 0.5)
    # The traps see every height, so that the spline's ends are not extrapolated.
    hills = 1270 + 240 * np.sin(np.add.outer(axis, 2 * axis - 270) / 130)
    height = xr.DataArray(hills, {"y": axis, "x": axis})
    habitat = HABITAT.with_covariates(height=height)

    def density(h):
        return 45 * np.exp(-(((h - 1270) / 130) ** 2))

    points = HABITAT.random_points(rng.poisson(45 * HABITAT.area / 1e4), rng)
    kept = rng.random(len(points)) < density(habitat.covariates_at(points)["height"]) / 45
    study = scr.simulate.closed(
        GRID, HABITAT, centres=points[kept], sigma=18, p0=0.2, random_seed=3
    )
    # Density is steep here, so it needs fine cells, and a raster without coarse steps.
    model = scr.closed_scr(study.survey, habitat, density="~ bs(height, df=4)", spacing=7)
    scr.save(fit(model, **SHORT), tmp_path / "fit.nc")
    idata = scr.load(tmp_path / "fit.nc")
    table = scr.predict(idata, "D", {"height": [1080, 1270, 1460]})
    # A density's posterior is skewed, and roughly normal on the log scale.
    log_sd = np.log(table["upper"] / table["lower"]) / (2 * 1.96)
    assert (abs(np.log(table["median"] / density(table["height"]))) < Z * log_sd).all()
    assert table["lower"][1] > table["upper"][[0, 2]].max()
    surface = scr.density_map(idata)["expected_mean"]
    assert abs(surface.sel(x=90, y=90, method="nearest") - table["mean"][1]) < table["sd"][1]
    assert "mesh" not in doubts(idata)


def test_sexes_with_some_unknown_in_sessions_of_which_one_is_empty_and_one_all_female():
    rng, surveys, sizes = np.random.default_rng(4), {}, {"spring": 170, "summer": 60, "hens": 4}
    for name, n in sizes.items():
        male = rng.random(n) < (0.3 if name != "hens" else 0)
        sex = np.where(rng.random(n) < 0.2, None, np.where(male, "M", "F"))
        surveys[name] = scr.simulate.closed(
            GRID,
            HABITAT,
            N=n,
            sigma=np.where(male, 24, 15)[:, None, None],
            lam0=0.25,
            detector="multi",
            animal_covariates={"sex": sex},
            random_seed=rng,
        ).survey
    nothing = surveys["hens"].captures[:0]
    surveys["winter"] = scr.Survey(
        scr.simulate.trap_grid(3, 3, 30), nothing, detector="multi", occasions=2
    )
    model = scr.closed_scr(
        scr.Sessions(surveys),
        HABITAT,
        detection="hazard_halfnormal",
        sigma="~ sex",
        density="~ session",
    )
    idata = fit(model, **SHORT)
    table = scr.summary(idata)
    assert_found(table, {"sigma_coef[sex[T.M]]": np.log(24 / 15)})
    assert_recovers(table, {"sigma[F]": 15, "sigma[M]": 24, "sex_share[M]": 0.3, "lam0": 0.25})
    assert_recovers(table, {f"N[{name}]": n for name, n in sizes.items()})
    assert table.loc["D[winter]", "median"] < table.loc["D[summer]", "lower"]
    xr.testing.assert_equal(idata.posterior["N_sex"].sum("sex"), idata.posterior["N"])
    by_session = scr.predict(idata, "D", {"session": list(sizes)})["mean"]
    assert by_session.to_numpy() == pytest.approx([table.loc[f"D[{s}]", "mean"] for s in sizes])
    total = scr.abundance(idata, HABITAT, session="summer").loc["N", "mean"]
    assert total == pytest.approx(table.loc["N[summer]", "mean"])
    with pytest.raises(ValueError, match="Choose a session"):
        scr.density_map(idata)


def test_a_latent_mixture():
    bold = np.arange(160) < 50
    p0 = np.where(bold, 0.6, 0.08)[:, None, None]
    study = scr.simulate.closed(GRID, HABITAT, N=160, sigma=18, p0=p0, occasions=8, random_seed=5)
    table = scr.summary(fit(scr.closed_scr(study.survey, HABITAT, baseline="~ h2"), **SHORT))
    assert_found(table, {"baseline_coef[h2[T.2]]": np.log(0.6 / 0.4 * 0.92 / 0.08)})
    assert_recovers(table, {"p0[1]": 0.08, "p0[2]": 0.6, "h2_share[2]": 50 / 160, "N": 160})


def test_partial_pooling_shrinks_sessions_toward_each_other():
    rng, traps = np.random.default_rng(6), scr.simulate.trap_grid(4, 4, 30)
    habitat = scr.Habitat.around(traps, 65)
    densities = np.exp(rng.normal(np.log(6), 0.35, 8))
    sessions = scr.Sessions(
        {
            f"S{s}": scr.simulate.closed(
                traps, habitat, D=d, sigma=18, p0=0.3, random_seed=rng
            ).survey
            for s, d in enumerate(densities)
        }
    )
    tables = {
        formula: scr.summary(fit(scr.closed_scr(sessions, habitat, density=formula), **SHORT))
        for formula in ("~ (1|session)", "~ session")
    }
    pooled, separate = (table.loc[[f"D[{name}]" for name in sessions]] for table in tables.values())
    assert pooled["mean"].std() < separate["mean"].std()
    assert pooled["sd"].mean() < separate["sd"].mean()
    truth = dict(zip(pooled.index, densities, strict=True))
    assert_recovers(tables["~ (1|session)"], truth | {"density_session_sd": 0.35, "D_typical": 6})


def test_a_prior_on_coefficients_is_on_the_users_scale():
    study = scr.simulate.closed(GRID, HABITAT, N=40, sigma=18, p0=0.2, random_seed=7)
    priors = {"density_coef": pm.Normal.dist(0.004, 1e-5)}
    table = scr.summary(
        fit(scr.closed_scr(study.survey, HABITAT, density="~ x", priors=priors), **SHORT)
    )
    assert table.loc["density_coef[x]", "mean"] == pytest.approx(0.004, abs=1e-5)
