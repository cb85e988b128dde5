"""What each piece of `engine/` is worth: the wolverines' fit with a library's way in its place."""

import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse
from measure import print_table, timed_fit
from ours import build
from process import run

import scrmodels as scr
from scrmodels.engine import laplace, packing, special

JOB, NUTS = "wolverine-x1", {"target_accept": 0.8}
# The options of `sample`, and a constant that switches a piece off.
VARIANTS = {
    "as shipped": ({}, None),
    "NUTS": (NUTS, None),
    "NUTS, with nutpie's own adaptation": (NUTS, (laplace, "MAX_PARAMETERS", 0)),
    "pm.sample with nutpie and numba": ({"nuts_sampler": "nutpie"}, None),
}


def one_fit(variant: str) -> None:
    options, switch = VARIANTS[variant]
    if switch:
        setattr(*switch)
    _, row = timed_fit(build(JOB), **options)
    print(row["smallest ESS"], row["ESS per s"], row["whole fit, CPU s"])


def kernels() -> dict[str, float]:
    """Microseconds for the product that gives the exposures, and for exp of as many values."""
    layout = scr.parts.family_of(build(JOB)).marginal.layout
    runs, n_rows = layout.exposure, np.array(layout.n_exposures)
    first = np.repeat(runs.column - runs.length.cumsum() + runs.length, runs.length)
    where = np.repeat(runs.row, runs.length), first + np.arange(len(first))
    matrix, packed = scipy.sparse.csr_array((runs.values, where)), packing.pack(*runs)
    x = np.ones(matrix.shape[1])

    def best(call: Callable[[], np.ndarray]) -> float:
        return min(timeit.repeat(call, number=100, repeat=5)) * 1e4

    ours = best(lambda: packing.product(*packed, x, n_rows, False))
    logs = -np.abs(matrix @ x)
    row = {"packed product, µs": ours, "SciPy's CSR": best(lambda: matrix @ x)}
    return row | {"our exp": best(lambda: special.exp(logs)), "NumPy's": best(lambda: np.exp(logs))}


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as temporary:
        for variant in VARIANTS:
            # These two compile something that the others then find in the caches.
            compiles = variant in ("as shipped", "pm.sample with nutpie and numba")
            fits = [run("engine.py", variant, caches=Path(temporary)) for _ in range(1 + compiles)]
            ess, rate, whole = fits[-1].numbers
            first = fits[0].numbers[2] if compiles else ""
            row = {"variant": variant, "ESS": ess, "ESS per CPU s": rate, "whole fit": whole}
            rows.append(row | {"the first time": first})
    print_table(rows)
    print_table([kernels()])


if __name__ == "__main__":
    one_fit(sys.argv[1]) if sys.argv[1:] else main()
