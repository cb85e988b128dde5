"""Repeat a published analysis, and print our estimates beside the published ones."""

import argparse

from scrmodels.commands import field_data

# The keys of studies.analyses.ANALYSES, which is too slow to import for --help.
NAMES = (
    *("wolverine", "wolverine-less", "voles", "voles-independent", "parula", "salamander"),
    *("geostatistical", "secr-demo", "stoat", "stoat-exponential", "ovenbird", "blackbear"),
    *("blackbear-bk", "blackbear-sex", "hornedlizard", "ovensong", "ovensong-spherical"),
    *("open-ovenbird", "open-ovenbird-moving"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="+", choices=NAMES, metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--draws", type=int, default=1000, help="in each chain (default: 1000)")
    parser.add_argument("--seed", type=int, default=1)


def run(arguments: argparse.Namespace) -> int:
    import scrmodels as scr
    from scrmodels.studies.analyses import ANALYSES

    for name in arguments.names:
        analysis = ANALYSES[name]
        with field_data.notices():
            study = analysis.study()
            print(f"{name}: {getattr(study, 'credit', 'simulated data')}", flush=True)
            idata = scr.sample(
                analysis.build(study), draws=arguments.draws, random_seed=arguments.seed
            )
            print(analysis.beside(scr.summary(idata)).to_string())
            remarks = (
                f"Published: {analysis.source}.",
                analysis.note,
                getattr(study, "caveat", ""),
            )
            print("\n".join(filter(None, remarks)), end="\n\n", flush=True)
    return 0
