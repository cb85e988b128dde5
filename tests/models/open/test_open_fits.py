"""Recovery of simulated truth, the warnings, and what is made of a fit."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import scrmodels as scr
from scrmodels import parts
from support.fits import Z, assert_recovers, assert_recovers_n, doubts, fit
from support.open_oracle import run_at

TRAPS = scr.simulate.trap_grid(9, 9, 20)
HABITAT = scr.Habitat.around(TRAPS, 30)
TRUTH = {"phi": 0.7, "f": 0.15, "sigma": 10.0, "p0": 0.3}
INTERVALS = [1, 2]
SHORT = {"draws": 100, "tune": 40, "chains": 1}


def simulated(habitat=HABITAT, traps=TRAPS, **options):
    options = {"sessions": 3, "D": 50, "intervals": INTERVALS, "occasions": 4} | TRUTH | options
    return scr.simulate.open_population(traps, habitat, random_seed=1, **options)


@pytest.fixture(scope="module")
def moving():
    study = simulated(movement="normal", sigma_move=12.0)
    model = scr.open_scr(study.survey, HABITAT, movement="normal", intervals=INTERVALS)
    return study, model, fit(model, **SHORT)


@pytest.fixture(scope="module")
def staying():
    study = simulated(recovery=0.4, detector="multi")
    model = scr.open_scr(study.survey, HABITAT, deaths=study.truth["deaths"], intervals=INTERVALS)
    return study, model, fit(model, **SHORT)


@pytest.mark.parametrize(("case", "other"), [("moving", "sigma_move"), ("staying", "recovery")])
@pytest.mark.recovery("open_scr")
def test_the_truth_is_recovered_with_no_doubt_but_the_short_chain(case, other, request):
    study, model, idata = request.getfixturevalue(case)
    table, truth = scr.summary(idata), study.truth
    assert_recovers(table, {name: truth[name] for name in (*TRUTH, other, "D_first")})
    assert_recovers(table, {f"N[{n}]": truth["N"][n - 1] for n in (2, 3)})
    assert_recovers(table, {f"recruits[{n}]": truth["recruits"][n - 1] for n in (1, 2)})
    assert_recovers_n(table.loc["N[1]"], truth["N"][0])
    assert_recovers_n(table.loc["N_super"], truth["N_super"])
    assert all("effective sample size" in line for line in doubts(idata).splitlines())
    checked = scr.goodness_of_fit(model, idata, draws=20, random_seed=1)
    assert {"next session", "distance moved", "first session"} <= set(checked.index)
    # All six would be the worst of 21 by chance far less often than one.
    assert (checked["p_value"] > 1 / 21).sum() >= 5


def test_the_chances_of_being_alive_come_true_that_often(moving):
    study, _, idata = moving
    chance = scr.chance_alive(idata)
    alive, chance = study.truth["alive"].loc[chance.index].to_numpy(), chance.to_numpy()
    for part in (chance < 0.5, chance >= 0.5):
        error = np.sqrt((chance * (1 - chance))[part].sum())
        assert 0 < abs((alive - chance)[part].sum()) < Z * error


def test_the_decline_and_its_plots(moving):
    _, _, idata = moving
    change, sizes = scr.population_change(idata), idata.posterior["N"]
    assert change.loc["D", "p_decline"] == float(idata.posterior["declined"].mean()) > 0.9
    ratio = sizes.sel(session="3") / sizes.sel(session="2")
    assert scr.population_change(idata, 2, 3).loc["N", "mean"] == pytest.approx(ratio.mean())
    with pytest.raises(ValueError, match="start must come before end"):
        scr.population_change(idata, 3, 2)
    x, y = scr.plot_trajectory(idata, ax=Figure().subplots()).lines[0].get_data()
    assert (x.tolist(), y.tolist()) == ([0, 1, 3], np.median(sizes, axis=(0, 1)).tolist())
    with pytest.raises(ValueError, match="not of 'phi'"):
        scr.plot_trajectory(idata, "phi")


@pytest.mark.recovery("cjs_scr")
def test_survival_is_recovered_so_closely_that_a_quarter_would_show():
    model = scr.cjs_scr(simulated(D=80).survey, HABITAT, intervals=INTERVALS)
    table = scr.summary(fit(model, **SHORT))
    assert_recovers(table, {name: TRUTH[name] for name in ("sigma", "p0")})
    assert_recovers_n(table.loc["phi"], TRUTH["phi"])


def test_centres_that_moved_are_flagged_in_a_model_that_fixes_them(moving):
    sessions = moving[0].survey
    idata = fit(model := scr.cjs_scr(sessions, HABITAT, intervals=INTERVALS), **SHORT)
    assert "cannot tell death from emigration" in doubts(idata)
    checked = scr.goodness_of_fit(model, idata, draws=20, random_seed=1)
    assert (
        checked.loc["distance moved", "observed"] > 5 * checked.loc["distance moved", "simulated"]
    )
    assert checked.loc["distance moved", "p_value"] == 1 / 21
    shown = scr.plot_centres(idata, session=2, ax=Figure().subplots()).collections[1]
    assert len(shown.get_offsets()) == sessions[2].n_animals
    assert np.isnan(scr.chance_alive(idata)["1"]).sum() > 0
    with pytest.raises(ValueError, match="cannot be compared"):
        scr.compare({"cjs": idata, "open": moving[2]})


def test_long_moves_on_a_small_array_cannot_be_told_from_death():
    traps = scr.simulate.trap_grid(3, 3, 20)
    habitat = scr.Habitat.around(traps, 120)
    study = simulated(habitat, traps, D=60, movement="normal", sigma_move=40.0, sigma=14.0)
    model = scr.cjs_scr(study.survey, habitat, movement="normal", intervals=INTERVALS)
    assert "cannot tell death from emigration" in doubts(fit(model, **SHORT))


def doubts_about(sessions, draws, habitat=HABITAT, **options):
    """The checks of a model at some draws of its parameters, which spares a fit."""
    model = scr.open_scr(sessions, habitat, intervals=INTERVALS, **options)
    values = {name: v.to_numpy()[0, 0] for name, v in draws.items()}
    run = run_at(model, values, 24)
    run.posterior.update({v.name: draws[v.name][:, :24] for v in model.free_RVs})
    parts.family_of(model).complete(run)
    return "\n".join(parts.family_of(model).check(run))


def test_a_coarse_mesh_and_a_narrow_habitat_are_warned_of(moving):
    study, _, idata = moving
    draws = dict(idata.posterior.data_vars)
    assert "mesh is too coarse" in doubts_about(study.survey, draws, movement="normal", spacing=22)
    wide = draws | {"sigma_move": 5 * draws["sigma_move"]}
    assert "too narrow for the movement" in doubts_about(study.survey, wide, movement="normal")
    island = scr.Habitat(HABITAT.geometry, closed=True)
    assert "too narrow" not in doubts_about(study.survey, wide, island, movement="normal")
    other = scr.open_scr(study.survey, HABITAT, movement="exponential", intervals=INTERVALS)
    with pytest.raises(ValueError, match="not of this model"):
        scr.simulate_from(other, idata)


def with_captures(sessions, name, change):
    survey = sessions[name]
    changed = scr.Survey(TRAPS, change(survey.captures), detector=survey.detector, occasions=4)
    return scr.Sessions({**sessions, name: changed})


def test_a_stray_move_and_many_deaths_on_capture_are_warned_of(moving):
    study, _, idata = moving
    sessions, draws = study.survey, dict(idata.posterior.data_vars)
    for name, trap in ("1", "T1"), ("2", "T81"):
        stray = pd.DataFrame({"animal": "stray", "occasion": [1, 2], "trap": trap})
        sessions = with_captures(sessions, name, lambda c, s=stray: pd.concat([c[list(s)], s]))

    def dying(captures):
        later = [*sessions[2].animals, *sessions[3].animals]
        last = captures["occasion"] == captures.groupby("animal")["occasion"].transform("max")
        return captures.assign(died=last & ~captures["animal"].isin(later))

    said = doubts_about(with_captures(sessions, "1", dying), draws, movement="normal")
    assert "Animal stray moved 226 m after session 1" in said
    assert "died on capture" in said
