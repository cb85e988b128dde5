"""Fit a simulated study, and compare the estimates with the truth."""

import argparse
from pathlib import Path

from scrmodels.files import atomic_path, unused_path, writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--map", metavar="FILE", help="where to write the map (default: a new scrmodels-demo.png)"
    )
    parser.add_argument("--seed", type=int, default=1, help="for the simulation and the fit")


def run(arguments: argparse.Namespace) -> int:
    print("Loading PyMC ...", flush=True)
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib.backend_bases import FigureCanvasBase

    import scrmodels as scr

    path = Path(arguments.map) if arguments.map else unused_path(Path("scrmodels-demo.png"))
    writable(path)
    # Without an ending, matplotlib would add one.
    kind = path.suffix[1:].lower() or "png"
    if kind not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--map writes an image, such as .png, .pdf or .svg, not {path.name}.")
    traps = scr.simulate.trap_grid(10, 10, spacing=50)
    habitat = scr.Habitat.around(traps, buffer=160)
    study = scr.simulate.closed(
        traps, habitat, D=2.0, sigma=35, p0=0.2, occasions=5, random_seed=arguments.seed
    )
    print(
        f"Simulated {study.truth['N']} animals, of which {study.survey.n_animals} were detected by "
        f"{len(traps)} cameras in {study.survey.n_occasions} nights.\nFitting closed_scr ...",
        flush=True,
    )
    idata = scr.sample(scr.closed_scr(study.survey, habitat), random_seed=arguments.seed)

    table = scr.summary(idata)[["mean", "sd", "lower", "upper"]]
    table.insert(0, "truth", [float(study.truth[name]) for name in table.index])
    table.index = table.index.map(
        {"N": "N (animals)", "D": "D (per ha)", "sigma": "sigma (m)", "p0": "p0"}
    )
    print(f"\n{table.rename_axis(None).to_string(float_format='{:.3g}'.format)}")
    print("lower and upper bound the 95% interval.")

    ax = scr.plot_density(idata)
    centres = study.truth["centre"]
    ax.scatter(centres["x"], centres["y"], s=9, c="#E69F00", ec="k", lw=0.3, label="true centre")
    ax.legend(loc="upper right", fontsize="small")
    ax.set_title("Estimated density of a simulated population")
    with atomic_path(path) as temporary:
        ax.figure.savefig(temporary, format=kind, dpi=110)  # type: ignore[union-attr]
    print(f"\nWrote the density map to {path}")
    return 0
