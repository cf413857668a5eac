"""Start-stop rows, subsets, landmarks and clusters, for every estimator and design."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from nestedcohort import DataError, NestedCohortWarning
from tests.support import ANALYSES, allowing, cohort, designs, heard, numbers, split

DESIGNS = designs()
PAIRS = [
    (name, design)
    for name in ANALYSES
    for design in DESIGNS
    if name in ("km", "coxph", "stdsurv") or design not in ("insured", "simple")
]
LONG = "entry, time"
cox, km = ANALYSES["coxph"], ANALYSES["km"]


@pytest.fixture(autouse=True)
def beside_the_point():
    with allowing("few weights dominate|very few"):
        yield


def everything(fit):
    """The numbers of a result, and of all that it can go on to compute."""
    tables = [fit.tidy(), fit.variance_by_phase()]
    if hasattr(fit, "test"):
        tables += [fit.test().tidy(), fit.riskdiff]
    if hasattr(fit, "n_censor"):
        tables.append(pd.DataFrame({"at risk": fit.n_risk, "censored": fit.n_censor}))
    if hasattr(fit, "PARtable"):
        tables += [fit.PARtable, fit.riskdifftable]
    if hasattr(fit, "predict"):
        profile = pd.DataFrame({"group": ["low"], "x": 0.1, "age": 60})
        tables += [fit.predict(profile).tidy(), fit.anova().tidy(), fit.basehaz()]
    if hasattr(fit, "zph"):
        tables.append(fit.zph("rank").tidy())
    values = [table.select_dtypes("number").to_numpy().ravel() for table in tables]
    return np.concatenate([*values, [fit.n, fit.nevent]])


@pytest.mark.parametrize(("name", "design"), [pair for pair in PAIRS if pair[0] != "finegray"])
def test_splitting_follow_up_anywhere_and_shuffling_changes_nothing(name, design):
    design, data = DESIGNS[design]
    rows = split(data, np.random.default_rng(1), status=["cause" if name == "cuminc" else "case"])
    whole, parts = ANALYSES[name](design, data, LONG), ANALYSES[name](design, rows, LONG, id="id")
    assert_allclose(everything(parts), everything(whole), rtol=1e-6, atol=1e-10)
    assert_allclose(parts.weights, whole.weights[rows.id.str[1:].astype(int)], rtol=1e-6)


@pytest.mark.parametrize(("name", "design"), PAIRS)
def test_clusters_of_one_change_nothing(name, design):
    design, data = DESIGNS[design]
    alone = ANALYSES[name](design, data.reset_index(), cluster="index", id="index")
    assert_allclose(everything(alone), everything(ANALYSES[name](design, data)), 1e-9, 1e-13)


@pytest.mark.parametrize(("name", "design"), [p for p in PAIRS if p[0] in ("km", "cuminc")])
@pytest.mark.parametrize(("variable", "level"), [("site", "south"), ("group", "low")])
def test_a_subset_is_the_same_group_of_the_whole_cohort(name, design, variable, level):
    design, data = DESIGNS[design]
    more = {"timeofinterest": 8, "verbose": False} | ({"cause": 1} if name == "cuminc" else {})
    other, status = ("group" if variable == "site" else "site"), {"km": "case"}.get(name, "cause")
    formula, analyse = f"Surv(time, {status}) ~ {other}", getattr(nested, name)
    part = analyse(formula, design, data, subset=f"{variable} == '{level}'", **more)
    whole = analyse(f"{formula} + {variable}", design, data, **more)
    for group in part.groups:
        assert_allclose(numbers(part[group]), numbers(whole[f"{group},{level}"]), rtol=1e-6)


@pytest.mark.parametrize("design", [d for d in DESIGNS if d not in ("insured", "simple")])
@pytest.mark.parametrize("subset", ["site == 'south'", "group == 'low'"])
def test_a_subsets_cox_fit_is_its_part_of_an_interaction_model(design, subset):
    design, data = DESIGNS[design]
    part = nested.coxph("Surv(time, case) ~ x + age", design, data, subset=subset)
    whole = nested.coxph(
        f"Surv(time, case) ~ (x + age):I({subset}) + strata({subset})", design, data
    )
    assert_allclose(numbers(part), numbers(whole)[whole.coef.index.str.contains("TRUE")], 1e-6)


@pytest.mark.parametrize("name", ANALYSES)
def test_a_subset_has_the_errors_of_its_rows_with_the_cohorts_weights(name):
    data = cohort()
    more = {"standardize": "cohort"} if name == "stdsurv" else {}
    part = ANALYSES[name](nested.KnownProbabilities("p"), data, subset="age > 55", **more)
    rows = ANALYSES[name](nested.KnownProbabilities("p"), data[data.age > 55], **more)
    assert_allclose(everything(part), everything(rows), 1e-9, 1e-13)


@pytest.mark.parametrize("method", ["insured", "simple"])
@pytest.mark.parametrize("subset", ["age > 55", "group == 'high'"])
def test_efficient_gains_on_a_subset(method, subset):
    data = cohort(4000)
    data["proxy"] = data.x_all + np.random.default_rng(0).normal(0, 0.2, len(data))
    formula, design = "Surv(time, case) ~ x + age", nested.Efficient("case*site", "proxy", method)
    tuned, plain = (
        nested.coxph(formula, d, data, subset=subset).tidy() for d in (design, "case*site")
    )
    full = nested.coxph(
        formula, "1", data.assign(x=data.x_all, group=data.group_all), subset=subset
    )
    assert (tuned.std_error < plain.std_error).all()
    assert (abs(tuned.estimate - full.tidy().estimate) < 2 * tuned.std_error).all()


@pytest.mark.parametrize("traced", [False, True])
def test_ipcw_of_a_subset_is_the_same_group_of_the_whole_cohort(cohort, traced):
    design = nested.Stratified("case + site", sampled="sampled")
    data = cohort.assign(end=cohort.time.where(cohort.sampled | (not traced)), event=cohort.case)
    more = {"times": 6, "censoringmod": "age", "n_boot": 5, "seed": 1, "verbose": False}
    part = nested.ipcw("Surv(end, event) ~ 1", design, data, subset="group == 'low'", **more)
    whole = nested.ipcw("Surv(end, event) ~ group", design, data, **more)
    assert_allclose(numbers(part), numbers(whole["low"]))


@pytest.mark.parametrize("name", ["km", "coxph", "cuminc", "stdsurv"])
def test_errors_with_changing_covariates_and_clusters_are_the_derivatives(name):
    rng = np.random.default_rng(2)
    data = cohort(70, seed=5).assign(p=lambda d: d.p.where(d.sampled), family=np.arange(70) // 2)
    rows = split(data, rng)
    rows["x"] += rng.normal(size=len(rows))
    rows["group"] = (rows.x > 0.25).map({True: "high", False: "low"}).where(rows.sampled)
    member, sampled = rows.id.str[1:].astype(int), np.flatnonzero(data.sampled)
    more = {"standardize": "cohort"} if name == "stdsurv" else {}

    def analyse(p, **cluster):
        design = nested.KnownProbabilities("p")
        with allowing("changes within|Everyone at risk|beyond the follow-up"):
            fit = ANALYSES[name](design, rows.assign(p=p), LONG, id="id", **more, **cluster)
        return numbers(fit)

    steps = [1e-5 * (member == i) for i in sampled]
    d = np.array(
        [(analyse(rows.p / (1 + h)) - analyse(rows.p / (1 - h)))[:, 0] / 2e-5 for h in steps]
    )
    assert_allclose(analyse(rows.p)[:, 1], np.sqrt((d**2).sum(axis=0)), 1e-5, 1e-9)
    by_family = pd.DataFrame(d).groupby(sampled // 2).sum()
    clustered = analyse(rows.p, cluster="family")[:, 1]
    assert_allclose(clustered, np.sqrt((by_family**2).sum()), 1e-5, 1e-9)


def test_a_time_varying_marker_has_rs_dfbeta_errors():
    """From R's survival 3.5-3, with the dfbeta residuals summed by member."""
    visits, formula = nested.load_pbcseq(), "Surv(start, stop, event) ~ log(bili) + age + sex"
    design = nested.CaseCohort("subcohort")
    fit = nested.coxph(formula, design, visits, id="id")
    assert_allclose(numbers(fit)[0], [1.577215113873, 0.1294717048647], 1e-6)
    assert (fit.n, fit.nevent) == (203, 140)
    assert f"203 drawn, all measured and analysed, on {visits.bili.count():,} rows" in repr(fit)
    for as_in_r in (
        nested.coxph(f"{formula} + cluster(id)", design, visits),
        nested.coxph(formula, design, pl.from_pandas(visits), cluster="id"),
    ):
        assert_allclose(numbers(as_in_r), numbers(fit))


@pytest.mark.parametrize("name", [*ANALYSES, "ipcw"])
def test_twins_in_one_cluster_say_no_more_than_one_of_them(name):
    data = cohort(300).assign(x=lambda d: d.x_all, group=lambda d: d.group_all).reset_index()
    twins = pd.concat([data, data])

    def analyse(data, **more):
        if name == "ipcw":
            formula = "Surv(time, case) ~ group"
            return nested.ipcw(formula, "1", data, times=5, n_boot=0, verbose=False, **more)
        more |= {"standardize": "cohort"} if name == "stdsurv" else {}
        with allowing("Tied times"):
            return ANALYSES[name]("1", data, **more)

    one, two = analyse(data), analyse(twins, cluster="index")
    assert_allclose(numbers(two), numbers(one), 1e-6, 1e-12)
    assert_allclose(
        *(numbers(f.bootstrap(4, seed=1, verbose=False)) for f in (two, one)), 1e-6, 1e-12
    )
    if name != "ipcw":
        assert (two.variance_by_phase().phase_two == 0).all()
    if hasattr(one, "test"):
        assert two.test().statistic == pytest.approx(one.test().statistic, rel=0.05)


def test_the_bootstrap_draws_members_and_not_rows(cohort):
    rows = split(cohort, np.random.default_rng(1)).sort_values(
        "id", key=lambda i: i.str[1:].astype(int)
    )
    for name in ("km", "coxph", "stdsurv"):
        more = {"standardize": "cohort"} if name == "stdsurv" else {}
        fits = (
            ANALYSES[name]("case*site", rows, LONG, id="id", subset="age > 50", **more),
            ANALYSES[name]("case*site", cohort, LONG, subset="age > 50", **more),
        )
        assert_allclose(*(numbers(fit.bootstrap(4, seed=1, verbose=False)) for fit in fits), 1e-6)


def test_knots_and_centres_are_learnt_from_members(cohort):
    formula, rows = (
        "Surv(entry, time, case) ~ ns(x, df=2) + scale(age)",
        split(cohort, np.random.default_rng(1)),
    )
    parts = nested.coxph(formula, "case*site", rows, id="id")
    assert_allclose(numbers(parts), numbers(nested.coxph(formula, "case*site", cohort)))


def test_a_landmark_keeps_the_weights_of_the_whole_risk_sets(mgus2):
    design = nested.NestedCaseControl("Surv(time, cause == 1)", 2, "sex")
    late = nested.km("Surv(60, time, cause == 1) ~ spike_ncc", design, mgus2, verbose=False)
    whole = nested.km("Surv(time, cause == 1) ~ spike_ncc", design, mgus2, verbose=False)
    at_60, at_240 = whole.tidy([60, 240]).estimate.to_numpy().reshape(2, 2).T
    assert_allclose(late.tidy(240).estimate, at_240 / at_60)
    assert_allclose(late.weights, whole.weights)
    entrants = late.weights[(mgus2.spike_ncc == "high") & (mgus2.time > 60)].sum()
    assert f" 60 {entrants:6.0f} " in late["high"].summary(60)
    assert late.n == (mgus2.spike_ncc.notna() & (mgus2.time > 60)).sum()


@pytest.mark.parametrize("how", [{"surv": "3, time"}, {"subset": "age > 58"}], ids=str)
def test_a_marker_that_was_assayed_only_in_those_analysed(how):
    def inside(data):
        return data.time > 3 if "surv" in how else data.age > 58

    def only_inside(data):
        return data.assign(x=data.x.where(inside(data)), group=data.group.where(inside(data)))

    data = cohort()
    expected = cox("case*site", data[inside(data)], **how)
    assert_allclose(numbers(cox("case*site", only_inside(data), **how)), numbers(expected))
    for marked in ("case-cohort", "nested"):
        design, data = DESIGNS[marked]
        if marked == "nested":
            design = nested.NestedCaseControl(design.outcome, 2, "site", sampled="drawn")
            data = data.assign(drawn=data.x.notna())
        assert_allclose(
            numbers(cox(design, only_inside(data), **how)), numbers(cox(design, data, **how))
        )


def test_failed_assays_weigh_the_same_inside_and_outside_a_subset():
    design, data = DESIGNS["case-cohort"]
    data = data.assign(group=data.group.mask(data.index % 5 == 0))
    with pytest.warns(NestedCohortWarning, match="not measured"):
        part, whole = km(design, data, subset="age > 58"), km(design, data)
    assert_allclose(part.weights, whole.weights)


def test_a_marker_that_was_assayed_only_in_a_subset_of_the_sample(cohort):
    formula, subset = "Surv(time, case) ~ x", "group == 'high'"
    inside = cohort.assign(x=cohort.x.where(cohort.group == "high"))
    fits = (nested.coxph(formula, "case*site", data, subset=subset) for data in (inside, cohort))
    assert_allclose(*map(numbers, fits))


def test_members_in_no_risk_set_of_the_design_leave_it():
    design, data = DESIGNS["nested"]
    empty = data.index[data.x.isna()][:3]
    with pytest.warns(
        NestedCohortWarning, match="3 rows whose exit is not after .* own time scale"
    ):
        fit = cox(design, data.assign(entry=data.entry.mask(data.index.isin(empty), data.time)))
    assert_allclose(numbers(fit), numbers(cox(design, data.drop(empty))))


def test_a_subset_narrows_the_standard_population(cohort):
    def stdsurv(**more):
        return nested.stdsurv(
            "Surv(time, case)", "group", "age", "case*site", cohort, verbose=False, **more
        )

    older = stdsurv(subset="age > 58", standardize=cohort[cohort.age > 58])
    assert_allclose(numbers(stdsurv(subset="age > 58")["low"]), numbers(older["low"]))
    unknown = stdsurv(subset="x > -0.5"), stdsurv(subset="x > -0.5", standardize="cohort")
    assert_allclose(*map(numbers, unknown))


def test_weights_follow_the_datas_index(nwtco):
    data = nwtco.set_axis([f"child {i}" for i in range(len(nwtco))])
    fit = nested.coxph(
        "Surv(edrel, rel) ~ histol", nested.KnownProbabilities("p"), data, subset="age > 48"
    )
    pd.testing.assert_series_equal(fit.weights, (data.histol.notna() / data.p).rename("weights"))
    analysed = data[data.histol.notna() & (data.age > 48)]
    assert (fit.n, fit.nevent) == (len(analysed), analysed.rel.sum())


def test_recurrent_events_suit_cox_but_not_curves():
    rng = np.random.default_rng(3)
    rows = split(cohort(), rng).sort_values(["id", "time"])
    rows["case"] |= rows.id.duplicated(keep="last") & (rng.random(len(rows)) < 0.1)
    rows["cause"], design = rows.case, nested.KnownProbabilities("p")
    fit = cox(design, rows, LONG, id="id")
    with allowing("identifier"):
        assert_allclose(fit.coef, cox(design, rows, LONG).coef)
    assert fit.nevent == rows.case[rows.sampled].sum()
    with pytest.warns(NestedCohortWarning, match="events recur"):
        fit.predict(rows.dropna().head(1))
    for name in ("km", "cuminc", "stdsurv"):
        with pytest.raises(DataError, match=r"before a member's last row, first for id=m\d"):
            ANALYSES[name](design, rows, LONG, id="id")


def test_a_status_that_was_copied_to_every_row_warns(cohort):
    with pytest.warns(NestedCohortWarning, match="has one on every row"):
        cox("case*site", split(cohort, np.random.default_rng(1), status=()), LONG, id="id")


def test_a_design_may_have_a_status_that_the_rows_only_copy():
    _, data = DESIGNS["nested"]
    design = nested.NestedCaseControl("Surv(entry, time, cause == 1)", 2, "site")
    rows = split(data, np.random.default_rng(1), status=["case"])
    assert_allclose(numbers(cox(design, rows, LONG, id="id")), numbers(cox(design, data, LONG)))


def at_second_row(column, value):
    return lambda rows: rows.assign(**{column: rows[column].mask(rows.index == 1, value)})


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (at_second_row("start", 100), {}, "1 member overlap .* id=1, from time 100"),
        (lambda rows: pd.concat([rows, rows[3:4]]), {}, "overlap .* id=2"),
        (at_second_row("subcohort", 1), {}, "subcohort changes .* id=1"),
        (at_second_row("id", None), {}, "id is missing in 1 row, first in row 2"),
        (lambda rows: at_second_row("id", " ")(rows.astype({"id": str})), {}, "id is missing"),
        (None, {"id": "ID"}, "Did you mean 'id'"),
        (None, {"subset": "age > 200"}, "subset is empty: age > 200"),
        (None, {"subset": "is.na(bili)"}, "subset is empty.*no sampled member"),
        (None, {"subset": "age"}, "subset must be TRUE or FALSE"),
        (lambda rows: rows.assign(clinic="Mayo"), {"cluster": "clinic"}, "clinic has one value"),
        (None, {"cluster": "albumin"}, "albumin in cluster changes .* id=1"),
        (
            lambda r: r.assign(home=r.id.mask(r.id == 1)),
            {"cluster": "home"},
            "home is missing for 1",
        ),
    ],
)
def test_bad_rows_are_refused_by_name(change, arguments, message):
    visits = (change or (lambda rows: rows))(nested.load_pbcseq())
    formula, design = "Surv(start, stop, event) ~ log(bili)", nested.CaseCohort("subcohort")
    with pytest.raises(nested.NestedCohortError, match=message):
        nested.coxph(formula, design, visits, **{"id": "id"} | arguments)


def test_stdsurv_needs_one_value_of_a_confounder_and_warns_of_a_changing_exposure():
    given = "event", nested.load_pbcseq()
    with pytest.raises(DataError, match=r"albumin in confounders changes .* id=1"):
        nested.stdsurv("Surv(start, stop, event)", "sex", "albumin", "1", given[1], id="id")
    with pytest.warns(NestedCohortWarning, match="exposure I.bili > 2. changes.*Crude"):
        nested.stdsurv(
            "Surv(start, stop, event)", "I(bili > 2)", "age", *given, id="id", verbose=False
        )


@pytest.mark.parametrize(
    ("formula", "more", "message"),
    [
        ("x + cluster(site) + cluster(age)", {}, "one cluster"),
        ("x + x:cluster(site)", {}, "a term of its own"),
        ("x + cluster(site)", {"cluster": "age"}, "Keep one"),
    ],
)
def test_a_misplaced_cluster_is_refused(cohort, formula, more, message):
    with pytest.raises(nested.FormulaError, match=message):
        nested.coxph(f"Surv(time, case) ~ {formula}", "case", cohort, **more)


def test_few_clusters_warn(cohort):
    assert "only 2 clusters of site" in heard(cox, "case*site", cohort, cluster="site")
