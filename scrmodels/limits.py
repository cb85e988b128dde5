"""Size limits. Input past them is refused at once, before it can exhaust memory."""

MAX_OCCASIONS = 10_000
MAX_TRAP_OCCASIONS = 50_000_000
MAX_MESH_CELLS = 2_000_000
MAX_GRID_CELLS = 100_000_000
MAX_GRID_RUNS = 500_000
