"""secr reads by position and ignores what follows a #. So do we, and it can read what we write."""

import pytest

import scrmodels as scr
from support.reading import fault, no_notices, notice, read, rows

pytestmark = no_notices

TRAPS, CAPTURES = "A 0 0\nB 30 0", "s a 1 A\ns a 3 B"
ROWS = [("a", 1, "A"), ("a", 3, "B")]


@pytest.mark.parametrize(
    "comment",
    [
        "Detector X Y Use",
        "coordinates x y in metres",
        "x and y are in metres",
        "trap x y set",
        "x y",
    ],
)
@pytest.mark.parametrize("tail", [" {}{}{}", " {} {} {}", "\t{}{}{} # checked"])
def test_a_comment_does_not_change_what_the_rows_mean(comment, tail):
    survey = read(
        f"# {comment}\nA 0 0{tail.format(1, 1, 0)}\nB 30 0{tail.format(0, 1, 1)}", CAPTURES
    )
    assert survey.effort.tolist() == [[1, 1, 0], [0, 1, 1]]
    assert survey.traps.covariates.columns.empty


def test_a_comment_that_names_every_column_in_another_order_is_a_header():
    assert read("# trap y x\nA 5 0\nB 5 30", CAPTURES).traps.xy.tolist() == [[0, 5], [30, 5]]
    survey = read("1 0 0\n2 30 0", "# animal occasion trap sex\na 3 2 F")
    assert rows(survey) == [("a", 3, "2")]


@pytest.mark.parametrize("first", ["Study", "Period", "Grid", "Site"])
def test_the_first_column_is_the_session_whatever_a_comment_calls_it(first):
    assert list(read(TRAPS, f"# {first} ID Occasion Detector\n{CAPTURES}\nt a 1 A")) == ["s", "t"]


def test_a_fifth_column_is_a_covariate_even_if_it_is_called_count():
    with notice("columns={'count': 'Count'}"):
        survey = read(TRAPS, "# Session ID Occasion Detector Count\ns a 1 A 0\ns b 1 A 3")
    assert survey.animal_covariates["Count"].tolist() == [0, 3]


@pytest.mark.parametrize("delimiter", ["\t", ","])
@pytest.mark.parametrize("spaced", [True, False])
def test_comments_among_tabs_and_commas(delimiter, spaced):
    header = "# Session ID Occasion Detector Sex"
    header = header if spaced else header.replace(" ", delimiter).replace(delimiter, "", 1)
    lines = "s|a|1|A|F # small, lame\ns|a|3|B|F".replace("|", delimiter)
    survey = read(
        f"# Detector x y\n{TRAPS.replace(' ', delimiter)}", f"# Exported\n{header}\n{lines}"
    )
    assert rows(survey) == ROWS
    assert survey.animal_covariates.to_dict("list") == {"sex": ["F"]}


@pytest.mark.parametrize("usage", ["1000 1000 1000", "121"])
def test_usage_that_secr_reads_in_two_ways(usage):
    with fault("could be effort or a digit for each occasion"):
        read(f"A 0 0 {usage}\nB 30 0 {usage}", CAPTURES, occasions=None)


def test_usage_in_groups_and_effort_on_one_occasion():
    assert (
        read("A 0 0 11111 11111\nB 30 0 11111 11110", CAPTURES, occasions=None).effort.sum() == 19
    )
    assert read("A 0 0 25\nB 30 0 30", "s a 1 A", occasions=1).effort.tolist() == [[25], [30]]


def test_covariates_without_names_stay_separate():
    survey = read("A 0 0 / 1 0 1\nB 30 0 / 0 1 1", CAPTURES)
    assert list(survey.traps.covariates) == ["V1", "V2", "V3"]


@pytest.mark.parametrize(
    "names", [("S1", "S2", "S10"), ("autumn", "Spring"), ("1", "2", "10"), ("a b", "aa")]
)
def test_secr_pairs_exported_sessions_with_their_own_traps(tmp_path, names):
    sessions = scr.Sessions({s: read(f"T{n} 0 0", f"s a 1 T{n}") for n, s in enumerate(names)})
    traps, captures = scr.write_secr(sessions, tmp_path / "study")
    lines = [line for line in captures.read_text().splitlines() if not line.startswith("#")]
    used = {line.rsplit(" ", 3)[0].strip('"'): line.split()[-1] for line in lines}
    for order in [float] if all(map(str.isdigit, used)) else [str, str.lower]:  # as locales sort
        listed = [path.read_text().splitlines()[-1].split()[0] for path in traps]
        assert [used[name] for name in sorted(used, key=order)] == listed
    assert scr.read_survey(traps, captures, detector="proximity") == sessions


def test_words_that_r_would_convert_are_pointed_out(tmp_path):
    with notice("F in sex as FALSE"):
        scr.write_secr(read(TRAPS, "animal,occasion,trap,sex\na,1,A,F"), tmp_path / "a")
    with notice("'NA' was read as the id"):
        survey = read(TRAPS, "s NA 1 A")
    with notice("secr stops at the id NA"):
        scr.write_secr(survey, tmp_path / "a")
