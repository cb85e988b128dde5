"""The public studies, and their download from a server on this computer."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

import scrmodels as scr
from scrmodels.datasets import sources
from support.data import public, public_file
from support.reading import fault, no_notices, quietly

pytestmark = no_notices

CONTENT = b"A 0 0\n" * 1000


@pytest.fixture
def server(tmp_path, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            host.requests.append(self.path)
            self.send_response(host.status)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(host.body)

        def log_message(self, *arguments):
            pass

    host = HTTPServer(("127.0.0.1", 0), Handler)
    host.requests, host.status, host.body = [], 200, CONTENT
    monkeypatch.setattr(sources, "HOST", f"http://127.0.0.1:{host.server_port}")
    monkeypatch.setitem(
        sources.SHA256, sources.ADDRESSES["trap.txt"], hashlib.sha256(CONTENT).hexdigest()
    )
    monkeypatch.setenv("SCRMODELS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SCRMODELS_DATA", raising=False)
    thread = threading.Thread(target=host.serve_forever, args=(0.01,))
    thread.start()
    yield host
    host.shutdown()
    host.server_close()
    thread.join()


def test_a_file_is_downloaded_once_and_again_if_it_is_damaged(server):
    path = sources.fetch("trap.txt")
    assert sources.fetch("trap.txt").read_bytes() == CONTENT
    assert server.requests == [f"/{sources.SECR}/inst/extdata/trap.txt"]
    path.write_bytes(b"damaged")
    assert sources.fetch("trap.txt").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("status", "body", "error", "message"),
    [
        (200, CONTENT.lower(), scr.DataError, "wrong SHA-256"),
        (200, CONTENT[:100], ConnectionError, "Could not download trap.txt"),
        (404, CONTENT, ConnectionError, "Could not download trap.txt"),
    ],
    ids=["wrong checksum", "cut connection", "not found"],
)
def test_a_failed_download_leaves_nothing(server, tmp_path, status, body, error, message):
    server.status, server.body = status, body
    with pytest.raises(error, match=message):
        sources.fetch("trap.txt")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    server.status, server.body = 200, CONTENT
    assert sources.fetch("trap.txt").read_bytes() == CONTENT


def test_no_network_says_how_to_do_without(server, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(sources, "HOST", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(ConnectionError, match="set SCRMODELS_DATA"):
            scr.datasets.load("secr_demo")


def test_a_local_folder_is_used_and_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SCRMODELS_DATA", str(tmp_path))
    (tmp_path / "trap.txt").write_bytes(CONTENT)
    assert sources.fetch("trap.txt") == tmp_path / "trap.txt"
    (tmp_path / "trap.txt").write_bytes(b"edited")
    with fault("is not the published file"):
        sources.fetch("trap.txt")
    assert not server.requests


def test_an_unknown_study_lists_the_known():
    with pytest.raises(ValueError, match="stoat, voles, wolverine"):
        scr.datasets.load("wolf")


def test_wolverine():
    study = public("wolverine")
    survey = study.survey
    assert (survey.n_animals, survey.records.times.sum(), len(survey.traps)) == (196, 372, 17_266)
    assert (survey.unit, study.habitat.area) == ("km", 215_796)
    assert study.habitat.contains(survey.traps.xy).mean() > 0.95
    assert "no basis for managing" in repr(study)


def test_the_other_studies():
    demo, parula, bears = map(public, ["secr_demo", "parula", "blackbear"])
    assert demo.survey.summary()[["animals", "detections"]].tolist() == [76, 235]
    assert "simulated" in demo.caveat
    assert (parula.survey.counts.shape, parula.survey.counts.sum()) == ((105, 3), 113)
    # secr's figure counts the cells of a mask.
    assert bears.habitat.area / 1e4 == pytest.approx(43_552, rel=0.002)


def text(stem, **options):
    return scr.read_survey(
        public_file(f"{stem}trap.txt"), public_file(f"{stem}capt.txt"), **options
    )


def contents(survey):
    return survey.with_account(()).to_dataset()


def test_stoats_in_text_and_excel_are_equal():
    book = public_file("stoat.xlsx")
    survey = scr.read_survey(book, book, detector="proximity", occasions=7)
    assert survey == public("stoat").survey
    assert (survey.n_animals, len(survey.traps)) == (20, 94)


def test_black_bears_in_text_and_r_differ_only_in_the_coding_of_sex():
    coded, named = text("blackbear", detector="proximity", occasions=10), public("blackbear").survey
    assert coded.animal_covariates["sex"].map({"1": "F", "2": "M"}).tolist() == list(
        named.animal_covariates["sex"]
    )
    first, second = (contents(s).drop_vars("animal_covariate_0") for s in (coded, named))
    assert first.identical(second)


def test_ovenbirds_in_text_and_r_differ_only_in_what_secr_does_not_export():
    exported, whole = text("oven", detector="multi", occasions=[9, *[10] * 4]), public("ovenbird")
    assert list(exported) == list(whole.survey)
    assert sum(np.count_nonzero(s.death_occasion) for s in whole.survey.values()) == 1
    for name, survey in whole.survey.items():
        kept = contents(survey).drop_vars(["animal_covariate_0", "death_occasion"])
        assert kept.identical(contents(exported[name]).drop_vars("death_occasion"))


@pytest.mark.parametrize("name", ["ovenbird", "blackbear"])
def test_r_studies_survive_export_whole(name, tmp_path):
    survey = public(name).survey
    with quietly():
        paths = scr.write_secr(survey, tmp_path / name)
    assert scr.read_survey(*paths, detector=survey.detector) == survey


def test_several_histories_in_one_file_must_be_told_apart():
    with fault("ovenCHp, ovenCH|ovenCH, ovenCHp"):
        scr.read_capthist(public_file("ovenbird.RData"))
