"""`sample` honours an argument or refuses it at once, and never loses draws."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import scrmodels as scr
from scrmodels import parts
from scrmodels.inference import sampling
from support.fits import fit

TRAPS = scr.simulate.trap_grid(4, 4, 30)
HABITAT = scr.Habitat.around(TRAPS, 60)
SURVEY = scr.simulate.closed(TRAPS, HABITAT, N=25, sigma=18, p0=0.3, random_seed=1).survey
BRIEF = {"draws": 10, "tune": 20}


@pytest.fixture(scope="module")
def model():
    return scr.closed_scr(SURVEY, HABITAT)


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(sampling, "_draw", lambda *_: pytest.fail("Sampling began."))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"var_names": ["D"]}, ValueError, "cannot take var_names"),
        ({"return_inferencedata": False}, ValueError, "return_inferencedata"),
        ({"drawz": 10}, TypeError, "'drawz' is not one. Did you mean 'draws'"),
        ({"target_acept": 0.9}, TypeError, "Did you mean 'target_accept'"),
        ({"draws": 0}, ValueError, "draws must be a whole number"),
        ({"chains": 1.5}, ValueError, "chains must be a whole number"),
        ({"random_seed": -1}, ValueError, "0 or more"),
    ],
)
def test_refusals_come_before_sampling(model, no_sampling, options, error, message):
    with pytest.raises(error, match=message):
        scr.sample(model, **options)


def test_target_accept_is_refused_where_there_is_no_nuts(no_sampling):
    with pytest.raises(ValueError, match="target_accept is for NUTS"):
        scr.sample(scr.augmented_scr(SURVEY, HABITAT), target_accept=0.9)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda near: {"settings": {"curve": print}}, "settings must be text"),
        (
            lambda near: {
                "density": pm.Deterministic("d", 5 + near.covariate("x", at_centre=True) ** 2)
            },
            "placeholder",
        ),
    ],
)
def test_a_model_that_could_not_be_recorded_is_refused(no_sampling, edit, message):
    near = parts.Neighbours(SURVEY, HABITAT)
    with pm.Model() as model:
        rate = pm.LogNormal("rate")
        parts.observe_marked(
            near, **{"density": 5, "hazard": lambda d: rate / (1 + d)} | edit(near)
        )
    with pytest.raises((TypeError, ValueError), match=message):
        scr.sample(model)


def test_fixing_a_variable_that_is_only_reported_is_refused(no_sampling):
    model = scr.closed_scr(SURVEY, HABITAT, detection="cloglog")
    with pytest.raises(ValueError, match=r"Fixing alpha changes nothing.*lam0"):
        scr.sample(pm.do(model, {"alpha": np.float64(-1)}))


def test_none_is_as_if_not_given(model):
    nones = dict.fromkeys(("initvals", "step", "nuts_sampler", "var_names", "callback"))
    xr.testing.assert_equal(
        fit(model, **BRIEF).posterior["N"], fit(model, **BRIEF, **nones).posterior["N"]
    )


def test_a_seed_of_any_size_gives_its_own_draws_again(model):
    first, again, other = (fit(model, 2**70 + n, **BRIEF).posterior for n in (0, 0, 1))
    assert first.attrs["random_seed"] == str(2**70)
    assert first["sigma"].equals(again["sigma"])
    assert not first["sigma"].equals(other["sigma"])


def test_an_option_that_only_pymcs_nuts_has_is_honoured(model):
    stats = fit(model, max_treedepth=1, early_max_treedepth=1, **BRIEF).sample_stats
    assert stats["tree_depth"].max() == 1


@pytest.mark.parametrize("error", [MemoryError("no room"), KeyboardInterrupt()])
def test_a_failure_after_sampling_hands_the_draws_back(model, monkeypatch, tmp_path, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(parts.MarkedFamily, "complete", fail)
    with pytest.warns(scr.FitWarning, match=f"draws are kept.*{type(error).__name__}"):
        idata = scr.sample(model, random_seed=1, cores=1, progressbar=False, **BRIEF)
    monkeypatch.undo()
    scr.save(idata, tmp_path / "fit.nc")
    kept = scr.load(tmp_path / "fit.nc").posterior["sigma"]
    np.testing.assert_array_equal(kept, fit(model, **BRIEF).posterior["sigma"])


def test_a_model_with_no_part_of_ours_is_sampled_and_reported_but_not_simulated(tmp_path):
    with pm.Model() as model:
        pm.Poisson("seen", 0.5 * pm.Gamma("N", mu=60, sigma=30), observed=[28, 31, 35])
    idata = fit(model, draws=100, tune=100)
    assert 50 < scr.summary(idata).loc["N", "mean"] < 75
    scr.write_report(idata, tmp_path / "report.html")
    assert "animals are estimated" in (tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="cannot be simulated"):
        scr.goodness_of_fit(model, idata)
