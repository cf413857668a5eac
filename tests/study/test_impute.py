"""`Study.impute` and `Study.data`: the data sets, what predicts them, and bad input."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nestedcohort as nested
from tests import support

OUTCOME = "Surv(time, case)"


def with_gaps(data, seed=1):
    rng, n = np.random.default_rng(seed), len(data)
    bmi = 26 * np.exp(0.1 * data.x_all + rng.normal(0, 0.1, n))
    smoking = pd.Categorical.from_codes(rng.integers(3, size=n), ["never", "former", "current"])
    columns = {"bmi": bmi, "smoking": smoking, "drinks": 1.0 * (rng.random(n) < 0.4)}
    whole = data.assign(**columns, noise=rng.normal(size=n))
    return whole.assign(**{name: whole[name].mask(rng.random(n) < 0.2) for name in columns})


@pytest.fixture
def data():
    return with_gaps(support.cohort())


def declared(data, **more):
    return nested.Study(data, "case*site", **{"measured": "x", "outcome": OUTCOME} | more)


def impute(study, variables="bmi + smoking", **more):
    quick = {"using": "age + site", "m": 3, "iterations": 2, "seed": 1, "verbose": False}
    return study.impute(variables, **quick | more)


def test_data_holds_the_eligible_rows_and_what_was_assigned(data):
    study = declared(data, eligible="age > 55").assign(decade=lambda d: d.age / 10)
    right = data.assign(decade=data.age / 10)[data.age > 55]
    edited = study.data
    edited.loc[:, ["age", "decade"]] = 0.0
    pd.testing.assert_frame_equal(study.data, right)
    assert (study.studies, study.imputations) == ((study,), None)


def test_only_the_gaps_of_the_measured_are_filled_and_each_keeps_its_type(data):
    data = data.assign(
        text=data.smoking.astype(object).where(data.bmi.notna()),
        flag=data.drinks.astype("boolean"),
        whole=data.bmi.round().astype("Int64"),
    ).set_axis(np.arange(len(data))[::-1] // 2)
    names, before = ["bmi", "smoking", "drinks", "text", "flag", "whole"], data.copy()
    imputed = impute(declared(data, eligible="age > 50"), names)
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(imputed.data, data := data[data.age > 50])
    for study in imputed.studies:
        own = study.data
        assert own.dtypes.equals(data.dtypes)
        assert own[data.sampled][names].notna().all(axis=None)
        pd.testing.assert_frame_equal(own[~data.sampled], data[~data.sampled])
        for name in names:
            known = data[name].notna()
            assert own[name][known].equals(data[name][known])
            assert own[name][data.sampled].isin(data[name][data.sampled]).all()
    methods = imputed.imputations.set_index("variable").method.str[:3].tolist()
    assert methods == ["pre", "mul", "log", "mul", "log", "pre"]


def test_an_analysis_reads_the_values_that_the_data_set_shows(data):
    model = f"{OUTCOME} ~ x + log(bmi) + smoking"
    for study in impute(declared(data, eligible="age > 50")).studies:
        found, right = (nested.coxph(model, own) for own in (study, declared(study.data)))
        np.testing.assert_allclose(support.numbers(found), support.numbers(right))
        assert "one data set" in str(found)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_libraries_give_the_same_data_sets(data, convert):
    data = data[["time", "case", "site", "age", "x", "bmi"]].assign(
        smoking=data.smoking.astype(object).where(data.smoking.notna(), None)
    )
    found, right = (
        impute(declared(own)).assign(old=data.age > 60).studies[1].data
        for own in (convert(data), data)
    )
    assert type(found) is type(convert(data))
    pd.testing.assert_series_equal(found.to_pandas().bmi, right.bmi)
    assert found.to_pandas().smoking.fillna("").tolist() == right.smoking.fillna("").tolist()


def test_a_member_with_several_rows_is_imputed_once(data):
    rows = support.split(data, np.random.default_rng(1))
    outcome = "Surv(entry, time, case)"
    imputed = impute(declared(rows, outcome=outcome, id="id"))
    filled = imputed.studies[0].data.query("sampled")
    assert (filled.groupby("id")[["bmi", "smoking"]].nunique(dropna=False) == 1).all(axis=None)
    assert filled.bmi.notna().all()
    assert imputed.imputations.imputed[0] == data.bmi[data.sampled].isna().sum()
    assert nested.coxph(f"{outcome} ~ x + bmi", imputed).n == data.sampled.sum()


def test_a_seed_gives_the_same_on_any_number_of_workers_and_after_pickling(data):
    from joblib import parallel_config

    study = declared(data)
    with parallel_config(backend="threading"):
        two = impute(study, n_jobs=2)
    first, *same = (
        x.studies[2].data for x in (impute(study), two, pickle.loads(pickle.dumps(two)))
    )
    assert all(map(first.equals, same))
    assert not first.equals(impute(study, seed=2).studies[2].data)


def test_by_keeps_an_interaction(data):
    truth = np.where(data.site == "north", 1, -1) * (data.age - 60)
    study = declared(data.assign(y=truth.mask(data.bmi.isna())))
    lost = data.bmi.isna() & data.sampled
    apart, together = (impute(study, "y", by=by).studies[0].data.y for by in ("site", None))
    assert apart[lost].corr(truth) > 0.95
    assert together[lost].corr(truth) < 0.6


@pytest.mark.parametrize("source", ["x", "case", "panel", "listed", "other"])
def test_the_marker_the_outcomes_and_a_panel_predict(data, source):
    rng = np.random.default_rng(2)
    signal = {"x": data.x_all, "case": 2.0 * data.case, "other": 3.0 * (data.cause == 2)}.get(
        source, data.noise
    )
    panel = pd.DataFrame(rng.normal(size=(len(data), 30))).add(data.noise, axis=0).add_prefix("p")
    using = {
        "panel": ["age", panel[data.sampled].iloc[::-1]],
        "listed": list(panel),
        "other": "age + Surv(time, cause == 2)",
    }.get(source)
    y = (signal + rng.normal(0, 0.1, len(data))).mask(data.bmi.isna())
    imputed = impute(declared(data.join(panel).assign(y=y)), "y", using=using)
    assert imputed.studies[0].data.y[y.isna()].corr(signal) > 0.85
    assert ("components of 30 markers" in str(imputed)) == (source in ("panel", "listed"))


def test_a_term_says_how_its_column_is_modelled(data):
    data = data.assign(code=data.smoking.cat.codes.replace(-1, np.nan))
    imputed = impute(declared(data), "log(bmi) + factor(code)", using="age + bmi")
    assert imputed.imputations.method.tolist() == ["predictive mean matching", "multinomial"]
    assert imputed.studies[0].data.bmi.dropna().isin(data.bmi).all()


def test_a_variable_without_gaps_is_left_alone(data):
    imputed = impute(declared(data), "noise + x")
    assert imputed.imputations.method.tolist() == ["none", "none"]
    pd.testing.assert_frame_equal(imputed.studies[0].data, data)
    assert "had no gaps" in str(nested.coxph(f"{OUTCOME} ~ noise", imputed))
    with pytest.raises(nested.NestedCohortError, match="nothing to plot"):
        imputed.imputations.plot()


def test_a_marker_can_be_imputed_for_the_whole_cohort_with_a_warning():
    data = support.cohort(10_000)
    study = nested.Study(data, "1", outcome=OUTCOME)
    with pytest.warns(nested.MissingDataWarning, match="x was imputed for 5[0-9]% of the measured"):
        imputed = impute(study, "x", m=10)
    assert [(w.code, w.subject) for w in imputed.warnings] == [("mostly-imputed", "x")]
    found, right = (
        nested.coxph(f"{OUTCOME} ~ {x}", s) for x, s in (("x", imputed), ("x_all", study))
    )
    error = found.tidy().std_error.item()
    assert (found.n, error > right.tidy().std_error.item()) == (len(data), True)
    assert found.coef.item() == pytest.approx(right.coef.item(), abs=2 * error)


@pytest.fixture(scope="module")
def large():
    return with_gaps(support.cohort(10_000))


@pytest.mark.parametrize(
    ("lost", "by", "who"),
    [
        ("case == 1 and noise < 0.4", None, f"the measured cases of {OUTCOME} ("),
        ("case == 0 and noise < 0.4", None, f"the measured non-cases of {OUTCOME} ("),
        ("site == 'north' and noise < 0.5", "site", "the measured with site=north"),
        (
            "site == 'north' and case == 1 and noise < 0.6",
            "site",
            f"the cases of {OUTCOME} with site=north",
        ),
    ],
)
def test_a_group_that_was_mostly_imputed_is_named(large, lost, by, who):
    study = declared(large.assign(y=large.age.mask(large.eval(lost))))
    with pytest.warns(nested.MissingDataWarning) as caught:
        impute(study, "y", using=None, by=by)
    (said,) = (each.message for each in caught)
    assert (said.code, said.subject) == ("mostly-imputed", "y")
    assert f"% of {who}" in str(said)


def test_haphazard_gaps_draw_no_warning_however_many_markers_were_measured(large):
    rng = np.random.default_rng(3)
    data = large[large.case.cumsum() <= 210]
    panel = pd.DataFrame(rng.normal(size=(len(data), 300)), data.index).add_prefix("p")
    data = data.join(panel[data.sampled]).assign(y=data.age.mask(rng.random(len(data)) < 0.3))
    assert not impute(declared(data, measured=list(panel)), "y", using=None).warnings


@pytest.fixture(scope="module")
def paneled(large):
    """Of 300 simulated markers on 20 factors, the first five go with y and with nothing else."""
    rng, data = np.random.default_rng(4), large[large.sampled]
    panel = 0.3 * rng.normal(size=(len(data), 20)) @ rng.normal(size=(20, 300))
    panel[:, :5] = 0.75 * data[["noise"]].to_numpy()
    panel = pd.DataFrame(panel + rng.normal(size=panel.shape), data.index).add_prefix("p")
    data = large.join(panel).assign(y=large.noise.mask(large.bmi.isna()))
    return data, panel, impute(declared(data), "y + smoking", using=panel)


def test_markers_that_the_components_miss_keep_their_correlation_with_the_imputed(paneled):
    data, panel, imputed = paneled
    filled = imputed.studies[0].data.y[data.y.isna() & data.sampled]
    np.testing.assert_allclose(panel.iloc[:, :5].corrwith(filled), 0.6, atol=0.1)
    assert "the closest" in str(imputed)


def test_components_make_a_marker_known_to_a_scan_but_not_to_a_single_model(paneled):
    data, panel, imputed = paneled
    model = f"{OUTCOME} ~ y"
    assert not support.heard(nested.scan, model, imputed, markers=panel.iloc[:, :20], verbose=False)
    assert not support.heard(nested.coxph, f"{model} + p0", imputed)
    several = "p10 + p11 + p12 + p13"
    assert "principal components" in support.heard(nested.coxph, f"{model} + {several}", imputed)
    named = impute(declared(data), "y", using=[several, panel])
    assert not support.heard(nested.coxph, f"{model} + {several}", named)


def test_a_predictor_that_assign_overwrites_is_known_only_if_it_was_recoded(data, paneled):
    imputed, model = impute(declared(data), using="noise"), f"{OUTCOME} ~ bmi + noise"
    assert "not know noise" in support.heard(nested.coxph, model, imputed.assign(noise=data.age))
    assert not support.heard(nested.coxph, model, imputed.assign(noise=data.noise / 10))
    other = paneled[2].assign(p10=paneled[0].age)
    said = support.heard(nested.scan, f"{OUTCOME} ~ y", other, markers=["p10"], verbose=False)
    assert "not know 1 marker" in said


def test_assign_runs_a_function_on_each_data_set(data):
    imputed = impute(declared(data)).assign(double=lambda d: 2 * d.bmi, bmi=lambda d: d.bmi / 5)
    for study in imputed.studies:
        np.testing.assert_allclose(study.data.double, 10 * study.data.bmi)
    assert imputed.data.double[data.bmi.notna()].equals(2 * data.bmi.dropna())
    assert imputed.data.double[data.bmi.isna()].isna().mean() > 0.9
    one, other = (nested.coxph(f"{OUTCOME} ~ {x}", imputed).coef.item() for x in ("double", "bmi"))
    assert 10 * one == pytest.approx(other)
    assert "noise" in support.heard(nested.coxph, f"{OUTCOME} ~ double + noise", imputed)


def test_quantiles_are_averaged_and_groups_must_be_the_same_in_each_data_set(data):
    imputed = impute(study := declared(data))
    each = [own.quantile("bmi", 0.3) for own in imputed.studies]
    assert imputed.quantile("bmi", 0.3) == pytest.approx(np.mean(each))
    assert len(set(each)) > 1
    assert imputed.qcut("x").equals(study.qcut("x"))
    with pytest.raises(nested.NestedCohortError, match=r"groups of bmi differ.*dose_response"):
        imputed.qcut("bmi")


def test_the_table_and_the_plot_show_what_was_imputed(data):
    imputed = impute(declared(data, labels={"bmi": "BMI"}), "bmi + smoking + noise", by="site")
    table, sample = imputed.imputations, data[data.sampled]
    assert (
        table.tidy().imputed.tolist() == sample[["bmi", "smoking", "noise"]].isna().sum().tolist()
    )
    assert table.table().index[0] == ("BMI", "")
    assert "within each group of site" in table.table().footnote
    values, chains, shares, _ = table.plot().figure.axes
    assert (values.get_xlabel(), len(values.lines), len(chains.lines)) == ("BMI", 4, 3)
    filled = imputed.studies[1].data.bmi[sample.index[sample.bmi.isna()]]
    assert chains.lines[1].get_ydata()[-1] == pytest.approx(filled.mean())
    observed = sample.smoking.value_counts(normalize=True, sort=False)
    np.testing.assert_allclose(shares.lines[-1].get_ydata(), observed)
    assert len(table.plot("smoking").figure.axes) == 2


def test_the_progress_bar_can_be_silenced(data, capsys):
    impute(declared(data))
    assert capsys.readouterr().err == ""
    impute(declared(data), verbose=True)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("variables", "more", "message"),
    [
        ("empty", {}, "No measured member has empty"),
        ("time", {}, "time cannot be imputed, as the outcome reads it, and that must be the same"),
        ("site", {}, "site cannot be imputed, as the design"),
        ("p", {}, "p cannot be imputed, as eligible="),
        ("family", {}, "family cannot be imputed, as cluster="),
        ("note", {}, r"note in variables has \d+ levels"),
        ("bmi", {"using": "note"}, r"note in using has \d+ levels"),
        ("bmi", {"using": "smoking"}, "smoking in using is missing for .* Move smoking"),
        ("bmi", {"using": "log(bmi)"}, r"log\(bmi\) in using is missing .* Take it out of using="),
        ("bmi", {"by": "smoking"}, "smoking in by is missing"),
        ("bmi + smoking", {"by": "smoking"}, "smoking in by is missing .* Take it out of by="),
        ("of_cases", {}, "None of the measured non-cases of Surv.* has of_cases"),
        ("of_others", {}, "None of the measured cases of Surv.* has of_others"),
        ("northern", {"by": "site"}, "No measured member with site=south has northern"),
        ("bmi", {"by": "age"}, "age is a number with more than"),
        ("bmi", {"m": 1}, "m=1 must be a whole number of at least 2"),
        ("bmi", {"m": 2.5}, "m=2.5"),
        ("bmi", {"iterations": 0}, "iterations=0"),
        ("bmi", {"seed": -1}, "seed=-1"),
        ("bmi", {"n_jobs": 0}, "n_jobs=0"),
        ("bmj", {}, "Did you mean 'bmi'"),
        ("", {}, "variables names nothing"),
        (None, {}, "variables names nothing"),
        (3, {}, "variables must name columns"),
        ("bmi", {"using": {"age": 1}}, "using must name columns"),
        ("bmi", {"using": pd.DataFrame({"a": [1.0]}, index=["z"])}, "does not match"),
        ("I(bmi / age)", {}, "Name each column once"),
        ("is.na(bmi)", {}, "Name each column once"),
        ("bmi + log(bmi)", {}, "Name each column once"),
    ],
)
def test_bad_input_is_named(data, variables, more, message):
    data = data.assign(
        empty=data.bmi.where(~data.sampled),
        note=[f"note {i % 300}x" for i in range(len(data))],
        northern=data.bmi.where(data.site == "north"),
        of_cases=data.bmi.where(data.case == 1),
        of_others=data.bmi.mask(data.case == 1),
        family=data.index // 2,
    )
    with pytest.raises(nested.NestedCohortError, match=message):
        impute(declared(data, eligible="p > 0", cluster="family"), variables, **more)


def test_a_variable_that_changes_within_members_is_refused(data):
    rows = support.split(data, np.random.default_rng(1))
    study = declared(
        rows.assign(bmi=rows.bmi + rows.time), outcome="Surv(entry, time, case)", id="id"
    )
    with pytest.raises(nested.DataError, match=r"bmi changes between the rows of a member.*id=m"):
        impute(study)


def test_a_study_is_imputed_once(data):
    imputed = impute(declared(data))
    for study in (imputed, imputed.studies[0]):
        with pytest.raises(nested.NestedCohortError, match="already imputed"):
            impute(study, "drinks")
