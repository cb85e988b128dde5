"""Compilation for kernel functions that allocate nothing and pass tuples of arrays about.

Counting references to each array, and copying tuples at each call, would outweigh the arithmetic.
"""

from numba import njit
from numba.extending import register_jitable

# Called from Python, or too large to copy into each caller.
lean = njit(cache=True, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
# Copied into compiled callers, and plain Python otherwise.
inlined = register_jitable(_nrt=False, error_model="numpy", forceinline=True)
vectorised = register_jitable(_nrt=False, error_model="numpy", fastmath=True)
