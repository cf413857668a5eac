import numpy as np
import openpyxl
import pandas as pd
import pytest

import nestedcohort as nested
from tests.support import ANALYSES, allowing, designs, split

RATIO = "Hazard ratio (95% CI)"


def cox(terms, data, design="case*site", **more):
    return nested.coxph(f"Surv(time, case) ~ {terms}", design, data, **more)


def counts(table):
    return table[["Members", "Events"]].map(lambda text: int(text.replace(",", ""))).values.tolist()


def by_level(data, factor, event):
    return data.assign(event=event).groupby(factor).event.agg(["size", "sum"]).values.tolist()


def written(fit, term, digits=2):
    row = fit.tidy(exponentiate=True).set_index("term").loc[term]
    return "{} ({} to {})".format(
        *(f"{x:.{digits}f}" for x in (row.estimate, row.conf_low, row.conf_high))
    )


def test_the_wilms_table(nwtco):
    fit = nested.coxph("Surv(edrel, rel) ~ histol + stage + I(age/12)", "rel*instit", nwtco)
    table = fit.table()
    assert list(table) == ["Members", "Events", RATIO, "p"]
    assert table.loc["histol"].values.tolist() == [
        ["909", "377", "1.00 (reference)", ""],
        ["245", "194", "4.47 (3.45 to 5.80)", "<0.001"],
    ]
    assert table.loc[("age/12", "")].tolist() == ["1,154", "571", "1.05 (1.00 to 1.09)", "0.051"]
    assert fit.table(digits=1).loc[("stage", "IV"), RATIO] == "3.7 (2.5 to 5.3)"


def test_the_counts_are_of_the_members_analysed(cohort):
    measured = cohort[cohort.sampled]
    expected = by_level(measured, "group", measured.case)
    assert counts(ANALYSES["finegray"]("case*site", cohort).table(terms="group")) == expected
    assert counts(ANALYSES["stdsurv"]("case*site", cohort).coxmod.table(terms="group")) == expected
    old = measured[measured.age > 60]
    table = cox("group", cohort, subset="age > 60").table()
    assert counts(table) == by_level(old, "group", old.case)


def test_a_case_that_prentice_splits_counts_once():
    data = designs()["case-cohort"][1]
    table = cox("group", data, nested.CaseCohort("sub", method="prentice")).table()
    assert counts(table) == by_level(data, "group", data.case)


def test_a_member_counts_once_in_each_level_visited(cohort):
    rows = split(cohort, np.random.default_rng(0)).assign(late=lambda rows: rows.entry > 2)
    fit = nested.coxph("Surv(entry, time, case) ~ late + x", "case*site", rows, id="id")
    visits = rows[rows.sampled].groupby("late").agg({"id": "nunique", "case": "sum"})
    assert counts(fit.table()) == [*visits.values.tolist(), [fit.n, fit.nevent]]


def test_a_level_that_nobody_analysed_has_is_no_reference(cohort):
    cohort["site3"] = pd.Categorical(cohort.site, ["east", "north", "south"])
    table = cox("site3 + x", cohort).table(terms="site3")
    assert table.index.tolist() == [("site3", "north"), ("site3", "south")]
    assert counts(table) == by_level(cohort[cohort.sampled], "site", cohort.case)


def test_it_follows_the_fits_own_intervals(cohort):
    plain = cox("group", cohort)
    for fit in (cox("group", cohort, small_sample=True), plain.bootstrap(20, 1, verbose=False)):
        shown = fit.table(digits=4)[RATIO].iloc[1]
        assert shown == written(fit, "grouplow", 4) != written(plain, "grouplow", 4)
    assert "Hazard ratio (90% CI)" in cox("group", cohort, level=0.9).table()


def test_a_main_effect_under_an_interaction_says_where_it_holds(cohort):
    fit = cox("group*site + group*x + strata(age > 60)", cohort)
    table = fit.table({"site": "Site", "north": "North"})
    assert table.index.tolist() == [
        ("group, at Site = North and x = 0", "high"),
        ("group, at Site = North and x = 0", "low"),
        ("Site, at group = high", "North"),
        ("Site, at group = high", "south"),
        ("x, at group = high", ""),
        ("group × Site", "low × south"),
        ("group × x", "low"),
    ]
    assert table[RATIO].iloc[5] == written(fit, "grouplow:sitesouth")
    assert counts(table)[5] == by_level(cohort, ["group", "site"], cohort.case)[3]


def test_a_spline_has_one_row_with_its_joint_test(cohort):
    fit = cox("x + ns(age, 3)", cohort, small_sample=True)
    for each in (fit, nested.pool([fit, fit])):
        row = each.table().iloc[1]
        assert (row[RATIO], row["p"]) == ("curve, 3 df", f"{each.anova().p_value.iloc[1]:.3f}")


def test_what_has_no_ratio_says_why(cohort):
    cohort["rare"] = (cohort.index < 40) & (cohort.case == 0)
    with allowing("Aliased|infinite"):
        fit = cox("x + I(2*x) + rare + I(age > 0) + age", cohort)
    assert fit.table()[RATIO].tolist() == [
        written(fit, "x"),
        "aliased",
        "1.00 (reference)",
        "may be infinite",
        "aliased",
        written(fit, "age"),
    ]
    assert cox("I(-x/50)", cohort).table()[RATIO].item().startswith("<0.01 (<0.01 to ")


def test_matched_sets(cohort):
    fit = nested.clogit("case ~ group + strata(round(age))", cohort)
    assert counts(fit.table()) == by_level(cohort, "group", cohort.case)
    assert fit.table()["Odds ratio (95% CI)"].iloc[1] == written(fit, "grouplow")


def test_pooled_counts_are_means_whatever_the_order_of_the_terms(cohort):
    other = cohort.assign(site2=cohort.site.where(cohort.index > 99, "north"))
    fits = [cox("site2 + x", cohort.assign(site2=cohort.site)), cox("x + site2", other)]
    pooled = nested.pool(fits)
    mean = np.mean([counts(fit.table(terms="site2")) for fit in fits], axis=0)
    assert counts(pooled.table(terms="site2")) == mean.round().tolist()
    assert pooled.table()[RATIO].iloc[1] == written(pooled, "site2south")


def test_prevalent_cases():
    data = nested.simulate_prevcc(censoring=0.5, seed=1).assign(high=lambda d: d.x1 > 0)
    formulas = "group ~ high + poly(x2, 2)", "Surv(entry, exit, died) ~ x2 + high"
    fit = nested.prevcc(*formulas, data, method="cox", se="sandwich")
    case = ~data.group.isin([0, "control"])
    assert counts(fit.table(terms="high")) == by_level(data, "high", case)
    hazard = fit.table(terms="high", component="hazard")
    assert counts(hazard) == by_level(data[case], "high", data.died[case])
    assert hazard[RATIO].iloc[1].startswith(f"{np.exp(fit.coef['hazard', 'highTRUE']):.2f} (")
    bare = nested.prevcc(*formulas, data, method="cox", n_boot=0).table()
    assert bare.iloc[1:, 2:].values.tolist() == [
        [f"{np.exp(fit.coef['odds', 'highTRUE']):.2f}", ""],
        ["curve, 2 df", ""],
    ]


def test_models_side_by_side_share_rows_and_the_counts_on_which_they_agree(cohort):
    crude, adjusted = cox("group", cohort), cox("age + relevel(group, 'low')", cohort)
    table = nested.table({"Crude": crude, "Adjusted": adjusted})
    assert table.index.tolist() == [("group", "high"), ("group", "low"), ("age", "")]
    assert table["Crude", RATIO].tolist() == ["1.00 (reference)", written(crude, "grouplow"), ""]
    assert table["Adjusted", RATIO].tolist() == adjusted.table()[RATIO].tolist()[::-1]
    assert counts(table[""])[:2] == counts(crude.table())
    old = cox("group", cohort, subset="age > 60")
    table = nested.table({"All": crude, "Old": old})
    assert [counts(table[name]) for name in ("All", "Old")] == [
        counts(fit.table()) for fit in (crude, old)
    ]


@pytest.mark.parametrize("level", ["site=south", "factor(site)south", "south"])
@pytest.mark.parametrize("variable", ["site", "factor( site )"])
def test_labels_have_several_spellings(cohort, variable, level):
    table = cox("factor(site) + x", cohort).table({variable: "Site", level: "S", "sex": "Sex"})
    assert table.index.tolist() == [("Site", "north"), ("Site", "S"), ("x", "")]


@pytest.mark.parametrize("labels", [{"x": "X", "gruop": "G"}, {"x": "X", "Group": "G"}, {"z": "Z"}])
def test_a_mistaken_label_is_pointed_out(cohort, labels):
    with pytest.warns(nested.NestedCohortWarning, match="which the model lacks.*'group'"):
        cox("group + x", cohort).table(labels)


def test_labels_stay_text_in_excel_html_and_latex(cohort, tmp_path):
    fit = cox("group", cohort.assign(group=cohort.group.map({"high": "=1+1", "low": "<b>_%"})))
    labels = {"group": "=SUM(A1)"}
    for table in (fit.table(labels), nested.table({"=A1": fit}, labels)):
        table.to_excel(tmp_path / "table.xlsx")
        sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
        cells = [cell for row in sheet for cell in row if cell.value]
        assert {cell.data_type for cell in cells} == {"s"}
        assert {"=1+1", "=SUM(A1)"} <= {cell.value.strip() for cell in cells}
        assert "&lt;b&gt;" in table._repr_html_()
        latex = table.iloc[:, 1:].to_latex()
        assert r"95\% CI" in latex
        assert r"\_\%" in latex


@pytest.mark.parametrize("label", ["[Zn], per unit", "* adjusted"])
def test_latex_takes_no_label_for_an_option(label, tmp_path):
    fit = nested.coxph("Surv(edrel, rel) ~ age + histol", "rel*instit", nested.load_nwtco())
    table = fit.table({"age": label, "histol": label + " 2"})
    assert table.to_latex().count("\n{}" + label) == 2
    assert table.to_latex(tmp_path / "a.tex") is None
    assert (tmp_path / "a.tex").read_text("utf-8") == table.to_latex()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.table(terms=["gruop"]), "Did you mean 'group'"),
        (lambda fit: fit.table(terms=[]), "terms is empty"),
        (lambda fit: fit.table(digits=-1), "digits=-1"),
        (lambda fit: fit.table(["Group"]), "labels must be a dict"),
        (lambda fit: nested.table([fit]), "fits is a list"),
        (lambda fit: nested.table({}), "fits is empty"),
        (lambda fit: nested.table({"a": fit.tidy()}), r"fits\['a'\] is a DataFrame"),
        (lambda fit: nested.table({1: fit, "1": fit}), "print alike"),
        (lambda fit: fit.anova(test="lr"), "'wald', 'score'"),
    ],
)
def test_bad_arguments_are_refused(cohort, call, message):
    with pytest.raises(nested.NestedCohortError, match=message):
        call(cox("group", cohort))
