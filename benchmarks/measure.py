"""What the benchmark scripts share: clocks, memory and tables."""

import resource
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pandas as pd
import pymc as pm
from process import megabytes

import scrmodels as scr


@dataclass
class Clock:
    cpu: float = 0.0
    wall: float = 0.0


def cpu_seconds() -> float:
    """Of this process and the children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_memory_mb() -> float:
    return megabytes(resource.getrusage(resource.RUSAGE_SELF))


@contextmanager
def clock() -> Iterator[Clock]:
    reading, cpu, wall = Clock(), cpu_seconds(), time.perf_counter()
    yield reading
    reading.cpu, reading.wall = cpu_seconds() - cpu, time.perf_counter() - wall


def timed_fit(model: pm.Model, **options: object) -> tuple[pd.DataFrame, dict[str, float]]:
    """Fit on one core, where the sampler's own clock (tuning included) is its CPU time.

    Returns the summary, and a row of measurements for `print_table`.
    """
    with clock() as whole, warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.FitWarning)
        idata = scr.sample(model, **{"random_seed": 1, "cores": 1, "progressbar": False, **options})
    table = scr.summary(idata)
    ess, sampling = table["ess_bulk"].min(), float(idata.posterior.attrs["sampling_time"])
    return table, {
        "smallest ESS": ess,
        "sampling s": sampling,
        "ESS per s": ess / sampling,
        "whole fit, CPU s": whole.cpu,
        "peak MB": peak_memory_mb(),
    }


def print_agreement(
    table: pd.DataFrame, reference: Mapping[str, tuple[float, float]], within: float = 0.25
) -> bool:
    """Print ours beside reference means and SDs, and return whether they all agree."""
    rows = []
    for name, (mean, sd) in reference.items():
        ours = table.loc[name]
        agrees = abs(ours["mean"] - mean) <= within * sd and abs(ours["sd"] / sd - 1) <= 0.2
        rows.append(
            {
                "parameter": name,
                "ours": f"{ours['mean']:.4g} ({ours['sd']:.3g})",
                "reference": f"{mean:g} ({sd:g})",
                "agrees": "yes" if agrees else "no",
            }
        )
    print_table(rows)
    return all(row["agrees"] == "yes" for row in rows)


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print("\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines), end="\n\n", flush=True)
