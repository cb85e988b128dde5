"""mark_resight against a slow version, simulated truth and a separate calculation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import logsumexp
from scipy.stats import poisson

import scrmodels as scr
from scrmodels import parts
from scrmodels.studies.calibration import HABITAT, TRAPS
from support.data import shared_file
from support.fits import (
    Z,
    assert_matches_reference,
    assert_recovers,
    assert_recovers_n,
    doubts,
    fit,
)
from support.gradients import assert_gradient_is_right
from support.slow_fixes import histories_of, log_fixes
from support.slow_scr import log_history, rectangle_points

pytestmark = pytest.mark.usefixtures("uncompiled")

CAMERAS = scr.Traps(range(9), scr.simulate.trap_grid(3, 3, 12).xy + 3, covariates={"z": range(9)})
TRUTH = {"N": 20, "sigma": 7, "lam0_sight": 0.3, "sighting_occasions": 3, "random_seed": 1}
STUDY = scr.simulate.mark_resight(
    TRAPS, HABITAT, lam0=0.1, sighting_traps=CAMERAS, identified=0.7, **TRUTH
)
MARKING, RESIGHTINGS, UNMARKED = STUDY.survey, STUDY.resightings, STUDY.unmarked
RANGES = {"D": (35, 100), "sigma": (6, 8), "lam0_sight": (0.1, 0.4)}
PRIORS = {name: pm.Uniform.dist(*bounds) for name, bounds in RANGES.items()}
FINE = {"spacing": 1.0, "radius": 60, "nodes": 100}
POINTS, AREA = rectangle_points(HABITAT, 60)


def terms_at_some_point(model):
    """Each term of the log density, and each variable, with more unmarked animals than at first."""
    rng, point = np.random.default_rng(1), model.initial_point()
    point["n_unmarked"] = point["n_unmarked"] + (rng.random(len(point["n_unmarked"])) < 0.003)
    variables = [*model.free_RVs, *model.deterministics]
    terms = [*model.potentials, *model.observed_RVs, model["n_unmarked"]]
    nodes = [*model.replace_rvs_by_values(variables), *(model.logp(term) for term in terms)]
    values = model.compile_fn(nodes, inputs=model.value_vars, on_unused_input="ignore")(point)
    at = {variable.name: value for variable, value in zip(variables, values, strict=False)}
    return dict(zip([term.name for term in terms], values[len(variables) :], strict=True)), at


def history(survey, animal, lam0, sigma):
    def hazard(distance, *_):
        return lam0 * np.exp(-0.5 * (distance / sigma) ** 2)

    return log_history(survey, histories_of(survey, animal), survey.n_occasions, POINTS, hazard)


def log_counts(counts, centres, lam0, sigma):
    squares = ((centres[:, None] - counts.traps.xy) ** 2).sum(axis=2)
    mean = (lam0 * np.exp(-0.5 * squares / sigma**2)).sum(axis=0)
    return poisson.logpmf(counts.counts, mean[:, None] * counts.effort).sum()


def test_the_log_density_and_its_gradient_with_all_the_data():
    fixes = scr.simulate.telemetry(STUDY, MARKING.animals[:2], fixes=3, random_seed=1).telemetry
    more = {"unidentified": STUDY.unidentified, "telemetry": fixes, "sighting": "~ z"}
    priors = PRIORS | {"lam0": pm.Uniform.dist(0.05, 0.2), "sighting_coef": pm.Normal.dist(0.1, 1)}
    model = scr.mark_resight(MARKING, RESIGHTINGS, UNMARKED, HABITAT, priors=priors, **more, **FINE)
    terms, at = terms_at_some_point(model)
    sigma, read = at["sigma"], at["identified"]
    sight = at["lam0_sight"] * np.exp(at["sighting_coef"] * (np.arange(9) - 4))
    rows = [
        np.log(at["D"] * AREA)
        + history(MARKING, animal, at["lam0"], sigma)
        + history(RESIGHTINGS, animal, read * sight, sigma)
        + log_fixes(fixes, animal, POINTS, sigma)
        for animal in MARKING.animals
    ]
    escaped = at["D"] * AREA * np.exp(history(MARKING, "nobody", at["lam0"], sigma))
    marginal = parts.family_of(model).marginal
    centres = marginal.points.xy[marginal.layout.row_point[at["marked_place"]]]
    slow = {
        "detected": logsumexp(rows, axis=1).sum(),
        "undetected": escaped.sum() - at["D"] * AREA * len(POINTS),
        "n_unmarked": poisson.logpmf(at["n_unmarked"], escaped).sum(),
        "counts": log_counts(UNMARKED, POINTS.repeat(at["n_unmarked"], axis=0), sight, sigma),
        "unread_counts": log_counts(STUDY.unidentified, centres, (1 - read) * sight, sigma),
    }
    # Often-seen animals are summed on finer cells than the slow version's.
    assert {name: terms[name] for name in slow} == pytest.approx(slow, abs=0.01)
    assert_gradient_is_right(model)


@pytest.mark.parametrize("n_marked", [None, 14])
def test_the_log_density_with_no_marking_data(n_marked):
    model = scr.mark_resight(
        None, RESIGHTINGS, UNMARKED, HABITAT, n_marked=n_marked, priors=PRIORS, **FINE
    )
    terms, at = terms_at_some_point(model)
    marked, rate = at["marked_share"] * at["D"] * AREA, (at["lam0_sight"], at["sigma"])
    own = [logsumexp(history(RESIGHTINGS, a, *rate), b=marked) for a in RESIGHTINGS.animals]
    unseen = marked * np.exp(history(RESIGHTINGS, "nobody", *rate)).sum()
    slow = sum(own) - marked * len(POINTS)
    slow += unseen if n_marked is None else (n_marked - len(own)) * np.log(unseen)
    slow += poisson.logpmf(at["n_unmarked"], at["D"] * AREA - marked).sum()
    slow += log_counts(UNMARKED, POINTS.repeat(at["n_unmarked"], axis=0), *rate)
    assert sum(terms.values()) == pytest.approx(slow, abs=0.01)


def test_an_animal_that_died_at_marking_is_not_missed_by_the_cameras():
    victim = MARKING.animals.difference(RESIGHTINGS.animals)[0]
    captures, values = MARKING.captures, []
    captures = captures[(captures["animal"] != victim) | ~captures["animal"].duplicated()]
    last = captures["occasion"].where(captures["animal"] != victim, 3)
    fixed = {"D": 50.0, "sigma": 7.0, "lam0": 0.1, "lam0_sight": 0.3}
    for died in False, captures["animal"] == victim:
        table = captures.assign(occasion=last, died=died)
        survey = scr.Survey(TRAPS, table, detector="multi", occasions=3)
        model = scr.mark_resight(survey, RESIGHTINGS, UNMARKED, HABITAT, priors=fixed, **FINE)
        values.append(model["detected"].eval())
    caught, missed = history(survey, victim, 0.1, 7), history(RESIGHTINGS, victim, 0.3, 7)
    assert values[0] - values[1] == pytest.approx(
        logsumexp(caught + missed) - logsumexp(caught), abs=0.01
    )


@pytest.mark.parametrize("penalty", [0.0, 0.5])
def test_the_sampler_and_an_edit_against_importance_sampling(penalty):
    """With the parameters fixed, populations from the prior can be weighted by the counts."""
    traps = scr.Traps(range(3), [[0, 0], [15, 15], [30, 15]])
    counts, rng = scr.Counts(traps, [[3, 2], [0, 0], [1, 0]]), np.random.default_rng(1)
    fixed = {"D": 30.0, "sigma": 7.0, "lam0": 0.1, "lam0_sight": 0.5}
    model = scr.mark_resight(MARKING, RESIGHTINGS, counts, HABITAT, priors=fixed, spacing=4)
    with model:
        pm.Potential("edit", -penalty * model["n_unmarked"].sum())
    points = HABITAT.mesh(4).xy
    rate = 0.1 * np.exp(-0.5 * ((points[:, None] - TRAPS.xy) ** 2).sum(axis=2) / 49)
    numbers = rng.poisson(30 * 16e-4 * np.exp(-3 * rate.sum(axis=1)), (40_000, len(points)))
    mean = numbers @ (0.5 * np.exp(-0.5 * ((points[:, None] - traps.xy) ** 2).sum(axis=2) / 49))
    sizes = numbers.sum(axis=1)
    weight = poisson.pmf(counts.counts, mean[..., None]).prod(axis=(1, 2)) * np.exp(
        -penalty * sizes
    )
    weight /= weight.sum()
    error = np.sqrt(weight**2 @ (sizes - weight @ sizes) ** 2)
    row = scr.summary(fit(model, draws=800, tune=30, chains=1)).loc["N"]
    difference = row["mean"] - MARKING.n_animals - weight @ sizes
    assert abs(difference) < Z * np.hypot(error, row["mcse_mean"])


@pytest.mark.recovery("mark_resight")
def test_simulated_truth_is_recovered():
    traps, habitat = scr.simulate.trap_grid(14, 14, 10), scr.Habitat.rectangle(-18, 148, -18, 148)
    truth = {"sigma": 6, "lam0": 0.4, "lam0_sight": 0.2, "identified": 0.8}
    study = scr.simulate.mark_resight(traps, habitat, N=300, random_seed=1, **truth)
    model = scr.mark_resight(
        study.survey, study.resightings, study.unmarked, habitat, unidentified=study.unidentified
    )
    idata = fit(model, draws=80, tune=60, chains=1, nuts={"early_max_treedepth": 4})
    table = scr.summary(idata)
    assert_recovers_n(table.loc["N"], 300)
    assert_recovers(table, truth)
    assert idata.sample_stats["kernel_accepted"].min() > 0.99
    assert "counted up to" not in doubts(idata)


def test_the_reference_values():
    traps, captures, resightings, counts = (
        shared_file(f"simulated/resight_grid_{name}.csv")
        for name in ("traps", "captures", "resightings", "counts")
    )
    check = {"lam0": (0.151, 0.0285), "lam0_sight": (0.306, 0.040), "sigma": (31.5, 1.71)}
    flat = {name: pm.Uniform.dist(0, 4 * mean) for name, (mean, _) in check.items()}
    model = scr.mark_resight(
        scr.read_survey(traps, captures, detector="multi", occasions=3),
        scr.read_survey(traps, resightings, detector="count", occasions=5),
        scr.read_counts(traps, counts),
        scr.Habitat.rectangle(-150, 450, -150, 450),
        priors=flat | {"D": pm.Uniform.dist(0, 15)},
    )
    idata = fit(model, draws=1500, tune=150, chains=1)
    table = scr.summary(idata)
    for name, (mean, sd) in (check | {"N": (133.1, 15.5)}).items():
        assert_matches_reference(table.loc[name], mean, sd)
    assert not [word for word in ("mesh", "radius", "buffer") if word in doubts(idata)]


def test_misfit_counts_and_a_coarse_mesh_are_flagged():
    counts = UNMARKED.counts.copy()
    counts[:, 0] += 8
    model = scr.mark_resight(
        MARKING, RESIGHTINGS, scr.Counts(CAMERAS, counts), HABITAT, priors=PRIORS, spacing=15
    )
    idata = fit(model, draws=20, tune=30, chains=1, nuts={"early_max_treedepth": 3})
    assert "counted up to" in doubts(idata)
    table = scr.goodness_of_fit(model, idata, draws=40, random_seed=1)
    assert table.loc["unmarked: occasion", "p_value"] < 0.05


def test_classes_and_every_kind_of_data_are_simulated():
    def with_sexes(survey):
        sexes = pd.DataFrame({"sex": np.resize(["F", "M"], len(MARKING.animals))}, MARKING.animals)
        return scr.Survey(
            TRAPS, survey.captures, detector="multi", occasions=3, animal_covariates=sexes
        )

    fixes = scr.simulate.telemetry(STUDY, MARKING.animals[:2], random_seed=1).telemetry
    more = {"unidentified": STUDY.unidentified, "telemetry": fixes, "sigma": "~ sex"}
    model = scr.mark_resight(
        with_sexes(MARKING), RESIGHTINGS, UNMARKED, HABITAT, sighting="~ sex", **more
    )
    idata = fit(
        model, draws=8, tune=8, chains=1, nuts={"early_max_treedepth": 2, "max_treedepth": 2}
    )
    unmarked = idata.posterior["n_unmarked"].to_numpy()[0].sum(axis=1)
    assert (idata.posterior["N_sex"].sum("sex")[0] == MARKING.n_animals + unmarked).all()
    (again,) = scr.simulate_from(model, idata, draws=1, random_seed=1)
    assert {*again.resightings.animals, *again.telemetry.animals} <= set(again.survey.animals)
    assert again.unidentified.traps == again.unmarked.traps == CAMERAS


def test_resightings_by_a_detector_that_the_model_lacks_are_refused():
    captures = RESIGHTINGS.captures.drop_duplicates(["animal", "occasion", "trap"])
    seen = scr.Survey(CAMERAS, captures, detector="binomial", occasions=3, effort=50)
    with pytest.raises(scr.DataError, match="cannot take binomial detectors"):
        scr.mark_resight(MARKING, seen, UNMARKED, HABITAT)


def test_a_resighted_or_collared_animal_that_was_never_marked_is_named():
    captures = RESIGHTINGS.captures.replace({"animal": {RESIGHTINGS.animals[0]: "Z9"}})
    stranger = scr.Survey(CAMERAS, captures, detector="count", occasions=3)
    with pytest.raises(scr.DataError, match="Animal Z9 was resighted but never marked"):
        scr.mark_resight(MARKING, stranger, UNMARKED, HABITAT)
    fixes = scr.Telemetry(["Z8"], [[1, 2]])
    with pytest.raises(scr.DataError, match="Animal Z8 was collared but never marked"):
        scr.mark_resight(MARKING, RESIGHTINGS, UNMARKED, HABITAT, telemetry=fixes)


@pytest.mark.parametrize(
    ("marking", "options", "problem"),
    [
        (MARKING, {"sighting": "~ bk"}, "unmarked animals have no histories"),
        (MARKING, {"sigma": "~ t"}, "but not by t"),
        (MARKING, {"baseline": "~ (1|animal)"}, "in no other formula"),
        (MARKING, {"n_marked": 30}, "is for marking=None"),
        (MARKING, {"unidentified": scr.Counts(TRAPS, np.ones(16))}, "traps and occasions of"),
        (None, {"baseline": "~ t"}, "use sighting"),
        (None, {"n_marked": 1}, "must be a whole number from"),
        (None, {"unidentified": STUDY.unidentified}, "needs n_marked"),
    ],
)
def test_what_cannot_be_honoured_is_refused(marking, options, problem):
    with pytest.raises(ValueError, match=problem):
        scr.mark_resight(marking, RESIGHTINGS, UNMARKED, HABITAT, **options)
