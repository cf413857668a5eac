import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import NestedCohortError, NestedCohortWarning

OUTCOME, SAMPLING = "Surv(entry, time, case)", "case*site"
GRID = np.linspace(-1, 2, 8)


def stdsurv(data, exposures="x", confounders="age", **more):
    more = {"timeofinterest": 8, "standardize": "cohort", "verbose": False} | more
    return nested.stdsurv(OUTCOME, exposures, confounders, SAMPLING, data, **more)


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("exposures", "confounders"),
    [
        ("x", "age + x:age"),
        ("log(x + 5)", "strata(site)"),
        ("ns(x, 3)", "age"),
        ("x + I(x^2)", ""),
        ("scale(x)", "site"),
        ("I(x > 0.5)", "age"),
    ],
)
def test_it_is_the_average_prediction_with_everyone_at_a_value(cohort, exposures, confounders):
    fit = stdsurv(cohort, exposures, confounders, at={"x": [1, -0.5]}, standardize=cohort[:30])
    cox = nested.coxph(f"{OUTCOME} ~ {exposures} + {confounders or 1}", SAMPLING, cohort)
    expected = [cox.predict(cohort[:30].assign(x=x), 8).tidy().estimate.mean() for x in (1, -0.5)]
    assert_allclose(fit.survtable["Survival"][:2], expected, atol=1e-10)
    assert (fit.groups, fit.exposureofinterest) == (("1", "-0.5", "Crude"), "1")


@pytest.mark.parametrize("standardize", ["available", "cohort"])
def test_the_two_values_of_a_binary_number_are_its_levels(cohort, standardize):
    cohort["high"] = (cohort.x > 0.25).astype(float).where(cohort.sampled)
    levels = stdsurv(cohort, "high", standardize=standardize)
    values = stdsurv(cohort, "high", at={"high": [0, 1]}, standardize=standardize)
    pd.testing.assert_frame_equal(values.tidy(), levels.tidy())
    assert repr(values) == repr(levels)


def test_values_are_crossed_with_each_other_and_with_levels(cohort):
    fit = stdsurv(cohort, "site*x + age", "", at={"age": 60, "x": [0, 1]})
    assert fit.groups == ("north,0,60", "north,1,60", "south,0,60", "south,1,60", "Crude")
    cox = nested.coxph(f"{OUTCOME} ~ site*x + age", SAMPLING, cohort)
    expected = cox.predict(pd.DataFrame({"site": ["south"], "x": 0, "age": 60}), 8).tidy()
    columns = ["estimate", "std_error"]
    assert_allclose(fit["south", 0, 60].tidy(8)[columns], expected[columns])


def test_any_value_finds_its_group(cohort):
    fit = stdsurv(cohort, at={"x": GRID}, exposureofinterest=GRID[3])
    survival = fit.survtable["Survival"].to_numpy()
    assert fit.PARtable["Estimate"].item() == pytest.approx(
        1 - (1 - survival[3]) / (1 - survival[-1])
    )
    difference = fit.contrast(GRID[1], GRID[2], 8).estimate.item()
    assert difference == pytest.approx(survival[1] - survival[2])


def test_the_range_is_that_of_the_analysed_sample(cohort):
    stdsurv(cohort, at={"x": [cohort.x.min(), cohort.x.max()]})
    with pytest.warns(NestedCohortWarning, match="x the value 9, outside the sample's range of -"):
        stdsurv(cohort, at={"x": [0, 9]})
    with pytest.warns(NestedCohortWarning, match="age the value 70, outside"):
        stdsurv(cohort, "age", "x", at={"age": [55, 70]}, subset="age < 65")


@pytest.mark.parametrize(
    ("exposures", "confounders", "at", "message"),
    [
        ("group", "age", {"age": [60]}, "at= names 'age', which is not a column that exposures"),
        ("exp(x)", "", {"exp(x)": [1]}, "Give values of x, before any transformation"),
        ("group", "", {"group": [1]}, "group, which is not a numeric column"),
        ("group", "", {"group": ["low"]}, "A categorical exposure needs no at="),
        ("x", "", [0, 1], "must be a dict"),
        ("x", "", {}, "must be a dict"),
        ("x", "", {"x": []}, "list of finite numbers"),
        ("x", "", {"x": [0, np.nan]}, "list of finite numbers"),
        ("x", "", {"x": [1, 0, 1.0]}, "the value 1 twice"),
        ("x", "", {"x": np.linspace(0, 1, 1001)}, "Give at= fewer values"),
        ("log(age)", "x", {"age": [0, 60]}, r"log\(age\)"),
        ("I(x/age)", "", {"x": [0]}, "also uses age, which at= does not give"),
        ("x", "I(x^2)", {"x": [0]}, r"or put I\(x\^2\) in exposures"),
        ("x*age", "", {"x": [0]}, r'at=\{"age": \[...\]\}'),
    ],
)
@pytest.mark.filterwarnings("ignore:.*outside the sample's range")
def test_values_that_cannot_be_set_are_refused(cohort, exposures, confounders, at, message):
    with pytest.raises(NestedCohortError, match=message):
        stdsurv(cohort, exposures, confounders, at=at)


def test_many_values_are_plotted_as_risk_against_the_marker(cohort):
    fit = stdsurv(cohort, at={"x": GRID[::-1]})
    ax, risks = fit.plot(), 1 - fit.tidy(8)[-2::-1][["estimate", "conf_low", "conf_high"]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "Cumulative incidence by time 8")
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([GRID, risks.estimate]))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(band), np.unique(risks.iloc[:, 1:]))
    tops, edges, floor = ax.patches[0].get_data()
    heights = tops - floor
    weighted = np.histogram(cohort.x, edges, weights=fit.weights)[0]
    assert_allclose(heights / heights.max(), weighted / weighted.max(), atol=1e-12)
    assert_allclose(fit.plot(fun="surv").lines[0].get_ydata(), 1 - risks.estimate)
    assert fit.plot("time").get_xlabel() == "Time"
    with pytest.raises(NestedCohortError, match=r'plot\("time"\)'):
        fit.plot(at_risk=True)


def test_few_values_are_plotted_over_time_and_each_level_has_a_line(cohort):
    fit = stdsurv(cohort, "x*site", at={"x": [0, 1]})
    assert fit.plot().get_xlabel() == "Time"
    ax = fit.plot("marker")
    assert [line.get_label() for line in ax.lines] == ["north", "south"]
    assert_allclose(ax.lines[1].get_ydata(), 1 - fit.survtable["Survival"][["0,south", "1,south"]])
    with pytest.raises(NestedCohortError, match="two or more values"):
        stdsurv(cohort, "group").plot("marker")
