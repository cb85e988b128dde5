"""The command line builds every model from files."""

import argparse

import numpy as np
import pandas as pd
import pytest

import scrmodels as scr
from scrmodels.commands import fit
from scrmodels.studies.calibration import COVERED, TRAPS, scenarios

STUDY = scr.simulate.mark_resight(
    TRAPS, COVERED, N=30, sigma=7, lam0=0.2, lam0_sight=0.3, identified=0.7, random_seed=1
)
STUDY = scr.simulate.telemetry(STUDY, STUDY.survey.animals[:2], random_seed=1)
MARKING = "traps.csv marking.csv --detector multi --occasions 3 --habitat mask.csv"


@pytest.fixture
def built(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {"traps": TRAPS.to_frame(), "mask": COVERED.covariates_at(COVERED.mesh(4).xy)}
    tables |= {"marking": STUDY.survey.captures, "seen": STUDY.resightings.captures}
    tables["fixes"] = STUDY.telemetry.to_frame()
    for name in "unmarked", "unidentified":
        trap, occasion = np.indices((16, 5)).reshape(2, -1)
        counts = getattr(STUDY, name).counts.ravel()
        columns = {"trap": TRAPS.ids[trap], "occasion": occasion + 1, "count": counts}
        tables[name] = pd.DataFrame(columns)
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    parser = argparse.ArgumentParser()
    fit.add_arguments(parser)
    return lambda line: scr.parts.family_of(fit._build(parser.parse_args(line.split()))).about


def write_records(survey):
    if isinstance(survey, scr.Survey | scr.Sessions):
        sessions = survey if isinstance(survey, scr.Sessions) else {None: survey}
        table = pd.concat(one.captures.assign(session=name) for name, one in sessions.items())
    else:
        trap, *numbers = np.indices(survey.counts.shape).reshape(survey.counts.ndim, -1)
        names = ["occasion", "pass" if isinstance(survey, scr.RemovalCounts) else "band"]
        columns = {name: values + 1 for name, values in zip(names, numbers, strict=False)}
        table = pd.DataFrame({"trap": survey.traps.ids[trap], **columns})
        table["count"] = survey.counts.ravel()
    table.dropna(axis=1, how="all").to_csv("records.csv", index=False)
    survey.traps.to_frame().to_csv("places.csv", index=False)


BINARY = "--detector proximity --occasions"
OPTIONS = {
    "closed_scr": "--detector multi --occasions 4 --buffer 25",
    "augmented_scr": f"{BINARY} 3 --buffer 35",
    "less_scr": f"{BINARY} 3 --buffer 25 --centre-window 60 --detector-extension 30",
    "strauss_scr": "--detector multi --occasions 6 --buffer 25 --ranges 3 --max-n 40",
    "geostatistical_cr": f"{BINARY} 4 --ranges 14 --max-n 16",
    "latent_geostatistical_cr": f"{BINARY} 4 --ranges 8 14 --max-n 16",
    "spatial_count": "--occasions 4 --buffer 25",
    "distance_count": "--breaks 0 4 7 --buffer 25",
    "removal_count": "",
    "acoustic_scr": "--detector signal --threshold 55 --buffer 40",
    "open_scr": f"{BINARY} 3 --buffer 25 --intervals 1 2",
    "cjs_scr": f"{BINARY} 3 --buffer 25 --movement normal",
}


@pytest.mark.parametrize("name", OPTIONS)
def test_a_builder_gets_the_survey_that_its_files_hold(built, name):
    survey = scenarios()[name].simulate(0).survey
    write_records(survey)
    about = built(f"{name} places.csv records.csv {OPTIONS[name]}")
    assert about.builder == name
    assert about.survey.summary().equals(survey.summary())


def test_every_builder_has_a_command():
    builders = {name for name in scenarios() if name in scr.__all__}
    assert builders == set(fit.MODELS)
    assert builders - set(OPTIONS) == {"mark_resight", "telemetry_scr", "least_cost_scr"}


def test_each_file_reaches_its_argument(built):
    more = "--resightings seen.csv --unmarked unmarked.csv --unidentified unidentified.csv"
    about = built(f"mark_resight {MARKING} {more} --sighting-occasions 5 --telemetry fixes.csv")
    assert about.survey == STUDY.survey
    for name in "resightings", "unmarked", "unidentified":
        assert about.added[name] == getattr(STUDY, name)
    np.testing.assert_allclose(about.added["telemetry"].xy, STUDY.telemetry.xy)

    line = "traps.csv seen.csv --detector count --occasions 5 --buffer 35 --unmarked unmarked.csv"
    about = built(f"mark_resight {line} --n-marked 40")
    assert (about.survey, about.settings["n_marked"]) == (STUDY.resightings, 40)
    about = built(f"telemetry_scr {MARKING} --telemetry fixes.csv --collared members")
    assert about.settings["collared"] == "members"
    assert built(f"least_cost_scr {MARKING} --cost ~cover").settings["cost"] == "~cover"


def test_a_file_that_is_missing_or_idle_is_refused(built):
    with pytest.raises(scr.DataError, match="telemetry_scr needs --telemetry"):
        built(f"telemetry_scr {MARKING}")
    with pytest.raises(scr.DataError, match="--unmarked does not apply to closed_scr"):
        built(f"closed_scr {MARKING} --unmarked unmarked.csv")
