"""The removal model on the dusky salamander data, with the priors of Royle et al."""

import sys
from pathlib import Path

from measure import print_agreement, print_table, timed_fit
from scipy import stats
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels.studies.analyses import ANALYSES

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import removal_oracle

MAX_N = 300
TABLE_18_2 = ANALYSES["salamander"].published


def main() -> None:
    study = ANALYSES["salamander"].study()
    counts, model = study.survey, ANALYSES["salamander"].build(study)
    table, measured = timed_fit(model)
    print_table([{"fit": "salamander", **measured}])

    print("Against importance sampling of the same model, which uses no Markov chain:\n")
    wide = {"phi": stats.beta(26, 54), "tau": stats.loguniform(12, 1000), "p": stats.beta(14, 15)}
    xy = counts.traps.xy
    other = removal_oracle.posterior(counts, cdist(xy, xy), MAX_N, wide, 10_000).round(3)
    print_agreement(table, {name: (row["mean"], row["sd"]) for name, row in other.iterrows()})

    print("Against the book's table, which is not this posterior (see the model's page):\n")
    print_agreement(table, TABLE_18_2, within=0.5)

    print("With tau held at the book's estimate:\n")
    held, _ = timed_fit(scr.removal_count(counts, max_n=MAX_N, priors={"tau": 27.4}))
    print_agreement(held, {k: v for k, v in TABLE_18_2.items() if k != "tau"}, within=0.5)


if __name__ == "__main__":
    main()
