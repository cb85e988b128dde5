"""A tiny study, and ways to write and read it."""

import io
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import rdata
from rdata.conversion import convert_python_to_r_data
from rdata.conversion.to_r import ConverterFromPythonToR, build_r_list, build_r_object
from rdata.unparser import unparse_file

import scrmodels as scr

TRAPS = "trap,x,y\nA1,1000.5,2000\nA2,1030.5,2000\nA10,1000.5,2030.25\n"
CAPTURES = "animal,occasion,trap\n007,1,A1\n007,3,A10\n1911.52060,2,A2\nBjörn,1,A2\n"

# Any notice that a test does not expect fails it.
no_notices = pytest.mark.filterwarnings("error::scrmodels.errors.DataWarning")


def file(content, name):
    """An open file with a name. Anything but text and bytes is passed through."""
    if not isinstance(content, str | bytes):
        return content
    stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
    stream.name = name
    return stream


def read(traps=TRAPS, captures=CAPTURES, **options):
    defaults = {"detector": "proximity", "occasions": None if "occasion_length" in options else 3}
    if "effort" in options:
        options["effort"] = file(options["effort"], "effort.csv")
    sources = file(traps, "traps.csv"), file(captures, "captures.csv")
    return scr.read_survey(*sources, **{**defaults, **options})


def expected():
    """What TRAPS and CAPTURES hold, made without a reader."""
    traps = scr.Traps(["A1", "A2", "A10"], [[1000.5, 2000], [1030.5, 2000], [1000.5, 2030.25]])
    captures = {
        "animal": ["007", "007", "1911.52060", "Björn"],
        "occasion": [1, 3, 2, 1],
        "trap": ["A1", "A10", "A2", "A2"],
    }
    return scr.Survey(traps, pd.DataFrame(captures), detector="proximity", occasions=3)


def rows(survey):
    return [tuple(row) for row in survey.captures[["animal", "occasion", "trap"]].to_numpy()]


def notice(text):
    return pytest.warns(scr.DataWarning, match=text)


def fault(text):
    return pytest.raises(scr.DataError, match=text)


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.DataWarning)
        yield


def r_object(value, **attributes):
    """An R vector or list with attributes. A trailing underscore or a double one names `class`
    and `row.names`.
    """
    if isinstance(value, rdata.parser.RObject):
        return value
    if isinstance(value, list):
        made = build_r_object(rdata.parser.RObjectType.VEC, value=[r_object(v) for v in value])
    else:
        made = ConverterFromPythonToR().convert_to_r_object(np.ravel(value, order="F"))
    if np.ndim(value if isinstance(value, np.ndarray) else 0) > 1:
        attributes["dim"] = np.array(value.shape, np.int32)
    spelt = [name.replace("__", ".").rstrip("_") for name in attributes]
    # A converter of its own for each, so that no name is written as a reference to an earlier one.
    names = [ConverterFromPythonToR().convert_to_r_sym(name) for name in spelt]
    if names:
        values = map(r_object, attributes.values())
        made.attributes = build_r_list(list(zip(names, values, strict=True)))
        made.info.attributes = True
    return made


def frame(columns, **attributes):
    attributes = {"class_": ("data.frame",), "names": tuple(columns), **attributes}
    return r_object(
        [c if isinstance(c, rdata.parser.RObject) else np.array(c) for c in columns.values()],
        **attributes,
    )


def saved(path, value, **options):
    data = convert_python_to_r_data(0)
    data.object = value
    unparse_file(path, data, **options)
    return path
