"""Mistakes about rows and terms that must warn, beside their sound look-alikes that must not."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from nestedcohort import NestedCohortWarning
from tests.support import ANALYSES, allowing, cohort, designs, heard, split

cox = ANALYSES["coxph"]
DESIGNS = designs(n=3000)


def at_cuts(data, cuts, surv="Surv(time, case)"):
    return nested.surv_split(surv, data, cuts).assign(entry=lambda rows: rows.tstart)


SPLITS = {
    "anywhere": lambda data: split(data, np.random.default_rng(0)),
    "one cut": lambda data: at_cuts(data, 3.1),
    "several cuts": lambda data: at_cuts(data, [1.1, 2.1, 6.1]),
    "cuts at tied times": lambda data: at_cuts(data, [1, 2, 3], "Surv(entry, time, case)"),
}


@pytest.mark.parametrize("kind", SPLITS)
@pytest.mark.parametrize("name", ["id", "Patient_ID", "lab.no", None])
def test_split_rows_without_id_warn(cohort, kind, name):
    rows = SPLITS[kind](cohort)
    rows = rows.rename(columns={"id": name}) if name else rows.drop(columns="id")
    if name or kind != "cuts at tied times":
        rows = rows.sample(frac=1, random_state=0)
    assert (f'id="{name}"' if name else "id=") in heard(cox, "case*site", rows, "entry, time")


@pytest.mark.parametrize("name", ["subject", "specimen_code", "who"])
def test_rows_that_a_join_repeated_warn(cohort, name):
    data = cohort.rename_axis(name).reset_index()
    assert f"{name} looks like" in heard(cox, "case*site", pd.concat([data, data[:100]]))


def test_an_identifier_in_the_index_is_seen_too(cohort):
    assert "id looks like" in heard(
        cox, "case*site", pd.concat([cohort, cohort[:9]]).rename_axis("id")
    )


@pytest.mark.parametrize("order", [["x_all"], ["entry"], ["entry", "time"], ["family_id"]])
@pytest.mark.parametrize("seed", range(3))
def test_whole_year_ages_and_shared_families_are_not_repeats(order, seed):
    data = cohort(2000, seed).assign(family_id=np.arange(2000) // 3, centre_id=np.arange(2000) % 50)
    data = data.assign(
        entry=data.age.round(), time=data.age.round() + np.ceil(data.time), id=data.index
    )
    assert heard(cox, "case*site", data.sort_values(order), "entry, time") == ""


@pytest.mark.parametrize(
    ("design", "keep"),
    [
        ("nested", "x_all > 0.5"),
        ("nested", "group != 'low'"),
        ("nested", "time > 3"),
        ("nested", "group == 'high'"),
        ("case-cohort", "group != 'low'"),
        ("case-cohort", "group == 'high'"),
        ("known", "group != 'low'"),
        ("stratified", "group == 'high'"),
    ],
)
def test_filtered_rows_are_pointed_to_subset(design, keep):
    design, data = DESIGNS[design]
    assert "subset=" in heard(nested.coxph, "Surv(time, case) ~ x", design, data.query(keep))


@pytest.mark.parametrize("design", ["nested", "case-cohort", "known", "stratified"])
def test_keeping_whole_strata_of_the_design_is_sound(design):
    design, data = DESIGNS[design]
    assert heard(cox, design, data[data.site == "south"]) == ""


@pytest.mark.parametrize(
    "term",
    [
        "I(x > 0 & site == 'north')",
        "I(x > 0 | age > 65)",
        "ifelse(site == 'north', x, 0)",
        "ifelse(is.na(x), 0, x)",
        "pmax(x, age / 100, na.rm = TRUE)",
        "I(group %in% 'high')",
    ],
)
def test_a_term_that_hides_who_was_measured_warns(cohort, term):
    formula = f"Surv(time, case) ~ {term}"
    assert 'sampled=, as "!is.na(' in heard(nested.coxph, formula, "case*site", cohort)
    marked = nested.SamplingModel("case*site", sampled="sampled")
    assert "sampled=" not in heard(nested.coxph, formula, marked, cohort)


@pytest.mark.parametrize("subset", ["x > 0 & age > 55", "group %in% 'high'"])
def test_so_does_a_subset(cohort, subset):
    assert "sampled=" in heard(
        nested.coxph, "Surv(time, case) ~ age", "case*site", cohort, subset=subset
    )


@pytest.mark.parametrize(
    ("terms", "design"),
    [
        ("x + ifelse(smoker, packs, 0)", "case*site"),
        ("ifelse(smoker, packs, 0)", "1"),
        ("x + I(x > 0 & site == 'north')", "case*site"),
        ("ifelse(x > 0, titre, 0)", "case*site"),
        ("pmax(x, titre, na.rm = TRUE)", "case*site"),
    ],
)
def test_structural_gaps_are_sound(cohort, terms, design):
    smoker = cohort.index % 3 == 0
    data = cohort.assign(
        smoker=smoker, packs=cohort.age.where(smoker), titre=cohort.age.where(cohort.x > 0)
    )
    assert heard(nested.coxph, f"Surv(time, case) ~ {terms}", design, data) == ""


@pytest.mark.parametrize(
    ("formula", "warns"),
    [
        ("Surv(time, case) ~ x + x:log(time)", True),
        ("Surv(time/12, case) ~ x + strata(time > 5)", True),
        ("Surv(time, case) ~ x + x:days", True),
        ("Surv(age, age + time, case) ~ x + I(x * time)", True),
        ("Surv(age, age + time, case) ~ x + age", False),
        ("Surv(leaving - age, case) ~ x + age", False),
    ],
)
def test_the_outcomes_own_time_on_the_right(cohort, formula, warns):
    data = cohort.assign(days=(cohort.time * 365.25).round(), leaving=cohort.age + cohort.time)
    assert ("surv_split" in heard(nested.coxph, formula, "case*site", data)) == warns


@pytest.mark.parametrize(("every_event", "warns"), [(True, False), (False, True)])
def test_the_stop_is_a_sound_covariate_if_rows_stop_at_every_event(cohort, every_event, warns):
    rows = at_cuts(cohort, cohort.time[cohort.case == 1] if every_event else [3, 6])
    formula = "Surv(tstart, time, case) ~ x + x:log(time)"
    assert ("surv_split" in heard(nested.coxph, formula, "case*site", rows, id="id")) == warns


@pytest.mark.parametrize(
    ("levels", "warns"),
    [
        (["cancer", "death", "Censored"], True),
        (["AMI", "death", "alive"], True),
        (["cancer", "death", "no event"], True),
        (["cancer", "death", "9. Event-free"], True),
        (["1", "death", "0"], True),
        (["censored", "death", "alive with relapse"], False),
        (["alive", "death", "non-fatal stroke"], False),
    ],
)
def test_a_cause_that_reads_like_censoring(cohort, levels, warns):
    data = cohort.assign(status=pd.Categorical.from_codes(cohort.cause, levels))
    for more in ({}, {"censored": levels[0]}):
        said = heard(nested.finegray, "Surv(time, status) ~ age", "1", data, cause="death", **more)
        assert (f'censored="{levels[2]}"' in said) == (warns and not more)


def test_heavy_ties_warn_unless_the_curve_is_the_product_limit(nwtco):
    yearly = "Surv(ceiling(edrel/365), rel) ~ histol"
    with pytest.warns(NestedCohortWarning, match='type="kaplan-meier"'):
        nested.km(yearly, "rel*instit", nwtco, verbose=False)
    assert heard(nested.km, yearly, "rel*instit", nwtco, type="kaplan", verbose=False) == ""


def test_a_small_sample_without_ties_does_not():
    data = pd.DataFrame({"time": range(1, 31), "case": 1})
    assert heard(nested.km, "Surv(time, case) ~ 1", "1", data, verbose=False) == ""


def test_an_infinite_coefficient_has_no_test_anywhere(cohort):
    cohort["kind"] = np.where((cohort.case == 0) & (cohort.index % 5 == 0), "rare", "common")
    with allowing("may be infinite"):
        fit = nested.coxph(
            "Surv(time, case) ~ age + kind", "case*site", cohort.assign(age=cohort.x)
        )
    assert fit.tidy().set_index("term").loc["kindrare"].isna().tolist() == [0, 0, 1, 1, 1, 1]
    assert fit.tidy().p_value.notna().tolist() == [True, False]
    assert fit.anova().p_value.notna().tolist() == [True, False]
    assert fit.zph().tidy().p_value.notna().tolist() == [True, False, False]
    assert not any("*" in line for line in fit.summary().splitlines() if line.startswith("kind"))
    assert "Wald test            = NA  on 2 df,   p=NA" in fit.summary()
    assert "may be infinite" in [text.get_text() for text in fit.plot().texts]


@pytest.mark.parametrize("costly", [True, False])
def test_a_long_tail_that_few_carry_warns_in_a_small_cohort_too(costly):
    """A third of the cohort is in the subcohort, and the count is like that of positive nodes."""
    rng = np.random.default_rng(8)
    data = cohort(700).assign(sub=rng.permutation(700) < 230)
    data["nodes"] = np.ceil(np.exp(1 + data.x_all))
    data["nodes"] = data.nodes.where(data["sub"] | (data.case == 1) | (not costly))
    study = nested.Study(data, nested.CaseCohort("sub"), outcome="Surv(time, case)")
    assert "nodes has a long tail" in heard(nested.coxph, "Surv(time, case) ~ age + nodes", study)
    assert "nodes has a long tail" in heard(nested.coxph, "Surv(time, case) ~ nodes:site", study)
    assert not heard(nested.coxph, "Surv(time, case) ~ age + log(nodes)", study)


@pytest.mark.parametrize("term", ["nodes", "log(huge)", "I(999 - nodes)"])
def test_a_long_tail_is_told_to_take_ranks_which_have_none(term):
    data = cohort(700).assign(sub=np.random.default_rng(8).permutation(700) < 230)
    data["nodes"] = np.ceil(np.exp(1 + data.x_all))
    data["huge"] = np.exp(data.nodes)
    study = nested.Study(data, nested.CaseCohort("sub"), outcome="Surv(time, case)")
    ranks = f"cohort_rank({term})"
    assert ranks in heard(nested.coxph, f"Surv(time, case) ~ age + {term}", study)
    assert not heard(nested.coxph, f"Surv(time, case) ~ age + {ranks}", study)


@pytest.mark.parametrize(("none", "event"), [("No", "Yes"), ("living", "dead"), ("a", "b")])
def test_the_advice_on_a_status_of_text_serves_the_study_and_its_models(none, event):
    data = cohort(300)
    data["died"] = np.where(data.case == 1, event, none)
    said = heard(nested.Study, data, "1", outcome="Surv(time, died)")
    assert f'as in died == "{event}".' in said
    assert (f'censored="{none}"' in said) == (none != "a")
    outcome = f'Surv(time, died == "{event}")'
    fit = nested.coxph(f"{outcome} ~ age", nested.Study(data, "1", outcome=outcome))
    assert fit.nevent == data.case.sum()
