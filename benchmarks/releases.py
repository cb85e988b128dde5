"""This checkout beside another, such as the last release: `releases.py FOLDER`.

The other one's package is run by this Python, and so with the same versions of PyMC and the rest.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import median

from measure import print_table
from process import HERE, run
from race import Chain

# Draws and tuning for each of two chains. With 0, the release's own defaults are used.
JOBS = {
    "stoats": (0, 0),
    "wolverine-x1": (0, 0),
    "wolverine-less": (500, 200),
    "blackbear": (0, 0),
    "covariates-1": (300, 100),
    "covariates-2": (100, 100),
    "covariates-4": (100, 100),
    "hare": (0, 0),
    "augmented": (500, 100),
    "parula": (500, 100),
    "salamander": (500, 100),
    "voles": (500, 100),
    "distance": (300, 50),
}
# Each of these compiles kernels of its own.
COMPILING = ("stoats", "hare", "augmented", "parula", "salamander", "voles", "distance")
OURS_ALONE = ("covariates-4",)


def compare(job: str, other: Path, folder: Path, rounds: int, cold: bool) -> dict[str, object]:
    def fit(package: Path, draws: int, tune: int, seed: int = 1) -> Chain:
        caches = folder / str(package == other) / job if cold and job in COMPILING else None
        done = run("ours.py", job, folder, draws, tune, seed, caches=caches, package=package)
        return Chain.read(done, folder)

    packages = {"ours": HERE.parent} | ({} if job in OURS_ALONE else {"other": other})
    row: dict[str, object] = {"job": job}
    # A brief fit first, which fills the caches.
    for name, package in packages.items():
        first = fit(package, 5, 5).process.cpu
        if cold and job in COMPILING:
            row[f"{name}: first time, more CPU s"] = first - fit(package, 5, 5).process.cpu
    # The two take turns, so that a drift in the machine's speed falls on both.
    fits = [[fit(p, *JOBS[job], seed + 1) for p in packages.values()] for seed in range(rounds)]
    for name, chains in zip(packages, zip(*fits, strict=True), strict=True):
        measures = {
            "ESS": [chain.ess for chain in chains],
            "sampling, CPU s": [chain.process.numbers[0] for chain in chains],
            "ESS per CPU s": [chain.rate for chain in chains],
            "building and fitting, CPU s": [chain.process.numbers[2] for chain in chains],
            "whole process, CPU s": [chain.process.cpu for chain in chains],
            "peak MB": [chain.process.megabytes for chain in chains],
        }
        row |= {f"{name}: {key}": median(values) for key, values in measures.items()}
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=lambda name: Path(name).resolve())
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--cold", action="store_true", help="also time a first fit's compiling")
    arguments = parser.parse_args()
    if not (arguments.other / "scrmodels").is_dir():
        parser.error(f"{arguments.other} is not a checkout of scrmodels.")
    with tempfile.TemporaryDirectory() as temporary:
        for name in arguments.jobs:
            options = arguments.other, Path(temporary), arguments.rounds, arguments.cold
            print_table([compare(name, *options)])
