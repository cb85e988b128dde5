import numpy as np
import pytest
import xarray as xr

import scrmodels as scr
from support.reading import fault, file, no_notices, notice

pytestmark = no_notices

TRAPS = "trap,x,y\nA,0,0\nB,30,0\n"
MATRIX = [[2, 0, np.nan], [0, 1, 4]]
LONG = "trap,occasion,count\nB,3,4\nA,1,2\nA,2,0\nB,1,0\nB,2,1\n"


def read(counts, traps=TRAPS, **options):
    return scr.read_counts(file(traps, "traps.csv"), file(counts, "counts.csv"), **options)


def made(matrix, **options):
    return scr.Counts(scr.Traps("AB", [[0, 0], [30, 0]]), matrix, **options)


@pytest.mark.parametrize(
    "counts",
    [
        LONG + "A,3,NA",
        "Point;Visit;N\nA;1;2\nA;2;0\nA;3;\nB;1;0\nB;2;1,0\nB;3;4",
        "trap,occ1,occ2,occ3\nB,0,1,4\nA,2,0,",
        "station,3,2,1,Total\nA,-,0,2,2\nB,4,1,0,5",
        '"","V1","V2","V3"\n"A",2,0,NA\n"B",0,1,4',
        "trap,30/01/2024,31/01/2024,01/02/2024\nA,2,0,\nB,0,1,4",
        np.array(MATRIX),
        MATRIX,
        xr.DataArray(np.transpose(MATRIX[::-1]), {"visit": [1, 2, 3], "point": ["B", "A"]}),
    ],
)
def test_long_wide_and_array_forms_agree(counts):
    assert read(counts) == made(MATRIX)


def test_absent_rows_are_explained():
    with notice("not surveyed"):
        assert read(LONG) == made(MATRIX)
    with notice("each row was read as one detection"):
        assert read("trap,occasion\nA,1\nA,1\nB,2", occasions=2) == made([[2, 0], [0, 1]])
    positives = "trap,occasion,count\nA,1,2\nB,2,1\n"
    with notice("taken as zero"):
        assert read(positives, occasions=3) == made([[2, 0, 0], [0, 1, 0]])
    assert read(positives, effort=[[1, 0], [1, 1]]) == made([[2, np.nan], [0, 1]])


def test_effort_and_covariates_beside_the_counts():
    counts = read("trap,occasion,count,effort,wind\nA,1,2,5,0\nB,1,0,10,1\nA,2,1,5,3\nB,2,1,5,2")
    wind = {"wind": [[0, 3], [1, 2]]}
    assert counts == made([[2, 1], [0, 1]], effort=[[5, 5], [10, 5]], trap_occasion_covariates=wind)


def test_one_wide_table_can_hold_the_traps_too():
    table = "trap,x,y,count1,count2\nA,0,0,2,0\nB,30,0,0,1"
    assert read(table, table).counts.tolist() == [[2, 0], [0, 1]]
    table = table.replace("count", "occ")
    assert read(table, table) == made([[2, 0], [0, 1]])


def test_dated_records_are_summed():
    traps = "trap,x,y,start,end\nA,0,0,2024-03-01,2024-03-04\nB,30,0,2024-03-01,2024-03-02\n"
    records = "trap,date,count\nA,2024-03-01,2\nA,2024-03-02 10:00,1\nA,2024-03-04,5"
    counts = read(records, traps, occasion_length=2)
    assert counts == made([[3, 5], [0, 0]], effort=[[0.75, 0.75], [0.5, 0]])


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (LONG + "A,3,-1", "row 7: count '-1' is not a whole number"),
        (LONG + "A,3,2+", "row 7: count '2\\+' is not a number"),
        (LONG + "A,1,2", "row 7: this trap and occasion is also in row 3"),
        (LONG + "a,3,1", "row 7: .*Did you mean 'A'"),
        (LONG.replace("count", "birds"), "no count column"),
        ("trap,1,2\nA,0,0\nB,0,0", "Every count is zero"),
        ("trap,session,count\nA,1,1\nA,2,1", "sessions 1, 2"),
    ],
)
def test_faults(counts, message):
    with fault(message):
        read(counts)
