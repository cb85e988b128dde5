"""Write the simulated study in this folder. Its seed and truth are below."""

from pathlib import Path

import scrmodels as scr

SEED = 2026
TRUTH = {"N": 80, "sigma": 300, "p0": 0.15}
OCCASIONS, BUFFER = 8, 1200

if __name__ == "__main__":
    traps = scr.simulate.trap_grid(8, 8, spacing=500)
    habitat = scr.Habitat.around(traps, BUFFER)
    study = scr.simulate.closed(traps, habitat, occasions=OCCASIONS, random_seed=SEED, **TRUTH)
    folder = Path(__file__).parent
    traps.to_frame().to_csv(folder / "simulated_traps.csv", index=False)
    captures = study.survey.captures[["animal", "occasion", "trap"]]
    captures.to_csv(folder / "simulated_captures.csv", index=False)
