"""A simulated stand-in for the zinc cohort.

Its only sources are figures printed in the vignette of R's NestedCohort: the sampling table
(section 3) and the Cox model with zinc and calcium (section 7.2). The distributions of the
covariates and of censoring are invented.
"""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd


class _Histology(NamedTuple):
    log_hazard_ratio: float
    sampled_cases: int
    cases: int
    sampled_controls: int
    controls: int


_HISTOLOGIES = {
    "Normal": _Histology(0.0, 14, 22, 17, 221),
    "Esophagitis": _Histology(1.0302, 19, 26, 22, 82),
    "Mild Dysplasia": _Histology(1.5692, 12, 17, 19, 35),
    "Moderate Dysplasia": _Histology(1.9079, 3, 7, 4, 6),
    "Severe Dysplasia": _Histology(2.3442, 5, 6, 3, 4),
    "NOS": _Histology(1.1238, 1, 1, 2, 2),
    "CIS": _Histology(3.4673, 2, 2, 0, 0),
}
_LOG_HAZARD_RATIOS = {
    "sex": -0.1553,
    "agepill": 0.0438,
    "anyhist": 0.2775,
    "zncent": -0.3543,
    "cacent": 0.0918,
}
_LEVELS = {
    "sex": ["Female", "Male"],
    "agestr": ["Age<=50", "51<=Age<=60", "Age>=61"],
    "smoke": ["Never", "Ever"],
    "drink": ["Never", "Ever"],
    "anyhist": ["No Family History", "Family History"],
    "basehist": list(_HISTOLOGIES),
    "znquartiles": ["Q1", "Q2", "Q3", "Q4"],
}
_END_OF_STUDY = 5980
# Per day at age 0. It gives about the table's share of cases among those with normal histology.
_BASELINE_HAZARD = 1.5e-6
_MEAN_DAYS_TO_CENSORING = 20_000
# One unit of a metal is the step from its median to a quartile.
_METAL_SD = 1 / 0.6745


@functools.cache
def synthetic_zinc() -> pd.DataFrame:
    """The first simulated cohort on which the vignette's lessons can be taught.

    Its sampled cases do not grow in number with the zinc quartile. There is one in each of the 16
    pairs of zinc and calcium quartiles, or their interaction would have an infinite coefficient.
    """
    # RandomState's stream is frozen, so a class gets the same data on every version of NumPy.
    random = np.random.RandomState(0)
    while True:
        frame = simulated_cohort(random)
        groups = [frame["znquartiles"], pd.qcut(frame["cacent"], 4)]
        cases = frame["ec01"].groupby(groups, observed=False).sum().unstack()
        if cases.to_numpy().all() and cases.sum(axis=1).is_monotonic_decreasing:
            return frame


def simulated_cohort(random: np.random.RandomState) -> pd.DataFrame:
    """Simulate 431 members who fill the vignette's sampling table cell for cell."""
    groups = [
        _group(histology, random).assign(basehist=code, dysp1=code + 1)
        for code, histology in enumerate(_HISTOLOGIES.values())
    ]
    frame = pd.concat(groups).sample(frac=1, random_state=random, ignore_index=True)
    measured = frame["observed"] == 1
    cuts = frame["zncent"][measured & (frame["ec01"] == 0)].quantile([0.25, 0.5, 0.75])
    frame["znquartiles"] = np.digitize(frame["zncent"], cuts)
    frame["agestr"] = np.digitize(frame["agepill"], [51, 61])
    for name, levels in _LEVELS.items():
        frame[name] = pd.Categorical.from_codes(frame[name].to_numpy(), pd.Index(levels))
    for name in ("anyhist", "cacent", "zncent", "znquartiles"):
        frame[name] = frame[name].where(measured)
    order = "sex agepill agestr smoke drink anyhist basehist dysp1 ec01 futime01 cacent zncent"
    frame = frame[[*order.split(), "znquartiles", "observed"]].copy()
    frame.attrs["simulated"] = True
    return frame


def _group(histology: _Histology, random: np.random.RandomState) -> pd.DataFrame:
    """Draw one histology's members again until they have the table's number of cases."""
    size = histology.cases + histology.controls
    while True:
        members = {
            "sex": random.binomial(1, 0.45, size),
            "agepill": random.randint(40, 70, size),
            "smoke": random.binomial(1, 0.3, size),
            "drink": random.binomial(1, 0.25, size),
            "anyhist": random.binomial(1, 0.3, size),
            "zncent": random.normal(0, _METAL_SD, size),
            "cacent": random.normal(0, _METAL_SD, size),
        }
        score = sum(beta * members[name] for name, beta in _LOG_HAZARD_RATIOS.items())
        hazard = _BASELINE_HAZARD * np.exp(histology.log_hazard_ratio + score)
        onset = random.exponential(1 / hazard)
        end = np.minimum(random.exponential(_MEAN_DAYS_TO_CENSORING, size), _END_OF_STUDY)
        case = onset <= end
        if case.sum() == histology.cases:
            break
    observed = np.zeros(size, np.int64)
    for cell, count in ((case, histology.sampled_cases), (~case, histology.sampled_controls)):
        observed[random.permutation(np.flatnonzero(cell))[:count]] = 1
    days = np.ceil(np.minimum(onset, end))
    outcomes = {"ec01": case.astype(np.int64), "futime01": days.astype(np.int64)}
    return pd.DataFrame({**members, **outcomes, "observed": observed})
