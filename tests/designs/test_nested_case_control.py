import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nestedcohort as nested
from benchmarks.coverage import real_sizes
from nestedcohort import DesignError, NestedCohortError, NestedCohortWarning
from tests.support import ANALYSES, allowing, cohort, derivative, designs, numbers

MATCHED = "Surv(time, cause == 1)"
DESIGN = nested.NestedCaseControl(MATCHED, controls=2, match="sex")


def test_five_members_by_hand():
    # The case at 1 draws one of four; the case at 3 draws one of two. Member 1 has π = 1/4, and
    # members 3 and 4 have 1 − (3/4)(1/2) = 5/8.
    data = pd.DataFrame({"t": [1, 2, 3, 4, 4], "d": [1, 0, 1, 0, 0], "s": [1, 1, 1, 1, 0]})
    design = nested.NestedCaseControl("Surv(t, d)", sampled="s")
    table = nested.km("Surv(t, d) ~ 1", design, data, verbose=False).tidy(1)
    weights = np.array([1, 4, 1, 8 / 5])
    assert table.estimate.item() == pytest.approx(np.exp(-1 / weights.sum()))
    d = weights * (np.eye(4)[0] - 1 / weights.sum()) / weights.sum()
    # Members 1 and 3 are drawn together with chance (1/4)(1/2).
    pair = 1 - (1 / 4) * (5 / 8) / (1 / 8)
    error = table.estimate.item() * np.sqrt(d @ d + 2 * pair * d[1] * d[3])
    assert table.std_error.item() == pytest.approx(error)


def test_a_few_never_eligible_matter_only_if_their_events_are_analysed(mgus2):
    nested.km(f"{MATCHED} ~ spike_ncc", DESIGN, mgus2)
    with allowing("few weights"), pytest.raises(DesignError, match="never have been sampled"):
        nested.km("Surv(time, cause == 2) ~ spike_ncc", DESIGN, mgus2)


@pytest.mark.parametrize("seed", range(5))
def test_the_large_weights_of_a_study_on_the_age_scale_are_no_cause_for_alarm(seed):
    rng = np.random.default_rng(seed)
    entry, x = rng.uniform(40, 70, 3000), rng.normal(size=3000)
    onset = 12 * np.log(np.exp(entry / 12) + rng.exponential(4000, 3000) / np.exp(x / 2))
    exit = np.minimum(onset, entry + rng.uniform(0, 15, 3000))
    case = exit == onset
    drawn = case.copy()
    for i in np.flatnonzero(case):
        drawn[rng.choice(np.flatnonzero((entry < exit[i]) & (exit > exit[i])))] = True
    data = pd.DataFrame(
        {"entry": entry, "exit": exit, "case": case, "x": np.where(drawn, x, np.nan)}
    )
    outcome = "Surv(entry, exit, case)"
    estimate, error = numbers(
        nested.coxph(f"{outcome} ~ x", nested.NestedCaseControl(outcome), data)
    )[0]
    assert abs(estimate - 0.5) < 3 * error


def test_it_cannot_be_bootstrapped(mgus2):
    with pytest.raises(NestedCohortError, match="drawn from the risk sets"):
        nested.coxph(f"{MATCHED} ~ spike_ncc", DESIGN, mgus2).bootstrap(10)


@pytest.mark.parametrize(
    ("exposure", "options", "message"),
    [
        ("spike_ncc", {"controls": 2, "match": "sx"}, "Did you mean 'sex'"),
        ("spike_ncc", {"controls": 2, "caliper": {"agee": 2}}, "Did you mean 'age'"),
        ("spike_ncc", {"controls": 2, "caliper": {"sex": 2}}, "sex must be numeric"),
        ("spike_ncc", {"caliper": {"age": -2}}, "positive distance"),
        ("spike_ncc", {"controls": 0}, "1 or more"),
        ("spike_ncc", {"controls": 1, "match": "sex"}, "would draw about|at most"),
        ("spike_ncc", {"controls": 6}, "would draw about|with certainty"),
        ("mspike", {"controls": 2}, "Nothing is missing.*sampled="),
        ("mspike", {"controls": 2, "sampled": "!is.na(spike_ncc) & age < 85"}, "with certainty"),
        (
            "mspike",
            {"controls": 2, "match": "sex", "sampled": "!is.na(spike_ncc) | time < 2"},
            "never eligible",
        ),
    ],
)
def test_bad_declarations_are_refused(mgus2, exposure, options, message):
    with pytest.raises(NestedCohortError, match=message):
        nested.coxph(f"{MATCHED} ~ {exposure}", nested.NestedCaseControl(MATCHED, **options), mgus2)


def test_memory_does_not_grow_with_the_square_of_the_sample():
    rng = np.random.default_rng(0)
    n, case = 30_000, np.arange(30_000) % 12 == 0
    drawn = [rng.integers(i + 1, n, size=2) for i in np.flatnonzero(case)]
    data = pd.DataFrame({"t": np.arange(n), "d": case, "x": rng.normal(size=n)})
    data["s"] = case | data.index.isin(np.concatenate(drawn))
    design = nested.NestedCaseControl("Surv(t, d)", controls=2, sampled="s")
    nested.coxph("Surv(t, d) ~ x", "1", data[:100])  # Imports are not what is measured.
    tracemalloc.start()
    error = nested.coxph("Surv(t, d) ~ x", design, data).tidy().std_error.item()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert error == pytest.approx(np.sqrt(1.5 / case.sum()), rel=0.15)
    assert peak < data.s.sum() ** 2 / 2


def closely_matched(caliper):
    design = nested.NestedCaseControl(**real_sizes.NCC_DESIGN | {"caliper": {"age0": caliper}})
    return design, real_sizes.matched_ncc(np.random.default_rng(0), caliper=caliper)


def test_close_matching_warns_in_proportion_to_the_harm():
    with pytest.warns(NestedCohortWarning, match=r"biases .*centrec7 .*Calibrated.*outcomemod="):
        fit = nested.coxph(real_sizes.NCC_FORMULA, *closely_matched(0.25))
    profile = pd.DataFrame({"x": [0], "z": 0, "age0": 0, "centre": "c0"})
    for absolute in (fit.basehaz, lambda: fit.predict(profile)):
        with pytest.warns(NestedCohortWarning, match=r"too high: the hazard by about 1\d\d%"):
            absolute()
    with pytest.warns(NestedCohortWarning, match="too rich in cases"):
        nested.coxph("Surv(entry, exit, case) ~ x + z", *closely_matched(0.25))
    nested.coxph(real_sizes.NCC_FORMULA, *closely_matched(1))
    nested.coxph(real_sizes.NCC_FORMULA, *closely_matched(10)).basehaz()


def test_weights_from_the_times_of_drawing_are_marks_by_hand():
    """Cases fail at 1 and 3. One of six is drawn at 1, and one of the three still waiting at 3."""
    data = pd.DataFrame(
        {
            "time": [1, 3, 2, 2, 4, 4, 4, 4],
            "case": [1, 1, 0, 0, 0, 0, 0, 0],
            "at": [None, None, None, None, 1, 3, 1, None],
            "x": [1, 0, None, None, 0, 1, None, None],
        }
    )
    design = nested.NestedCaseControl("Surv(time, case)", drawn_at="at")
    fit = nested.coxph("Surv(time, case) ~ x", design, data)
    assert_allclose(fit.weights, [1, 1, 0, 0, *[1 / (1 - 5 / 6 * 2 / 3)] * 2, 0, 0])


def test_the_errors_from_the_times_of_drawing_are_those_of_the_formula():
    design, data = designs(n=200)["drawn at"]
    data = data.assign(x=data.x.mask(data.index % 7 == 0))
    formula = "Surv(entry, time, case) ~ x + age"
    fit = nested.coxph(formula, design, data)
    rows, w = data[fit.weights > 0], fit.weights[fit.weights > 0].to_numpy()

    def coef(weights):
        return nested.coxph(formula, nested.Weights("w"), rows.assign(w=weights)).coef.to_numpy()

    with allowing("below 1"):
        d = derivative(coef, w)
    control, expected = (rows.case == 0).to_numpy(), d.T @ d
    share = (~control).sum() / data.case.sum()
    expected -= (1 - share) / (~control).sum() * np.outer(*[d[~control].sum(axis=0)] * 2)
    first = data.drawn_at.where(data.x.notna())
    for (site, time), _ in data[data.case == 1].groupby(["site", "time"]):
        at_risk = (data.site == site) & (data.entry < time) & (data.time >= time) & (data.case == 0)
        y = (at_risk & ~(first < time)).sum()
        if 0 < (h := (at_risk & (first == time)).sum() / max(y, 1)) < 1:
            g = (at_risk[rows.index].to_numpy() * (w - 1)) @ d
            expected -= h / (y * (1 - h)) * np.outer(g, g)
    assert_allclose(fit.vcov, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("time", "message"),
    [(lambda row: row.time + 1, "not at risk"), (lambda row: row.time - 0.01, "no matching case")],
)
def test_an_impossible_time_of_drawing_is_refused(time, message):
    design, data = designs()["drawn at"]
    row = data[(data.case == 0) & data.x.notna()].iloc[0]
    data.loc[row.name, "drawn_at"] = time(row)
    with pytest.raises(DesignError, match=f"{message}.* row {row.name + 1}"):
        ANALYSES["coxph"](design, data)
    with pytest.raises(DesignError, match="exact matching"):
        nested.NestedCaseControl("Surv(time, case)", caliper={"age": 1}, drawn_at="drawn_at")


def test_controls_that_were_never_reused_are_pointed_to_drawn_at():
    rng, data = np.random.default_rng(0), cohort(3000)
    drawn = data.case.to_numpy(bool, copy=True)
    for time in data.time[drawn].sort_values():
        drawn[rng.permutation(np.flatnonzero(~drawn & (data.time >= time)))[:1]] = True
    design = nested.NestedCaseControl("Surv(time, case)", sampled="drawn")
    with pytest.raises(DesignError, match=r"FailedAssays.*drawn_at="):
        nested.coxph("Surv(time, case) ~ x_all", design, data.assign(drawn=drawn))
