"""The study runner: its scores, resuming, failures, and running on processes or a real cluster."""

import json
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numba.core import event
from scipy.stats import norm

import scrmodels as scr
from scrmodels.studies import calibration
from scrmodels.studies.replicate import _seeds, run_replicate


def make_scenarios():
    """Local functions, as a notebook would have, so that they travel by value."""
    traps = scr.simulate.trap_grid(4, 4, 10)
    habitat = scr.Habitat.around(traps, 20)

    def simulate(seed):
        return scr.simulate.closed(traps, habitat, N=25, sigma=6, p0=0.3, random_seed=seed)

    def build(study):
        return scr.closed_scr(study.survey, habitat, priors={"sigma": 6})

    def score(study, fit):
        return {"detected": study.survey.n_animals}

    return {"a/b": scr.Scenario(simulate, build, {"draws": 40, "tune": 50}, score)}


def run(folder, scenarios=None, **options):
    defaults = {"replicates": 4, "workers": 1, "progressbar": False}
    return scr.run_study(scenarios or make_scenarios(), folder, **(defaults | options))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, run(folder)


def test_the_table_averages_the_stored_replicates(first):
    folder, table = first
    pd.testing.assert_frame_equal(scr.load_study(folder), table)
    rows = scr.load_study(folder, by_replicate=True).query("parameter == 'N'")
    n, error = table.set_index("parameter").loc["N"], rows["mean"] - 25
    assert (n["replicates"], n["failed"], n["truth"]) == (4, 0, 25)
    assert n["bias"] == pytest.approx(error.mean())
    assert n["bias_se"] == pytest.approx(error.std() / 2)
    assert n["relative_bias"] == pytest.approx(error.mean() / 25)
    assert n["mse"] == pytest.approx((error**2).mean())
    assert n["cv"] == pytest.approx((rows["sd"] / rows["mean"]).mean())
    assert n["coverage"] == ((rows["lower"] <= 25) & (rows["upper"] >= 25)).mean()
    assert (
        scr.load_study(folder, interval=0.5).set_index("parameter").loc["N", "width"] < n["width"]
    )
    assert list(table["parameter"]) == ["N", "D", "p0", "detected"]


def test_an_interrupted_study_resumes_where_it_stopped(first, tmp_path):
    scenario, scored, stop_at = make_scenarios()["a/b"], [], [3]

    def score(study, fit):
        scored.append(1)
        if len(scored) in stop_at:
            raise KeyboardInterrupt
        return scenario.score(study, fit)

    scenarios = {"a/b": replace(scenario, score=score)}
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, scenarios)
    assert scr.load_study(tmp_path)["replicates"][0] == 2
    pd.testing.assert_frame_equal(run(tmp_path, scenarios), first[1])
    assert len(scored) == 5


def test_a_fit_that_failed_after_sampling_is_no_finished_replicate(monkeypatch):
    monkeypatch.setattr(scr.parts.MarkedFamily, "check", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in run_replicate(make_scenarios()["a/b"], 1, 0)["error"]


def test_another_seed_is_refused(first):
    with pytest.raises(ValueError, match="random_seed=1, not 2"):
        run(first[0], random_seed=2)
    with pytest.raises(ValueError, match="whole number"):
        run(first[0], random_seed=None)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_numbers_as_names_numpy_seeds_functions_as_options_and_one_chain(tmp_path):
    def study(replicates):
        options = {"draws": np.int64(10), "tune": 5, "chains": 1, "callback": lambda **_: None}
        scenario = replace(
            make_scenarios()["a/b"],
            build=lambda study: scr.augmented_scr(study.survey, study.habitat, max_n=60),
            options=options,
            score=lambda *_: {"unknown": np.nan, "endless": np.inf},
        )
        return run(tmp_path, {7.5: scenario}, replicates=replicates, random_seed=np.uint8(3))

    study(1)
    table = study(2)
    pd.testing.assert_frame_equal(scr.load_study(tmp_path), table)
    assert table[["scenario", "replicates", "failed"]].iloc[0].tolist() == ["7.5", 2, 0]
    np.testing.assert_array_equal(table["mean"][-2:], [np.nan, np.inf])
    for file in tmp_path.rglob("*.json"):
        json.loads(file.read_text(), parse_constant=pytest.fail)


def test_failed_and_unconverged_fits_are_counted(tmp_path):
    scenario = make_scenarios()["a/b"]
    scenarios = {
        "broken": replace(scenario, build=lambda study: 1 / 0),
        "hurried": replace(scenario, options={"draws": 5, "tune": 10}),
    }
    with pytest.warns(scr.FitWarning, match="2 replicates failed.*ZeroDivisionError"):
        table = run(tmp_path, scenarios, replicates=2).groupby("scenario").first()
    assert table[["failed", "unconverged"]].to_numpy().tolist() == [[2, 0], [0, 2]]


def test_a_damaged_or_newer_study_is_refused_by_name(tmp_path):
    (tmp_path / "study.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(scr.DataError, match="Upgrade"):
        scr.load_study(tmp_path)
    (tmp_path / "study.json").write_text("{")
    with pytest.raises(scr.DataError, match=r"study\.json is damaged"):
        scr.load_study(tmp_path)


def with_a_fatal_replicate(number):
    scenario = make_scenarios()["a/b"]
    fatal = _seeds(1, number)[0]

    def simulate(seed):
        return os._exit(9) if seed == fatal else scenario.simulate(seed)

    return {"a/b": replace(scenario, simulate=simulate)}


def test_processes_give_the_same_table_and_a_death_fails_one_replicate(first, tmp_path):
    # The second time, the fatal replicate is the only one left to run.
    for _ in range(2):
        with pytest.warns(scr.FitWarning, match="1 replicates failed.*process died"):
            run(tmp_path, with_a_fatal_replicate(1), workers=2)
    rows = scr.load_study(tmp_path, by_replicate=True)
    assert rows.dropna(subset="error")["replicate"].tolist() == [1]
    pd.testing.assert_frame_equal(run(tmp_path), first[1])


def test_a_replicate_that_kills_a_clusters_workers_fails_alone(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        # On a busy machine, the cluster would otherwise give up on a worker that is restarting.
        pytest.importorskip("dask").config.set({"distributed.deploy.lost-worker-timeout": "600s"}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, scheduler_kwargs={"allowed_failures": 0}, **local
        ) as cluster,
        pytest.warns(scr.FitWarning, match="1 replicates failed.*process died"),
    ):
        table = run(
            tmp_path,
            with_a_fatal_replicate(0),
            replicates=2,
            cluster=cluster.scheduler_address,
            workers=None,
        )
    assert table[["replicates", "failed"]].iloc[0].tolist() == [2, 1]


@pytest.mark.parametrize("when", ["sampling", "swallowed", "disguised"])
def test_ctrl_c_stops_the_study_and_stores_no_part_of_a_replicate(tmp_path, when):
    def press(**progress):
        if when == "sampling" and progress["draw"].draw_idx == 20:
            signal.raise_signal(signal.SIGINT)

    def score(study, fit):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return {} if when == "swallowed" else 1 / 0

    scenario = replace(
        make_scenarios()["a/b"],
        build=lambda study: scr.augmented_scr(study.survey, study.habitat, max_n=60),
        options={"draws": 30, "tune": 5, "callback": press},
        score=None if when == "sampling" else score,
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, {"stopped": scenario})
    finally:
        signal.signal(signal.SIGINT, previous)
    assert scr.load_study(tmp_path, by_replicate=True).empty


@pytest.mark.skipif(os.name != "posix", reason="sends SIGTERM")
def test_workers_end_with_their_parent(tmp_path):
    code = (
        "import sys, time, scrmodels as scr\n"
        "scenario = scr.Scenario(lambda _: print('BUSY', flush=True) or time.sleep(600), None)\n"
        "scr.run_study({'slow': scenario}, sys.argv[1], replicates=1, workers=2)"
    )
    command = [sys.executable, "-c", code, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as parent:
        try:
            assert parent.stdout.readline() == b"BUSY\n"
            parent.terminate()
            # The output ends only when the workers, who share it, have gone too.
            assert parent.communicate(timeout=120)[0] == b""
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(parent.pid, signal.SIGKILL)


def test_a_cluster_that_loses_a_worker_gives_the_same_table(first, tmp_path):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", str(Path(sys.executable).with_name("dask"))
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port)]]
    commands += [
        ["worker", address, "--nthreads", "1", "--no-nanny", "--name", name] for name in "AB"
    ]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
    processes = [subprocess.Popen([dask, *command, *local], **quiet) for command in commands]
    killed = []

    def kill_a_busy_worker(client):
        (victim,) = (a for a, w in client.scheduler_info()["workers"].items() if w["name"] == "A")
        for _ in range(3000):
            if list((tmp_path / "study").glob("*/0*.json")) and client.processing()[victim]:
                processes[1].kill()
                return killed.append(True)
            time.sleep(0.05)

    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            killer = threading.Thread(target=kill_a_busy_worker, args=[client], daemon=True)
            killer.start()
            run(tmp_path / "study", cluster=address, workers=None, replicates=10)
            killer.join(5)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert killed
    assert scr.load_study(tmp_path / "study")[["replicates", "failed"]].iloc[0].tolist() == [10, 0]
    pd.testing.assert_frame_equal(run(tmp_path / "study"), first[1])


def brief_replicate(name, number):
    scenario = replace(calibration.scenarios()[name], options={"draws": 8, "tune": 8, "chains": 1})
    record = run_replicate(scenario, 1, number)
    assert record["error"] is None
    return record


# The contract tests fit the scenario that has each builder's plain name.
@pytest.mark.parametrize("name", [name for name in calibration.scenarios() if "-" in name])
def test_each_further_calibration_runs(name):
    probes = brief_replicate(name, 0)["probes"]
    assert np.isfinite([probe["results"]["log density"] for probe in probes]).all()


@pytest.mark.parametrize("name", ["open_scr", "augmented_scr", "mark_resight", "geostatistical_cr"])
def test_a_study_compiles_nothing_after_its_first_replicate(name):
    brief_replicate(name, 0)
    with event.install_recorder("numba:run_pass") as compiled:
        brief_replicate(name, 1)
    assert not compiled.buffer


def test_the_rank_test_passes_uniform_ranks_and_fails_biased_narrow_and_wide_posteriors():
    scores = np.random.default_rng(0).normal(size=100)
    cases = {"right": scores, "biased": scores + 0.6, "narrow": 1.5 * scores, "wide": 0.6 * scores}
    rows = pd.concat(
        pd.DataFrame({"scenario": k, "parameter": "N", "rank": norm.cdf(v)})
        for k, v in cases.items()
    )
    ranks = calibration.uniformity(rows)
    assert ranks["passes"].tolist() == [True, False, False, False]
    table = pd.DataFrame(
        {"scenario": "right", "parameter": ["N[1]", "N[2]", "N_super"], "coverage": [0.9, 1, 0]}
    )
    assert calibration.overview(ranks, table).loc["right", "coverage_of_N"] == pytest.approx(0.95)
