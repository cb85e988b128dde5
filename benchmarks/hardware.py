"""Whether the inner loops use vector instructions, and what a second core gives."""

import os
import re
import tempfile
import warnings

# numba shows the assembly only of what it has just compiled, so its cache is set aside first.
CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = CACHE.name

from measure import clock, print_table  # noqa: E402

import scrmodels as scr  # noqa: E402
from scrmodels.steps import count_density, curves  # noqa: E402
from scrmodels.studies.analyses import ANALYSES  # noqa: E402
from scrmodels.terms import packing  # noqa: E402

# Arithmetic on several doubles at once, on x86-64 and on ARM.
PACKED = re.compile(r"\bv?(?:add|mul|div|fn?madd\d*)pd\b|\bf(?:add|mul|div|mla)\b.*\.2d")


def main() -> None:
    warnings.simplefilter("ignore", scr.FitWarning)
    rows = []
    for name, draws in ("wolverine", 300), ("parula", 150):
        model = ANALYSES[name].build(ANALYSES[name].study())
        scr.sample(model, draws=5, tune=5, cores=1, progressbar=False)
        for cores in 1, 2:
            with clock() as fit:
                scr.sample(model, draws=draws, cores=cores, random_seed=1, progressbar=False)
            rows.append({"fit": name, "cores": cores, "wall s": fit.wall, "CPU s": fit.cpu})
    print_table(rows)
    loops = (packing.product, curves.fill_heights, curves.dot, count_density.sum_logs)
    listings = {loop.__name__: loop.inspect_asm(loop.signatures[0]) for loop in loops}
    print_table(
        [{"loop": k, "vector instructions": len(PACKED.findall(v))} for k, v in listings.items()]
    )


if __name__ == "__main__":
    main()
