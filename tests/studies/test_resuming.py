"""Stored studies resume with the model that made them, however it is built, and with no other."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pymc as pm
import pytest

import scrmodels as scr
from scrmodels.studies import replicate
from scrmodels.studies.identity import matches_format_1
from support.released_scenarios import scenarios

STORED = Path(__file__).parents[1] / "stored"
TRAPS = scr.simulate.trap_grid(4, 4, 30)
HABITAT = scr.Habitat.rectangle(-60, 150, -60, 150)


def scenario(habitat=HABITAT, edit=lambda model: None, **settings):
    """With no arguments, the scenario of the stored studies."""

    def simulate(seed):
        return scr.simulate.closed(TRAPS, HABITAT, N=20, sigma=18, p0=0.3, random_seed=seed)

    def build(study):
        with scr.closed_scr(study.survey, habitat, **settings) as model:
            edit(model)
        return model

    return scr.Scenario(simulate, build, {"draws": 30, "tune": 50})


def collars(*ranges):
    return lambda model: pm.Normal("collars", model["sigma"], 1, observed=ranges)


def run(folder, one, replicates):
    return scr.run_study(
        {"small": one}, folder, replicates=replicates, workers=1, progressbar=False
    )


def copy_of(version, tmp_path):
    return shutil.copytree(STORED / f"study_format_{version}", tmp_path / "study")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*.json")}


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_study_resumes_and_keeps_its_replicates(version, tmp_path):
    folder = copy_of(version, tmp_path)
    before = scr.load_study(folder, by_replicate=True)
    assert run(folder, scenario(), 3)[["replicates", "failed"]].iloc[0].tolist() == [3, 0]
    after = scr.load_study(folder, by_replicate=True)
    pd.testing.assert_frame_equal(after[after["replicate"] < 2], before)
    assert json.loads((folder / "study.json").read_text())["format"] == 2
    with pytest.raises(ValueError, match="priors or likelihood"):
        run(folder, scenario(edit=collars(18.0)), 3)


@pytest.mark.parametrize(
    ("version", "changed", "part"),
    [
        # Of the same area, so that the default priors are the same too.
        (1, scenario(scr.Habitat.rectangle(-1, 91, -1, 44100 / 92 - 1)), "estimate of"),
        (1, scenario(edit=collars(28.0, 30.0)), "estimate of"),
        (1, scenario(priors={"p0": pm.Beta.dist(2, 2)}), "data, priors, settings or options"),
        (2, scenario(scr.Habitat.rectangle(-60, 150, -60, 151)), "habitat"),
        (2, scenario(edit=lambda m: pm.Potential("tilt", m["p0"] / 100)), "priors or likelihood"),
        (2, scenario(priors={"p0": pm.Beta.dist(2, 2)}), "priors or likelihood"),
        (2, scenario(priors={"p0": 0.3}), "variables"),
        (2, scenario(spacing=7), "builder's settings"),
        (2, replace(scenario(), options={"draws": 31, "tune": 50}), "options"),
        (2, replace(scenario(), simulate=lambda seed: scenario().simulate(seed + 1)), "data"),
    ],
)
def test_a_changed_scenario_is_refused_and_nothing_is_written(version, changed, part, tmp_path):
    folder = copy_of(version, tmp_path)
    before = contents(folder)
    with pytest.raises(ValueError, match=f"'small' no longer gives the {part}"):
        run(folder, changed, 3)
    assert contents(folder) == before


def test_the_model_is_known_by_its_values_and_not_by_its_graph(tmp_path, monkeypatch):
    def edit(ranges, radii):
        return lambda model: [ranges(model), pm.Deterministic("reach", radii * model["sigma"])]

    def spelt_out(model):
        terms = (pm.logp(pm.Normal.dist(value, 1), model["sigma"]) for value in (17.0, 19.0))
        pm.Potential("ranges", sum(terms))

    def with_truth(one):
        def simulate(seed):
            study = one.simulate(seed)
            return replace(study, truth=study.truth | {"reach": 44.1})

        return replace(one, simulate=simulate)

    table = run(tmp_path, with_truth(scenario(edit=edit(collars(17.0, 19.0), 2.45))), 1)
    monkeypatch.delattr(replicate, "sample")
    same = run(tmp_path, with_truth(scenario(edit=edit(spelt_out, 2.45))), 1)
    pd.testing.assert_frame_equal(same, table)
    with pytest.raises(ValueError, match="priors or likelihood"):
        run(tmp_path, with_truth(scenario(edit=edit(collars(17.0, 19.1), 2.45))), 1)
    with pytest.raises(ValueError, match="values of reach"):
        run(tmp_path, with_truth(scenario(edit=edit(spelt_out, 2.0))), 1)


def test_a_replicate_that_format_1_stored_in_part_is_run_again(tmp_path):
    folder = copy_of(1, tmp_path)
    (file,) = folder.glob("*/00001.json")
    stopped = ["Sampling was stopped early, and 1 chains of 12 draws are kept."]
    file.write_text(json.dumps(json.loads(file.read_text()) | {"warnings": stopped}))
    assert scr.load_study(folder)["failed"][0] == 1
    assert run(folder, scenario(), 2)["failed"][0] == 0


@pytest.mark.filterwarnings("ignore::scrmodels.DataWarning")
@pytest.mark.parametrize("name", scenarios())
def test_every_builder_keeps_the_priors_and_settings_that_format_1_knew_it_by(name):
    digest = json.loads((STORED / "study_format_1_digests.json").read_text())[name]
    one = scenarios()[name]
    study = one.simulate(replicate._seeds(1, 0)[0])
    assert matches_format_1(digest, study, one.build(study), one.options)
