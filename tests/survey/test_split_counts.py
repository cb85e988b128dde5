import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import scrmodels as scr

NAN = np.nan
PLACES = scr.Traps("AB", [[0, 0], [300, 0]])
BREAKS = [0, 50, 100]
pytestmark = pytest.mark.filterwarnings("error::scrmodels.DataWarning")


def removals(text, **options):
    places = io.StringIO("Segment,x,y\nA,0,0\nB,300,0\n")
    return scr.read_removal_counts(places, io.StringIO(text), **options)


def distances(text, **options):
    return scr.read_distance_counts(PLACES, io.StringIO(text), breaks=BREAKS, **options)


def in_bands(counts):
    return scr.DistanceCounts(PLACES, counts, breaks=BREAKS)


@pytest.mark.parametrize("make", [in_bands, lambda counts: scr.RemovalCounts(PLACES, counts)])
@pytest.mark.parametrize(
    ("first", "message"),
    [
        ([-1, 2], r"count -1 at \w+ A on occasion 1, \w+ 1, is not a whole number"),
        ([1, 0.5], r"count 0.5 at \w+ A on occasion 1, \w+ 2, is not a whole number"),
        ([np.inf, 0], "too large"),
        ([NAN, 1], "is missing, though"),
        ([0, 0], "Every count is zero"),
    ],
)
def test_bad_counts_are_named(make, first, message):
    with pytest.raises(scr.DataError, match=message):
        make([[first], [[NAN, NAN]]])


@pytest.mark.parametrize(
    ("breaks", "message"),
    [([50, 100], "need 3 breaks"), ([0, 50, 50], "rising"), ([0, 50, np.inf], "no outer edge")],
)
def test_bad_breaks_are_named(breaks, message):
    with pytest.raises(scr.DataError, match=message):
        scr.DistanceCounts(PLACES, np.ones((2, 1, 2)), breaks=breaks)


@given(
    arrays(int, (2, 3, 3), elements=st.integers(0, 4)),
    arrays(int, (2, 3), elements=st.integers(0, 3)),
    st.randoms(use_true_random=False),
)
def test_long_and_wide_tables_give_the_array_back(counts, passes, random):
    values = np.where(np.arange(3) < passes[..., None], counts, NAN)
    values[0, 0] = 1
    rows = [("AB"[j], k + 1, n + 1, values[j, k, n]) for j, k, n in np.ndindex(values.shape)]
    random.shuffle(rows)
    long = pd.DataFrame(rows, columns=["segment", "visit", "pass", "count"])
    wide = long.pivot(index=["segment", "visit"], columns="pass", values="count")
    for table in long, wide.add_prefix("Pass ").reset_index():
        assert scr.read_removal_counts(PLACES, table) == scr.RemovalCounts(PLACES, values)


def test_a_pass_without_a_row_was_not_made():
    text = "reach;visit;haul;n\nA;1;1;3\nA;1;2;0\nB;1;1;1\n"
    counts = removals(text, columns={"segment": "reach", "pass": "haul"})
    assert counts == scr.RemovalCounts(PLACES, [[[3, 0]], [[1, NAN]]])
    with pytest.warns(scr.DataWarning, match="1 segment-occasion: taken as not searched"):
        assert not removals("segment,pass1,pass2\nA,1,0\n").made[1].any()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,1,1,2\nC,1,1,0", "row 3: trap 'C' is not in"),
        ("A,1,1,-2\nB,1,1,0.5", "(?s)row 2: count '-2'.*row 3: count '0.5'"),
        ("A,1,1,2\nA,1,1,0", "also in row 2"),
        ("A,1,0,2", "pass '0' is not a whole number from 1"),
        ("A,1,,2\nB,1,1,0", "pass is missing"),
        ("A,1,2,2\nB,1,1,0", "a later pass was made"),
        ("A,1,1,2\nA,1,2,1\nB,1,1,1", "lists no catch of 0"),
        ("A,1,999999999,2", "past the limit"),
    ],
)
def test_faulty_removal_rows_are_named(rows, message):
    with pytest.raises(scr.DataError, match=message):
        removals(f"segment,occasion,pass,count\n{rows}\n")


@pytest.mark.parametrize(
    "text",
    [
        "point,occasion,band1,band2\nA,1,2,1\nA,2,0,0\nB,1,,\nB,2,0,1\n",
        "point,occasion,band,count\nA,1,1,2\nA,1,2,1\nA,2,,0\nB,1,1,NA\nB,2,2,1\n",
    ],
)
def test_distance_tables_say_which_counts_were_made(text):
    assert distances(text) == in_bands([[[2, 1], [0, 0]], [[NAN, NAN], [0, 1]]])


def test_distances_of_single_animals_are_binned():
    text = "Point,Visit,Distance (m)\nA,1,0\nA,1,50\nA,1,100\nB,2,51\nB,2,140\n"
    with pytest.warns(scr.DataWarning, match="left out 1 row outside breaks"):
        counts = distances(text, effort=np.array([[1, 1, 1], [0, 1, 1]]))
    assert counts == in_bands([[[2, 1], [0, 0], [0, 0]], [[NAN, NAN], [0, 1], [0, 0]]])


def test_unlisted_visits_are_zero_unless_zeros_are_listed():
    with pytest.warns(scr.DataWarning, match="taken as zero"):
        assert distances("point,band,count\nA,1,2\n") == in_bands([[[2, 0]], [[0, 0]]])
    with pytest.warns(scr.DataWarning, match="taken as not counted"):
        counts = distances("point,occasion,band,count\nA,1,1,2\nA,2,1,0\n")
    assert not counts.made[1].any()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("point,band,count\nA,3,1\n", {}, "from 1 to 2"),
        ("point,band1,band2,band3\nA,1,1,1\n", {}, "to match breaks"),
        ("point,distance\nA,-4\n", {}, "is negative"),
        ("point,count\nA,1\n", {}, "needs a band column"),
        ("point,band,birds\nA,1,3\n", {}, "no count column"),
        ("point,band,count\nA,1,1\n", {"effort": np.array([[0], [1]])}, "A was closed"),
        ("point,band,count\nA,1,1\n", {"effort": np.array([[2], [1]])}, "must be 1"),
    ],
)
def test_faulty_distance_tables_are_named(text, options, message):
    with pytest.raises(scr.DataError, match=message):
        distances(text, **options)
