"""Simulated data and brute-force references that several tests share."""

import warnings
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

import nestedcohort as nested
from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.risksets import FollowUp


def sample(n=40, seed=0, *, delayed=False, strata=1, causes=1):
    """Follow-up with many ties, weights, and two covariates with an offset."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 3, n).astype(float) * (rng.random(n) < 0.5)
    exit = entry * delayed + rng.integers(1, 9, n)
    status = rng.integers(1, causes + 1, n) * (rng.random(n) < 0.65)
    x = np.column_stack([rng.normal(size=n), rng.integers(2, size=n)])
    covariates = Covariates(x, rng.normal(0, 0.3, n), rng.integers(strata, size=n))
    return FollowUp(entry if delayed else None, exit, status), rng.uniform(1, 4, n), covariates


def derivative(estimate, weights, step=1e-5):
    """wᵢ ∂estimate/∂wᵢ by central differences: a row for each member."""
    return np.array(
        [
            (estimate(weights * (1 + change)) - estimate(weights * (1 - change))) / (2 * step)
            for change in step * np.eye(len(weights))
        ]
    )


def dense(influence):
    """An influence as a members × steps matrix."""
    return np.column_stack([influence.at(step) for step in range(len(influence.basis))])


def cohort(n=600, seed=0):
    """A simulated cohort with ties and competing risks, sampled by outcome and by `site`.

    `x` and `group` are measured on the sample; `x_all` and `group_all` on everyone.
    """
    rng = np.random.default_rng(seed)
    site, age = rng.choice(["north", "south"], n), rng.normal(60, 8, n)
    x = rng.normal((site == "south") * 0.5)
    latent = [rng.uniform(4, 12, n), rng.exponential(25 / np.exp(0.5 * x)), rng.exponential(40, n)]
    cause, time = np.argmin(latent, axis=0), np.ceil(np.min(latent, axis=0) * 4) / 4
    p = np.where(cause == 1, 0.8, np.where(site == "south", 0.4, 0.25))
    sampled, group = rng.random(n) < p, np.where(x > 0.25, "high", "low")
    return pd.DataFrame(
        {
            "entry": np.floor(time * rng.random(n) * (rng.random(n) < 0.4) * 2) / 4,
            "time": time,
            "cause": cause,
            "case": (cause == 1).astype(int),
            "site": site,
            "age": age,
            "p": p,
            "sampled": sampled,
            "x_all": x,
            "x": np.where(sampled, x, np.nan),
            "group_all": group,
            "group": np.where(sampled, group, None),
        }
    )


ANALYSES = {
    "km": lambda design, data, surv="time", **more: nested.km(
        f"Surv({surv}, case) ~ group", design, data, verbose=False, **more
    ),
    "coxph": lambda design, data, surv="time", **more: nested.coxph(
        f"Surv({surv}, case) ~ group + x + age", design, data, **more
    ),
    "stdsurv": lambda design, data, surv="time", **more: nested.stdsurv(
        f"Surv({surv}, case)", "group", "site + age", design, data, verbose=False, **more
    ),
    "cuminc": lambda design, data, surv="time", **more: nested.cuminc(
        f"Surv({surv}, cause) ~ group", design, data, cause=1, verbose=False, **more
    ),
    "finegray": lambda design, data, surv="time", **more: nested.finegray(
        f"Surv({surv}, cause) ~ group + age", design, data, cause=1, **more
    ),
}
"""Each estimator, on the columns of `cohort`."""


def numbers(fit):
    return fit.tidy()[["estimate", "std_error"]].to_numpy()


@contextmanager
def allowing(pattern):
    """Let pass the package's warnings that match, where they are beside the point."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*({pattern})", nested.NestedCohortWarning)
        yield


def split(data, rng, cuts=3, status=("case", "cause")):
    """Cut each member's follow-up at times of their own, and shuffle the rows."""
    rows = []
    for member in data.assign(id=[f"m{i}" for i in range(len(data))]).to_dict("records"):
        inner = np.sort(rng.uniform(member["entry"], member["time"], rng.integers(cuts + 1)))
        bounds = [member["entry"], *inner, member["time"]]
        for start, stop in pairwise(bounds):
            ends = dict.fromkeys(status, 0) if stop < member["time"] else {}
            rows.append(member | {"entry": start, "time": stop} | ends)
    return pd.DataFrame(rows).sample(frac=1, random_state=rng)


def designs(seed=0, n=600):
    """Each kind of design, with a cohort that it sampled."""
    rng, data = np.random.default_rng(seed), cohort(n, seed)
    data["sub"] = rng.permutation(n) < n / 3
    drawn = data.case.to_numpy(bool, copy=True)
    first = np.full(n, np.inf)
    for case in data[drawn].itertuples():
        pool = (data.entry < case.time) & (case.time <= data.time) & (data.site == case.site)
        pool = np.setdiff1d(np.flatnonzero(pool), case.Index)
        chosen = rng.choice(pool, min(2, len(pool)), replace=False)
        drawn[chosen], first[chosen] = True, np.minimum(first[chosen], case.time)
    data["drawn_at"], data["plate"] = (
        np.where(first < np.inf, first, np.nan),
        rng.choice([*"ab"], n),
    )
    works = rng.random(n) < np.where(data.plate == "a", 0.95, 0.7)

    def measured(who):
        return data.assign(x=data.x_all.where(who), group=data.group_all.where(who))

    matched = nested.NestedCaseControl("Surv(entry, time, case)", 2, "site")
    subcohort = nested.CaseCohort("sub", cases="cause == 1")
    return {
        "formula": ("case*site + ns(age, df=2) + I(time - entry)", data),
        "known": (nested.KnownProbabilities("p"), data),
        "stratified": (nested.Stratified("case + site", sampled="!is.na(x)"), data),
        "case-cohort": (subcohort, measured(data["sub"] | (data.case == 1))),
        "nested": (matched, measured(drawn)),
        "drawn at": (replace(matched, drawn_at="drawn_at"), measured(drawn)),
        "failed assays": (
            nested.FailedAssays(subcohort, "plate + age"),
            measured((data["sub"] | (data.case == 1)) & works),
        ),
        "counts": (
            replace(subcohort, cohort_size=n),
            data[data["sub"] | (data.case == 1)]
            .assign(x=data.x_all, group=data.group_all)
            .reset_index(drop=True),
        ),
        "weights": (
            nested.Weights("1/p", "case + site"),
            data[data.sampled].reset_index(drop=True),
        ),
        "calibrated": (nested.Calibrated("case*site", "case + age"), data),
        "insured": (nested.Efficient("case*site", "site + age"), data),
        "simple": (nested.Efficient("case*site", "site + age", "simple"), data),
    }


def heard(function, *args, **kwargs):
    """What a call warns of, or refuses."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            function(*args, **kwargs)
        except nested.NestedCohortError as error:
            return str(error)
    return " | ".join(str(warning.message) for warning in caught)
