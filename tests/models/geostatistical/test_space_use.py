import io

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import ndimage, special

import scrmodels as scr
from support.fields import fit_at, recursive, tiny_survey
from support.fits import Z, fit

CORES = np.array([[100.0, 100.0], [250.0, 250.0]])


@pytest.fixture(scope="module")
def two_cores():
    """Maps of animal A01, which has two centres among animals that have one."""
    traps = scr.simulate.trap_grid(8, 8, 50)
    habitat = scr.Habitat.around(traps, 200)
    others = np.random.default_rng(1).uniform(0, 350, (9, 2))
    survey = scr.simulate.multi_centre(
        traps, habitat, centres=[CORES, *others], sigma=30, lam0=0.7, occasions=8, random_seed=1
    ).survey
    geostatistical = scr.geostatistical_cr(survey, ranges=np.linspace(60, 160, 5))
    ordinary = scr.closed_scr(survey, habitat, detection="cloglog")
    fits = {
        "Geostatistical": recursive(geostatistical, proposals=5000, draws=200),
        "Ordinary SCR": fit(ordinary, draws=200, tune=200, chains=1),
    }
    return {name: scr.space_use(one, "A01", draws=200) for name, one in fits.items()}


def core_areas(use):
    """The peak of each patch where the mean is above half its greatest value."""
    mean = use["mean"].sel(animal="A01").to_numpy()
    patches, count = ndimage.label(mean > mean.max() / 2)
    rows, columns = np.transpose(ndimage.maximum_position(mean, patches, range(1, count + 1)))
    return np.c_[use["x"][columns], use["y"][rows]]


def test_two_core_areas_show_as_two_where_ordinary_scr_shows_one_between(two_cores):
    found, ordinary = map(core_areas, two_cores.values())
    assert len(found) == 2
    assert np.linalg.norm(found - CORES, axis=1).max() < 50
    assert len(ordinary) == 1
    assert np.linalg.norm(ordinary - CORES.mean(axis=0)) < 50
    for use in two_cores.values():
        assert float(use["utilisation"].sum()) == pytest.approx(1)


def test_side_by_side_maps_share_a_scale_and_keep_names_as_text(two_cores):
    uses = dict(zip(["$\\oops$", "SCR"], two_cores.values(), strict=True))
    axes = scr.plot_space_use(uses)
    axes[0, 0].figure.savefig(io.BytesIO(), dpi=30)
    plt.close(axes[0, 0].figure)
    assert [ax.get_title() for ax in axes[0]] == ["$\\oops$: A01", "SCR: A01"] * 2
    assert axes[0, 0].collections[0].get_clim() == axes[0, 1].collections[0].get_clim()
    assert axes[0, 0].get_xlabel() == "x (m)"
    assert sum(int(text.get_text()) for text in axes[0, 0].texts) == uses["SCR"]["detections"].sum()
    with pytest.raises(ValueError, match="A02 was not among"):
        scr.plot_space_use(uses, "A02")
    with pytest.raises(ValueError, match="layers must be"):
        scr.plot_space_use(uses, layers="density")


def test_far_from_the_traps_the_surface_is_the_prior_and_a_saved_fit_maps_alike(tmp_path):
    def kernel(distance, theta):
        return np.exp(-distance / theta)

    survey = tiny_survey([(0, 0), (0, 0), (40, 0)])
    model = scr.geostatistical_cr(survey, kernel=kernel, ranges=[30], priors={"variance": 2})
    idata, options = fit_at(model, 500, mu=-1, psi=0.1, variance=2), {"buffer": 900, "spacing": 600}
    use = scr.space_use(idata, "a", kernel=kernel, **options)
    corner = use.isel(animal=0, x=0, y=0)
    assert abs(corner["mean"] - special.ndtr(-1 / np.sqrt(3))) < Z * corner["sd"] / np.sqrt(500)
    scr.save(idata, tmp_path / "fit.nc")
    assert scr.space_use(scr.load(tmp_path / "fit.nc"), "a", kernel=kernel, **options).equals(use)
    for arguments, message in [
        ({}, "Pass kernel="),
        ({"animals": ["a", "z"]}, "'z'"),
        ({"spacing": 1e-3}, "limit of 5,000"),
        ({"buffer": -1}, "buffer"),
    ]:
        with pytest.raises(ValueError, match=message):
            scr.space_use(idata, **arguments)


@pytest.mark.parametrize("factor", [1.0, 0.1])
def test_ordinary_scr_is_mapped_with_the_graphs_own_hazard(factor):
    survey = tiny_survey()
    near = scr.parts.Neighbours(survey, scr.Habitat.around(survey.traps, 100))
    with pm.Model() as model:
        lam0, sigma = pm.LogNormal("lam0", -1, 0.3), pm.LogNormal("sigma", 3.4, 0.1)
        scr.parts.observe_marked(
            near,
            density=pm.LogNormal("D", 0, 1),
            hazard=lambda d: factor * lam0 * pt.exp(-0.5 * (d / sigma) ** 2),
        )
    idata = fit(model, draws=20, tune=20, chains=1)
    use, draws = scr.space_use(idata, "b", spacing=20).sel(animal="b"), idata.posterior
    x, y = (draws["centre"].sel(animal="b", axis=axis, drop=True) for axis in "xy")
    squares = (use["x"] - x) ** 2 + (use["y"] - y) ** 2
    chance = -np.expm1(-factor * draws["lam0"] * np.exp(-0.5 * squares / draws["sigma"] ** 2))
    expected = chance.mean(["chain", "draw"]).transpose("y", "x")
    np.testing.assert_allclose(use["mean"], expected, rtol=1e-3)


def test_ordinary_scr_with_detection_covariates_is_not_mapped():
    survey = tiny_survey()
    model = scr.closed_scr(survey, scr.Habitat.around(survey.traps, 100), baseline="~ x")
    with pytest.raises(ValueError, match="depends on distance alone"):
        scr.space_use(fit(model, draws=5, tune=5, chains=1))


def test_multi_centre_numbers_are_zero_truncated_poisson():
    traps, n = scr.simulate.trap_grid(2, 2, 1), 3000
    habitat = scr.Habitat.rectangle(-1, 2, -1, 2)
    centre = scr.simulate.multi_centre(traps, habitat, N=n, sigma=1, lam0=0, random_seed=1).truth[
        "centre"
    ]
    numbers = centre.index.value_counts()
    assert len(numbers) == n
    assert abs(numbers.mean() - 0.5 / -np.expm1(-0.5)) < Z * numbers.std() / np.sqrt(n)
    assert habitat.contains(centre).all()


def test_multi_centre_detection_follows_the_nearest_centre():
    traps, occasions = scr.simulate.trap_grid(3, 1, 1), 4000
    survey = scr.simulate.multi_centre(
        traps,
        scr.Habitat.around(traps, 1),
        centres=[[(0, 0), (2, 0)]],
        sigma=1,
        lam0=0.5,
        effort=[1, 1, 2],
        occasions=occasions,
        random_seed=1,
    ).survey
    expected = -np.expm1(-0.5 * np.array([1, np.exp(-0.5), 2]))
    rates = np.bincount(survey.records.trap) / occasions
    assert np.all(abs(rates - expected) < Z * 0.5 / np.sqrt(occasions))
