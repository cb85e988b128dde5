"""Ours and each installed peer in turn, on the same data, model and priors."""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from measure import print_table
from ours import STOAT_SLOTS, stoats_in_a_box
from process import Finished, has_r_package, run

import scrmodels as scr
from scrmodels.inference.convergence import diagnostics

TARGET_ESS = 400
# Means agree when they are within this many Monte Carlo standard errors of each other.
AGREE = 4
# Draws and tuning for each of our two chains: enough for ESS 400, then the defaults.
LENGTHS = {
    "wolverine-x1": ((200, 60), (1000, 200)),
    "stoats": ((350, 100), (1000, 200)),
    "parula": ((350, 50), (1000, 200)),
    "voles": ((400, 50), (1000, 200)),
}
HELP = "CPU seconds of each peer's kept sampling; 1.5 times it for parula, a quarter for stoats"
BEARS = {"blackbear": (300, 100), "blackbear-bk": (300, 100), "blackbear-sex": (300, 100)}


@dataclass(frozen=True)
class Chain:
    process: Finished
    table: pd.DataFrame

    @classmethod
    def read(cls, process: Finished, folder: Path) -> "Chain":
        draws = pd.read_csv(folder / "draws.csv")
        shape = (draws.pop("chain").nunique(), -1)
        arrays = {k: (("chain", "draw"), v.to_numpy().reshape(shape)) for k, v in draws.items()}
        table = diagnostics(xr.Dataset(arrays)).assign(mean=draws.mean(), sd=draws.std())
        return cls(process, table)

    @property
    def ess(self) -> float:
        # A parameter that never moved has been drawn once.
        return float(self.table["ess_bulk"].fillna(1).min())

    @property
    def rate(self) -> float:
        return self.ess / self.process.numbers[0]

    @property
    def to_target(self) -> float:
        """CPU seconds from the start. A run that fell short is extended at its own pace."""
        return self.process.cpu + self.process.numbers[1] * max(TARGET_ESS / self.ess - 1, 0)

    def estimate(self, name: str) -> str:
        return "{:.4g} ({:.3g})".format(*self.table.loc[name, ["mean", "sd"]])


class Peer(NamedTuple):
    name: str
    script: str
    r_package: str | None = None
    arguments: tuple[str, ...] = ()


def ours(job: str, folder: Path, length: tuple[int, int], seed: int = 1) -> Chain:
    return Chain.read(run("ours.py", job, folder, *length, seed, caches=folder / job), folder)


def against(job: str, peers: list[Peer], folder: Path, seconds: float) -> None:
    short, usual = LENGTHS[job]
    cold = ours(job, folder, short)
    rounds = [[ours(job, folder, length) for length in (short, usual)]]
    chains = {}
    for name, script, r_package, arguments in peers:
        if r_package is None or has_r_package(r_package):
            # A peer in Python shares our caches, and so finds the Strauss table already made.
            process = run(f"peers/{script}", folder, seconds, *arguments, caches=folder / job)
            chains[name] = Chain.read(process, folder)
    # Ours are brief, so they run both before and after the peers, and the middle one counts.
    rounds += [[ours(job, folder, length, seed) for length in (short, usual)] for seed in (2, 3)]
    shorts, longs = zip(*rounds, strict=True)
    _, warm, _ = times = sorted(chain.to_target for chain in shorts)
    slowest, long, fastest = sorted(longs, key=lambda chain: chain.rate)
    rows = []
    for name, chain in {"scrmodels": long, **chains}.items():
        ours_now = chain is long
        gap = (chain.table["mean"] - long.table["mean"]).abs()
        errors = (gap / np.hypot(chain.table["mcse_mean"], long.table["mcse_mean"])).max()
        rows.append(
            {
                "who": name,
                "ESS": chain.ess,
                "sampling, CPU s": chain.process.numbers[0],
                "ESS per CPU s": chain.rate,
                "ratio": long.rate / chain.rate,
                "to ESS 400, cold": (cold if ours_now else chain).to_target,
                "warm": warm if ours_now else "",
                "ratio to our warm": 1.0 if ours_now else chain.to_target / warm,
                "peak MB": chain.process.megabytes,
                "N": chain.estimate("N"),
                "sigma": chain.estimate("sigma"),
                "agrees": "" if ours_now else f"{'yes' if errors < AGREE else 'no'} ({errors:.1f})",
            }
        )
    print_table(rows)
    print(
        f"Our three runs gave {slowest.rate:.3g} to {fastest.rate:.3g} ESS per CPU s, and took "
        f"{times[0]:.3g} to {times[-1]:.3g} CPU s to ESS 400.\n",
        flush=True,
    )


def wolverine(folder: Path, seconds: float) -> None:
    study = scr.datasets.load("wolverine")
    records, (*_, width, height) = study.survey.records, study.habitat.geometry.bounds
    pd.DataFrame(study.survey.traps.xy).to_csv(folder / "traps.csv", index=False)
    found = pd.DataFrame({"animal": records.animal + 1, "trap": records.trap + 1})
    found.to_csv(folder / "detections.csv", index=False)
    x, y = np.meshgrid(np.arange(0.5, width), np.arange(0.5, height))
    np.savetxt(folder / "land.csv", shapely.contains_xy(study.habitat.geometry, x, y), "%d", ",")
    peers = [Peer("nimbleSCR", "nimblescr_wolverine.R", "nimbleSCR")]
    against("wolverine-x1", peers, folder, seconds)


def parula(folder: Path, seconds: float) -> None:
    counts = scr.datasets.load("parula").survey
    points = pd.DataFrame(counts.traps.xy, columns=["x", "y"])
    points = points.assign(visits=counts.effort.sum(axis=1), count=counts.counts.sum(axis=1))
    points.to_csv(folder / "points.csv", index=False)
    against("parula", [Peer("NIMBLE", "nimble_parula.R", "nimble")], folder, 1.5 * seconds)


def stoats(folder: Path, seconds: float) -> None:
    """A study small enough for the textbook model to mix."""
    survey, habitat = stoats_in_a_box()
    times = np.zeros((STOAT_SLOTS, len(survey.traps)), int)
    np.add.at(times, (survey.records.animal, survey.records.trap), 1)
    pd.DataFrame(times).to_csv(folder / "times.csv", index=False)
    pd.DataFrame(survey.traps.xy, columns=["x", "y"]).to_csv(folder / "traps.csv", index=False)
    pd.DataFrame([habitat.bounds]).to_csv(folder / "box.csv", index=False)
    peers = [
        Peer("JAGS", "jags_stoats.R", "rjags"),
        Peer("plain PyMC", "plain_pymc.py", arguments=("stoats",)),
    ]
    against("stoats", peers, folder, seconds / 4)


def voles(folder: Path, seconds: float) -> None:
    """NUTS, the default for the centres, diverges on every draw."""
    peers = [
        Peer("PyMC's default steps", "plain_pymc.py", arguments=("voles",)),
        Peer("with Metropolis for the centres", "plain_pymc.py", arguments=("voles", "s")),
    ]
    against("voles", peers, folder, seconds)


def bears(folder: Path, _: float) -> None:
    """Our whole process to ESS 400, against the call to secr.fit alone."""
    study, rows, with_secr = scr.datasets.load("blackbear"), [], has_r_package("secr")
    scr.write_secr(study.survey, folder / "bears")
    outline = shapely.get_coordinates(study.habitat.geometry.exterior)
    pd.DataFrame(outline, columns=["x", "y"]).to_csv(folder / "habitat.csv", index=False)
    for job, length in BEARS.items():
        cold, first = (ours(job, folder, length) for _ in range(2))
        peer = run("peers/secr_bears.R", folder, job) if with_secr else None
        later = [ours(job, folder, length, seed) for seed in (2, 3)]
        _, warm, _ = sorted([first, *later], key=lambda chain: chain.to_target)
        row = {"model": job, "ESS": warm.ess, "to ESS 400, cold": cold.to_target}
        row |= {"warm": warm.to_target, "peak MB": warm.process.megabytes, "D": warm.estimate("D")}
        if peer:
            fitting, mean, error = peer.numbers
            row |= {"secr.fit": fitting, "ratio to our warm": fitting / warm.to_target}
            row |= {"secr's MB": peer.megabytes, "secr's D": f"{mean:.4g} ({error:.3g})"}
        rows.append(row)
    print_table(rows)


def scaling(folder: Path, _: float) -> None:
    """Ten copies of the wolverine study, side by side, against one."""
    rows, short = [], LENGTHS["wolverine-x1"][0]
    run("ours.py", "wolverine-x1", folder, 10, 10, 1)
    for copies in 1, 10:
        chain = Chain.read(run("ours.py", f"wolverine-x{copies}", folder, *short, 1), folder)
        rows.append(
            {
                "copies": copies,
                "ESS": chain.ess,
                "sampling, CPU s": chain.process.numbers[0],
                "whole process, CPU s": chain.process.cpu,
                "peak MB": chain.process.megabytes,
            }
        )
    print_table([*rows, {k: rows[1][k] / v for k, v in rows[0].items()} | {"copies": "ratio"}])


JOBS: dict[str, Callable[[Path, float], None]] = {
    job.__name__: job for job in (wolverine, parula, stoats, voles, bears, scaling)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--seconds", type=float, default=480, help=HELP)
    arguments = parser.parse_args()
    for name in arguments.jobs:
        print(f"## {name}\n", flush=True)
        with tempfile.TemporaryDirectory() as temporary:
            JOBS[name](Path(temporary), arguments.seconds)
