"""closed_scr's log likelihood against a slow version that shares no code with it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from scipy.special import expit, logit

import scrmodels as scr
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.nuts import starting_point
from scrmodels.parts.family import binding_of
from support.editing import at_some_point
from support.slow_scr import SHAPES, log_likelihood, rectangle_points
from support.small_survey import HABITAT, K, make_survey

POINTS, HECTARES = rectangle_points(HABITAT, 70)
# The slow version's own cells, so that what remains is the interpolation of the curve.
FINE = {"spacing": 2.0, "radius": np.inf, "nodes": 96}


def halfnormal(d, p0, sigma):
    return -np.log1p(-p0 * np.exp(-(d**2) / (2 * sigma**2)))


def agree(ours, slow):
    # Cubic interpolation at 96 nodes, and the finer cells of often-seen animals, leave about 1e-4.
    assert ours == pytest.approx(slow, abs=3e-3)


@pytest.mark.parametrize("detector", ["proximity", "count", "multi"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", ["", "hazard_"])
def test_each_curve_and_detector(detector, shape, form):
    survey = make_survey(detector)
    ours, v = at_some_point(scr.closed_scr(survey, HABITAT, detection=form + shape, **FINE))

    def hazard(d, k, b, bk):
        height = SHAPES[shape](d / v["sigma"], v.get("shape"))
        return v["lam0"] * height if form else -np.log1p(-v["p0"] * height)

    expected = np.full(len(POINTS), v["D"] * HECTARES)
    agree(ours, log_likelihood(survey, POINTS, expected, {"": (1, hazard)}))


def test_cloglog_is_linear_in_squared_distance_and_n_can_be_binomial():
    survey = make_survey("proximity")
    priors = {"alpha": pm.Normal.dist(-1, 2), "beta": pm.Uniform.dist(-0.005, 0)}
    model = scr.closed_scr(survey, HABITAT, detection="cloglog", max_n=40, priors=priors, **FINE)
    ours, v = at_some_point(model)
    classes = {"": (1, lambda d, *_: np.exp(v["alpha"] + v["beta"] * d**2))}
    expected = np.full(len(POINTS), v["psi"] * 40 / len(POINTS))
    agree(ours, log_likelihood(survey, POINTS, expected, classes, max_n=40))


def test_a_users_function_with_a_parameter_of_its_own():
    def annulus(distance, sigma, lam0, ring):
        return lam0 * pt.exp(-((distance - ring) ** 2) / (2 * sigma**2))

    survey = make_survey("count")
    priors = {"ring": pm.Gamma.dist(mu=8, sigma=2)}
    ours, v = at_some_point(
        scr.closed_scr(survey, HABITAT, detection=annulus, priors=priors, **FINE)
    )
    classes = {
        "": (1, lambda d, *_: v["lam0"] * SHAPES["halfnormal"]((d - v["ring"]) / v["sigma"], 0))
    }
    agree(ours, log_likelihood(survey, POINTS, np.full(len(POINTS), v["D"] * HECTARES), classes))


@pytest.mark.parametrize("detector", ["proximity", "multi"])
@pytest.mark.parametrize("baseline", ["~ cover + wet", "~ cover + bait + bk"])
def test_the_sums_for_many_curves_agree_with_those_for_few(monkeypatch, detector, baseline):
    def build():
        options = {"baseline": baseline, "sigma": "~ x", "radius": 45}
        return scr.closed_scr(make_survey(detector), HABITAT, **options)

    usual = build()
    monkeypatch.setattr("scrmodels.engine.own_curves.FEWEST_CURVES", 3)
    many = build()
    assert binding_of(usual).family.marginal.layout.own_curves is None
    assert binding_of(many).family.marginal.layout.own_curves is not None
    assert at_some_point(many)[0] == pytest.approx(at_some_point(usual)[0], abs=1e-4)


def design_columns(survey, k, b, bk, sex):
    traps = survey.traps.covariates
    return {
        "cover": traps["cover"].to_numpy(),
        "wet": traps["wet"].to_numpy(),
        "lure[T.none]": (traps["lure"] == "none").to_numpy(),
        "lure[T.oil]": (traps["lure"] == "oil").to_numpy(),
        "x": survey.traps.xy[:, 0],
        "rain": survey.occasion_covariates["rain"].iloc[k],
        "bait": survey.trap_occasion_covariates["bait"][:, k],
        "T": k,
        **{f"t[T.{n}]": k + 1 == n for n in (2, 3, 4)},
        "b": b,
        "bk": bk,
        "sex[T.M]": sex == "M",
        "h2[T.2]": sex == "2",
        "sex[T.M]:bk": (sex == "M") * bk,
    }


@pytest.mark.parametrize("detector", ["proximity", "multi"])
@pytest.mark.parametrize(
    ("baseline", "sigma"),
    [
        ("~ lure", "~ 1"),
        ("~ cover + wet", "~ x"),
        ("~ t", "~ rain"),
        ("~ bait", "~ 1"),
        ("~ T + b", "~ 1"),
        ("~ bk", "~ bk"),
        ("~ b + bk + bait", "~ b"),
        ("~ sex * bk", "~ sex"),
        ("~ h2", "~ h2"),
    ],
)
def test_each_kind_of_detection_covariate(detector, baseline, sigma):
    survey = make_survey(detector)
    ours, v = at_some_point(scr.closed_scr(survey, HABITAT, baseline=baseline, sigma=sigma, **FINE))

    def linear(part, constant, columns):
        if f"{part}_coef" not in v:
            return constant()
        return v[f"{part}_intercept"] + sum(c * columns[n] for n, c in v[f"{part}_coef"].items())

    def hazard_of(label):
        def hazard(d, k, b, bk):
            columns = design_columns(survey, k, b, bk, label)
            p0 = expit(linear("baseline", lambda: logit(v["p0"]), columns))
            return halfnormal(d, p0, np.exp(linear("sigma", lambda: np.log(v["sigma"]), columns)))

        return hazard

    known, shares = None, {"": 1}
    if "sex" in baseline:
        known, shares = (
            list(survey.animal_covariates["sex"]),
            dict(zip("FM", v["sex_share"], strict=True)),
        )
    elif "h2" in baseline:
        shares = dict(zip("12", v["h2_share"], strict=True))
    classes = {label: (share, hazard_of(label)) for label, share in shares.items()}
    expected = np.full(len(POINTS), v["D"] * HECTARES)
    agree(ours, log_likelihood(survey, POINTS, expected, classes, known))


def test_sessions_with_their_own_traps_habitats_and_density_covariates():
    first, second = make_survey("multi", 1), make_survey("multi", 2, columns=3)
    empty = scr.Survey(first.traps, first.captures[:0], detector="multi", occasions=2)
    sessions = scr.Sessions({"a": first, "b": second, "c": empty})
    woods = [(shapely.box(-50, -50, 20, 110), "wood"), (shapely.box(20, -50, 110, 110), "field")]
    narrow = scr.Habitat.rectangle(-40, 100, -40, 30)
    habitats = {"a": HABITAT, "b": HABITAT, "c": narrow}
    habitats = {name: habitat.with_covariates(land=woods) for name, habitat in habitats.items()}
    model = scr.closed_scr(
        sessions, habitats, sigma="~ session", density="~ land + y + (1|session)", **FINE
    )
    ours, v = at_some_point(model)
    slow = 0.0
    for number, (name, survey) in enumerate(sessions.items()):
        points = POINTS[habitats[name].contains(POINTS)]
        slopes = v["density_coef"]
        linear = slopes["land[T.wood]"] * (points[:, 0] < 20) + slopes["y"] * points[:, 1]
        density = np.exp(v["density_intercept"][number] + linear)
        assert v["D"][number] == pytest.approx(density.mean(), rel=1e-4)
        classes = {"": (1, lambda d, *_, n=number: halfnormal(d, v["p0"], v["sigma"][n]))}
        slow += log_likelihood(survey, points, density * HECTARES, classes)
    agree(ours, slow)


@pytest.mark.parametrize("detector", ["proximity", "count", "multi"])
@pytest.mark.parametrize("detection", ["halfnormal", "hazard_exponential", "hazard_rate", "own"])
def test_one_far_off_detection_leaves_the_density_and_gradient_finite(detector, detection):
    near = make_survey(detector)
    traps = scr.Traps([*near.traps.ids, "far"], np.vstack([near.traps.xy, [3000, 30]]))
    stray = pd.DataFrame({"animal": "stray", "occasion": [1, 2], "trap": ["T1", "far"]})
    captures = pd.concat([near.captures[["animal", "occasion", "trap"]], stray])
    survey = scr.Survey(traps, captures, detector=detector, occasions=K)
    if detection == "own":
        detection = lambda d, sigma, p0: p0 * pt.exp(-((d / sigma) ** 2))  # noqa: E731
    model = scr.closed_scr(
        survey,
        scr.Habitat.around(traps, 50),
        detection=detection,
        priors={"sigma": pm.Gamma.dist(mu=15, sigma=1)},
        radius=60,
    )
    point = starting_point(model, {}, 0)
    assert np.isfinite(model.compile_logp(mode=INTERPRETED)(point))
    assert np.isfinite(model.compile_dlogp(mode=INTERPRETED)(point)).all()


def test_rows_and_factor_levels_in_another_order_give_the_same_density():
    survey = make_survey("proximity")
    order = np.random.default_rng(0).permutation(len(survey.traps))
    covariates = survey.traps.covariates.iloc[order]
    covariates["lure"] = covariates["lure"].map({"fish": "z", "none": "y", "oil": "x"})
    covariates["cover"] = covariates["cover"] * 100 - 7
    shuffled = scr.Survey(
        scr.Traps(survey.traps.ids[order], survey.traps.xy[order], covariates=covariates),
        survey.captures.sample(frac=1, random_state=0),
        detector="proximity",
        occasions=K,
        effort=survey.effort[order],
    )
    # The same effects, as each coding of the covariates spells them.
    effects = [[0.3, -0.5, 0.02], [0.8, 0.5, 0.0002]]
    densities = []
    for data, coefs in zip((survey, shuffled), effects, strict=True):
        model = scr.closed_scr(data, HABITAT, baseline="~ lure + cover")
        design = binding_of(model).designs[-1]
        point = {"D_log__": 2.0, "sigma_log__": 2.7, "p0_logodds__": -1.0}
        point["baseline_scaled"] = np.linalg.solve(design.whitening(), coefs)
        densities.append(model.compile_logp(mode=INTERPRETED)(point))
    assert densities[0] == pytest.approx(densities[1], abs=1e-6)
