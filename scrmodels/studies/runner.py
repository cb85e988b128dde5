"""Scenarios times replicates, on local processes or a Dask cluster."""

import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import closing
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from scrmodels.errors import FitWarning
from scrmodels.studies.replicate import Scenario, prepare, run_replicate
from scrmodels.studies.scores import replicate_rows, summarise
from scrmodels.studies.store import StudyFolder

Task = tuple[str, Scenario, int, int]
Finished = Iterator[tuple[str, dict[str, Any]]]
_WORKER_LOCK = threading.Lock()
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_study(
    scenarios: Mapping[str, Scenario],
    folder: str | os.PathLike[str],
    *,
    replicates: int,
    random_seed: int = 1,
    workers: int | None = None,
    cluster: str | None = None,
    interval: float = 0.95,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Simulate, fit and score each scenario `replicates` times: a row a scenario and parameter.

    Each replicate is stored in `folder` as it ends, and a rerun does only those that are missing or
    failed. They run on `workers` local processes (by default one a core), or on the Dask scheduler
    at the address `cluster`. The result is the same wherever they run.
    """
    if replicates < 1 or (workers is not None and workers < 1) or not scenarios:
        raise ValueError("A study needs at least one scenario, replicate and worker.")
    replicate_rows({}, interval)
    store = StudyFolder(folder)
    store.open(list(scenarios), random_seed)
    done = {name: _finished(store, name, one, random_seed) for name, one in scenarios.items()}
    tasks = [
        (name, scenario, random_seed, number)
        for number in range(replicates)
        for name, scenario in scenarios.items()
        if number not in done[name]
    ]
    results = _on_cluster(tasks, cluster) if cluster else _on_processes(tasks, workers)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(*columns, console=Console(stderr=True), disable=not (progressbar and tasks))
    with progress, closing(results):  # type: ignore[type-var]
        bar = progress.add_task("Replicates", total=len(tasks))
        for name, record in results:
            store.add(name, record)
            progress.advance(bar)

    rows = replicate_rows({name: store.records(name) for name in scenarios}, interval)
    rows = rows[rows["replicate"] < replicates]
    if len(errors := rows["error"].dropna()):
        warnings.warn(
            f"{len(errors)} replicates failed and are left out of the averages. The commonest "
            f"error was {errors.mode()[0]}",
            FitWarning,
            stacklevel=2,
        )
    return summarise(rows)


def _finished(store: StudyFolder, name: str, scenario: Scenario, seed: int) -> set[int]:
    """The replicates that need no rerun, once one of them shows that the scenario is unchanged."""
    records = {n: record for n, record in store.records(name).items() if not record["error"]}
    if records and prepare(scenario, seed, min(records))[2] != records[min(records)]["fingerprint"]:
        raise ValueError(
            f"The scenario {name!r} no longer gives the data, model or options stored in "
            f"{store.path}. Give it another name or folder; load_study still reads the old results."
        )
    return set(records)


def _run(task: Task) -> tuple[str, dict[str, Any]]:
    return task[0], run_replicate(*task[1:])


def _on_processes(tasks: list[Task], workers: int | None) -> Finished:
    # Unlike multiprocessing, loky can send functions that were defined in a notebook.
    import loky

    workers = min(workers or loky.cpu_count(), len(tasks))
    if workers <= 1:
        yield from map(_run, tasks)
        return
    pool = loky.ProcessPoolExecutor(workers, env=ONE_THREAD)
    try:
        for future in as_completed([pool.submit(_run, task) for task in tasks]):
            yield future.result()
    finally:
        pool.shutdown(kill_workers=True)


def _on_cluster(tasks: list[Task], address: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise ImportError("A cluster needs Dask: install scrmodels with its dask extra.") from None

    # The scheduler gives a lost worker's replicates to the others.
    with distributed.Client(address, set_as_default=False) as client:
        futures = [client.submit(_run_alone, task, pure=False) for task in tasks]
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()


def _run_alone(task: Task) -> tuple[str, dict[str, Any]]:
    """PyTensor and the warning filters are not safe to use from several of a worker's threads."""
    with _WORKER_LOCK:
        return _run(task)
