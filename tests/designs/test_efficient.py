import numpy as np
import pandas as pd
import pytest
from scipy import special

import nestedcohort as nested
from nestedcohort import Efficient
from tests import support

COX, PREDICTORS = "Surv(edrel, rel) ~ stage + histol + age", "instit + stage + age"
KNOWN = nested.KnownProbabilities("p")
both_methods = pytest.mark.parametrize("method", ["insured", "simple"])


@pytest.fixture(scope="module")
def study():
    """A binary exposure `v` with a surrogate `j`, and a continuous one `x` with a `proxy`."""
    rng, n = np.random.default_rng(0), 20_000
    j, site, proxy = rng.integers(2, size=n), rng.integers(2, size=n), rng.normal(size=n)
    v, x = (rng.random(n) < 0.15 + 0.7 * j) * 1.0, proxy + rng.normal(0, 0.4, n)
    event = rng.exponential(60 / np.exp(0.7 * v + 0.3 * x + 0.5 * site))
    time = np.minimum(event, rng.uniform(2, 30, n)).clip(max=10)
    case = (time == event).astype(int)
    p = np.where(case, 0.4, 0.15)
    sampled = rng.random(n) < p
    return pd.DataFrame(
        {"time": time, "case": case, "j": j, "site": site, "proxy": proxy, "p": p}
        | {"entry": rng.uniform(0, 6, n) * (rng.random(n) < 0.7), "v_all": v, "x_all": x}
        | {"v": np.where(sampled, v, np.nan), "x": np.where(sampled, x, np.nan)}
    )


def km(design, data, time=10, formula="Surv(time, case) ~ v"):
    return nested.km(formula, design, data, timeofinterest=time, verbose=False).tidy(time)


def nelson_aalen(data, weights, level, horizon):
    """A level's cumulative hazard at the horizon and at each exit, and anyone's influence in it."""
    time, case = data.time.to_numpy(), data.case.to_numpy()
    grid = np.sort(time[case == 1])
    step = np.searchsorted(grid, time, side="right")
    own = weights * (data.v == level).to_numpy()
    at_risk = np.bincount(step, own)[::-1].cumsum()[::-1]
    hazard = np.bincount(step, own * case) / at_risk
    early = np.append(0, grid) <= horizon
    influence = (case * early[step]) / at_risk[step] - np.cumsum(early * hazard / at_risk)[step]
    return hazard[early].sum(), hazard.cumsum()[step], influence


def expected_influence(data, weights, hazard_ratio, horizon):
    """Mark's eq. 32 and 38 for a binary exposure, with its prevalence at each level of j."""
    _, cumhaz, influence = zip(
        *(nelson_aalen(data, weights, level, horizon) for level in (0, 1)), strict=True
    )
    prior = np.bincount(data.j, weights * (data.v == 1)) / np.bincount(data.j, weights)
    odds = hazard_ratio**data.case * np.exp(cumhaz[0] - cumhaz[1]) * (prior / (1 - prior))[data.j]
    return np.column_stack([influence[0] / (1 + odds), influence[1] * odds / (1 + odds)])


@pytest.mark.parametrize(("hazard_ratio", "horizon"), [(2, 10), (2, 5), (1, 10), (0.5, 10)])
def test_the_simple_estimator_is_marks_equation_20(study, hazard_ratio, horizon):
    weights = (study.v.notna() / study.p).to_numpy()
    g = expected_influence(study, weights, hazard_ratio, horizon)
    fit = km(Efficient(KNOWN, "j", "simple", hazard_ratio), study, horizon)
    for level in (0, 1):
        cumhaz, _, influence = nelson_aalen(study, weights, level, horizon)
        offsets = (weights - 1) * g[:, level]
        survival = np.exp(offsets.sum() - cumhaz)
        error = survival * np.linalg.norm(weights * (study.v == level) * influence - offsets)
        # The offset is applied through the weights, which agrees with eq. 20 to first order.
        assert fit.estimate[level] == pytest.approx(survival, abs=0.1 * error)
        assert fit.std_error[level] == pytest.approx(error, rel=0.05)


def test_the_insured_estimator_is_marks_equation_30(study):
    sampled, cells = study.v.notna().to_numpy(), np.eye(2)[study.case]
    base = cells @ (sampled @ cells / cells.sum(axis=0))
    terms = np.column_stack(
        [cells, expected_influence(study, sampled / base, 2, 10) / base[:, None]]
    )
    coef = np.zeros(4)
    for _ in range(20):
        p = special.expit(terms @ coef)
        coef += np.linalg.solve((terms.T * p * (1 - p)) @ terms, (sampled - p) @ terms)
    scores = terms * (sampled - p)[:, None]
    fit = km(Efficient("case", "j", hazard_ratio=2), study)
    for level in (0, 1):
        cumhaz, _, influence = nelson_aalen(study, sampled / p, level, 10)
        weighted = (study.v == level).to_numpy() / p * influence
        residual = weighted - scores @ np.linalg.lstsq(scores, weighted)[0]
        assert fit.estimate[level] == pytest.approx(np.exp(-cumhaz), rel=1e-6)
        error = np.exp(-cumhaz) * np.linalg.norm(residual)
        assert fit.std_error[level] == pytest.approx(error, rel=1e-4)


def test_a_wrong_hazard_ratio_costs_the_simple_estimator_but_not_the_insured(study):
    def error(base, *arguments):
        return km(Efficient(base, "j", *arguments), study).std_error[0]

    fitted = km("case*j", study).std_error[0]
    assert error(KNOWN, "simple") == pytest.approx(error(KNOWN, "simple", 2), rel=0.01)
    assert error(KNOWN, "simple") < fitted < error(KNOWN, "simple", 0.1)
    assert error("case*j", "insured", 0.1) < fitted


@both_methods
@pytest.mark.parametrize(
    "base",
    [
        "rel*instit",
        nested.SamplingModel("rel + instit + age", link="probit"),
        KNOWN,
        nested.Stratified("rel + instit"),
        nested.CaseCohort("in.subcohort"),
    ],
    ids=repr,
)
def test_every_base_design_gains_on_nwtco_where_every_case_is_sampled(nwtco, base, method):
    assert nested.coxph(COX, base, nwtco).tidy().std_error[0] > 0.16
    # Measuring everyone gives 0.122.
    assert (
        0.122
        < nested.coxph(COX, Efficient(base, PREDICTORS, method), nwtco).tidy().std_error[0]
        < 0.145
    )


@both_methods
@pytest.mark.parametrize(
    "formula",
    [
        "Surv(time, case) ~ {v} + x_all + site",
        "Surv(time, case) ~ v_all + {x} + site",
        "Surv(time, case) ~ {v} + {x} + site",
        "Surv(time, case) ~ {v} + {x} + strata(site)",
        "Surv(time, case) ~ {x} + site + strata({v})",
        "Surv(time, case) ~ {v}*site + offset(0.3*{x})",
        "Surv(entry, time, case) ~ {v} + {x} + site",
    ],
)
def test_cox_comes_closer_to_the_whole_cohort(study, formula, method):
    data = study[study.entry < study.time] if "entry" in formula else study
    whole = nested.coxph(formula.format(v="v_all", x="x_all"), "1", data).tidy()
    base, fit = (
        nested.coxph(formula.format(v="v", x="x"), design, data).tidy()
        for design in ("case", Efficient("case", "j + proxy", method))
    )
    assert (fit.std_error < 0.9 * base.std_error).all()
    assert (fit.std_error > 0.95 * whole.std_error).all()
    assert (abs(fit.estimate - whole.estimate) < 3 * fit.std_error).all()


@both_methods
def test_an_exposure_that_the_predictors_give_away_is_as_good_as_measured(study, method):
    whole = km("1", study, formula="Surv(time, case) ~ v_all")
    fit = km(Efficient(KNOWN, "v_all", method), study)
    assert (abs(fit.estimate - whole.estimate) < 0.2 * whole.std_error).all()
    assert fit.std_error.to_numpy() == pytest.approx(whole.std_error, rel=0.05)


@both_methods
def test_standardized_survival_is_tuned_for_the_time_of_interest(study, method):
    def error(time):
        design = Efficient(KNOWN, "j", method)
        fit = nested.stdsurv(
            "Surv(time, case)", "v", "site", design, study, timeofinterest=time, verbose=False
        )
        return fit.tidy(3).std_error

    assert (error(3) < 0.9 * error(10)).all()


@both_methods
def test_a_stratum_taken_whole_keeps_its_curve(study, method):
    data = study.assign(v=study.v.where(study.site == 0, study.v_all))
    formula = "Surv(time, case) ~ site + v"
    fit = km(Efficient(nested.Stratified("case + site"), "j", method), data, formula=formula)
    whole = km("1", data[data.site == 1])
    columns = ["estimate", "std_error"]
    assert fit[columns][2:].to_numpy() == pytest.approx(whole[columns].to_numpy())


@both_methods
def test_a_whole_cohort_is_left_as_it_is(nwtco, method):
    formula = "Surv(edrel, rel) ~ stage + age"
    fit = nested.coxph(formula, Efficient("1", "instit", method), nwtco)
    assert support.numbers(fit) == pytest.approx(support.numbers(nested.coxph(formula, "1", nwtco)))


def test_the_insured_estimator_needs_nobody_sampled_among_the_early_censored(nwtco):
    early = nwtco[(nwtco.rel == 0) & (nwtco.edrel < 30)]
    assert (len(early), early.histol.count()) == (9, 0)
    base, fit = (
        km(design, nwtco, 30, "Surv(edrel, rel) ~ histol")
        for design in ("rel*instit", Efficient("rel*instit", PREDICTORS))
    )
    assert (abs(fit.estimate - base.estimate) < 0.1 * base.std_error).all()


def test_the_simple_estimator_does_not_overshoot_when_few_exposed_controls_are_drawn(study):
    """Drawing a fifth of their share, the exposed controls need five times the weight, not e⁴."""
    data = study.assign(rare=(study.proxy > 1.8) * 1.0)
    chance = np.where(data.case, 1, np.where(data.rare, 0.03, 0.15))
    drawn = np.random.default_rng(0).random(len(data)) < chance
    data["v"] = data.rare.where(drawn)
    with support.allowing("weights"):
        fit = nested.coxph("Surv(time, case) ~ v", Efficient("case", "rare", "simple"), data)
    assert fit.sampling.weight_range[1] < 2 / 0.03


@both_methods
def test_the_bootstrap_keeps_the_gain(study, method):
    data, formula, replicates = study[:4000], "Surv(time, case) ~ v + site", 150
    fit = nested.coxph(formula, Efficient("case", "j", method), data)
    resampled = fit.bootstrap(replicates, seed=0, verbose=False).tidy().std_error
    margin = 3 / np.sqrt(2 * replicates)
    assert resampled.to_numpy() == pytest.approx(fit.tidy().std_error, rel=margin)
    assert resampled[1] < (1 - margin) * nested.coxph(formula, "case", data).tidy().std_error[1]


@pytest.mark.parametrize(
    ("base", "name"),
    [
        (nested.NestedCaseControl("Surv(time, case)"), "NestedCaseControl"),
        (nested.Calibrated("case", "j"), "Calibrated"),
        (Efficient("case", "j"), "Efficient"),
    ],
)
def test_a_base_without_theory_is_refused_by_name(base, name):
    with pytest.raises(nested.DesignError, match=f"Efficient cannot refine {name}"):
        Efficient(base, "j")


@pytest.mark.parametrize("name", ["cuminc", "finegray"])
def test_an_estimator_without_theory_is_refused_by_name(cohort, name):
    with pytest.raises(nested.DesignError, match=f"no theory for {name}"):
        support.ANALYSES[name](Efficient("case*site", "site"), cohort)


def test_an_outcome_that_the_unsampled_lack_is_refused(study):
    data = study.assign(drawn=study.v.notna(), time=study.time.where(study.v.notna()))
    with pytest.raises(
        nested.DesignError, match="no theory for an outcome that is missing for some"
    ):
        km(Efficient("case", "j", sampled="drawn"), data)


def test_only_the_insured_estimator_needs_the_probabilities_of_the_unsampled(study):
    data = study.assign(p=study.p.where(study.v.notna()))
    with pytest.raises(nested.DesignError, match="probability of every member"):
        km(Efficient(KNOWN, "j"), data)
    simple = Efficient(KNOWN, "j", "simple")
    pd.testing.assert_frame_equal(km(simple, data), km(simple, study))


@pytest.mark.parametrize("value", [0, -1, np.inf, np.nan, "2"])
def test_a_hazard_ratio_must_be_a_positive_number(value):
    with pytest.raises(nested.DesignError, match="hazard_ratio"):
        Efficient("case", "j", hazard_ratio=value)


def test_a_hazard_ratio_is_refused_for_a_cox_model(nwtco):
    with pytest.raises(nested.DesignError, match="working ratio for km"):
        nested.coxph(COX, Efficient("rel*instit", PREDICTORS, hazard_ratio=2), nwtco)


def test_an_unknown_method_is_refused():
    with pytest.raises(nested.NestedCohortError, match="'insured', 'simple'"):
        Efficient("case", "j", "best")
