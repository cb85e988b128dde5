"""Whether the inner loops use vector instructions, and what a second core gives."""

import multiprocessing
import os
import re
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median

# numba shows the assembly only of what it has just compiled, so its cache is set aside first.
CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = CACHE.name

from measure import clock, print_table  # noqa: E402
from ours import HARE, build, field_study  # noqa: E402

import scrmodels as scr  # noqa: E402
from scrmodels.engine import packing  # noqa: E402
from scrmodels.engine.kernels import curves  # noqa: E402
from scrmodels.models.spatial_count import kernel_density as count_density  # noqa: E402

# Arithmetic on several doubles at once, on x86-64 and on ARM.
PACKED = re.compile(r"\bv?(?:add|mul|div|fn?madd\d*)pd\b|\bf(?:add|mul|div|mla)\b.*\.2d")


def on_the_clock(job: Callable[..., object], spawn: bool = False) -> dict[str, float | str]:
    """Median seconds of three runs of each way in turn. Spawned workers start in the first."""
    ways = {"one core": (1, "fork"), "two": (2, "fork")} | (
        {"spawned": (2, "spawn")} if spawn else {}
    )
    seconds: dict[str, list[float]] = {way: [] for way in ways}
    for child in multiprocessing.active_children():
        child.terminate()
        child.join()
    for way, (cores, method) in [*ways.items()] * 3:
        multiprocessing.set_start_method(method, force=True)
        with clock() as taken:
            job(cores=cores)
        seconds[way].append(taken.wall)
    one, (first, *later) = median(seconds["one core"]), seconds.get("spawned", [0])
    return {
        "one core, s": one,
        "gain on two": one / median(seconds["two"]),
        "spawned, first fit": one / first if spawn else "",
        "spawned, later": one / median(later) if spawn else "",
    }


def hare_table(cores: int) -> None:
    with ThreadPoolExecutor(cores) as executor:
        scr.geostatistical_cr(field_study(*HARE).survey, executor=executor)


def main() -> None:
    warnings.simplefilter("ignore", scr.FitWarning)
    rows = []
    for name in "wolverine", "blackbear", "parula":
        model, summed = build(name), name != "parula"
        for more in ({}, {"target_accept": 0.8}) if summed else ({"draws": 500},):
            scr.sample(model, **more | {"draws": 5, "tune": 5}, cores=1, progressbar=False)
            fit = partial(scr.sample, model, random_seed=1, progressbar=False, **more)
            rows.append({"job": f"{name} {more or ''}", **on_the_clock(fit, spawn=summed)})
    rows.append({"job": "geostatistical table", **on_the_clock(hare_table)})
    print_table(rows)
    loops = (packing.product, curves.fill_heights, curves.dot, count_density.sum_logs)
    listings = {loop.__name__: loop.inspect_asm(loop.signatures[0]) for loop in loops}
    print_table(
        [{"loop": k, "vector instructions": len(PACKED.findall(v))} for k, v in listings.items()]
    )


if __name__ == "__main__":
    main()
