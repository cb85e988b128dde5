"""Formulas: their transforms' constants, their random effects, and that they run no other code."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels import parts
from scrmodels.parts.family import binding_of
from support.fits import fit

GRID = scr.simulate.trap_grid(5, 5, 30)
ROAD = np.r_[np.zeros(20), 2.0, 3, 5, 8, 13]
TRAPS = scr.Traps(GRID.ids, GRID.xy, covariates={"road": ROAD})
HABITAT = scr.Habitat.rectangle(-60, 180, -60, 180)
SURVEY = scr.simulate.closed(TRAPS, HABITAT, N=40, sigma=18, p0=0.3, random_seed=1).survey


def design_of(name, habitat=HABITAT, **formulas):
    designs = binding_of(scr.closed_scr(SURVEY, habitat, **formulas)).designs
    return next(design for design in designs if design.formula.name == name)


def test_constants_come_from_the_traps_and_not_from_their_distinct_values():
    def columns(formula):
        return design_of("baseline", baseline=formula).matrix(TRAPS.covariates)

    np.testing.assert_allclose(
        columns("~ scale(road)")[:, 0], (ROAD - ROAD.mean()) / ROAD.std(ddof=1)
    )
    np.testing.assert_allclose(columns("~ center(road)")[:, 0], ROAD - ROAD.mean())
    polynomials = columns("~ poly(road, 2)")
    np.testing.assert_allclose(polynomials.T @ polynomials, np.eye(2), atol=1e-9)
    spline = columns("~ cr(road, df=3, constraints='center')")
    np.testing.assert_allclose(spline.mean(axis=0), 0, atol=1e-9)


def test_constants_of_the_habitat_come_by_area():
    heights = [(shapely.box(-70, -70, 156, 190), 1.0), (shapely.box(156, -70, 190, 190), 11.0)]
    habitat = HABITAT.with_covariates(height=heights)
    design = design_of("density", habitat, density="~ scale(height)", spacing=12)
    # A tenth of the area is high, so the mean is 2 and the SD 3.
    np.testing.assert_allclose(
        design.matrix(pd.DataFrame({"height": [2, 5]}))[:, 0], [0, 1], atol=1e-3
    )


@pytest.mark.parametrize(
    "term", ["scale(road)", "poly(road, 2)", "cr(road, df=3, constraints='center')"]
)
def test_a_stored_fit_predicts_with_the_constants_that_it_was_fitted_with(term, tmp_path):
    scr.save(
        fit(scr.closed_scr(SURVEY, HABITAT, sigma=f"~ {term}"), draws=10, tune=20),
        tmp_path / "fit.nc",
    )
    idata = scr.load(tmp_path / "fit.nc")
    rows = design_of("sigma", sigma=f"~ {term}").matrix(pd.DataFrame({"road": [4.0]}))
    by_hand = np.exp(
        idata.posterior["sigma_intercept"]
        + (idata.posterior["sigma_coef"] * rows[0]).sum("sigma_term")
    )
    assert scr.predict(idata, "sigma", {"road": 4})["mean"][0] == pytest.approx(
        float(by_hand.mean())
    )


@pytest.mark.parametrize(
    ("text", "variables", "groups"),
    [
        ("~ (1|trap)", [], ["trap"]),
        ("~( 1 | trap )+cover+(1|`my site`)", ["cover"], ["trap", "my site"]),
        ("~ I(lure == 'a|b') + log(`a b`)", ["a b", "lure"], []),
    ],
)
def test_random_effects_are_told_from_fixed_ones(text, variables, groups):
    formula = parts.Formula("baseline", text)
    assert (formula.variables, formula.groups) == (variables, groups)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"baseline": "~ (road|trap)"}, "for the intercept and one variable"),
        ({"baseline": "~ road * (1|trap)"}, "a term of its own"),
        ({"baseline": "~ (1|trp)"}, "Did you mean 'trap'"),
        ({"baseline": "~ trap + (1|trap)"}, "from the fixed effect"),
        ({"sigma": "~ (1|session)"}, "two or more sessions"),
        ({"density": "~ (1|x)"}, "random effect of session alone"),
        ({"baseline": "~ road + + )"}, "cannot be read"),
        ({"shares": "~ session"}, "needs several sessions"),
        ({"shares": "~ road"}, "'~ 1' or '~ session'"),
    ],
)
def test_errors_are_plain(formulas, message):
    with pytest.raises(ValueError, match=message) as caught:
        scr.closed_scr(SURVEY, HABITAT, **formulas)
    assert "\x1b" not in str(caught.value)


CALL = "open('ran', 'w')"
ALTERED = [
    f"~ I(b + 0 * ('`' == {CALL} == '`'))",
    f"~ I(b + ('`', {CALL}, '`')[0])",
    f'~ scale(b, ddof="\\"]+[{CALL}]+[\\"")',
    f"~ center(b * ('\"+str({CALL})+\"' != 1))",
    f"~ I(b + `b`.__class__({CALL}))",
    f"~ b + {{{CALL}}}",
    f"~ C(b, levels=f'{{{CALL}}}')",
    f"~ Q({CALL})",
]


@pytest.mark.parametrize("text", ALTERED)
def test_a_stored_fit_runs_none_of_its_text(text, tmp_path, monkeypatch):
    idata = scr.load(Path(__file__).parents[1] / "stored" / "fit_format_1.nc")
    idata["baseline_design"].attrs["formula"] = text
    monkeypatch.chdir(tmp_path)
    scr.save(idata, "altered.nc")
    altered = scr.load("altered.nc")
    for use in (
        lambda: scr.predict(altered, "p0", {"b": 1}),
        lambda: scr.write_report(altered, "report.html"),
    ):
        with pytest.raises(ValueError, match=r"cannot (use|be read)"):
            use()
    assert not Path("ran").exists()


@given(
    st.lists(
        st.sampled_from(["`", "'", '"', "\\", "b", " + ", ",", "(", ")", "trip()", "scale(", "I("]),
        max_size=12,
    )
)
def test_no_mix_of_quotes_lets_a_call_through(pieces):
    from scrmodels.parts import design

    calls = []
    design.CONTEXT["trip"] = lambda: calls.append(1) or 1
    try:
        parts.Design(
            parts.Formula("baseline", f"~ I(b{''.join(pieces)})"), pd.DataFrame({"b": [0.0, 1, 2]})
        )
    except ValueError:
        pass
    finally:
        del design.CONTEXT["trip"]
    assert not calls
