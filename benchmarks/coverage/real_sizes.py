"""Cohorts at the sizes of real studies. Each generator takes a numpy Generator and returns a
DataFrame of the whole cohort, with the costly variables missing outside the sample.
All data are simulated. Only numpy and pandas are needed."""

from itertools import product

import numpy as np
import pandas as pd

# ---------------------------------------------------------------- (a) like the zinc study
_HIST_SHARE = np.array([243, 108, 52, 13, 10, 3, 2]) / 431
_HIST_BETA = np.array([0, 1.1, 1.6, 1.9, 2.4, 1.0, 3.5])
_AGE_SHARE, _AGE_BETA = np.array([144, 208, 79]) / 431, np.array([0, 0.8, 0.7])
_ZINC_BETA, _MALE_BETA, _FAMILY_BETA = np.array([0, -0.5, -0.7, -1.2]), -0.2, 0.4
_ZINC_RATE, _ZINC_END, ZINC_TIME = 0.00625, 16.0, 15.0
_FRACTION = np.array(  # the real study's, for non-cases and cases, by histology
    [
        [17 / 221, 22 / 82, 19 / 35, 4 / 6, 3 / 4, 1, 1],
        [14 / 22, 19 / 26, 12 / 17, 3 / 7, 5 / 6, 1, 1],
    ]
)
ZINC_OUTCOME, ZINC_SAMPLING = "Surv(time, case)", "case*hist"
ZINC_CONFOUNDERS = "male + age + hist + family"  # with q, 13 Cox terms


def zinc_like(rng, size=431):
    """About 80 cases and 123 sampled, from 14 cells. `q` and `family` are known in the sample."""
    hist, age = rng.choice(7, size, p=_HIST_SHARE), rng.choice(3, size, p=_AGE_SHARE)
    q, male, family = rng.integers(4, size=size), rng.random(size) < 0.385, rng.random(size) < 0.3
    eta = (
        _ZINC_BETA[q]
        + _HIST_BETA[hist]
        + _AGE_BETA[age]
        + _MALE_BETA * male
        + _FAMILY_BETA * family
    )
    onset = rng.exponential(1 / (_ZINC_RATE * np.exp(eta)))
    leave = np.minimum(rng.exponential(1 / 0.022, size), _ZINC_END)
    case, sampled = (onset <= leave).astype(int), np.zeros(size, bool)
    for c, h in product(range(2), range(7)):
        cell = np.flatnonzero((case == c) & (hist == h))
        if len(cell):
            n = max(round(_FRACTION[c, h] * len(cell)), min(2, len(cell)))
            sampled[rng.choice(cell, n, replace=False)] = True
    return pd.DataFrame(
        {
            "time": np.minimum(onset, leave),
            "case": case,
            "male": male.astype(int),
            "hist": pd.Categorical.from_codes(hist, [f"h{i}" for i in range(7)]),
            "age": pd.Categorical.from_codes(age, ["a0", "a1", "a2"]),
            "q": pd.Categorical.from_codes(np.where(sampled, q, -1), ["Q1", "Q2", "Q3", "Q4"]),
            "family": np.where(sampled, family, np.nan),
        }
    )


def zinc_like_truth(time=ZINC_TIME):
    """Exact. Zinc is independent of the confounders, so `survival` serves km and stdsurv."""
    survival = np.zeros(4)
    for h, a, m, f in product(range(7), range(3), range(2), range(2)):
        share = _HIST_SHARE[h] * _AGE_SHARE[a] * (0.615, 0.385)[m] * (0.7, 0.3)[f]
        eta = _ZINC_BETA + _HIST_BETA[h] + _AGE_BETA[a] + _MALE_BETA * m + _FAMILY_BETA * f
        survival += share * np.exp(-_ZINC_RATE * time * np.exp(eta))
    coef = {f"qQ{i + 1}": _ZINC_BETA[i] for i in (1, 2, 3)} | {
        "male": _MALE_BETA,
        "family": _FAMILY_BETA,
    }
    coef |= {f"agea{i}": _AGE_BETA[i] for i in (1, 2)} | {
        f"histh{i}": _HIST_BETA[i] for i in range(1, 7)
    }
    return {
        "coef": coef,
        "survival": survival,
        "crude": survival.mean(),
        "difference": survival[3] - survival[0],  # Q4 - Q1
        "par": 1 - (1 - survival[3]) / (1 - survival.mean()),
    }


# ---------------------------------------------------------------- (b) rare-disease case-cohort
CASE_COHORT_TRUTH = {
    "marker": np.log(1.3),
    "age": 0.5,
    "male": 0.4,
    "smoker": 0.7,
    "bmi": 0.2,
    "sbp": 0.3,
    "diabetes": 0.7,
    "alcohol": 0.0,
}
CASE_COHORT_FORMULA = "Surv(time, case) ~ " + " + ".join(CASE_COHORT_TRUTH)


def rare_case_cohort(rng, size=20_000, subcohort=300, skewed=True):
    """About 145 cases. `marker` has SD 1: log-normal (sdlog 0.75), or normal if not `skewed`.
    Analyse with CaseCohort("sub")."""
    age, u = rng.normal(size=(2, size))
    z = 0.3 * age + np.sqrt(0.91) * u
    marker = (
        (np.exp(0.75 * z) - np.exp(0.28125)) / np.sqrt(np.exp(1.125) - np.exp(0.5625))
        if skewed
        else z
    )
    bmi = rng.normal(size=size)
    d = pd.DataFrame(
        {
            "marker": marker,
            "age": age,
            "male": 1.0 * (rng.random(size) < 0.5),
            "smoker": 1.0 * (rng.random(size) < 0.25),
            "bmi": bmi,
            "sbp": 0.3 * age + 0.3 * bmi + np.sqrt(0.82) * rng.normal(size=size),
            "diabetes": 1.0 * (rng.random(size) < 0.08),
            "alcohol": 1.0 * (rng.random(size) < 0.6),
        }
    )
    eta = d.to_numpy() @ np.array(list(CASE_COHORT_TRUTH.values()))
    onset = rng.exponential(1 / ((3.3e-4 if skewed else 3.6e-4) * np.exp(eta)))
    leave = np.minimum(rng.exponential(50, size), 10)
    sub = np.zeros(size, int)
    sub[rng.choice(size, subcohort, replace=False)] = 1
    d = d.assign(time=np.minimum(onset, leave), case=(onset <= leave).astype(int), sub=sub)
    d.loc[(d.case == 0) & (sub == 0), "marker"] = np.nan
    return d


# ---------------------------------------------------------------- (c) closely matched 1:1 NCC
NCC_TRUTH = {"x": np.log(1.5), "z": np.log(2), "age0": 0.0}
NCC_FORMULA = "Surv(entry, exit, case) ~ x + z + age0 + centre"
NCC_DESIGN = {
    "outcome": "Surv(entry, exit, case)",
    "controls": 1,
    "match": "centre",
    "caliper": {"age0": 1},
}
_NCC_RATE, _NCC_SLOPE = 2.6e-4, 0.07


def draw_controls(rng, entry, exit, case, controls=1, exact=None, near=None, caliper=None):
    """Who is sampled when each case gets `controls` from its matched risk set."""
    sampled = case.astype(bool)
    for i in np.flatnonzero(case):
        ok = (entry < exit[i]) & (exit >= exit[i])
        if exact is not None:
            ok &= exact == exact[i]
        if near is not None:
            ok &= np.abs(near - near[i]) <= caliper
        ok[i] = False
        pool = np.flatnonzero(ok)
        sampled[rng.choice(pool, min(controls, len(pool)), replace=False)] = True
    return sampled


def matched_ncc(rng, size=10_000, centres=8, caliper=1.0):
    """About 245 cases on the age scale, entry at 40-70 (`age0`), and one control each from the
    same centre within `caliper` years of age at entry. NCC_DESIGN declares it."""
    entry, centre = rng.uniform(40, 70, size), rng.integers(centres, size=size)
    level = np.linspace(-0.4, 0.4, centres)[centre]
    x, z = 0.02 * (entry - 55) + level + rng.normal(size=size), 1.0 * (rng.random(size) < 0.2)
    rate = _NCC_RATE * np.exp(NCC_TRUTH["x"] * x + NCC_TRUTH["z"] * z + level + 0.4)
    onset = (
        40
        + np.log(np.exp(_NCC_SLOPE * (entry - 40)) + _NCC_SLOPE * rng.exponential(size=size) / rate)
        / _NCC_SLOPE
    )
    leave = entry + np.minimum(rng.exponential(50, size), rng.uniform(8, 12, size))
    exit, case = np.minimum(onset, leave), (onset <= leave).astype(int)
    sampled = draw_controls(rng, entry, exit, case, 1, centre, entry, caliper)
    return pd.DataFrame(
        {
            "entry": entry,
            "exit": exit,
            "case": case,
            "age0": entry - 55,
            "centre": pd.Categorical.from_codes(centre, [f"c{i}" for i in range(centres)]),
            "x": np.where(sampled, x, np.nan),
            "z": np.where(sampled, z, np.nan),
        }
    )


def matched_ncc_survival(age=70.0):
    """True survival from 40 to `age` with x = z = 0 in centre c0."""
    return np.exp(-_NCC_RATE * np.expm1(_NCC_SLOPE * (age - 40)) / _NCC_SLOPE)
