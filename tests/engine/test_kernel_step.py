"""The compiled step against quadrature, under plain `pm.sample`, with and without edits."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

import scrmodels as scr
from scrmodels.engine.kernels.step import KernelStep
from support import tiny_centres as tiny
from support.fits import doubts, fit

pytestmark = pytest.mark.usefixtures("uncompiled")


def build(priors=None, **options):
    given = tiny.priors() | (priors or {})
    return scr.spatial_count(tiny.COUNTS, tiny.HABITAT, max_n=tiny.SLOTS, priors=given, **options)


def accepted(idata):
    return float(idata.sample_stats["kernel_accepted"].mean())


@pytest.fixture(scope="module")
def unedited():
    return tiny.count_posterior()


def test_an_unedited_model_is_exact_and_accepts_its_runs(unedited):
    model = build()
    tiny.assert_means(tiny.kernel_draws(model, 12_000, 200), unedited)
    idata = tiny.plain_sample(model)
    tiny.assert_means(idata.posterior, unedited)
    assert accepted(idata) > 0.99
    assert tiny.HABITAT.contains(idata.posterior["s"]).all()


# Each is the Potential, the same thing for the quadrature, and whether the tables absorb it.
EDITS = {
    "sigma": (lambda m: -4 * m["sigma"], lambda n, sigma, x: -4 * sigma, True),
    "N": (lambda m: -1.2 * m["N"], lambda n, sigma, x: -1.2 * n, True),
    "centres": (
        lambda m: -1.5 * (m["z"] * m["s"][:, 0]).sum(),
        lambda n, sigma, x: -1.5 * x.sum(axis=1),
        False,
    ),
    "bound on N": (
        lambda m: pt.switch(m["N"] > 2, -np.inf, 0.0),
        lambda n, sigma, x: -np.inf if n > 2 else 0.0,
        None,
    ),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_added_potential_changes_the_posterior_exactly(edit, unedited):
    potential, tilt, absorbed = EDITS[edit]
    with build() as model:
        pm.Potential("edit", potential(model))
    idata = tiny.plain_sample(model)
    tiny.assert_means(idata.posterior, tiny.count_posterior(tilt))
    assert absorbed in (None, accepted(idata) > 0.99)
    with pytest.raises(AssertionError):
        tiny.assert_means(idata.posterior, unedited)


def test_keeping_the_histories_gives_the_same_posterior(unedited):
    model = build(histories=True)
    draws = tiny.kernel_draws(model, 5000)
    tiny.assert_means(draws, unedited)
    # Given the rest, detection 4, at trap B, is slot 0's in proportion to that slot's rate.
    squares = ((draws["s"] - tiny.TRAPS.xy[1]) ** 2).sum(axis=-1)
    rates = draws["z"] * np.exp(-squares / (2 * draws["sigma"][..., None] ** 2))
    share = rates[..., 0] / rates.sum(axis=-1)
    surprise = ((draws["source"][..., 4] == 0) - share) * (share - 0.5)
    tiny.assert_means({"surprise": surprise}, {"surprise": 0.0})

    potential, tilt, _ = EDITS["centres"]
    with model:
        pm.Potential("edit", potential(model))
    tiny.assert_means(tiny.plain_sample(model).posterior, tiny.count_posterior(tilt))


def test_covariates_are_exact():
    normal = pm.Normal.dist(0, 1)
    given = {"baseline_coef": normal, "density_coef": normal}
    model = build(given, baseline="~ lure", density="~ cover")
    tiny.assert_means(tiny.kernel_draws(model, 2500, 1500), tiny.count_posterior(covariates=True))
    assert accepted(tiny.plain_sample(model, 30)) > 0.99


def test_a_hierarchical_prior_is_followed(unedited):
    """A Gamma(2, 2) is the first of two Gamma(2, 2) parts of a Gamma(4, 2)."""

    def lam0(name):
        whole = pm.Gamma("whole", 4, 2)
        share = pm.Uniform(name, 0, whole)
        pm.Potential("beta", pt.log(share / whole) + pt.log1p(-share / whole))
        return share

    with build({"lam0": lam0}) as model:
        step = pm.Slice([model["whole"]])
    idata = tiny.plain_sample(model, 400, step=step)
    tiny.assert_means(idata.posterior, unedited)
    assert accepted(idata) > 0.99


def test_a_variable_bounded_by_sigma_leaves_sigma_alone(unedited):
    """Its Jacobian involves sigma, and dropping it would tilt sigma."""
    with build() as model:
        step = pm.Metropolis([pm.Uniform("core", 0, model["sigma"])], scaling=3)
    tiny.assert_means(tiny.plain_sample(model, step=step).posterior, unedited)


def test_a_parameter_that_is_a_function_of_others_goes_to_nuts(unedited):
    model = build({"sigma": lambda name: 0.4 + pm.Uniform("above", 0, 1)})
    idata = tiny.plain_sample(model, 400)
    tiny.assert_means(idata.posterior, unedited)
    assert "tree_depth" in idata.sample_stats


def test_the_parent_of_another_parameter_is_not_moved_by_the_kernel():
    def lam0(name):
        return 0.5 / pm.modelcontext(None)["sigma"] ** 2

    with build({"lam0": lam0}) as model:
        assert KernelStep.competence(model["sigma"], True) == 0
        assert KernelStep.competence(model["psi"], True) == 3


def test_a_prior_that_depends_on_the_centres_is_left_to_pymc():
    with pytest.warns(scr.FitWarning, match="PyMC's own steps"):
        model = build({"sigma": lambda name: 1 / pt.sqrt(pm.modelcontext(None)["N"])})
    assert KernelStep.competence(model["z"], False) == 0


def test_a_fixed_parameter_stays_fixed():
    idata = tiny.plain_sample(build({"lam0": 0.7, "psi": 0.5}), 100)
    assert (idata.posterior["lam0"] == 0.7).all()
    assert accepted(idata) > 0.99


@pytest.mark.parametrize(
    ("curve", "moved"),
    [
        (lambda d, sigma, lam0: lam0 / (1 + (d / sigma) ** 4), {"sigma", "lam0"}),
        (lambda d, sigma, lam0: lam0 * pt.exp(-((d - 0.2) ** 2) / sigma**2), {"lam0"}),
        (lambda d, sigma, lam0: pt.log1p(lam0 * pt.exp(-d / sigma)), {"sigma"}),
    ],
)
def test_the_kernel_follows_a_users_detection_function(curve, moved):
    with build(detection=curve) as model:
        names = {"sigma", "lam0"}
        assert {name for name in names if KernelStep.competence(model[name], True)} == moved
        steps = [pm.Metropolis([model[name]]) for name in names - moved]
    assert accepted(tiny.plain_sample(model, 20, tune=10, step=steps or None)) > 0.99


def test_a_kernel_that_assumes_the_wrong_detection_function_is_still_exact(unedited):
    model, other = build(), build(detection="exponential")
    for variable in model.free_RVs:
        variable.tag.scrmodels_kernel = other["z"].tag.scrmodels_kernel
    idata = tiny.plain_sample(model)
    tiny.assert_means(idata.posterior, unedited)
    assert accepted(idata) < 0.95


class Fussy(Op):
    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        if not 0 < inputs[0] < 10:
            raise ValueError("out of range")
        outputs[0][0] = np.asarray(-4 * inputs[0])


def test_a_potential_that_cannot_be_tabulated_is_still_exact():
    with build() as model:
        pm.Potential("edit", Fussy()(model["sigma"]))
        step = KernelStep(model.free_RVs)
    posterior = tiny.plain_sample(model, step=step).posterior
    tiny.assert_means(posterior, tiny.count_posterior(EDITS["sigma"][1]))


def test_runs_shorten_after_a_harsh_edit_and_only_while_tuning():
    with build() as model:
        pm.Potential("edit", -30 * ((model["s"] - 0.6) ** 2).sum())
    idata = fit(model, draws=15, tune=40, chains=1)
    lengths = np.unique(idata.sample_stats["kernel_length"])
    assert len(lengths) == 1
    assert lengths[0] < 0.1
    assert accepted(idata) > 0.2


def test_a_step_that_still_cannot_move_is_reported():
    with build() as model:
        pm.Potential("edit", -1e4 * ((model["s"] - 0.6) ** 2).sum())
    assert "mixes slowly" in doubts(fit(model, draws=60, tune=0, chains=1))


def test_z_and_s_cannot_be_split_between_steps():
    with build() as model, pytest.raises(ValueError, match="moves z and s together"):
        tiny.plain_sample(model, 5, step=pm.BinaryGibbsMetropolis([model["z"]]))


def test_one_seed_gives_the_same_draws_in_one_process_or_several():
    model = build()
    options = {"draws": 20, "tune": 20, "chains": 2}
    first, again, other = (
        tiny.plain_sample(model, **options, **extra).posterior
        for extra in ({}, {"cores": 2, "mp_ctx": "fork"}, {"random_seed": 2})
    )
    for name in ("sigma", "z", "s"):
        np.testing.assert_array_equal(first[name], again[name])
    assert not np.isin(first["sigma"][0], first["sigma"][1]).any()
    assert not np.isin(first["sigma"], other["sigma"]).any()


def test_the_step_survives_pickling_as_spawned_processes_need():
    with build(histories=True, density="~ cover") as model:
        step, point = KernelStep(model.free_RVs, rng=1), model.initial_point()
    copy = cloudpickle.loads(cloudpickle.dumps(step))
    np.testing.assert_equal(copy.step(point), step.step(point))
