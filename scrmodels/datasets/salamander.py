"""Removal counts of northern dusky salamanders in 25 m segments of one stream network."""

import pandas as pd

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.readers.tables.frames import r_frame
from scrmodels.readers.tables.rfile import read_r
from scrmodels.survey.split_counts import RemovalCounts
from scrmodels.survey.traps import Traps

FILES = ("salrem11.gzip",)
STREAM = "27/28"


def load() -> Study:
    data = read_r(fetch(FILES[0]))
    places, catches = r_frame(data["pt.data"], "pt.data"), data["dfus11.rem"]
    places = places[places["SiteName"].str.startswith(STREAM)]
    # The catches are in another order, with one more row, all zeros, that has no coordinates.
    rows = pd.Index(catches.dimnames(0)).get_indexer(places["SiteName"])
    segments = Traps(places["SiteName"], places[["coords.x1", "coords.x2"]])
    return Study(
        RemovalCounts(segments, catches.array()[rows].transpose(0, 2, 1)),
        habitat=None,
        credit="E. H. C. Grant and colleagues; distributed with the sources of scrbook.",
        caveat="Catches rise upstream, but removal_count assumes even density: distrust tau.",
    )
