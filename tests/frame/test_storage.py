"""Saved fits come back whole, open in ArviZ, and are never half written."""

import json
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import scrmodels as scr
from scrmodels.compat import groups_of
from support.fits import fit


@pytest.fixture(scope="module")
def study():
    grid = scr.simulate.trap_grid(4, 4, 30)
    ids = ["007", "NA", "Ås/1", "<b>", *grid.ids[4:]]
    traps = scr.Traps(
        ids, grid.xy, covariates={"lure / type": ["fish", None] * 8}, crs="EPSG:32633"
    )
    return scr.simulate.closed(
        traps, scr.Habitat.around(traps, 70), N=25, sigma=18, p0=0.3, random_seed=1
    )


@pytest.fixture(scope="module")
def idata(study):
    priors = {"sigma": pm.Uniform.dist(0, 500)}
    return fit(scr.closed_scr(study.survey, study.habitat, priors=priors), 11, draws=40, tune=80)


def test_a_fit_comes_back_with_its_data_priors_seed_versions_and_warnings(idata, study, tmp_path):
    scr.save(idata, tmp_path / "fit.nc")
    before, after = groups_of(idata), groups_of(scr.load(tmp_path / "fit.nc"))
    assert set(before) == set(after)
    for name in before:
        xr.testing.assert_equal(before[name], after[name])
    assert scr.Survey.from_dataset(after["survey"]) == study.survey
    assert scr.Habitat.from_dataset(after["habitat"]) == study.habitat
    notes = after["posterior"].attrs
    assert json.loads(notes["priors"])["sigma"] == "Uniform(0, 500)"
    assert notes["random_seed"] == "11"
    assert json.loads(notes["versions"])["pymc"] == pm.__version__
    assert "effective sample size" in notes["warnings"]
    assert after["posterior"]["sigma"].attrs["units"] == "m"
    # A loaded fit holds no file open, so it can be saved over its own.
    scr.save(scr.load(tmp_path / "fit.nc"), tmp_path / "fit.nc")


def test_arviz_opens_it(idata, tmp_path):
    scr.save(idata, tmp_path / "fit.nc")
    table = az.summary(az.from_netcdf(tmp_path / "fit.nc"), var_names=["N"], round_to=6)
    assert float(table.loc["N", "mean"]) == pytest.approx(scr.summary(idata).loc["N", "mean"])


def test_a_failed_save_leaves_the_earlier_file(idata, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    path.write_bytes(b"earlier")

    def fill_the_disk(self, target, **_):
        Path(target).write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        scr.save(idata, path)
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [
        ("fit.nc", b"earlier")
    ]


def test_files_that_are_not_ours_or_are_too_new_are_refused(idata, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(FileNotFoundError):
        scr.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(scr.DataError, match="not written by scrmodels"):
        scr.load(path)
    scr.save(idata, path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["scrmodels_format"] = 99
    with pytest.raises(scr.DataError, match="Upgrade scrmodels"):
        scr.load(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(scr.DataError, match="damaged"):
        scr.load(path)


def test_load_gives_the_present_contents_while_the_old_file_is_still_open(idata, tmp_path):
    path = tmp_path / "fit.nc"
    scr.save(idata, path)
    held = az.from_netcdf(path)
    scr.save(idata.isel(draw=slice(0, None, 4)), path)
    np.testing.assert_array_equal(scr.load(path).posterior["N"], idata.posterior["N"][:, ::4])
    assert held.posterior.sizes["draw"] == 40


def test_what_the_user_added_is_kept_and_survives_arvizs_own_writer(idata, tmp_path):
    added = {
        "/": xr.Dataset(attrs={"site": "Białowieża", "plots": np.array([3, 5]), "id": 2**70}),
        "field": xr.Dataset(attrs={"crew": {"lead": "Ås"}}),
        "field/weather": xr.Dataset({"rain": ("night", [0.0, 2.5])}, {"night": ["Mon", "Tue"]}),
    }
    tree = xr.DataTree.from_dict(groups_of(idata) | added)
    scr.save(tree, tmp_path / "a.nc")
    assert "scrmodels_format" not in tree.attrs
    scr.load(tmp_path / "a.nc").to_netcdf(str(tmp_path / "b.nc"))
    scr.save(scr.load(tmp_path / "b.nc"), tmp_path / "c.nc")
    again = scr.load(tmp_path / "c.nc")
    assert (again.attrs["site"], list(again.attrs["plots"])) == ("Białowieża", [3, 5])
    assert int(again.attrs["id"]) == 2**70
    assert json.loads(again["field"].attrs["crew"]) == {"lead": "Ås"}
    xr.testing.assert_equal(again["field/weather"]["rain"], added["field/weather"]["rain"])
    for name, group in groups_of(idata).items():
        xr.testing.assert_equal(groups_of(again)[name], group)
    pd.testing.assert_frame_equal(scr.summary(again), scr.summary(idata))


def test_a_file_that_cannot_be_replaced_leaves_both_and_names_the_new(idata, tmp_path, monkeypatch):
    path, replace = tmp_path / "fit.nc", Path.replace
    path.write_bytes(b"open elsewhere")

    def as_windows_does(source, target):
        if Path(target).exists():
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_windows_does)
    with pytest.raises(PermissionError, match=r"kept as .*new-fit\.nc"):
        scr.save(idata, path)
    assert path.read_bytes() == b"open elsewhere"
    np.testing.assert_array_equal(
        scr.load(tmp_path / "new-fit.nc").posterior["N"], idata.posterior["N"]
    )
