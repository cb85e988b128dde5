"""Sessions, intervals and deaths that are wrong or unclear, and the command line."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels.cli import main
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.models.open.timeline import in_order

TRAPS = scr.simulate.trap_grid(3, 3, 20)
HABITAT = scr.Habitat.around(TRAPS, 50)


def survey(*animals, dead="", sex=None):
    rows = [(a, k, f"T{k}", a == dead and k == 2) for a in animals for k in (1, 2)]
    return scr.Survey(
        TRAPS,
        pd.DataFrame(rows, columns=["animal", "occasion", "trap", "died"]),
        detector="multi",
        occasions=2,
        animal_covariates=sex and pd.DataFrame({"sex": list(sex)}, list(animals)),
    )


BOTH = survey("a", "b")
STUDY = scr.Sessions({1: BOTH, 2: survey("a"), 3: survey("a", "c", dead="c")})


@pytest.mark.parametrize("builder", [scr.open_scr, scr.cjs_scr])
@pytest.mark.parametrize(
    ("sessions", "options", "message"),
    [
        (BOTH, {}, "has one session"),
        (scr.Sessions({1: BOTH}), {}, "has one session"),
        (STUDY, {"intervals": [1, 1, 1]}, "3 sessions have 2 intervals.* has 3"),
        (STUDY, {"intervals": [1, -1]}, "must be positive.* after session 2 is -1"),
        (STUDY, {"intervals": [0, 1]}, "must be positive"),
        (STUDY, {"intervals": [1, np.nan]}, "must be positive"),
        (STUDY, {"intervals": pd.to_timedelta([30, 60], "D")}, "must be numbers"),
        (scr.Sessions({1: survey("a", dead="a"), 2: BOTH}), {}, "a died.* after its death"),
        (STUDY, {"deaths": {"a": 2}}, "a is known to have died.* after its death, in session 3"),
        (STUDY, {"deaths": {"z": 1}}, "z, which was never detected"),
        (STUDY, {"deaths": {"b": 3}}, "last session before it died"),
        (STUDY, {"deaths": {"c": 2}}, "c died on capture"),
        (STUDY, {"movement": "levy"}, "movement must be"),
        (STUDY, {"movement": lambda distance, scale: distance}, "then sigma_move"),
        (STUDY, {"sigma_move": "~ trend"}, "needs movement"),
        (STUDY, {"priors": {"sigma_move": 10}}, "no prior named 'sigma_move'"),
        (STUDY, {"survival": "~ rain"}, "rain"),
        (STUDY, {"survival": "~ (1|animal)"}, "animal"),
        (STUDY, {"movement": "normal", "spacing": 0.25}, "past the limit"),
        (
            scr.Sessions({1: survey("a", "b", sex="FM"), 2: survey("a", "b", sex="MM")}),
            {"survival": "~ sex"},
            "a has another sex",
        ),
    ],
)
def test_the_error_names_the_cause(builder, sessions, options, message):
    with pytest.raises(ValueError, match=message):
        builder(sessions, HABITAT, **options)


def test_what_cannot_be_honoured_is_refused():
    with pytest.raises(ValueError, match="already says how the population changes"):
        scr.open_scr(STUDY, HABITAT, density="~ trend", recruitment="~ trend")
    with pytest.raises(ValueError, match="one habitat"):
        scr.open_scr(STUDY, dict.fromkeys(STUDY, HABITAT))


def built(names, surveys=None, **options):
    """The order of the sessions in the model, and the warnings."""
    sessions = scr.Sessions(dict(zip(names, surveys or [BOTH] * len(names), strict=True)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", scr.DataWarning)
        model = scr.cjs_scr(sessions, HABITAT, **options)
    return list(model.coords["session"]), " ".join(str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("names", "order", "message"),
    [
        ("10 11 9", "9 10 11", None),
        ("2019-10 2019-9 2020-1", "2019-9 2019-10 2020-1", None),
        ("1_spring 2_autumn 3_spring", "1_spring 2_autumn 3_spring", None),
        ("spring summer autumn", "spring summer autumn", None),
        ("autumn spring summer", "autumn spring summer", "do not show their order"),
        ("2/2020 11/2019", "2/2020 11/2019", "do not show their order"),
        ("98 99 00", "00 98 99", "taken in the order of their numbers"),
        ("2005 2006 2008", "2005 2006 2008", "Give intervals, such as [1.0, 2.0]"),
    ],
)
def test_sessions_are_in_the_order_of_time(names, order, message):
    found, said = built(names.split())
    assert found == order.split()
    assert message in said if message else not said


@given(st.lists(st.integers(0, 3000), min_size=2, max_size=12, unique=True), st.sampled_from("S "))
def test_session_covariates_follow_their_sessions(numbers, prefix):
    named = dict(sorted((f"{prefix}{n}".strip(), n) for n in numbers))
    ordered = in_order(
        scr.Sessions(dict.fromkeys(named, BOTH), covariates={"n": [*named.values()]})
    )
    assert [named[name] for name in ordered] == ordered.covariates["n"].tolist() == sorted(numbers)


def test_no_animal_in_two_sessions_is_warned_of():
    assert "No animal was detected in two sessions" in built("12", [BOTH, survey("c")])[1]
    assert not built("124", intervals=[1, 2])[1]


def test_the_command_line_passes_every_option(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TRAPS.to_frame().to_csv("traps.csv", index=False)
    tables = [s.captures.assign(session=n) for s, n in zip(STUDY.values(), (1, 2, 10), strict=True)]
    pd.concat(tables).drop(columns="count").to_csv("captures.csv", index=False)
    command = "fit open_scr traps.csv captures.csv --detector multi --buffer 50 --survival ~trend"
    command += (
        " --movement normal --intervals 1 8 --draws 10 --tune 10 --cores 1 --out out --deaths"
    )
    assert main([*command.split(), "b"]) == 1
    assert "ANIMAL=SESSION" in capsys.readouterr().err
    assert main([*command.split(), "b=2"]) == 0
    rows = pd.read_csv("out/summary.csv", index_col=0).index
    assert {"N[10]", "phi[2]", "sigma_move", "recovery", "declined"} <= set(rows)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "The probability that the population declined from session 1 to 10 is" in page
    assert "Over time: " in page
    assert "intervals = 1, 8" in page


def test_priors_do_not_depend_on_the_unit_of_time():
    def draws(unit):
        model = scr.open_scr(STUDY, HABITAT, intervals=[unit] * 2, movement="normal")
        variables = [model["phi"] ** unit, model["sigma_move"] * np.sqrt(unit)]
        return pm.draw(variables, 300, random_seed=unit, mode=INTERPRETED)

    for years, days in zip(draws(1), draws(365), strict=True):
        assert scipy.stats.ks_2samp(years, days).pvalue > 1e-4
