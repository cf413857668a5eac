"""`pool` takes every kind of result, and nothing that it gives is one data set's alone."""

import inspect
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from benchmarks.coverage import real_sizes
from nestedcohort.errors import collecting
from tests.results import RESULTS, SURV, of_each_kind, unweighted
from tests.support import cohort, heard

DATA = cohort(seed=2)
NEW = DATA.dropna().head(2)
ARGUMENTS = {
    "contrast": {"rates": ("high", "low"), "validate": ("age", "I(1/(1 + exp(2 - x)))")},
    "predict": (NEW,),
    "predict_risk": (NEW, 6),
    "hazard_ratio": (NEW.assign(x_all=1.0), NEW.assign(x_all=0.0).head(1)),
    "rmst": (6,),
    "dose_response": ("age",),
    "update": (". ~ . + I(age^2)",),
}
NOT_ESTIMATES = {"bootstrap", "plot", "subgroups", "balance", "fits", "samplingmod", "survmod"}


def imputed(seed):
    rng, gaps = np.random.default_rng(seed), DATA.index % 3 == 0
    x = DATA.x + gaps * rng.normal(0, 0.5, len(DATA))
    group = pd.Series(np.where(x > 0.25, "high", "low")).where(x.notna())
    return DATA.assign(x=x, group=group, age=DATA.age + gaps * rng.normal(0, 5, len(DATA)))


def declared(data):
    return nested.Study(data, "case*site", measured="x + group", outcome=SURV)


@cache
def fits_of_each_kind():
    each = [dict(of_each_kind(declared(imputed(seed)))) | unweighted(seed) for seed in (1, 2, 3)]
    return {kind: [own[kind] for own in each] for kind in each[0]}


def numbers_in(value):
    """Whatever numbers a method or an attribute gives, as one array."""
    value = (
        value.tidy() if hasattr(value, "tidy") and not isinstance(value, pd.DataFrame) else value
    )
    if isinstance(value, pd.DataFrame) and len(value.select_dtypes("number").columns):
        return value.select_dtypes("number").to_numpy(float).ravel()
    text = value.to_string() if isinstance(value, pd.DataFrame) else str(value)
    return pd.Series([text]).str.findall(r"\d+\.?\d*").explode().to_numpy(float)


def everything(kind, result):
    for name in sorted(set(dir(result)) - NOT_ESTIMATES):
        if name[0] == "_":
            continue
        value, arguments = getattr(result, name), ARGUMENTS.get(name, ())
        if name == "contrast":
            arguments = arguments.get(kind, (*getattr(result, "groups", "")[:2], 6))
        try:
            yield name, numbers_in(value(*arguments) if inspect.ismethod(value) else value)
        except nested.NestedCohortError as error:
            assert (kind, name) in REFUSED, error  # noqa: PT017


REFUSED = {("ipcw", "rmst"), ("ipcw", "variance_by_phase"), ("scan", "variance_by_phase")}


@pytest.mark.parametrize("kind", [*RESULTS, *unweighted()])
def test_nothing_depends_on_which_data_set_comes_first(kind):
    fits = fits_of_each_kind()[kind]
    pooled, reversed_ = nested.pool(fits), nested.pool(fits[::-1])
    assert (type(pooled), pooled.m) == (type(fits[0]), 3)
    with collecting():
        for (name, own), (_, other) in zip(
            *(everything(kind, x) for x in (pooled, reversed_)), strict=True
        ):
            assert_allclose(own, other, rtol=1e-6, atol=1e-9, err_msg=name)
        if hasattr(pooled, "plot"):
            assert pooled.plot().lines
    assert "imput" in str(pooled)
    assert "cannot" in heard(pooled.bootstrap)


@pytest.mark.parametrize("kind", [*RESULTS, *unweighted()])
def test_each_estimate_is_pooled_by_rubins_rules_on_the_scale_of_its_interval(kind):
    fits = fits_of_each_kind()[kind]
    axes = [fit.estimates()._values.on_axis().intervals() for fit in fits]
    values, errors = (
        np.array([getattr(x, name) for x in axes]) for name in ("estimate", "std_error")
    )
    for pooled in (nested.pool(fits).estimates(), nested.pool(fit.estimates() for fit in fits)):
        found = pooled._values.on_axis().intervals()
        assert_allclose(found.estimate, values.mean(axis=0))
        assert_allclose(
            found.std_error**2, (errors**2).mean(axis=0) + 4 / 3 * values.var(axis=0, ddof=1)
        )


def test_a_pooled_risk_is_pooled_on_log_minus_log():
    fits = fits_of_each_kind()["coxph"]
    each = np.array([fit.predict_risk(NEW, 6).estimate for fit in fits])
    right = 1 - np.exp(-np.exp(np.log(-np.log(1 - each)).mean(axis=0)))
    pooled = nested.pool(fits)
    assert_allclose(pooled.predict_risk(NEW, 6).estimate, right)
    assert_allclose(
        1 - pooled.predict(NEW, 6).tidy().conf_low, pooled.predict_risk(NEW, 6).conf_high
    )
    hazards = np.log([fit.basehaz().hazard for fit in fits]).mean(axis=0)
    assert_allclose(pooled.basehaz().hazard, np.exp(hazards))


def test_arithmetic_is_done_within_each_data_set():
    adjusted = fits_of_each_kind()["coxph"]
    crude = [fit.update(". ~ x") for fit in adjusted]

    def explained(a, b):
        return 1 - a.estimates()["x"] / b.estimates()["x"]

    with collecting():
        found = explained(nested.pool(adjusted), nested.pool(crude)).tidy()
        right = nested.pool(map(explained, adjusted, crude)).tidy()
    pd.testing.assert_frame_equal(found, right)
    assert "only one is pooled" in heard(explained, nested.pool(adjusted), crude[0])
    assert "independent()" in heard(explained, nested.pool(adjusted), nested.pool(crude[::-1]))


def test_a_pooled_curve_is_monotone_and_agrees_with_its_estimates():
    data = nested.load_nwtco()
    groups = (np.random.default_rng(seed).random(len(data)) < 0.03 for seed in range(5))
    formula = "Surv(edrel, rel) ~ g"
    fits = [
        nested.km(formula, "1", data.assign(g=g), timeofinterest=900, verbose=False) for g in groups
    ]
    pooled = nested.pool(fits)
    table = pooled["TRUE"].tidy()
    assert (table.estimate.diff().dropna() <= 0).all()
    assert (table.conf_low <= table.estimate).all()
    early = table.iloc[0]
    assert early.estimate == pytest.approx(
        np.mean([x["TRUE"].tidy(early.time).estimate for x in fits])
    )
    for row in table.head(12).itertuples():
        own = pooled.estimates(row.time)["TRUE"].tidy().iloc[0]
        assert_allclose([own.estimate, own.conf_low], [row.estimate, row.conf_low])


def test_pooled_tests_of_identical_data_sets_are_each_ones_own():
    fit, curves = fits_of_each_kind()["coxph"][0], fits_of_each_kind()["km"][0]
    twice = nested.pool([fit, fit], dfcom=np.inf)
    for test in (lambda x: x.zph(), lambda x: x.anova(), lambda x: x.anova(test="score")):
        assert_allclose(test(twice).tidy().p_value, test(fit).tidy().p_value, rtol=1e-5)
    assert nested.pool([curves, curves]).test().p_value == pytest.approx(
        curves.test().p_value, rel=1e-5
    )


def test_a_pooled_scan_pools_the_deviates_of_its_score_tests():
    from scipy import stats

    fits = fits_of_each_kind()["scan"]
    z = np.array([stats.norm.isf(x.tidy().p_value / 2) * np.sign(x.tidy().estimate) for x in fits])
    added = 4 / 3 * z.var(axis=0, ddof=1)
    right = 2 * stats.t.sf(abs(z.mean(axis=0)) / np.sqrt(1 + added), 2 * (1 + 1 / added) ** 2)
    assert_allclose(nested.pool(fits).tidy().p_value, right, rtol=1e-6)


def test_a_pooled_fit_keeps_the_note_on_small_samples():
    with collecting():
        data = real_sizes.zinc_like(np.random.default_rng(0))
        fits = [nested.coxph("Surv(time, case) ~ q + hist", "case*hist", data)] * 2
    assert "small_sample=True would widen" in str(fits[0])
    assert "small_sample=True would widen" in str(nested.pool(fits))


def test_separate_members_are_not_taken_for_imputations():
    def cox(data, **more):
        return nested.coxph(f"{SURV} ~ x_all + age", "1", data, **more)

    def logistic(terms, data, **more):
        return nested.glm(f"case ~ {terms}", "1", data, family="binomial", **more)

    def matched(centre):
        sets = cohort(400).assign(case=[0, 1] * 200, set=lambda d: d.index // 2)
        own = sets[sets.set % 2 == centre].reset_index().assign(set=lambda d: d.index // 2)
        own = own.assign(x_all=own.x_all + 2 * own.case, age=own.age + own.set)
        return nested.clogit("case ~ x_all + age + strata(set)", own.round({"age": 0}))

    stack = pd.concat([imputed(k).assign(imp=k) for k in (1, 2)], ignore_index=True)
    with collecting():
        separate = {
            "subsets": [cox(DATA, subset=f"site == '{x}'") for x in ("north", "south")],
            "files of one size": [cox(cohort(seed=k)) for k in (1, 2)],
            "glm": [logistic("age", cohort(seed=k)) for k in (1, 2)],
            "as many matched sets": [matched(0), matched(1)],
        }
        sound = {
            "stack": [cox(stack, subset=f"imp == {k}") for k in (1, 2)],
            "subset": [cox(imputed(k), subset="age > 60") for k in (1, 2)],
            "both": [cox(stack, subset=f"imp == {k} & age > 60") for k in (1, 2)],
            "binary": [logistic("age", stack, subset=f"imp == {k} & age > 60") for k in (1, 2)],
            "filtered": [cox(imputed(k).query("age > 60")) for k in (1, 2)],
        }
    assert [
        name for name, fits in separate.items() if "use meta" not in heard(nested.pool, fits)
    ] == []
    assert [name for name, fits in sound.items() if heard(nested.pool, fits)] == []
