"""cohort_rank() in a formula, and the mean of a variable with a long tail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nestedcohort as nested
from tests.support import cohort, heard, numbers, split

OUTCOME, RANK = "Surv(entry, time, case)", "cohort_rank(x)"


def declared(data, **more):
    return nested.Study(data, "case*site", measured="x", outcome=OUTCOME, **more)


def by_hand(study, data):
    x, weights = data.x.dropna(), study.weights[data.x.notna()]
    rank = x.map(lambda value: weights @ ((x < value) + (x == value) / 2) / weights.sum())
    return study.assign(by_hand=rank)


@pytest.mark.filterwarnings("ignore:.*rests on very few")
def test_ranks_are_weighted_shares_with_half_of_the_ties():
    data = pd.DataFrame({"x": [5, 1, 9, 5, np.nan], "w": [1, 4, 2, 3, 7], "row": [*"abcde"]})
    data["right"] = [0.6, 0.2, 0.9, 0.6, np.nan]
    data["y"] = 2 + 3 * data.right + [0.03, 0, 0, -0.01, 0]
    fit = nested.glm(f"y ~ {RANK}", nested.Weights("w"), data.dropna())
    assert fit.coef.tolist() == pytest.approx([2, 3])
    # New values lie between the sample's, or at its ends.
    found = fit.predict(pd.DataFrame({"x": [3, -50, 50]})).estimate
    assert found.tolist() == pytest.approx(2 + 3 * np.array([0.4, 0.2, 0.9]))


def test_a_whole_cohorts_normal_scores_are_the_usual_ones():
    data = cohort().assign(score=lambda d: stats.norm.ppf((d.x_all.rank() - 0.5) / len(d)))
    found, right = (
        nested.coxph(f"{OUTCOME} ~ {x}", "1", data) for x in ("qnorm(cohort_rank(x_all))", "score")
    )
    assert numbers(found) == pytest.approx(numbers(right))


USES = {
    "coxph": lambda x, *given: nested.coxph(f"{OUTCOME} ~ {x} + age", *given),
    "dose": lambda x, *given: nested.coxph(f"{OUTCOME} ~ {x}", *given).dose_response(x),
    "subgroups": lambda x, *given: nested.coxph(f"{OUTCOME} ~ x", *given).subgroups(
        f"{x} > 0.5", "x"
    ),
    "subset": lambda x, *given: nested.coxph(f"{OUTCOME} ~ x", *given, subset=f"{x} > 0.5"),
    "rates": lambda x, *given: nested.rates(f"{OUTCOME} ~ I({x} > 0.75)", *given),
    "glm": lambda x, *given: nested.glm(f"{x} ~ age", *given),
    "describe": lambda x, *given: nested.describe(x, *given, by="site"),
    "stdsurv": lambda x, *given: nested.stdsurv(
        OUTCOME, "site", x, *given, standardize="cohort", verbose=False
    ),
    "exposure": lambda x, *given: nested.stdsurv(
        OUTCOME, f"floor(2*{x})", "age", *given, verbose=False
    ),
    "validate": lambda x, *given: nested.validate(f"Surv(time, case) ~ {x}", *given, time=5),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_ranks_use_the_weights_whether_or_not_the_study_was_declared(use):
    data = cohort()
    right = numbers(use("by_hand", by_hand(declared(data), data)))
    assert numbers(use(RANK, declared(data))) == pytest.approx(right, nan_ok=True)
    assert numbers(use(RANK, "case*site", data)) == pytest.approx(right, nan_ok=True)


def test_a_member_with_several_rows_is_ranked_once():
    data = cohort()
    rows = declared(split(data, np.random.default_rng(1)), id="id")
    found, right = (nested.coxph(f"{OUTCOME} ~ {RANK}", each) for each in (rows, declared(data)))
    assert numbers(found) == pytest.approx(numbers(right))


def test_rs_rank_is_sent_to_the_cohorts():
    with pytest.raises(nested.FormulaError, match=r"Use cohort_rank\(x\)"):
        nested.coxph(f"{OUTCOME} ~ rank(x)", declared(cohort()))


def test_a_mean_warns_if_the_sample_is_too_thin_for_its_tail():
    def said(n, design, variables):
        data = cohort(n).assign(long=lambda d: np.exp(d.x), all=lambda d: np.exp(d.x_all))
        return heard(nested.describe, variables, design, data, by="case")

    assert "long tail of long, so the mean" in said(400, "case*site", "age + x + long")
    assert not said(400, "case*site", "age + x + I(x > 2)")
    assert not said(400, "1", "all")
    assert not said(40_000, "case*site", "long")
