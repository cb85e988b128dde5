"""Running a contender as a process of its own, with its CPU time and peak memory."""

import os
import shutil
import subprocess
import sys
import tempfile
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


def run(script: str, *arguments: object, caches: Path | None = None) -> Finished:
    """Run an R or Python script of this folder. An empty `caches` makes Python's run cold."""
    program = "Rscript" if script.endswith(".R") else sys.executable
    environment = {**os.environ, **ONE_THREAD, **(_cached_in(caches) if caches else {})}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        command = [program, str(HERE / script), *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=errors, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{script} failed:\n{errors.read()[-3000:]}")
        numbers = [float(word) for word in output.read().splitlines()[-1].split()]
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Finished(usage.ru_utime + usage.ru_stime, megabytes, numbers)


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
