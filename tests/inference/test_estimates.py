"""Every result is a view of its estimates, which take arithmetic and combine."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort.core.variance.intervals import COLUMNS
from nestedcohort.errors import collecting
from tests.results import RESULTS, SURV, of_each_kind, unweighted
from tests.support import cohort, designs, heard, split

DESIGNS = designs(seed=3)
each_design = pytest.mark.parametrize("name", DESIGNS)
small_or_not = pytest.mark.parametrize("small", [False, True])
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(few weights|very few|could never have been sampled)"
)


@cache
def study_of(name="case-cohort", small=False):
    design, data = DESIGNS[name]
    return nested.Study(data, design, measured="x + group", outcome=SURV, small_sample=small)


def cox(terms, study=None, **more):
    return nested.coxph(f"{SURV} ~ {terms}", study or study_of(), **more)


def numbers(table):
    table = table.tidy() if hasattr(table, "tidy") else table
    return table[[name for name in (*COLUMNS, "df") if name in table]].to_numpy(float)


def same(first, second, rtol=1e-9):
    assert_allclose(numbers(first), numbers(second), rtol=rtol, atol=1e-12)


def codes(compute):
    with collecting() as warnings:
        compute()
    return [warning.code for warning in warnings]


@each_design
@small_or_not
def test_every_result_is_a_view_of_its_estimates(name, small):
    results = dict(of_each_kind(study_of(name, small)))
    assert len(results) >= 5
    for kind, result in results.items():
        at = [6] if RESULTS[kind].curves else []
        own = result.estimates(*at)
        same(own, result.tidy(*at))
        assert_allclose(np.sqrt(np.diag(own.vcov)), own.tidy().std_error)
        same(pickle.loads(pickle.dumps(result)).estimates(*at), own)


@pytest.mark.parametrize("name", ["formula", "case-cohort", "counts", "calibrated"])
def test_so_is_every_bootstrapped_result(name):
    for kind, result in of_each_kind(study_of(name)):
        if kind not in ("dose", "subgroups", "scan"):
            at, drawn = [6] * RESULTS[kind].curves, result.bootstrap(8, seed=1, verbose=False)
            same(drawn.estimates(*at), drawn.tidy(*at))
            assert drawn.estimates(*at).influence is None


def test_so_are_the_results_of_case_control_studies():
    for result in unweighted().values():
        same(result.estimates(), result.tidy())
        assert result.estimates().influence is None


def test_every_result_runs_its_call_again_on_another_study():
    others = dict(of_each_kind(other := study_of("stratified")))
    for kind, result in of_each_kind(study_of()):
        with collecting():
            again = result._call.run(samplingmod=other)
        assert again.tidy().equals(others[kind].tidy())


@each_design
@small_or_not
def test_arithmetic_equals_contrast(name, small):
    study = study_of(name, small)
    curves = nested.km(f"{SURV} ~ group", study, verbose=False)
    for of in ("survival", "risk", "rmst"):
        own = curves.estimates(6, of=of)
        same(own["high"] - own["low"], curves.contrast("high", "low", 6, of=of))
        same(own["high"] / own["low"], curves.contrast("high", "low", 6, "ratio", of=of))


@each_design
@small_or_not
def test_a_difference_of_two_fits_is_the_term_of_a_model_that_holds_both(name, small):
    study = study_of(name, small)
    north, south = (cox("x", study, subset=f"site == '{x}'") for x in ("north", "south"))
    if name in ("insured", "simple"):
        assert "Efficient tunes" in heard(lambda: south.estimates() - north.estimates())
        return
    both = cox("x + x:I(0 + (site == 'south')) + strata(site)", study)
    # Calibration gives each fit residuals outside its subset, which only one model inflates.
    close = 2e-3 if small and name == "calibrated" else 1e-6
    same(south.estimates() - north.estimates(), both.tidy()[1:], close)


def test_the_same_holds_with_clusters_and_start_stop_rows():
    data = cohort(400, 1).assign(family=lambda d: d.index // 3)
    rows = split(data, np.random.default_rng(0))
    study = nested.Study(rows, "case*site", measured="x", outcome=SURV, id="id", cluster="family")
    old, young = (cox("x", study, subset=x).estimates() for x in ("age > 60", "age <= 60"))
    same(old - young, cox("x + x:I(0 + (age > 60)) + strata(age > 60)", study).tidy()[1:], 1e-6)
    one_row = nested.Study(data, "case*site", measured="x", outcome=SURV, cluster="family")
    by_member = cox("x", study).estimates().influence.groupby(rows["id"].to_numpy()).sum()
    whole = cox("x", one_row).estimates().influence
    assert_allclose(by_member.loc[[f"m{k}" for k in data.index]], whole, atol=1e-10)


@each_design
def test_each_part_keeps_its_own_leverage_beside_another(name):
    study = study_of(name, small=True)
    if name not in ("insured", "simple"):
        risk = nested.km(f"{SURV} ~ group", study, verbose=False).estimates(6)
        b = cox("x + age", study).estimates()
        both = nested.combine({"b": b, "risk": risk})
        assert_allclose(both.vcov.iloc[:2, :2], b.vcov)
        assert_allclose(both.vcov.iloc[2:, 2:], risk.vcov)
        same(b["x"] + 0 * risk["high"] + (risk["low"] - risk["low"]), b["x"])


def test_the_delta_method_is_the_numerical_derivative():
    b = cox("x + age + site").estimates()

    def function(x, age, site):
        return (
            np.exp(x) ** site * np.sqrt(np.exp(age)) - 2**site / np.log2(3 + x) + (-x) ** 2 * x**3
        )

    at, step = b.tidy().estimate.to_numpy(), 1e-6 * np.eye(3)
    slope = np.array([function(*(at + h)) - function(*(at - h)) for h in step]) / 2e-6
    found = function(b["x"], b["age"], b["sitesouth"]).tidy().iloc[0]
    assert_allclose(
        [found.estimate, found.std_error], [function(*at), np.sqrt(slope @ b.vcov @ slope)]
    )


@pytest.mark.parametrize(
    "function",
    [
        np.exp,
        lambda b: 1 - np.exp(b),
        lambda b: 5 / np.exp(b),
        lambda b: (-b) ** -2,
        np.log2,
        np.sqrt,
    ],
)
def test_a_monotone_function_maps_the_limits(function):
    b = cox("x").estimates()
    limits = b.tidy()[["conf_low", "conf_high"]].to_numpy()[0]
    assert_allclose(
        function(b).tidy()[["conf_low", "conf_high"]].iloc[0], np.sort(function(limits))
    )


def test_nulls_and_scales_follow_the_arithmetic():
    b = cox("x + age").estimates()
    risk = nested.km(f"{SURV} ~ group", study_of(), verbose=False).estimates(6, of="risk")
    x, high, low = b["x"], risk["high"], risk["low"]
    for derived, null in [
        (np.exp(x), 1),
        (1 - np.exp(x), 0),
        (high / low, 1),
        (high - low, 0),
        ((high - low) / high, 0),
        (1 - b["age"] / x, 0),
        (x - 0.5, 0),
        (np.exp(x) - 1.5, 0),
        (high - 0.1, 0),
        (100 * (1 - high / low), 0),
        (np.exp(x) + np.exp(b["age"]) - 1, 1),
        (np.exp(b["age"] / x), 1),
        (np.exp(x + b["age"]) - np.exp(x) - np.exp(b["age"]) + 1, 0),
    ]:
        assert derived.test().method.endswith(f" {null}")
        # The test is on the scale of the interval, so it just rejects either limit.
        assert derived.test(derived.tidy().conf_low.item()).p_value == pytest.approx(0.05)
    for logged in (high / low, high * low, (high + low) / low):
        row = logged.tidy().iloc[0]
        assert row.conf_low * row.conf_high == pytest.approx(row.estimate**2)
    for unsettled in (
        high,
        1 - high,
        1 - (high + low),
        high / (high + low),
        b["age"] / x,
        100 * high / low,
        100 * np.exp(x),
        x + 2,
    ):
        assert "null=" in heard(unsettled.test)
        assert "p is from" not in unsettled.table().footnote
    assert "can have" in heard(np.exp(x).test, 0)
    assert risk.test(equal=True).df == 1


def test_keys_pick_and_pair_rows():
    described = nested.describe("age + group", study_of(), by="case").estimates()
    assert list(described)[:3] == [("age", "0"), ("age", "1"), ("group", "high", "0")]
    assert list(described["group"]["low"]) == ["0", "1"]
    assert (described["age", 1] - described["age", "0"]).tidy().term.item() == "age, 1 - age, 0"
    first, second = cox("x + age").estimates(), cox("age + x").estimates()
    assert_allclose((first - second).tidy()[["estimate", "std_error"]], 0, atol=1e-6)
    assert list(first / first["x"]) == ["x", "age"]
    assert "Did you mean 'age'?" in heard(first.__getitem__, "agee")
    assert "do not pair: only one side has age, sitesouth" in heard(
        first.__sub__, cox("x + site").estimates()
    )


@pytest.mark.parametrize(
    ("compute", "message"),
    [
        (lambda b: np.log(-b), "needs a positive estimate, and that of x is not"),
        (lambda b: np.sqrt(-b), "needs a positive estimate"),
        (lambda b: b / 0, "has no value"),
        (lambda b: b + np.ones(2), "one finite number"),
        (lambda b: b - cox("x"), "take its estimates()"),
        (np.sin, "np.sin does not take estimates"),
        (lambda b: b.test(equal=True), "two or more"),
        (lambda b: b.test(1, equal=True), "one of them"),
        (lambda b: nested.combine([b]), "Give a dict"),
        (lambda b: nested.combine({"fit": cox("x")}), "is a CoxRegression"),
    ],
)
def test_bad_input_is_refused(compute, message):
    assert message in heard(compute, cox("x").estimates())


def test_estimates_of_other_samples_need_independent():
    b = cox("age").estimates()
    twins = [nested.Study(cohort(300, seed), "1") for seed in (1, 2, 2)]
    first, second, again = (cox("age", study).estimates() for study in twins)
    clogit = unweighted()["clogit"].estimates()["age"]
    drawn = cox("age").bootstrap(20, seed=1, verbose=False).estimates()
    for own, other in [
        (b, cox("age", study_of("known")).estimates()),
        (first, second),
        (b, clogit),
        (b, drawn),
    ]:
        assert "independent()" in heard(own.__sub__, other)
        assert "independent()" in heard(nested.combine, {"a": own, "b": other})
        errors = [each.tidy().std_error.item() for each in (own - other.independent(), own, other)]
        assert errors[0] == pytest.approx(np.hypot(*errors[1:]))
    assert (second - again).tidy().std_error.item() < 1e-8
    assert (b - first.independent()).influence is None


@small_or_not
@pytest.mark.parametrize("cluster", [None, "family"])
def test_outcomes_of_one_sample_combine_though_each_call_declared_it(small, cluster):
    data = cohort(600).assign(later=lambda d: 30 - d.time, family=lambda d: d.index // 2)
    formulas, more = ["Surv(time, case) ~ x", "Surv(later, case) ~ x"], {"cluster": cluster}
    study = nested.Study(data, "case*site", measured="x", small_sample=small, **more)
    apart = [nested.coxph(x, "case*site", data, small_sample=small, **more) for x in formulas]
    shared = [nested.coxph(x, study) for x in formulas]
    found, expected = (a.estimates() - b.estimates() for a, b in (apart, shared))
    same(found, expected.tidy())
    assert_allclose(found.influence, expected.influence, atol=1e-10)
    found, expected = (
        np.subtract(*(fit.bootstrap(10, seed=1, verbose=False).estimates() for fit in fits))
        for fits in (apart, shared)
    )
    same(found, expected.tidy(), 1e-6)


def test_estimates_at_different_levels_do_not_combine():
    usual, narrow = cox("x").estimates(), cox("x", level=0.9).estimates()
    assert "same level=" in heard(usual.__sub__, narrow)
    assert "same level=" in heard(nested.combine, {"a": usual, "b": narrow})


def test_pooled_estimates_of_other_imputations_warn():
    def pooled(terms, *seeds):
        noises = (
            np.random.default_rng(k).normal(size=len(DESIGNS["case-cohort"][1])) for k in seeds
        )
        studies = (study_of().assign(age=lambda d, own=own: d.age + own) for own in noises)
        return nested.pool(cox(terms, study) for study in studies).estimates()["age"]

    crude = pooled("age", 1, 2, 3)
    assert codes(lambda: pooled("age + x", 1, 2, 3) - crude) == []
    assert codes(lambda: pooled("age + x", 1, 3, 2) - crude) == ["different-imputations"]


def test_bootstraps_combine_replicate_by_replicate_on_the_same_resamples():
    def drawn(terms, seed=1, **more):
        return cox(terms, **more).bootstrap(30, seed=seed, verbose=False)

    north, south = (drawn("x", subset=f"site == '{x}'").estimates() for x in ("north", "south"))
    same(south - north, drawn("x + x:I(0 + (site == 'south')) + strata(site)").tidy()[1:], 1e-5)
    assert "same seed" in heard(north.__sub__, drawn("x", seed=2).estimates())


def test_the_rows_of_a_scan_do_not_combine():
    b = nested.scan(f"{SURV} ~ 1", study_of(), markers=["x", "age"], verbose=False).estimates()
    assert "no covariances" in heard(b["x"].__sub__, b["age"])
    assert "no covariances" in heard(b.test)
    assert np.isnan(b.vcov.iloc[0, 1])
    score = nested.scan(f"{SURV} ~ 1", study_of(), markers=["x"], verbose=False).tidy().p_value
    assert b["x"].test().p_value == (-b["x"]).test().p_value == pytest.approx(score.item())
    assert np.exp(b["x"] + 1).test().p_value == pytest.approx(b["x"].test(-1).p_value)
    assert (b["x"] - 1).test().p_value == pytest.approx(b["x"].test(1).p_value)
    assert b["x"].test(1e-9).statistic == pytest.approx(cox("x").tidy().statistic.item() ** 2)
    assert_allclose((b - b.independent()).tidy().std_error, np.sqrt(2) * b.tidy().std_error)


def test_a_divisor_near_zero_warns_and_may_leave_no_limits():
    b = cox("x + age").estimates()
    x, error = b["x"], b.tidy().std_error[0]
    at = x - x.tidy().estimate.item()
    for z, warns, limits in [(3.1, False, True), (2.5, True, True), (-1.5, True, False)]:
        for numerator in (1, b["age"]):
            with collecting() as warnings:
                ratio = numerator / (at + z * error)
            assert [each.code for each in warnings] == ["divisor-near-zero"] * warns
            assert ratio.tidy().conf_low.notna().item() == limits


def test_fits_that_differ_through_gaps_warn_and_those_of_subsets_do_not():
    study = study_of().assign(noise=lambda d: np.sin(d.age).mask(d.index % 20 == 0))
    crude, adjusted = cox("x", study).estimates(), cox("x + noise", study).estimates()["x"]
    assert codes(lambda: adjusted - crude) == ["different-members"]
    for subset in ("!is.na(noise)", "!is.na(noise) & noise > 0"):
        part = cox("x", study, subset=subset).estimates()
        assert codes(lambda: (adjusted - part, crude - part)) == []  # noqa: B023


def test_what_is_derived_from_an_unusable_coefficient_says_so():
    study = study_of().assign(safe=lambda d: (d.case == 0) & (d.age > 68))
    with collecting():
        b = cox("x + I(2*x) + safe", study).estimates()
    for key, remark in (("I(2 * x)", "aliased"), ("safeTRUE", "may be infinite")):
        with pytest.warns(nested.FitWarning, match=remark):
            derived = np.exp(b[key] + b["x"])
        assert derived.tidy().remark.item() == derived.table().iloc[0, 0] == remark
        assert derived.tidy().conf_low.isna().all()
    assert np.exp(b["x"]).tidy().conf_low.notna().all()


def test_equality_of_subgroups_is_their_test_of_interaction():
    found = cox("x").subgroups(["cut(age, c(0, 55, 62, 99))", "site"], "x")
    p = found.tidy().p_interaction.unique()
    assert_allclose(found.estimates().test(equal=True).p_value, p)
    assert np.exp(found.estimates()["site"]).test(equal=True).p_value == pytest.approx(p[1])


def test_tables_and_forests_take_estimates_scans_and_risks():
    study, fit = study_of(), cox("x + group")
    ratios = np.exp(fit.estimates())
    assert ratios.table().iloc[:, 0].tolist() == fit.table().iloc[[0, 2], 2].tolist()
    scan = nested.scan(f"{SURV} ~ group", study, markers=["x"], verbose=False)
    cells = nested.table({"Fit": fit, "Own": ratios, "Scan": scan}, terms="x").iloc[0]
    assert cells.xs("Hazard ratio (95% CI)", level=1).nunique() == 1
    risks = nested.stdsurv(
        SURV, "group", "age", study, timeofinterest=6, cuminc=True, verbose=False
    )
    table = nested.table({"Adjusted": risks}, digits=1)
    assert table.iloc[:, 0].tolist() == risks.table()["Risk by 6, % (95% CI)"].tolist()
    assert nested.forest({"Adjusted": risks}).get_xscale() == "linear"
    assert nested.forest({"Scan": scan, "Own": ratios}).get_xscale() == "log"


def test_e_values_are_vanderweele_and_dings():
    fit = cox("x + age")
    ratios, table = np.exp(fit.estimates()), fit.tidy(exponentiate=True)
    ratio, limit = table.estimate[0], table.conf_low[0]
    for common, as_risk in [
        (None, lambda r: r),
        ("odds", np.sqrt),
        ("hazard", lambda r: (1 - 0.5 ** np.sqrt(r)) / (1 - 0.5 ** np.sqrt(1 / r))),
    ]:
        right = [rr + np.sqrt(rr * (rr - 1)) for rr in map(as_risk, (ratio, limit))]
        for given in (ratios, 1 / ratios):
            found = nested.e_value(given, common=common)
            assert_allclose(found[["e_value", "e_value_limit"]].iloc[0], right)
            assert found.e_value_limit[1] == 1
    assert "log ratio" in heard(nested.e_value, fit.estimates())
    assert "np.exp(fit.estimates())" in heard(nested.e_value, fit)
