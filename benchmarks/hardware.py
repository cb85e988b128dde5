"""Whether the inner loops use vector instructions, and what a second core gives."""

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

from geostatistical import HARE, simulated  # noqa: E402
from measure import clock, print_table  # noqa: E402

import scrmodels as scr  # noqa: E402
from scrmodels.engine import packing  # noqa: E402
from scrmodels.engine.kernels import curves  # noqa: E402
from scrmodels.models.spatial_count import kernel_density as count_density  # noqa: E402
from scrmodels.studies.analyses import ANALYSES  # noqa: E402

# Arithmetic on several doubles at once, on x86-64 and on ARM.
PACKED = re.compile(r"\bv?(?:add|mul|div|fn?madd\d*)pd\b|\bf(?:add|mul|div|mla)\b.*\.2d")


def on_one_and_two_cores(job: Callable[..., object]) -> dict[str, float]:
    """Median seconds on the clock, of three runs of each in turn."""
    seconds: dict[int, list[float]] = {1: [], 2: []}
    for cores in (1, 2) * 3:
        with clock() as taken:
            job(cores=cores)
        seconds[cores].append(taken.wall)
    one, two = map(median, seconds.values())
    return {"one core, s": one, "two, s": two, "gain": one / two}


def hare_table(cores: int) -> None:
    with ThreadPoolExecutor(cores) as executor:
        scr.geostatistical_cr(simulated(*HARE).survey, executor=executor)


def main() -> None:
    warnings.simplefilter("ignore", scr.FitWarning)
    rows = []
    for name in "wolverine", "blackbear", "parula", "voles":
        model = ANALYSES[name].build(ANALYSES[name].study())
        scr.sample(model, draws=5, tune=5, cores=1, progressbar=False)
        fit = partial(scr.sample, model, random_seed=1, progressbar=False)
        rows.append({"job": name, **on_one_and_two_cores(fit)})
    rows.append({"job": "geostatistical table", **on_one_and_two_cores(hare_table)})
    print_table(rows)
    loops = (packing.product, curves.fill_heights, curves.dot, count_density.sum_logs)
    listings = {loop.__name__: loop.inspect_asm(loop.signatures[0]) for loop in loops}
    print_table(
        [{"loop": k, "vector instructions": len(PACKED.findall(v))} for k, v in listings.items()]
    )


if __name__ == "__main__":
    main()
