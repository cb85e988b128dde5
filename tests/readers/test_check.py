"""The printed summary, the map, and `scrmodels check`."""

import argparse

import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import scrmodels as scr
from scrmodels.commands import check
from support.reading import fault, read

TRAPS = "trap,x,y,usage\nA,0,0,111\nB,40,0,110\nC,0,40,111\n"
CAPTURES = "animal,occasion,trap,sex\na,1,A,F\na,2,B,F\nb,1,C,M\nb,-3,C,M\nc,3,A,\n"


def test_the_summary():
    survey = read(TRAPS, CAPTURES)
    assert survey.summary().to_dict() == {
        "occasions": 3,
        "detectors": 3,
        "detectors with detections": 3,
        "spacing (m)": 40,
        "effort": 8,
        "closed detector-occasions": 1,
        "detections": 5,
        "animals": 3,
        "recaptures": 2,
        "spatial recaptures": 1,
        "deaths": 1,
        "rough sigma (m)": pytest.approx(np.sqrt(2 * 20**2 / 4)),
        "suggested buffer (m)": 71,
    }
    assert "animal covariates: sex" in str(survey)


def test_no_buffer_is_suggested_without_movement():
    sessions = read(TRAPS, "1 a 1 A\n1 a 2 A\n2 NONE 3 0")
    assert sessions.summary().loc["animals"].tolist() == [1, 0]
    assert "suggested buffer for all sessions (m): unknown" in str(sessions)
    assert len(sessions.plot(ax=Figure().subplots()).collections) == 2


def test_the_map_shows_detections_moves_and_holes():
    lake = shapely.box(60, 60, 90, 90)
    canvas = FigureCanvasAgg(Figure())
    habitat = scr.Habitat(shapely.box(-50, -50, 100, 100) - lake)
    ax = read(TRAPS, CAPTURES).plot(habitat, ax=canvas.figure.subplots())
    _, detections, moves = ax.collections
    assert (detections.get_sizes() / detections.get_sizes().min()).tolist() == [2, 2, 1]
    assert [line.tolist() for line in moves.get_segments()] == [
        [[20, 0], [0, 0]],
        [[20, 0], [40, 0]],
    ]
    assert (ax.get_aspect(), ax.get_xlabel()) == (1, "x (m)")
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    water, land = (
        pixels[y, x, 0] for x, y in ax.transData.transform([[75, 75], [75, 20]]).astype(int)
    )
    assert water == 255 > land


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(TRAPS)
    (tmp_path / "c.csv").write_text(CAPTURES.replace("animal", "Tier"))
    (tmp_path / "n.csv").write_text("trap,1,2,3\nA,1,0,2\nB,0,0,\nC,0,4,0")
    parser = argparse.ArgumentParser()
    check.add_arguments(parser)
    return lambda line: check.run(parser.parse_args(line.split()))


def test_check_prints_the_summary_and_notices_and_draws_the_map(run, tmp_path, capsys):
    assert run("t.csv c.csv --detector single --column animal=Tier --buffer 20 --plot m.png") == 0
    printed, notices = capsys.readouterr()
    assert "spatial recaptures" in printed and "habitat: 0.3768 ha" in printed
    assert "Note: Single-catch" in notices and "well short of 71" in notices
    assert "animal = 'Tier'" in printed
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "mask.txt").write_text("x y\n0 0\n100 0")
    assert run("t.csv n.csv --detector unmarked --habitat mask.txt") == 0
    printed = capsys.readouterr().out
    assert "Counts of unmarked animals" in printed and "habitat: 2 ha" in printed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("t.csv c.csv", "Pass --detector"),
        ("t.csv --detector multi", "file of captures too"),
        ("t.csv c.csv --detector multi", "no column for animal"),
        ("t.csv c.csv --detector multi --column animal=Tier --buffer 1e6", "Give --buffer in m"),
        ("a.rds --unit km", "--unit does not apply"),
    ],
)
def test_check_refuses(run, line, message):
    with fault(message):
        run(line)


def test_a_buffer_in_the_wrong_unit_is_refused_before_any_mesh_is_made():
    survey = read("A 0 0\nB 2 0", "s a 1 A\ns a 2 B", unit="km")
    with fault("buffer is in the traps' unit"):
        scr.Habitat.around(survey.traps, buffer=30_000).mesh(0.7)
