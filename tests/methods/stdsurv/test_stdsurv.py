from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import NestedCohortError, NestedCohortWarning

OUTCOME, SAMPLING = "Surv(entry, time, case)", "case*site"


def stdsurv(data, exposures="group", confounders="age", **more):
    return nested.stdsurv(
        OUTCOME, exposures, confounders, SAMPLING, data, timeofinterest=8, verbose=False, **more
    )


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize(
    "confounders",
    [
        "",
        "site*age",
        "ns(age, 2) + strata(site)",
        "offset(age/50)",
        "age + age:group",
        "group*site",
    ],
)
def test_it_is_the_average_of_the_cox_models_predictions(cohort, confounders, ties):
    fit = stdsurv(cohort, confounders=confounders, ties=ties)
    cox = nested.coxph(f"{OUTCOME} ~ group + {confounders or 1}", SAMPLING, cohort, ties=ties)
    assert_allclose(fit.coxmod.tidy().iloc[:, 1:], cox.tidy().iloc[:, 1:])
    population = cohort[::20]
    outside = stdsurv(cohort, confounders=confounders, ties=ties, standardize=population)
    predicted = cox.predict(population.assign(group="low"), 8).tidy().estimate
    assert outside.survtable["Survival"]["low"] == pytest.approx(predicted.mean(), abs=1e-10)
    everyone = stdsurv(cohort, confounders=confounders, ties=ties, standardize=cohort)
    assert_allclose(everyone.survtable[:2], fit.survtable[:2])


def test_crude_and_par_stay_the_cohorts_under_an_outside_population(cohort):
    outside = stdsurv(cohort, standardize=pd.DataFrame({"age": [30, 40]}))
    own = stdsurv(cohort, standardize="cohort")
    assert outside.groups == ("high", "low", "Crude")
    assert_allclose(outside.survtable.loc["Crude"], own.survtable.loc["Crude"])
    assert_allclose(outside.PARtable, own.PARtable)
    reference, crude = 1 - own.survtable["Survival"][["high", "Crude"]]
    assert own.PARtable["Estimate"].item() == pytest.approx(1 - reference / crude)


def test_the_exposure_may_be_the_strata(cohort):
    fit = stdsurv(cohort, "strata(group)", "")
    km = nested.km(f"{OUTCOME} ~ group", SAMPLING, cohort, verbose=False).tidy(8)
    assert_allclose(fit.survtable.iloc[:2, :2], km[["estimate", "std_error"]])


def test_a_product_and_an_interaction_of_exposures_agree(cohort):
    product = stdsurv(cohort, "group*site", exposureofinterest=("low", "north"))
    interaction = stdsurv(cohort, "interaction(site, group)", exposureofinterest="north.low")
    assert_allclose(product.survtable, interaction.survtable)
    assert_allclose(product.PARtable, interaction.PARtable)


def test_a_number_with_few_values_is_a_factor(cohort):
    cohort["dose"] = np.sign(cohort.x.round())
    assert_allclose(stdsurv(cohort, "dose").survtable, stdsurv(cohort, "factor(dose)").survtable)
    with pytest.raises(NestedCohortError, match=r"cut\(x, 4\)"):
        stdsurv(cohort, "x")


@pytest.mark.parametrize("absent", [("high", "north"), ("low", "south")])
def test_a_combination_that_nobody_has_is_nan_if_it_needs_an_aliased_term(cohort, absent):
    data = cohort[(cohort.group != absent[0]) | (cohort.site != absent[1])]
    with pytest.warns(NestedCohortWarning) as caught:
        fit = stdsurv(data, "group*site", exposureofinterest="high,south")
    assert f"curves of {','.join(absent)} are NaN" in str(caught[-1].message)
    missing = fit.survtable.isna()
    assert missing.index[missing.any(axis=1)].tolist() == [",".join(absent)]
    assert missing.loc[",".join(absent)].all()
    assert fit.tidy(8).std_error.isna().sum() == 1


@pytest.mark.parametrize(
    ("exposures", "confounders", "message"),
    [
        ("", "age", "exposures must name"),
        ("group", "I(age * (group == 'low'))", "both use group"),
        ("cut(age, 3)", "age", "both use age"),
    ],
)
def test_an_exposure_that_cannot_be_set_is_refused(cohort, exposures, confounders, message):
    with pytest.raises(NestedCohortError, match=message):
        stdsurv(cohort, exposures, confounders)


def test_populations_that_the_fit_cannot_serve_are_refused(cohort):
    with pytest.raises(NestedCohortError, match="1 row with a missing value in age"):
        stdsurv(cohort, standardize=pd.DataFrame({"age": [30, None]}))
    with pytest.raises(NestedCohortError, match="'east'"):
        stdsurv(cohort, confounders="site", standardize=pd.DataFrame({"site": ["east"]}))
    cohort["town"] = cohort.site.mask(~cohort.sampled & (cohort.index < 9), "nowhere")
    with pytest.raises(NestedCohortError, match="town is 'nowhere'"):
        stdsurv(cohort, confounders="town")


def test_before_the_first_event_the_par_is_undefined(cohort):
    with pytest.warns(NestedCohortWarning, match="no event by timeofinterest 0.1"):
        fit = nested.stdsurv(OUTCOME, "group", "", SAMPLING, cohort, "", 0.1, verbose=False)
    assert fit.survtable["Survival"].tolist() == [1, 1, 1]
    assert fit.PARtable.isna().all(axis=None)


def test_cuminc_changes_only_the_plot(cohort, tmp_path):
    plain, risk = stdsurv(cohort), stdsurv(cohort, cuminc=True, plotfilename=tmp_path / "risk.png")
    assert repr(plain) == repr(risk)
    pd.testing.assert_frame_equal(plain.plotdata, risk.plotdata)
    assert plain.plotdata.iloc[0].tolist() == [0, 1, 1, 1]
    assert risk.plot().get_ylabel() == "Cumulative incidence"
    assert (tmp_path / "risk.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(NestedCohortError, match="cannot be saved"):
        stdsurv(cohort, plotfilename=tmp_path / "no" / "folder.png")


@pytest.mark.parametrize(
    ("more", "population"),
    [
        ({}, '600 members with all confounders, held fixed (standardize="available")'),
        ({"standardize": "cohort"}, 'the cohort, as the weighted sample (standardize="cohort")'),
        ({"subset": "x > -1"}, "the cohort with x > -1, as the weighted sample"),
        ({"standardize": pd.DataFrame({"age": [50, 50]})}, "the 2 rows of standardize="),
    ],
)
def test_the_tables_say_which_population_was_used(cohort, more, population):
    printed = repr(stdsurv(cohort, **more))
    assert f"\n\nStandard population: {population}" in printed
    assert "by time 8\n(the survival of the first group minus that of the second)\n" in printed


def test_bars_that_would_overlap_stand_side_by_side(cohort):
    lines = stdsurv(cohort, "group*site").plot().lines
    bars = [line.get_xydata() for line in lines if line.get_marker() == "_"]
    assert len(bars) == 5
    for one, other in combinations(bars, 2):
        overlap = one[0, 1] < other[1, 1] and other[0, 1] < one[1, 1]
        assert not overlap or abs(one[0, 0] - other[0, 0]) > 0.2
