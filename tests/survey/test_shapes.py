"""Searched shapes as weighted points, and as part of a stored survey."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels.simulate.scatter import near_places

FAR = np.array([5e5, 6e6])


def star(seed, dimension):
    """A concave polygon with a hole, or its edge, at coordinates as large as UTM's."""
    rng = np.random.default_rng(seed)
    turns = (np.arange(9) + rng.random(9)) * 2 * np.pi / 9
    ring = FAR + rng.uniform(15, 60, (9, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    polygon = shapely.Polygon(ring) - shapely.Point(FAR).buffer(6, quad_segs=2)
    return polygon if dimension == 2 else polygon.boundary


def moments(shape):
    """Of x², xy and y² about FAR, from each edge's ends."""
    total = np.zeros((2, 2))
    is_area = shape.area > 0
    rings = shapely.get_rings(shapely.orient_polygons(shape)) if is_area else shape.geoms
    for xy in (np.array(ring.coords) - FAR for ring in rings):
        for a, b in pairwise(xy):
            weight = (a[0] * b[1] - a[1] * b[0]) / 24 if is_area else np.hypot(*(a - b)) / 6
            total += weight * (np.outer(a + b, a + b) + np.outer(a, a) + np.outer(b, b))
    return total


@given(st.integers(0, 10**6), st.sampled_from([1, 2]), st.floats(3, 200))
def test_spots_integrate_quadratics_exactly(seed, dimension, step):
    traps = scr.Traps("A", [shape := star(seed, dimension)])
    xy, _, size = traps.spots(step)
    assert size.sum() == pytest.approx(shape.area / 1e4 or shape.length / 1e3)
    squares = np.einsum("n,na,nb->ab", size * traps.size_unit, xy - FAR, xy - FAR)
    assert squares == pytest.approx(moments(shape), abs=1e-6 * np.trace(squares))


def test_a_track_has_no_more_spots_for_having_many_vertices():
    line = shapely.LineString([(0, 0), (300, 400)])
    plain, logged = (scr.Traps("A", [one]).spots(51) for one in (line, line.segmentize(0.5)))
    assert len(plain.xy) == len(logged.xy) == 40


@pytest.mark.parametrize("dimension", [1, 2])
def test_random_places_are_uniform_within_reach(dimension):
    traps, rng = scr.Traps("A", [shape := star(1, dimension)]), np.random.default_rng(1)
    within = scr.Traps("A", [shape & shapely.Point(FAR + 10).buffer(35, quad_segs=64)])
    *_, place = near_places(FAR[None] + 10, traps, 35, 20_000 / within.size[0], rng)
    assert abs(len(place) - 20_000) < 4 * np.sqrt(20_000)
    assert (abs(place.mean(axis=0) - within.xy[0]) < 4 * place.std(axis=0) / 20_000**0.5).all()
    assert shapely.distance(shape, shapely.points(place)).max() < 1e-6


def test_a_search_is_stored_whole_and_buffered_from_its_edges():
    traps = scr.Traps("AB", [star(1, 2), shapely.box(*FAR + 100, *FAR + 200)], crs="EPSG:32633")
    habitat = scr.Habitat.around(traps, 50)
    assert habitat.contains(np.add(FAR, [[249, 150], [251, 150]])).tolist() == [True, False]
    survey = scr.simulate.closed(
        traps, habitat, N=30, sigma=15, lam0=5, detector="polygon", random_seed=1
    ).survey
    assert scr.Survey.from_dataset(survey.to_dataset()) == survey
    assert scr.Traps(traps.ids, traps.xy, crs=traps.crs) != traps
    other = survey.with_captures(survey.captures[:3], None)
    assert len(scr.Sessions({"a": survey, "b": other}).plot(habitat).patches) == 3
    alone = scr.Traps("C", traps.geometry[1:])
    nothing = scr.Survey(alone, survey.captures[:0], detector="polygon", occasions=1)
    assert len(scr.Sessions({"a": survey, "b": nothing}).traps) == 2


def test_counts_cannot_be_of_shapes():
    with pytest.raises(scr.DataError, match="made at points"):
        scr.Counts(scr.Traps("A", [star(1, 2)]), [[3]])


@pytest.mark.parametrize(
    ("shapes", "detector", "x", "message"),
    [
        ([shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)])], "polygon", 1, "A crosses itself"),
        ([shapely.LineString([(1, 1), (1, 1)])], "transect", 1, "A has no length"),
        ([shapely.box(0, 0, 9, 9)], "count", 1, "count detectors are points"),
        ([(0, 0)], "transect", 1, "transect detectors are lines"),
        ([shapely.box(0, 0, 9, 9)], "polygon", 10, "off that shape"),
        ([shapely.box(0, 0, 9, 9)], "polygon", np.nan, "x nan is not a number"),
        ([shapely.box(0, 0, 9, 9)], "polygonX", [1, 2], "once an occasion"),
    ],
)
def test_impossible_searches_are_refused(shapes, detector, x, message):
    finds = pd.DataFrame({"x": np.ravel(x), "y": 1, "animal": "a", "occasion": 1, "trap": "A"})
    with pytest.raises(scr.DataError, match=message):
        scr.Survey(scr.Traps("A", shapes), finds, detector=detector, occasions=1)
