"""R's data files, made here with rdata's writer."""

import numpy as np
import pytest
import rdata
from rdata.conversion import convert_python_to_r_data
from rdata.conversion.to_r import ConverterFromPythonToR, build_r_list, build_r_object
from rdata.unparser import unparse_file

import scrmodels as scr
from scrmodels import limits
from support.reading import expected, fault, no_notices, notice, read, rows

pytestmark = no_notices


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
    return r_object([np.array(column) for column in columns.values()], **attributes)


def capthist(values, detector="count", **attributes):
    traps = frame(
        {"x": [30.0, 0.0], "y": [0.0, 0.0]}, row__names=("B", "A"), detector=detector, **attributes
    )
    return r_object(
        np.array(values, float),
        class_="capthist",
        traps=traps,
        dimnames=[("007", "b"), ("1", "2"), ("1", "2")][: np.ndim(values)],
        covariates=frame({"Sex": ["F", "M"], "date": [4.5, 6.0]}),
    )


def saved(path, value, **options):
    data = convert_python_to_r_data(0)
    data.object = value
    unparse_file(path, data, **options)
    return path


HISTORY = [[[2, 0], [0, -1]], [[0, 1], [0, 0]]]


@pytest.mark.parametrize(
    "options", [{}, {"compression": "xz"}, {"compression": None}, {"file_format": "ascii"}]
)
def test_a_capthist_keeps_its_usage_covariates_and_deaths(tmp_path, options):
    history = capthist(
        HISTORY,
        usage=np.array([[1, 0], [2, 3.5]]),
        covariates=frame({"t1": [1.0, 2.0], "t2": [3.0, 5.0]}),
        timevaryingcov=r_object([np.array([1.0, 2.0])], names="snow"),
    )
    survey = scr.read_capthist(saved(tmp_path / "a.rds", history, **options))
    assert rows(survey) == [("007", 1, "B"), ("007", 2, "A"), ("b", 1, "A")]
    assert survey.records.times.tolist() == [2, 1, 1]
    assert survey.death_occasion.tolist() == [2, 0]
    assert survey.effort.tolist() == [[2, 3.5], [1, 0]]
    assert survey.trap_occasion_covariates["snow"].tolist() == [[2, 5], [1, 3]]
    assert survey.animal_covariates.to_dict("list") == {"sex": ["F", "M"], "date_": [4.5, 6]}


def test_the_old_form_of_single_catch_histories(tmp_path):
    with notice("fitted as multi-catch"):
        survey = scr.read_capthist(saved(tmp_path / "a.rds", capthist([[1, 2], [2, 0]], "single")))
    assert rows(survey) == [("007", 1, "B"), ("007", 2, "A"), ("b", 1, "A")]


def test_what_is_not_modelled_is_refused_by_name(tmp_path):
    with fault("'signal' is not modelled"):
        scr.read_capthist(saved(tmp_path / "a.rds", capthist(HISTORY, "signal")))
    with fault("Mark-resight"):
        scr.read_capthist(saved(tmp_path / "a.rds", capthist(HISTORY, markocc=np.array([1.0, 0]))))


def test_data_frames_in_an_r_file(tmp_path):
    path, survey = tmp_path / "study.rds", expected()
    tables = {"tdf": survey.traps.to_frame(), "edf": survey.captures.iloc[:, :3]}
    frames = [frame(table.to_dict("list")) for table in tables.values()]
    saved(path, r_object(frames, names=tuple(tables)))
    assert read(path, path) == survey
    with fault("holds no capthist"):
        scr.read_capthist(path)


def test_damaged_and_oversized_files(tmp_path, monkeypatch):
    path = saved(tmp_path / "a.rds", capthist(HISTORY))
    whole = path.read_bytes()
    for content in whole[: len(whole) // 2], b"not R", b"":
        path.write_bytes(content)
        with fault("cannot be read as an R data file"):
            scr.read_capthist(path)
    path.write_bytes(whole)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with fault("unpacks to more than 100 bytes"):
        scr.read_capthist(path)
