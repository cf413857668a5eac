"""update, dose_response and subgroups give what a user would fit by hand."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nestedcohort as nested
from tests.support import cohort, designs, heard, numbers, split

pytestmark = pytest.mark.filterwarnings("ignore::nestedcohort.SmallSampleWarning")

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
KINDS = {
    "coxph": ("Surv(time, case)", {"ties": "efron"}),
    "finegray": ("Surv(time, cause)", {"cause": 1, "level": 0.9}),
    "glm": ("case", {"family": "binomial", "small_sample": True}),
}
DATA = cohort(900).assign(old=lambda data: (data.age > 60).astype(int))


def declared(data=DATA):
    return nested.Study(data, "case*site", measured="x")


def model(kind, terms, study=None, **more):
    left, arguments = KINDS[kind]
    return getattr(nested, kind)(f"{left} ~ {terms}", study or declared(), **arguments, **more)


@cache
def sets():
    drawn = nested.draw_controls("Surv(time, case)", DATA, 3, match="site", seed=0)
    columns = DATA.loc[drawn.row, ["x_all", "group_all", "age", "old", "site"]]
    return columns.assign(set=drawn["set"].to_numpy(), case=drawn["case"].to_numpy())


def same(found, *wanted):
    np.testing.assert_allclose(found[COLUMNS], pd.concat(wanted)[COLUMNS], rtol=1e-6)


def quantile(x, w, p):
    order = np.argsort(x)
    return x[order][np.argmax(w[order].cumsum() >= p * w.sum() - 1e-9)]


def dose_columns(x, standard, w, groups=4):
    """Each row's group, its median, x per SD, and Harrell's two nonlinear terms."""
    cuts = [quantile(standard, w, k / groups) for k in range(1, groups)]
    q = pd.cut(x, [-np.inf, *cuts, np.inf], labels=[f"Q{k + 1}" for k in range(groups)])
    own = np.digitize(standard, cuts, right=True)
    medians = {f"Q{k + 1}": quantile(standard[own == k], w[own == k], 0.5) for k in range(groups)}
    t = [quantile(standard, w, p) for p in (0.05, 0.35, 0.65, 0.95)]
    c = [(x - knot).clip(lower=0) ** 3 for knot in t]
    bends = {
        f"b{j}": c[j] - (c[2] * (t[3] - t[j]) - c[3] * (t[2] - t[j])) / (t[3] - t[2])
        for j in (0, 1)
    }
    sd = np.sqrt(np.cov(standard, aweights=w, ddof=0))
    return {"q": q, "m": q.map(medians).astype(float), "z": x / sd, **bends}


def rows(fit, pattern):
    table = fit.tidy()
    return table[table.term.str.fullmatch(pattern)]


def wald(fit, contrasts):
    b, v = contrasts @ fit.coef.to_numpy(), contrasts @ fit.vcov.to_numpy() @ contrasts.T
    return stats.chi2.sf(b @ np.linalg.solve(v, b), len(b))


@pytest.mark.parametrize("kind", KINDS)
def test_update_keeps_the_arguments_and_changes_the_terms(kind):
    new = model(kind, "x + site", subset="age > 50").update(". ~ . - site + x:age")
    same(new.tidy(), model(kind, "x + x:age", subset="age > 50").tidy())
    same(new.update(subset=None).tidy(), model(kind, "x + x:age").tidy())


def test_update_of_a_call_with_data_keeps_its_sample_and_its_clusters():
    data = DATA.assign(family=DATA.index // 3)
    formula = "Surv(time, case) ~ x + age + offset(age/100) + cluster(family)"
    fit = nested.coxph(formula, "case*site", data)
    data["age"] = 0.0
    assert np.array_equal(numbers(fit.update()), numbers(fit))
    without = fit.update("~ . - x - offset(age/100)")
    same(without.tidy(), nested.coxph("Surv(time, case) ~ age", fit.study).tidy())
    other = fit.update("~ . - offset(age/100)").update("~ . - cluster(family)", samplingmod="case")
    same(other.tidy(), nested.coxph("Surv(time, case) ~ x + age", "case", DATA).tidy())


def test_update_keeps_every_digit_and_reads_a_dot_on_the_left():
    fit = nested.glm("age ~ (x > 0.12345678901234568) - 1", declared()).update("log(.) ~ . + site")
    assert "log(age) ~ (x > 0.12345678901234568) + site - 1" in fit.call
    assert "which the model lacks" in heard(fit.update, "~ . - sight")
    assert "needs a '~'" in heard(fit.update, "site")


@pytest.mark.parametrize("among", [None, "case == 0"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_dose_table_is_the_fits_made_by_hand(kind, among):
    study, subset = declared(), "age > 52"
    dose = model(kind, "x + age", study, subset=subset).dose_response("x", among=among)
    standard = DATA.assign(w=study.weights).query(f"sampled and {subset}").query(among or "w > 0")
    columns = dose_columns(DATA.x, standard.x.to_numpy(), standard.w.to_numpy())
    by_hand = {
        terms: model(kind, f"{terms} + age", study.assign(**columns), subset=subset)
        for terms in ("q", "m", "z", "b0 + b1 + x")
    }
    same(dose.tidy(), *(rows(by_hand[term], f"{term}(Q.)?") for term in "qmz"))
    test = by_hand["b0 + b1 + x"].update(small_sample=True).estimates()[["b0", "b1"]].test()
    assert dose.nonlinearity.p_value == pytest.approx(test.p_value, rel=1e-5)
    groups = by_hand["q"].table(terms="q")
    assert dose.table().iloc[1:, :4].to_numpy().tolist() == groups.iloc[:, :3].T.to_numpy().tolist()


def test_the_doses_of_matched_sets_are_the_controls():
    data = sets()
    dose = nested.clogit("case ~ x_all + age + strata(set)", data).dose_response("x_all", 3)
    controls = data.x_all[data.case == 0].to_numpy()
    data = data.assign(**dose_columns(data.x_all, controls, np.ones(len(controls)), 3))
    fits = {x: nested.clogit(f"case ~ {x} + age + strata(set)", data) for x in "qmz"}
    same(dose.tidy(), *(rows(fits[term], f"{term}(Q.)?") for term in "qmz"))
    spline = nested.clogit("case ~ b0 + b1 + x_all + age + strata(set)", data)
    assert dose.nonlinearity.p_value == pytest.approx(wald(spline, np.eye(2, 4)), rel=1e-5)


def test_the_plot_is_the_spline_against_the_median():
    study = declared()
    fit = model("coxph", "x + age", study)
    knots = study.quantile("x", [0.35, 0.65, 0.05, 0.95])
    spline = fit.update("~ ns(x, knots=c({}, {}), Boundary.knots=c({}, {})) + age".format(*knots))
    ax = fit.dose_response("x").plot()
    x, y = next(line for line in ax.lines if len(line.get_xdata()) > 100).get_data()
    wanted = spline.hazard_ratio(pd.DataFrame({"x": x}), {"x": study.quantile("x", 0.5)})
    np.testing.assert_allclose(y, wanted.estimate, rtol=1e-6)
    plt.close("all")


def test_cut_points_serve_where_quantiles_and_knots_tie():
    fit = model("coxph", "pmax(x, 0.5) + age")
    assert "too many ties" in heard(fit.dose_response, "pmax(x,0.5)")
    dose = fit.dose_response("pmax(x,0.5)", [-np.inf, 0.5, 1.2])
    same(dose.tidy()[:2], model("coxph", "cut(x, c(-Inf, 0.5, 1.2, Inf)) + age").tidy()[:2])
    assert np.isnan(dose.nonlinearity.p_value)
    assert "no spline" in repr(dose)
    assert dose.plot().get_ylabel().endswith("against Q1")
    plt.close("all")


@pytest.mark.parametrize(
    ("terms", "arguments", "message"),
    [
        ("x + age", ["aeg"], "Did you mean 'age'"),
        ("x + site", ["site"], "not a number"),
        ("x*site", ["x"], "in the interaction x:site"),
        ("x + I(x^2)", ["x"], "also enters the model"),
        ("ns(x, 3)", ["ns(x, 3)"], "is a curve"),
        ("x", ["x", 1], "at least 2"),
        ("x", ["x", [1, 1]], "rise without ties"),
        ("x", ["x", [0, 99]], "leave Q3 empty"),
        ("x", [3], "must be a string"),
    ],
)
def test_a_bad_dose_is_refused(terms, arguments, message):
    assert message in heard(model("coxph", terms).dose_response, *arguments)


def test_splitting_the_rows_changes_nothing():
    data = split(DATA, np.random.default_rng(0))
    formula = "Surv(entry, time, case) ~ scale(x) + age"
    whole, cut = nested.coxph(formula, "case", DATA), nested.coxph(formula, "case", data, id="id")
    same(cut.dose_response("scale(x)").tidy(), whole.dose_response("scale(x)").tidy())
    tables = [fit.subgroups("site", "age").table() for fit in (cut, whole)]
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize("kind", KINDS)
def test_subgroups_are_the_fits_made_by_hand(kind):
    found = model(kind, "x + site + site:age", subset="age > 50").subgroups("site + old", "x")
    by_hand = [
        *(model(kind, "x + age", subset=f"age > 50 & site == '{s}'") for s in ("north", "south")),
        *(model(kind, "x + site + site:age", subset=f"age > 50 & old == {k}") for k in (0, 1)),
    ]
    same(found.tidy(), *(rows(fit, "x") for fit in by_hand))
    assert found.tidy().level.tolist() == ["north", "south", "0", "1"]
    assert found.tidy().events.tolist() == [fit.nevent for fit in by_hand]


@pytest.mark.filterwarnings("ignore::nestedcohort.NestedCohortWarning")
@pytest.mark.parametrize("name", list(designs()))
def test_the_interaction_is_that_of_one_stratified_model(name):
    design, data = designs()[name]
    fit = nested.coxph("Surv(entry, time, case) ~ x", design, data)
    found = fit.subgroups("age > 60", "x").tidy()
    same(found[1:], fit.update(subset="age > 60").tidy())
    plain = "case*site" if isinstance(design, nested.Efficient) else design
    formula = "Surv(entry, time, case) ~ x:(age > 60) + strata(age > 60)"
    wanted = (
        nested.coxph(formula, plain, data, small_sample=True).estimates().test(equal=True).p_value
    )
    assert found.p_interaction[0] == pytest.approx(wanted, rel=1e-6)
    assert fit.dose_response("x").tidy().std_error.gt(0).all()


def test_the_interaction_of_a_factor_allows_for_clusters_and_small_samples():
    data = DATA.assign(family=DATA.index // 3, third=pd.cut(DATA.x, [-9, 0, 1, 9], labels=[*"abc"]))
    study = nested.Study(data, "case*site", measured="x", cluster="family", small_sample=True)
    found = nested.glm("age ~ third", study).subgroups("site", "third")
    wanted = nested.glm("age ~ third*site", study).anova().p_value["third:site"]
    assert found.tidy().p_interaction.tolist() == pytest.approx([wanted] * 4)
    assert list(found.table())[:2] == ["Members", "b: Difference (95% CI)"]


@pytest.mark.parametrize("term", ["x_all", "group_all"])
def test_matched_sets_are_split_only_by_what_they_share(term):
    fit = nested.clogit(f"case ~ {term} + old + strata(set)", sets())
    found = fit.subgroups(["site", "old"], term).tidy()
    apart = [fit.update(subset=f"site == '{s}'").tidy()[:1] for s in ("north", "south")]
    across = fit.update(f"~ factor(old) + factor(old):{term} + strata(set)")
    same(found, *apart, across.tidy()[1:])
    z = np.diff(found.estimate[:2]).item() / np.hypot(*found.std_error[:2])
    wanted = 2 * stats.norm.sf(abs(z)), wald(across, np.array([[0, 1, -1]]))
    assert found.p_interaction[::2].tolist() == pytest.approx(wanted)


def test_a_bad_subgroup_says_why_and_loses_no_other():
    third, rare = pd.cut(DATA.x, [-9, 0, 1, 9], labels=[*"abc"]), DATA.age < 56
    part = np.select(
        [rare & (DATA.case == 0), rare & (third == "a"), rare], ["z1", "z2", "z3"], DATA.site
    )
    fit = model("coxph", "third", declared(DATA.assign(third=third, part=part)))
    with pytest.warns(nested.FitWarning, match="lacks an estimate where part is z1"):
        found = fit.subgroups("part", "third")
    remarks = ["no events", "does not vary", "none at the reference"]
    assert found.table().iloc[2:, 2].tolist() == remarks
    rest = fit.update(subset="age >= 56").subgroups("part", "third").tidy()
    same(found.tidy()[:4], rest)
    assert found.tidy().p_interaction[0] == pytest.approx(rest.p_interaction[0])
    assert "no events" in [text.get_text() for text in found.plot().texts]
    plt.close("all")


@pytest.mark.parametrize("kind", KINDS)
def test_imputed_fits_are_pooled_as_by_hand(kind):
    rng = np.random.default_rng(0)
    noise = [rng.normal(0, 4, len(DATA)) * (DATA.index % 4 == 0) for _ in range(3)]
    fits = [model(kind, "x + age", declared(DATA.assign(age=DATA.age + e))) for e in noise]
    pooled = nested.pool(fits)
    cut = "~ cut(x, c(-Inf, 0, 1, Inf)) + age"
    dose = nested.pool(fit.dose_response("x", [0, 1]) for fit in fits)
    same(dose.tidy()[:2], rows(nested.pool(fit.update(cut) for fit in fits), "cut.*"))
    assert dose.table().equals(pooled.dose_response("x", [0, 1]).table())
    assert 0 < pooled.dose_response("age").nonlinearity.p_value < 1
    found = pooled.subgroups("site", "age").tidy()
    same(found[:1], rows(pooled.update(subset="site == 'north'"), "age"))
    if kind == "coxph":
        joint = pooled.update(
            "~ x:site + age + age:I(0 + (site == 'south')) + strata(site)", small_sample=True
        )
        wanted = rows(joint, "age:I.*").p_value.item()
        assert found.p_interaction[0] == pytest.approx(wanted, rel=1e-3)
    mixed = [fits[0].dose_response("x"), fits[1].dose_response("age")]
    assert "different terms" in heard(nested.pool, mixed)
    dose.plot()
    plt.close("all")


def test_several_dose_tables_share_their_top_only_if_it_agrees():
    crude = model("coxph", "x")
    fits = {"Crude": crude, "Adjusted": crude.update("~ . + age")}
    doses = {name: fit.dose_response("x") for name, fit in fits.items()}
    table = nested.table(doses, {"Events": "Cases"})
    assert list(table.index.get_level_values(1)) == ["Range", "Members", "Cases", *fits]
    assert table.iloc[-1].tolist() == doses["Adjusted"].table().iloc[-1].tolist()
    older = crude.update(subset="old").dose_response("x")
    assert nested.table(doses | {"Older": older}).loc["Older"].equals(older.table().loc["x"])
    assert "only results of dose" in heard(nested.table, doses | {"Fit": crude})
    assert "3 and 4 groups" in heard(nested.table, doses | {"3": crude.dose_response("x", 3)})


def test_a_forest_of_several_models_draws_each_ratio_within_its_axis():
    fits = {"Crude": model("coxph", "group"), "Adjusted": model("coxph", "group + x + site")}
    ax = nested.forest(fits)
    drawn = np.concatenate([line.get_xdata() for line in ax.lines if line.get_marker() == "s"])
    wanted = pd.concat(fit.tidy(exponentiate=True) for fit in fits.values())
    np.testing.assert_allclose(np.sort(drawn[drawn != 1]), np.sort(wanted.estimate))
    assert ax.get_xlim()[0] < wanted.conf_low.min() < wanted.conf_high.max() < ax.get_xlim()[1]
    assert "share an axis" in heard(
        nested.forest, fits | {"Age": nested.glm("age ~ x", declared())}
    )
    plt.close("all")


def test_a_pickle_keeps_its_tables_and_says_that_it_cannot_refit():
    for fit in model("glm", "x_all"), nested.clogit("case ~ x_all + strata(set)", sets()):
        assert "pickled" in heard(pickle.loads(pickle.dumps(fit)).update)
        for result in fit.dose_response("x_all"), fit.subgroups("site", "x_all"):
            assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_bootstrapped_fit_says_that_its_refits_are_not():
    fit = model("coxph", "x")
    with pytest.warns(nested.FitWarning, match="analytic"):
        dose = fit.bootstrap(20, seed=0, verbose=False).dose_response("x")
    same(dose.tidy(), fit.dose_response("x").tidy())


def test_the_footnotes_name_the_design_and_each_adjustment(tmp_path):
    crude = model("coxph", "x")
    adjusted = crude.update("~ . + age + strata(site)")
    doses = {"Crude": crude.dose_response("x"), "Full": adjusted.dose_response("x")}
    table = nested.table(doses, {"age": "Age"})
    assert table.footnote.count("Design:") == 1
    assert "Crude: not adjusted. Full: adjusted for Age; stratified by site." in table.footnote
    adjusted.subgroups("old", "x").table().save(tmp_path / "subgroups.html")
    assert "Adjusted for age; stratified by site." in (tmp_path / "subgroups.html").read_text()


def test_a_subgroup_keeps_the_intercept_that_a_dropped_factor_gave():
    study = declared()
    found = nested.glm("age ~ x + site - 1", study).subgroups("site", "x")
    same(found.tidy(), nested.glm("age ~ x", study).subgroups("site", "x").tidy())


def test_a_term_that_is_dropped_still_keeps_out_those_who_lack_it():
    study = declared(DATA.assign(dose=(DATA.old * DATA.age).where(DATA.index % 20 > 0)))
    found = model("coxph", "x + dose", study).subgroups("old", "x").tidy()
    by_hand = model("coxph", "x", study, subset="old == 0 & !is.na(dose)")
    same(found[:1], by_hand.tidy())
    assert found.members[0] == by_hand.n


@pytest.mark.parametrize("kind", KINDS)
def test_missing_values_of_by_are_judged_once_and_against_everyone(kind):
    third = DATA.index.to_series() // 2 % 3
    data = DATA.assign(many=third.where(DATA.index % 5 > 0), few=third.where(DATA.index % 23 > 0))
    fit = model(kind, "x", declared(data))
    with pytest.warns(nested.MissingDataWarning) as caught:
        found = fit.subgroups(["many", "few"], "x")
    (told,) = (str(each.message) for each in caught)
    assert told == heard(model("coxph", "x", declared(data)).update, "~ . + many")
    lost = (data.sampled & data.few.isna()).sum()
    assert f"few is missing for {lost} members." in found.table().footnote
    assert not heard(fit.update(missvarwarn=False).subgroups, "many", "x")
    with pytest.warns(nested.MissingDataWarning):
        adjusted = fit.update("~ . + many")
    assert not heard(adjusted.subgroups, "site", "x")


def test_an_update_that_adds_the_costly_variable_finds_the_sample():
    with pytest.warns(nested.DesignWarning):
        everyone = nested.coxph("Surv(time, case) ~ age", "case*site", DATA)
    by_hand = nested.coxph("Surv(time, case) ~ age + x", "case*site", DATA)
    same(everyone.update("~ . + x").tidy(), by_hand.tidy())


def test_subgroups_at_the_samples_median_are_noted():
    fit = model("coxph", "age")
    assert "qcut" in repr(fit.subgroups("x > median(x)", "age"))
    assert "qcut" not in repr(fit.subgroups("age > median(age)", "age"))
    assert "not their values" in heard(fit.subgroups, DATA.site, "age")


def test_a_note_names_the_subgroup_that_small_sample_would_widen_most():
    fit = model("coxph", "x", declared(DATA.assign(band=DATA.index % 20)))
    plain, small = (fit.update(small_sample=flag).subgroups("band", "x") for flag in (False, True))
    growth = small.tidy().eval("conf_high - conf_low") / plain.tidy().eval("conf_high - conf_low")
    assert repr(plain).endswith(f"where band is {growth.idxmax()} by {growth.max() - 1:.0%}.")
    assert "Note" not in repr(small)
    assert "Note" not in repr(fit.subgroups("site", "x"))


def test_a_long_tail_in_another_term_is_not_warned_of_again():
    study = declared(DATA.assign(skewed=np.exp(np.random.default_rng(0).normal(0, 2, len(DATA)))))
    with pytest.warns(nested.NestedCohortWarning, match="skewed"):
        fit = model("coxph", "x + skewed", study)
    assert not heard(fit.subgroups, "site", "x") + heard(fit.dose_response, "x")


def test_a_dose_table_says_how_its_groups_were_made():
    fit = model("coxph", "x")
    footnote = fit.dose_response("x", among="case == 0").table({"x": "Zinc"}).footnote
    assert "of Zinc, cut at its quartiles" in footnote
    assert "those with case == 0, weighted" in footnote
    assert "Tied" not in footnote
    assert "chosen points" in fit.dose_response("x", [0, 1]).table().footnote
    floored = model("coxph", "pmax(x, 0)").dose_response("pmax(x, 0)")
    share = np.average(DATA.x <= 0, weights=fit.weights)
    for text in repr(floored), floored.table().footnote:
        assert f"unequal: they hold {share:.0%}, " in text


@pytest.mark.parametrize("kind", ["coxph", "glm"])
def test_a_confounders_empty_level_in_a_subgroup_harms_no_effect(kind):
    rare = (DATA.index % 9 == 0) & ((DATA.site == "north") | (DATA.case == 0))
    copy = np.where(DATA.site == "north", DATA.age, DATA.index)
    fit = model(kind, "x + rare + age + copy", declared(DATA.assign(rare=rare, copy=copy)))
    assert not heard(fit.subgroups, "site", "x")
    without = model(kind, "x + age + copy", fit.study, subset="site == 'south' & !rare").tidy()
    found = fit.subgroups("site", "x").tidy().estimate[1]
    assert found == pytest.approx(without.set_index("term").estimate["x"], rel=1e-5)
    assert "Where site is south" in heard(fit.subgroups, "site", "rare")


def test_the_test_of_interaction_across_small_levels_is_always_corrected():
    data, p_values = nested.load_nwtco(), []
    for seed in range(12):
        centre = np.random.default_rng(seed).integers(12, size=len(data))
        study = nested.Study(
            data.assign(centre=centre), nested.CaseCohort("in.subcohort"), measured="histol",
            outcome="Surv(edrel, rel)",
        )  # fmt: skip
        fit = nested.coxph("Surv(edrel, rel) ~ histol + age", study)
        plain, small = (
            own.subgroups("centre", "histol") for own in (fit, fit.update(small_sample=True))
        )
        assert {each.code for each in (*plain.warnings, *small.warnings)} <= {"little-evidence"}
        p_values.append([own.tidy().p_interaction[0] for own in (plain, small)])
    plain, small = np.transpose(p_values)
    assert small == pytest.approx(plain)
    assert (small < 0.05).sum() <= 2  # A test of the right size does so 98 times in 100.
    assert not fit.subgroups("study", "histol").warnings


def test_the_corrected_test_of_interaction_is_that_of_least_squares_by_hand():
    data = DATA.assign(centre=np.arange(len(DATA)) % 6).head(120)
    fit = nested.glm("x_all ~ age", "1", data, small_sample=True)
    slopes, parts = [], np.zeros((len(data), 6))
    for k in range(6):
        inside = (data.centre == k).to_numpy()
        x, y = np.column_stack([np.ones(20), data.age[inside]]), data.x_all[inside].to_numpy()
        solve = np.linalg.pinv(x)
        slopes.append(solve[1] @ y)
        leverage = np.minimum(2 * np.diag(x @ solve), 0.75)
        parts[inside, k] = solve[1] * (y - x @ solve @ y) / np.sqrt(1 - leverage)
    change, parts = np.diff(slopes), np.diff(parts)
    white = np.linalg.inv(np.linalg.cholesky(parts.T @ parts))
    own = parts @ white.T
    eta = 5 * 6 / (len(data) * np.einsum("ij,ik->ijk", own, own).var(axis=0).sum())
    statistic = np.sum((white @ change) ** 2) * (eta - 4) / eta / 5
    found = fit.subgroups("centre", "age").tidy().p_interaction[0]
    assert found == pytest.approx(stats.f.sf(statistic, 5, eta))
