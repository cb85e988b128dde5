"""The command line builds the models that take more than one survey's files."""

import argparse

import numpy as np
import pandas as pd
import pytest

import scrmodels as scr
from scrmodels.commands import fit
from scrmodels.studies.calibration import COVERED, TRAPS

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
