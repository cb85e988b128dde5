"""Tracks and routes from a GPS."""

from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.tables.files import read_bytes
from scrmodels.survey.projection import WGS84


def read_tracks(path: Path) -> pd.DataFrame:
    """A row for each vertex. A break in a track, when nothing was logged, starts another part."""
    try:
        root = ElementTree.fromstring(read_bytes(path, table=False).strip())
    except ElementTree.ParseError as error:
        raise DataError(f"{path.name} is not a GPX file: {error}. Export it again.") from error
    rows = []
    for number, track in enumerate([*root.findall("{*}trk"), *root.findall("{*}rte")], 1):
        name = (track.findtext("{*}name") or "").strip() or str(number)
        for part, segment in enumerate(track.findall("{*}trkseg") or [track]):
            points = segment.findall("{*}trkpt") or segment.findall("{*}rtept")
            places = [(point.get("lon"), point.get("lat")) for point in points]
            if len(set(places)) > 1:
                rows += [(name, f"{number}.{part}", *place) for place in places]
    if not rows:
        raise DataError(f"{path.name} has no track or route with two points or more.")
    frame = pd.DataFrame(rows, columns=["trap", "part", "longitude", "latitude"])
    frame.attrs["crs"] = WGS84
    return frame
