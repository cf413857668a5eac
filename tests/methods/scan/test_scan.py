import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nestedcohort as nested
from benchmarks.coverage.null_markers import null_rates
from tests.support import allowing, cohort, designs, heard, split

DESIGNS = designs()
for method in ("prentice", "barlow"):
    DESIGNS[method] = nested.CaseCohort("sub", method=method), DESIGNS["case-cohort"][1]
TUNED = ("insured", "simple")
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
MODEL = "Surv(time, case) ~ age"


def score_anova(fit):
    return fit.anova(test="score").tidy().set_index("term")


def scan(*arguments, **options):
    return nested.scan(*arguments, verbose=False, **options).tidy().set_index("marker")


def with_markers(data):
    noise = np.random.default_rng(3).normal(size=len(data))
    return data.assign(skewed=np.exp(2 * noise + data.x), far=1e6 + data.x + noise)


@allowing("long tail")
def assert_as_coxph(found, formula, *arguments, **options):
    for name in found.index:
        fit = nested.coxph(f"{formula} + {name}", *arguments, **options)
        expected = fit.tidy().set_index("term").loc[name, NUMBERS]
        assert_allclose(found.loc[name, NUMBERS].astype(float), expected.astype(float), 1e-6)
        assert found.p_value[name] == pytest.approx(score_anova(fit).p_value[name], rel=1e-5, abs=0)
        assert (found.n[name], found.nevent[name]) == (fit.n, fit.nevent)


@pytest.fixture
def data():
    return with_markers(DESIGNS["known"][1])


@pytest.mark.parametrize("name", [name for name in DESIGNS if name not in TUNED])
def test_it_is_coxph_under_every_design(name):
    design, data = DESIGNS[name]
    formula, data = "Surv(entry, time, case) ~ age + strata(site)", with_markers(data)
    found = scan(formula, design, data, markers=["x", "skewed", "far"], ties="efron")
    assert_as_coxph(found, formula, design, data, ties="efron")


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("1", {}),
        ("site + offset(age/50)", {"subset": "age > 55", "level": 0.9}),
        ("age + cluster(floor(age * 4))", {}),
    ],
)
def test_it_takes_coxphs_terms_and_options(data, terms, options):
    formula = f"Surv(time, case) ~ {terms}"
    found = scan(formula, "case*site", data, markers=["x", "skewed"], **options)
    assert_as_coxph(found, formula, "case*site", data, **options)


def test_rows_of_a_member_are_one_member_and_their_markers_may_change(data):
    formula, rows = "Surv(entry, time, case) ~ age", split(data, np.random.default_rng(1))
    rows["current"] = rows.x + np.sin(rows.entry)
    found = scan(formula, "case*site", rows, markers=["x", "current"], id="id")
    assert_as_coxph(found, formula, "case*site", rows, id="id")
    panel = rows.groupby("id")[["x"]].first().dropna()
    whole = scan(formula, "case*site", data, markers=["x"], scale=True)
    for markers in (panel, panel.reset_index(), pl.from_pandas(panel.reset_index())):
        by_id = scan(formula, "case*site", rows, markers=markers, id="id", scale=True)
        pd.testing.assert_frame_equal(by_id, whole, rtol=1e-6, atol=0)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_gaps_leave_members_out_and_the_weights_as_they_are(data, ties):
    formula, design = "Surv(entry, time, case) ~ age + site", nested.Stratified("case + site")
    data["has"] = np.random.default_rng(2).random(len(data)) < 0.8
    data["gappy"] = data.x.where(data.has)
    found = scan(formula, design, data, markers=["x", "gappy"], ties=ties).loc["gappy"]
    fit = nested.coxph(f"{formula} + x", design, data, subset="has", ties=ties)
    assert_allclose(found[NUMBERS].astype(float), fit.tidy()[NUMBERS].iloc[-1], 1e-6)
    assert (found.n, found.nevent) == (fit.n, fit.nevent)
    assert np.log(found.p_value) == pytest.approx(np.log(score_anova(fit).p_value["x"]), rel=0.05)


def test_scale_is_per_weighted_standard_deviation_and_q_is_benjamini_hochberg(data):
    panel = data[["x", "skewed", "far"]].dropna().sample(frac=1, random_state=1)
    fit = nested.scan(MODEL, "case*site", data, markers=panel, scale=True, verbose=False)
    spread = np.sqrt(np.diag(np.cov(panel.T, aweights=fit.weights[panel.index], ddof=0)))
    plain, scaled = scan(MODEL, "case*site", data, markers=panel.columns), fit.tidy()
    assert_allclose(scaled[NUMBERS], plain[NUMBERS] * spread[:, None], 1e-9)
    ordered = scaled.sort_values("p_value", ascending=False)
    assert_allclose(ordered.q_value, (ordered.p_value * 3 / [3, 2, 1]).cummin())
    assert "per standard deviation" in repr(fit)
    assert len(fit.plot().collections) > 1
    assert "Expected" in fit.plot("qq").get_xlabel()


def test_bad_markers_get_a_note_and_one_warning_and_harm_no_other(data):
    bad = {
        "flat": 0 * data.x + 0.1,
        "none": np.nan,
        "spared": data.x.where(data.case == 0),
        "twin": 0 * data.x + 2 * data.age,
        "perfect": 0 * data.x + data.case,
    }
    with pytest.warns(nested.NestedCohortWarning, match="5 of 6 markers") as caught:
        found = scan(MODEL, "case*site", data.assign(**bad), markers=[*bad, "x"])
    assert len(caught) == 1
    assert found.note.tolist() == [
        *("constant", "all missing", "no events", "determined by the other terms"),
        *("did not converge", ""),
    ]
    assert found.loc[list(bad), [*NUMBERS, "p_value", "q_value"]].isna().all(axis=None)
    pd.testing.assert_frame_equal(found.tail(1), scan(MODEL, "case*site", data, markers=["x"]))


def test_an_infinite_covariate_and_a_wild_value_are_fitted_as_by_coxph(data):
    data["spared"] = (data.case == 0) & (data.index % 9 == 0)
    data["wild"] = data.x.mask(data.index == data.query("sampled and case == 0").index[0], -1e3)
    with allowing("may be infinite"):
        found = scan(f"{MODEL} + spared", "case*site", data, markers=["x", "wild"])
        assert_as_coxph(found, f"{MODEL} + spared", "case*site", data)


@pytest.mark.parametrize(
    ("markers", "message"),
    [
        (lambda d: d[["x"]].assign(y=d.x.round().astype(str)), "y holds text"),
        (lambda d: ["x", "skewd"], "'skewd'.*Did you mean 'skewed'"),
        (lambda d: ["x", "x"], "x more than once"),
        (lambda d: [], "empty"),
        (lambda d: d[["x"]].to_numpy(), "ndarray"),
        (lambda d: d[["x"]] * np.inf, "x has infinite"),
        (lambda d: d[["x"]].set_axis(d.index + 1), "index of markers does not match.*600"),
        (lambda d: d[["x"]].iloc[[1, 1, 2]], "index of markers repeats 1"),
    ],
)
def test_unusable_markers_are_refused_by_name(data, markers, message):
    with pytest.raises(nested.DataError, match=message):
        scan(MODEL, "case*site", data, markers=markers(data))


def test_an_efficient_design_is_refused(data):
    with pytest.raises(nested.DesignError, match="scan"):
        scan(MODEL, DESIGNS["insured"][0], data, markers=["x"])


def test_a_lost_index_and_a_column_of_the_whole_cohort_are_warned_of(data):
    with pytest.warns(nested.NestedCohortWarning, match="merely counts"):
        scan(MODEL, "case*site", data, markers=data[["x"]].dropna().reset_index(drop=True))
    with (
        allowing("veryone|whole"),
        pytest.warns(nested.NestedCohortWarning, match="missing values of 1"),
    ):
        scan(MODEL, "case*site", data, markers=["x", "x_all"])


def test_workers_and_a_dask_cluster_give_the_same_numbers(data, capsys):
    from distributed import Client, LocalCluster

    rows = data.index[data.sampled]
    panel = pd.DataFrame(np.random.default_rng(1).lognormal(size=(len(rows), 600)), rows)
    expected = nested.scan(MODEL, "case*site", data, markers=panel).tidy().set_index("marker")
    assert 1 <= capsys.readouterr().err.count("Scan") <= 5
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            found = scan(MODEL, "case*site", data, markers=panel)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10, atol=0)


def test_null_markers_are_rejected_at_their_level():
    rates = null_rates("case-cohort", studies=8, markers=250)
    assert rates["score", 0.05].between(0.4, 1.3).all()
    assert (rates["score", 0.05].iloc[:2] > 0.7).all()
    assert rates["score", 0.001].mean() < 2 < rates["Wald", 0.001].mean()


@pytest.mark.parametrize("analysis", ["coxph", "finegray"])
def test_a_terms_score_test_is_near_walds_and_ignores_its_coding(data, analysis):
    def fit(term):
        if analysis == "coxph":
            return nested.coxph(f"Surv(time, case) ~ x + {term}", "case*site", data)
        return nested.finegray(f"Surv(time, cause) ~ x + {term}", "case*site", data, cause=1)

    one, other = fit("poly(age, 2)"), fit("poly(age, 2, raw=TRUE)")
    found = score_anova(one)
    assert found.df.tolist() == [1, 2]
    assert_allclose(found.statistic, score_anova(other).statistic, 1e-6)
    # The two tests agree near the null hypothesis, which holds for age.
    assert found.statistic.iloc[1] == pytest.approx(one.anova().statistic.iloc[1], rel=0.05)


def test_matched_sets_are_fitted_as_by_clogit():
    rng = np.random.default_rng(1)
    sets = pd.DataFrame(rng.normal(size=(300, 3)), columns=["age", "a", "b"])
    sets["set"] = np.arange(300) // 5
    sets["case"] = (sets.index % 5 == 0) | (rng.random(300) < 0.1)
    sets["a"], sets["b"] = sets.a + 0.3 * sets.case, sets.b.mask(rng.random(300) < 0.2)
    formula, sets["matched"] = "case ~ age + strata(set)", sets["set"] / 7
    with pytest.warns(nested.NestedCohortWarning, match="1 of 3 markers"):
        fit = nested.clogit_scan(formula, sets, markers=["a", "b", "matched"], verbose=False)
    found = fit.tidy().set_index("marker")
    for name in "ab":
        with allowing("missing"):
            alone = nested.clogit(f"{formula} + {name}", sets)
        assert_allclose(found.loc[name, NUMBERS].astype(float), alone.tidy()[NUMBERS].iloc[-1])
        assert found.p_value[name] == pytest.approx(alone.tidy().p_value.iloc[-1], rel=0.2)
        assert found.n[name] == alone.n
    assert "Odds ratio" in fit.summary()


def test_in_pairs_the_p_value_is_the_sign_tests_mid_p():
    pairs = pd.DataFrame({"pair": np.arange(80) // 2, "case": [1, 0] * 40})
    pairs["x"] = [1, 0] * 33 + [0, 1] * 7
    found = nested.clogit_scan("case ~ strata(pair)", pairs, markers=["x"], verbose=False).tidy()
    exact = 2 * stats.binom.cdf(7, 40, 0.5) - stats.binom.pmf(7, 40, 0.5)
    assert found.p_value.item() == pytest.approx(exact, rel=0.25)


@pytest.mark.parametrize("name", ["id", "barcode"])
@pytest.mark.parametrize("as_index", [False, True])
def test_markers_that_carry_identifiers_are_matched_by_them(name, as_index):
    data = cohort(400)
    data[name] = np.random.default_rng(3).permutation(400)
    data["set"] = data.index // 8
    markers = data[[name, "x_all"]].sort_values(name, ignore_index=True)
    markers = markers.set_index(name) if as_index else markers
    rest, model = data.drop(columns="x_all"), "Surv(time, case) ~ age"
    right = nested.coxph(f"{model} + x_all", "1", data).coef["x_all"]
    for given in (("1", rest), (nested.Study(rest, "1"),)):
        found = nested.scan(model, *given, markers=markers, verbose=False).tidy()
        assert found.estimate.item() == pytest.approx(right)
    found = nested.clogit_scan("case ~ strata(set)", rest, markers=markers, verbose=False).tidy()
    right = nested.clogit("case ~ x_all + strata(set)", data).coef.item()
    assert found.estimate.item() == pytest.approx(right)


def test_markers_that_cannot_be_matched_by_identifiers_say_so():
    data, model = cohort(400), "Surv(time, case) ~ age"
    markers = data[["x_all"]].assign(PatientID=data.index[::-1])
    assert "looks like an identifier" in heard(nested.scan, model, "1", data, markers=markers)
    from_one = data[["x_all"]].set_axis(data.index + 1)
    assert "neighbour's" in heard(nested.scan, model, nested.Study(data, "1"), markers=from_one)


def test_an_identifier_outranks_a_counter_of_rows_and_a_marker_is_no_identifier():
    data, model = (
        cohort(400).assign(id=np.random.default_rng(3).permutation(400)),
        "Surv(time, case) ~ age",
    )
    data["reads"] = data.x_all.rank().astype(int)
    right = scan(model, "1", data, markers=data[["x_all", "reads"]])
    assert right.index.tolist() == ["x_all", "reads"]
    markers = data[["id", "x_all"]].sort_values("id", ignore_index=True)
    found = scan(model, "1", data.reset_index(), markers=markers.reset_index())
    assert found.estimate.item() == pytest.approx(right.estimate["x_all"])
    twice = pd.concat([markers[:-1], markers[:1]], ignore_index=True)
    assert "repeats" in heard(scan, model, "1", data, markers=twice)
    assert "same type" in heard(
        scan, model, "1", data, markers=markers.assign(id=markers.id.map("p{}".format))
    )
    for unknown in (
        markers.rename(columns={"id": "sample_id"}),
        markers.set_index("id").rename_axis("ID"),
    ):
        assert "looks like an identifier" in heard(
            scan, model, "1", data.drop(columns="x_all"), markers=unknown
        )
