import tracemalloc

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested
from nestedcohort import DesignError, NestedCohortError, NestedCohortWarning
from tests.support import allowing, numbers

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


def test_the_never_eligible_matter_to_absolute_risk_only(mgus2):
    fit = nested.coxph(f"{MATCHED} ~ spike_ncc", DESIGN, mgus2)
    for absolute in (
        fit.basehaz,
        lambda: fit.predict(pd.DataFrame({"spike_ncc": ["low"]})),
        lambda: nested.km(f"{MATCHED} ~ spike_ncc", DESIGN, mgus2),
        lambda: nested.stdsurv(MATCHED, "spike_ncc", "age", DESIGN, mgus2),
    ):
        with pytest.warns(NestedCohortWarning, match=r"Nobody stands in for \d+ members"):
            absolute()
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
