"""Oversized input is refused before it is held in memory."""

import io
import tracemalloc

import pytest

from scrmodels import limits
from support.reading import fault, read


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_a_table_with_too_many_cells_is_never_loaded(tmp_path, monkeypatch, delimiter):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 20_000_000)
    path = tmp_path / "wide.csv"
    path.write_text((delimiter.join(["1"] * 1000) + "\n") * 21_000)
    tracemalloc.start()
    try:
        with fault("wide.csv is past the limit of 20,000,000 cells"):
            read(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 2


def test_a_stream_that_cannot_rewind_is_limited_too(monkeypatch):
    class Pipe(io.StringIO):
        def seekable(self):
            return False

    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 30)
    assert read(captures=Pipe("animal,occasion,trap\na,1,A1")).n_animals == 1
    with fault("30 cells"):
        read(captures=Pipe("animal,occasion,trap\n" + "a,1,A1\n" * 11))
