"""Each way of stating a model to `observe_marked`, against sums over every place and trap."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import scrmodels as scr
from scrmodels import parts
from support.editing import at_some_point, edited
from support.slow_scr import rectangle_points
from support.small_survey import HABITAT, K, make_survey

POINTS, HECTARES = rectangle_points(HABITAT, 35)
# The slow version's own cells, so that what remains is the interpolation of the curve.
FINE = {"spacing": 4.0, "radius": np.inf, "nodes": 96}


@np.errstate(divide="ignore")
def slow(survey, expected, hazard, record=None, kinds=(((), 1.0),), known=None):
    """`hazard(occasion, own history, everyone's, *kind)` is by (point, trap)."""
    y = np.zeros((survey.n_animals, survey.n_occasions, len(survey.traps)), int)
    y[survey.records[:3]] = survey.records.times

    def log_history(own, last, kind):
        total = 0.0
        for k in range(last):
            opened = survey.effort[:, k] > 0
            rate = (hazard(k, own[:k] > 0, y[:, :k].any(axis=0), *kind) * survey.effort[:, k])[
                :, opened
            ]
            count = own[k, opened]
            if record is not None:
                total += record(count, rate).sum(axis=1)
            elif survey.detector == "multi" and count.any():
                every = rate.sum(axis=1)
                total += np.log(-np.expm1(-every) * rate[:, count.argmax()] / every)
            elif survey.detector == "count":
                total += stats.poisson.logpmf(count, rate).sum(axis=1)
            else:
                total += np.where(count, np.log(-np.expm1(-rate)), -rate).sum(axis=1)
        return total

    def allowed(i):
        return [(kind, w) for kind, w in kinds if known is None or known[i] in (None, *kind)]

    ends = np.where(survey.death_occasion, survey.death_occasion, survey.n_occasions)
    seen = sum(
        logsumexp(
            [np.log(w * expected) + log_history(y[i], ends[i], kind) for kind, w in allowed(i)]
        )
        for i in range(len(y))
    )
    never = [
        w * expected * np.expm1(log_history(0 * y[0], survey.n_occasions, kind))
        for kind, w in kinds
    ]
    return seen + np.sum(never)


def agree(ours, theirs):
    # Cubic interpolation at 96 nodes, and the finer cells of often-seen animals.
    assert ours == pytest.approx(theirs, abs=5e-3)


def halfnormal(distance, lam0, sigma):
    return lam0 * np.exp(-0.5 * (distance / sigma) ** 2)


def basics():
    return (
        pm.LogNormal("D", 1.5, 0.3),
        pm.LogNormal("lam0", -1, 0.3),
        pm.LogNormal("sigma", 2.7, 0.2),
    )


@pytest.mark.parametrize("detector", ["proximity", "count", "multi"])
def test_a_value_a_pair_by_class_occasion_trap_and_response(detector):
    survey = make_survey(detector)
    near, cover = (
        parts.Neighbours(survey, HABITAT, **FINE),
        survey.traps.covariates["cover"].to_numpy(),
    )
    with pm.Model() as model:
        D, lam0, _ = basics()
        across = pm.LogNormal("across", 2.5, 0.2, shape=2)[near.covariate("sex")]
        by_day = pm.LogNormal("by_day", 0, 0.3, shape=K)[near.covariate("occasion")]
        effect = (
            by_day * pt.exp(near.covariate("bk") + near.covariate("bait")) * cover[near.trap] / 50
        )
        fall = pt.exp(-0.5 * ((near.dx / across) ** 2 + ((near.dy - 3) / model["sigma"]) ** 2))
        slope = np.exp(near.mesh.xy[:, 0] / 100)
        parts.observe_marked(near, density=D * slope, hazard=lam0 * effect * fall)
    ours, v = at_some_point(model)
    dx, dy = np.moveaxis(POINTS[:, None] - survey.traps.xy, 2, 0)

    def hazard(k, own, _, sex):
        fall = halfnormal(dx, v["lam0"], v["across"]["FM".index(sex)]) * halfnormal(
            dy - 3, 1, v["sigma"]
        )
        bait = survey.trap_occasion_covariates["bait"][:, k]
        return fall * v["by_day"][k] * np.exp(own.any(axis=0) + bait) * cover / 50

    kinds = [((sex,), share) for sex, share in zip("FM", v["sex_share"], strict=True)]
    known = [sex if isinstance(sex, str) else None for sex in survey.animal_covariates["sex"]]
    expected = v["D"] * np.exp(POINTS[:, 0] / 100) * HECTARES
    agree(ours, slow(survey, expected, hazard, kinds=kinds, known=known))


@pytest.mark.parametrize("by_pair", [False, True])
def test_negative_binomial_counts_with_uneven_effort(by_pair):
    survey = make_survey("count")
    near = parts.Neighbours(survey, HABITAT, **FINE)
    with pm.Model() as model:
        (D, lam0, sigma), alpha = basics(), pm.LogNormal("alpha", -0.5, 0.2)

        def curve(distance):
            return lam0 * pt.exp(-0.5 * (distance / sigma) ** 2)

        counts = parts.CountsFrom(lambda rate: pm.NegativeBinomial.dist(mu=rate, alpha=alpha))
        hazard = curve(near.distance) if by_pair else curve
        parts.observe_marked(near, density=D, hazard=hazard, detector=counts)
    ours, v = at_some_point(model)
    rates = halfnormal(cdist(POINTS, survey.traps.xy), v["lam0"], v["sigma"])

    def record(count, rate):
        return stats.nbinom.logpmf(count, v["alpha"], v["alpha"] / (v["alpha"] + rate))

    agree(ours, slow(survey, v["D"] * HECTARES, lambda *_: rates, record))


@pytest.mark.parametrize("detector", ["proximity", "multi"])
@pytest.mark.parametrize("names", ["B", "Bk", "k", "K", "b B bk Bk k K"])
def test_responses_of_animals_and_of_traps(detector, names):
    survey, formula = make_survey(detector), "~ " + " + ".join(names.split())
    model = scr.closed_scr(survey, HABITAT, detection="hazard_halfnormal", baseline=formula, **FINE)
    ours, v = at_some_point(model)
    distance = cdist(POINTS, survey.traps.xy)

    def hazard(k, own, anyone):
        values = {"b": own.any(), "bk": own.any(axis=0), "k": anyone.any(axis=0)}
        values |= {"B": own[-1:].any(), "Bk": own[-1:].any(axis=0), "K": anyone[-1:].any(axis=0)}
        linear = v["baseline_intercept"] + sum(c * values[n] for n, c in v["baseline_coef"].items())
        return halfnormal(distance, np.exp(linear), v["sigma"])

    agree(ours, slow(survey, v["D"] * HECTARES, hazard))


def test_a_users_column_keeps_a_name_that_a_response_has_too():
    plain = make_survey("proximity")
    survey = scr.Survey(
        plain.traps, plain.captures, detector="proximity", occasions=K, effort=plain.effort,
        occasion_covariates={"K": [0.0, 3, 1, 7]},
    )  # fmt: skip
    named, rain = (
        scr.closed_scr(s, HABITAT, baseline=f) for s, f in ((survey, "~ K"), (plain, "~ rain"))
    )
    assert at_some_point(named)[0] == pytest.approx(at_some_point(rain)[0])


def test_random_effects_of_trap_occasion_and_animal():
    survey = make_survey("proximity")
    formulas = {"baseline": "~ (1|trap) + (1|occasion)", "sigma": "~ (1|animal)"}
    model = scr.closed_scr(survey, HABITAT, detection="hazard_halfnormal", **formulas, **FINE)
    ours, v = at_some_point(model)
    distance, steps = cdist(POINTS, survey.traps.xy), np.linspace(-5, 5, 31)

    def hazard(k, _, __, z):
        effect = np.exp(v["baseline_trap_effect"] + v["baseline_occasion_effect"][k])
        return halfnormal(
            distance, v["lam0"] * effect, v["sigma"] * np.exp(z * v["sigma_animal_sd"])
        )

    kinds = [((z,), stats.norm.pdf(z) * (steps[1] - steps[0])) for z in steps]
    agree(ours, slow(survey, v["D"] * HECTARES, hazard, kinds=kinds))


def test_a_matrix_of_distances_in_which_one_trap_is_out_of_some_cells_reach():
    survey = make_survey("proximity")
    streets = cdist(POINTS, survey.traps.xy, "cityblock")
    streets[POINTS[:, 0] < -10, 5] = np.inf
    model = scr.closed_scr(
        survey, HABITAT, detection="hazard_halfnormal", distance=lambda _: streets, **FINE
    )
    ours, v = at_some_point(model)
    theirs = slow(survey, v["D"] * HECTARES, lambda *_: halfnormal(streets, v["lam0"], v["sigma"]))
    agree(ours, theirs)


def test_sigma_from_each_sessions_and_each_places_density():
    build = edited(
        scr.closed_scr,
        ('on_detection.parameter("sigma", prior)', 'pm.LogNormal("k", 3.5, 0.1) / pt.sqrt(D)'),
    )
    sessions = scr.Sessions({"a": make_survey("multi", 1), "b": make_survey("multi", 2, columns=3)})
    woods = [(shapely.box(-50, -50, 20, 110), "wood"), (shapely.box(20, -50, 110, 110), "field")]
    for formula in ("~ session", "~ session + land"):
        model = build(
            sessions,
            HABITAT.with_covariates(land=woods),
            detection="hazard_halfnormal",
            density=formula,
            **FINE,
        )
        (ours, v), theirs = at_some_point(model), 0.0
        for name, survey in sessions.items():
            coefs = {"land[T.wood]": 0} | v["density_coef"]
            linear = coefs["session[T.b]"] * (name == "b") + coefs["land[T.wood]"] * (
                POINTS[:, 0] < 20
            )
            density = np.exp(v["density_intercept"] + linear)
            rates = halfnormal(
                cdist(POINTS, survey.traps.xy), v["lam0"], v["k"] / np.sqrt(density)[:, None]
            )
            theirs += slow(survey, density * HECTARES, lambda *_, rates=rates: rates)
        agree(ours, theirs)


def test_a_far_detection_keeps_its_gradient_under_a_users_exponential():
    near = parts.Neighbours(make_survey("proximity"), HABITAT)
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", -2, 0.01)
        parts.observe_marked(
            near, density=5, hazard=lambda d: 0.3 * pt.exp(-0.5 * (d / sigma) ** 2)
        )
    # Floored at 1e-300, each of the few detections could cost no more than 691.
    assert -np.inf < at_some_point(model)[0] < -691 * near.study.surveys[0].records.times.sum()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda near: {"hazard": np.ones(7)}, "a value for each of the .* pairs"),
        (lambda near: {"hazard": lambda d: d * np.ones((2, 1))}, "one value for each distance"),
        (lambda near: {"hazard": lambda d: d * np.ones(2)}, "one value for each distance"),
        (lambda near: {"density": np.ones(2)}, "a value for each of the .* cells"),
        (lambda near: {"density": near.covariate("rain")}, "cannot depend on rain"),
        (lambda near: {"density": near.covariate("x")}, "Give at_centre"),
        (lambda near: {"density": near.covariate("covr")}, "Did you mean 'cover'"),
        (lambda near: {"distance": lambda _: np.ones((3, 16))}, "matrix of the .* cells"),
        (lambda near: {"distance": lambda n: -n.distance}, "0 or more"),
        (
            lambda near: {"distance": lambda n: n.distance, "hazard": near.dx},
            "function of distance",
        ),
        (lambda near: {"detector": parts.DETECTORS["multi"]}, "does a trap hold the animal"),
        (lambda near: {"centres": parts.Binomial(50, 2)}, "were detected, not 2"),
    ],
)
def test_what_cannot_be_honoured_is_refused(given, message):
    near = parts.Neighbours(make_survey("proximity"), HABITAT)
    with pm.Model(), pytest.raises(ValueError, match=message):
        parts.observe_marked(near, **{"density": 5, "hazard": lambda d: pt.exp(-d)} | given(near))


def test_an_animal_whose_traps_share_no_cell_is_named():
    near = parts.Neighbours(make_survey("proximity"), HABITAT, radius=9)
    with pm.Model(), pytest.raises(scr.DataError, match=r"animal A\d+.*raise radius"):
        parts.observe_marked(near, density=5, hazard=np.exp(-near.distance))
