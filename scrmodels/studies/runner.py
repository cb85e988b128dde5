"""Scenarios times replicates, stored as they end and resumed."""

import os
import warnings
from collections.abc import Mapping
from contextlib import closing
from numbers import Integral

import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from scrmodels.errors import FitWarning
from scrmodels.studies.replicate import Scenario, what_changed
from scrmodels.studies.scores import replicate_rows, summarise
from scrmodels.studies.store import StudyFolder
from scrmodels.studies.workers import Task, in_this_process, on_cluster, on_processes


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
    """Simulate, fit and score each scenario many times.

    Parameters
    ----------
    scenarios
        By name. Names are kept as text.
    folder
        Where each replicate is stored as it ends. A rerun does only those that are missing or
        failed, and refuses a scenario whose data, model or options have changed.
    replicates
        How many of each scenario.
    random_seed
        It gives the same result wherever the replicates run.
    workers
        How many local processes; by default one a core. With 1, replicates run in this process.
    cluster
        The address of a Dask scheduler, to use instead of local processes.
    interval
        The probability of the intervals whose width and coverage are scored.
    progressbar
        Whether to show one.

    Returns
    -------
    DataFrame
        A row for each scenario and parameter: counts of replicates, and each measure of bias,
        precision and coverage with its Monte Carlo standard error.

    Examples
    --------
    >>> truth = {"D": 6, "sigma": 20, "p0": 0.2}
    >>> scenario = scr.Scenario(
    ...     lambda seed: scr.simulate.closed(traps, habitat, random_seed=seed, **truth),
    ...     lambda study: scr.closed_scr(study.survey, study.habitat),
    ... )
    >>> scr.run_study({"grid": scenario}, "study-grid", replicates=100)  # doctest: +SKIP
    """
    if replicates < 1 or (workers is not None and workers < 1) or not scenarios:
        raise ValueError("A study needs at least one scenario, replicate and worker.")
    if not isinstance(random_seed, Integral) or random_seed < 0:
        raise ValueError(f"random_seed must be a whole number, 0 or more, not {random_seed!r}.")
    named, seed = {str(name): one for name, one in scenarios.items()}, int(random_seed)
    if len(named) < len(scenarios):
        raise ValueError(f"Two of the scenarios {list(scenarios)} have the same name as text.")
    if cluster and workers:
        warnings.warn("The cluster's own workers are used, not `workers`.", stacklevel=2)
    replicate_rows({}, interval)
    store = StudyFolder(folder)
    store.check_seed(seed)
    done, probed = {}, set()
    for name, scenario in named.items():
        done[name] = {n: record for n, record in store.records(name).items() if not record["error"]}
        # One replicate shows whether the scenario is unchanged.
        witness = min(done[name].values(), key=lambda r: "probes" not in r, default=None)
        if witness and (part := what_changed(scenario, seed, witness)):
            raise ValueError(
                f"The scenario {name!r} no longer gives the {part} stored in {store.path}. Give "
                "it another name or folder; load_study still reads the old results."
            )
        if witness and "probes" in witness:
            probed.add(name)
    store.open(list(named), seed)

    tasks = [
        Task(name, scenario, seed, number)
        for number in range(replicates)
        for name, scenario in named.items()
        if number not in done[name]
    ]
    if cluster:
        results = on_cluster(tasks, cluster)
    else:
        results = in_this_process(tasks) if workers == 1 else on_processes(tasks, workers)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(*columns, console=Console(stderr=True), disable=not (progressbar and tasks))
    with progress, closing(results):
        bar = progress.add_task("Replicates", total=len(tasks))
        for name, record in results:
            # Probes hold every latent centre, and one replicate's are enough.
            if name in probed:
                record.pop("probes", None)
            elif "probes" in record:
                probed.add(name)
            store.add(name, record)
            progress.advance(bar)

    rows = replicate_rows({name: store.records(name) for name in named}, interval)
    rows = rows[rows["replicate"] < replicates]
    if len(errors := rows["error"].dropna()):
        warnings.warn(
            f"{len(errors)} replicates failed and are left out of the averages. The commonest "
            f"error was {errors.mode()[0]}",
            FitWarning,
            stacklevel=2,
        )
    return summarise(rows)
