import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

from nestedcohort.datasets import load_zinc
from nestedcohort.datasets.synthetic import simulated_cohort, synthetic_zinc

# Sampled cases, cases, sampled controls and controls, from section 3 of the R vignette.
SAMPLING = {
    "Normal": [14, 22, 17, 221],
    "Esophagitis": [19, 26, 22, 82],
    "Mild Dysplasia": [12, 17, 19, 35],
    "Moderate Dysplasia": [3, 7, 4, 6],
    "Severe Dysplasia": [5, 6, 3, 4],
    "NOS": [1, 1, 2, 2],
    "CIS": [2, 2, 0, 0],
}


def weighted_up(zinc):
    """The sampled members, each repeated about as often as its weight."""
    fraction = zinc.groupby(["ec01", "basehist"], observed=True)["observed"].transform("mean")
    return zinc.loc[zinc.index.repeat((zinc["observed"] / fraction).round().astype(int))]


def test_the_stand_in_has_the_vignettes_sampling_table():
    zinc = load_zinc(synthetic=True)
    assert list(zinc["basehist"].cat.categories) == list(SAMPLING)
    for level, counts in SAMPLING.items():
        cells = [zinc["zncent"][(zinc["basehist"] == level) & (zinc["ec01"] == k)] for k in (1, 0)]
        assert [n for cell in cells for n in (cell.count(), len(cell))] == counts
    assert zinc["futime01"].max() == 5980


def test_only_the_measurements_are_missing_and_only_for_the_unsampled():
    zinc = load_zinc(synthetic=True)
    measured = ["anyhist", "cacent", "zncent", "znquartiles"]
    assert zinc[measured].notna().eq(zinc["observed"] == 1, axis=0).all(axis=None)
    assert zinc.drop(columns=measured).notna().all(axis=None)


def test_the_stand_in_is_always_the_same_and_says_that_it_is_simulated():
    zinc = load_zinc(synthetic=True)
    changed = load_zinc(synthetic=True)
    changed.loc[0, "futime01"] = -1
    assert load_zinc(synthetic=True)["futime01"].min() > 0
    pd.testing.assert_frame_equal(zinc, synthetic_zinc.__wrapped__())
    assert zinc.attrs["simulated"] is True


def test_the_vignettes_models_have_finite_coefficients():
    sample = load_zinc(synthetic=True).dropna()
    sample["caquartiles"] = pd.qcut(sample["cacent"], 4)
    sample["both"] = sample["znquartiles"].astype(str) + sample["caquartiles"].astype(str)
    for terms in ("agepill zncent cacent", "agestr znquartiles caquartiles", "agestr both"):
        columns = ["sex", "basehist", "anyhist", *terms.split()]
        matrix = pd.get_dummies(sample[columns], drop_first=True, dtype=float)
        # statsmodels' Newton steps are never halved, and overshoot on the two members with CIS.
        fit = PHReg(sample["futime01"], matrix, sample["ec01"]).fit(method="bfgs", maxiter=500)
        assert fit.bse.max() < 2


def test_outcomes_follow_the_printed_hazard_ratios():
    random = np.random.RandomState(1)
    cohorts = pd.concat([weighted_up(simulated_cohort(random)) for _ in range(30)])
    printed = {"zncent": -0.3543, "cacent": 0.0918, "agepill": 0.0438}
    model = PHReg(
        cohorts["futime01"], cohorts[list(printed)], cohorts["ec01"], strata=cohorts["dysp1"]
    )
    # About three standard errors: the vignette's, over the square root of 30 cohorts.
    allowed = 3 * np.array([0.1306, 0.1186, 0.0269]) / np.sqrt(30)
    np.testing.assert_array_less(abs(model.fit().params - list(printed.values())), allowed)
