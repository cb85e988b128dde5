"""Running a contender as a process of its own, with its CPU time and peak memory."""

import os
import resource
import shutil
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Finished:
    """`cpu` includes compilers that the process ran. `numbers` are the last line it printed."""

    cpu: float
    megabytes: float
    numbers: list[float]


def run(
    script: str, *arguments: object, caches: Path | None = None, package: Path | None = None
) -> Finished:
    """Run an R or Python script of this folder. An empty `caches` makes Python's run cold.

    `package` is the checkout from which Python imports scrmodels.
    """
    program = "Rscript" if script.endswith(".R") else sys.executable
    environment = {**os.environ, **ONE_THREAD, **(_cached_in(caches) if caches else {})}
    environment |= {"PYTHONPATH": str(package)} if package else {}
    # A child starts with its parent's peak memory, so this small script stands between them.
    command = [sys.executable, __file__, program, str(HERE / script), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise SystemExit(f"{script} failed:\n{done.stderr[-3000:]}")
    *_, printed, usage = done.stdout.splitlines()
    cpu, peak = map(float, usage.split())
    return Finished(cpu, peak, [float(word) for word in printed.split()])


def megabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def has_r_package(name: str) -> bool:
    probe = ["Rscript", "-e", f"library({name})"]
    if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode:
        return True
    print(f"The R package {name} is absent, so it is left out.\n")
    return False


def _cached_in(folder: Path) -> Mapping[str, str]:
    return {
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "SCRMODELS_CACHE": str(folder / "tables"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
    }


if __name__ == "__main__":
    status = subprocess.run(sys.argv[1:]).returncode
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(used.ru_utime + used.ru_stime, megabytes(used))
    sys.exit(status)
