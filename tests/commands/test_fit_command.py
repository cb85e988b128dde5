"""The commands fail before sampling where they can, and afterwards lose no draws."""

import errno
import io
import sys
from pathlib import Path

import pytest

import scrmodels as scr
from scrmodels.cli import main

FIT = ["fit", "closed_scr", "traps.csv", "captures.csv", "--detector=proximity", "--buffer=70"]
STORED = Path(__file__).parents[1] / "stored" / "fit_format_1.nc"


@pytest.fixture(autouse=True)
def sampled(tmp_path, monkeypatch):
    """The models that were sampled, in a folder of field data. Sampling gives a stored fit."""
    monkeypatch.chdir(tmp_path)
    traps = scr.simulate.trap_grid(4, 4, 30)
    habitat = scr.Habitat.around(traps, 70)
    survey = scr.simulate.closed(traps, habitat, N=30, sigma=18, p0=0.3, random_seed=2).survey
    traps.to_frame().assign(żywność=range(16)).to_csv("traps.csv", index=False)
    survey.captures[["animal", "occasion", "trap"]].to_csv("captures.csv", index=False)
    models = []
    monkeypatch.setattr(scr, "sample", lambda model, **_: models.append(model) or scr.load(STORED))
    return models


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ([*FIT, "--out=locked"], "Permission denied"),
        ([*FIT, "--out=traps.csv/results"], "traps.csv"),
        ([*FIT, "--out=odd", "--overwrite"], "report.html: it is a folder"),
        ([*FIT, "--draws=0"], "--draws must be at least 1"),
        ([*FIT, "--seed=-1"], "--seed must be at least 0"),
        ([*FIT, "--breaks", "0", "5"], "--breaks does not apply"),
        (["demo", "--map=locked/map.png"], "Permission denied"),
        (["demo", "--map=map.docx"], "--map writes an image"),
    ],
)
def test_what_can_fail_fails_before_sampling(command, message, sampled, monkeypatch, capsys):
    Path("odd/report.html").mkdir(parents=True)
    Path("locked").mkdir()
    touch = Path.touch

    # Permissions would not stop an administrator.
    def refuse(path):
        if path.parent.name == "locked":
            raise PermissionError(errno.EACCES, "Permission denied")
        touch(path)

    monkeypatch.setattr(Path, "touch", refuse)
    assert main(command) == 1
    assert message in capsys.readouterr().err
    assert not sampled


def test_a_failed_report_leaves_the_draws_and_no_report_of_another_fit(monkeypatch, capsys):
    Path("out").mkdir()
    Path("out/report.html").write_text("of an earlier fit")
    monkeypatch.setattr(scr, "write_report", lambda *_, **__: 1 / 0)
    assert main([*FIT, "--out=out", "--overwrite"]) == 1
    assert f"The draws are safe in {Path('out/fit.nc').resolve()}" in capsys.readouterr().err
    assert {file.name for file in Path("out").iterdir()} == {"fit.nc", "summary.csv"}
    assert scr.summary(scr.load("out/fit.nc")).loc["N", "mean"] == 28


def test_a_fit_whose_folder_vanished_is_saved_elsewhere(monkeypatch, capsys):
    monkeypatch.setattr(scr, "sample", lambda *_, **__: Path("out").rmdir() or scr.load(STORED))
    assert main([*FIT, "--out=out"]) == 1
    assert f"The draws are safe in {Path('scrmodels-fit.nc').resolve()}" in capsys.readouterr().err
    assert scr.summary(scr.load("scrmodels-fit.nc")).loc["N", "mean"] == 28


def test_letters_that_the_terminal_lacks_stop_nothing(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main(["check", *FIT[2:]]) == 0
    assert rb"\u017cywno" in terminal.buffer.getvalue()
