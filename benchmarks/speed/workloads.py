"""The calls whose speed is measured, on the simulated cohort of cohort.py."""

from functools import partial

import numpy as np
import pandas as pd

import nestedcohort as nested

SAMPLING = "case*stage"
TERMS = "sex+stage+age+marker"


def km(data, design=SAMPLING, groups="quartile"):
    return nested.km(f"Surv(time,case)~{groups}", design, data, verbose=False)


def cuminc(data, design=SAMPLING, groups="quartile"):
    return nested.cuminc(f"Surv(time,cause)~{groups}", design, data, verbose=False)


def coxph(data, design=SAMPLING, terms=TERMS):
    return nested.coxph(f"Surv(time,case)~{terms}", design, data)


def stdsurv(data, design=SAMPLING, exposures="quartile", confounders="sex+stage+ageband"):
    return nested.stdsurv("Surv(time,case)", exposures, confounders, design, data, verbose=False)


def finegray(data):
    return nested.finegray(f"Surv(time,cause)~{TERMS}", SAMPLING, data, cause=1)


FOUR = {"km": km, "cuminc": cuminc, "coxph": coxph, "stdsurv": stdsurv}
DESIGNS = {
    "KnownProbabilities": nested.KnownProbabilities("p"),
    "Stratified": nested.Stratified("case+stage"),
    "CaseCohort": nested.CaseCohort("measured", "stage", cases="measured & case == 1"),
    "Calibrated": nested.Calibrated(SAMPLING, "case+sex+stage+age"),
    "Efficient, insured": nested.Efficient(SAMPLING, "sex+stage+age"),
    "Efficient, simple": nested.Efficient(SAMPLING, "sex+stage+age", method="simple"),
}
HARDER = {  # Each call, and the most sorts that it should cost.
    'coxph, sampling model `"case*stage+age"`': (partial(coxph, design="case*stage+age"), 15),
    "stdsurv, continuous age": (partial(stdsurv, confounders="sex+stage+age"), 25),
    "finegray": (finegray, 10),
} | {f"coxph, {name}": (partial(coxph, design=design), 10) for name, design in DESIGNS.items()}


def start_stop(data: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Five rows for each member, with a marker that changes between them."""
    rng, place = np.random.default_rng(3), np.tile(np.arange(5), len(data))
    rows = data.loc[data.index.repeat(5)].reset_index(names="id")
    rows = rows.assign(
        start=rows["time"] * (place / 5),
        time=rows["time"] * ((place + 1) / 5),
        case=rows["case"] * (place == 4),
        marker=rows["marker"] + rng.normal(0, 0.3, len(rows)),
    )
    return {"in order": rows, "shuffled": rows.sample(frac=1, random_state=3)}


_ROWS, _BY_ID = "Surv(start,time,case)", {"id": "id", "verbose": False}
ON_ROWS = {
    "km": lambda rows: nested.km(f"{_ROWS}~quartile", SAMPLING, rows, **_BY_ID),
    "coxph": lambda rows: nested.coxph(f"{_ROWS}~{TERMS}", SAMPLING, rows, id="id"),
    "stdsurv": lambda rows: nested.stdsurv(
        _ROWS, "quartile", "sex+stage+ageband", SAMPLING, rows, **_BY_ID
    ),
}


def zinc_calls(zinc: pd.DataFrame) -> dict:
    """The vignette's calls, each through its printed tables."""
    data = zinc.assign(caquartiles=pd.qcut(zinc["cacent"], 4, labels=["Q1", "Q2", "Q3", "Q4"]))
    outcome, sampling = "Surv(futime01,ec01==1)", "ec01*basehist"

    def curves():
        fit = nested.km(f"{outcome}~znquartiles", sampling, data, verbose=False)
        return fit.riskdiff, fit.summary()

    def cox():
        return nested.coxph(
            f"{outcome}~sex+agepill+basehist+anyhist+zncent", sampling, data
        ).summary()

    def standardized(exposures):
        confounders = "sex+agestr+basehist+anyhist"
        return repr(nested.stdsurv(outcome, exposures, confounders, sampling, data, verbose=False))

    return {
        "km": curves,
        "coxph": cox,
        "stdsurv": partial(standardized, "znquartiles"),
        "stdsurv of two exposures": partial(standardized, "znquartiles+caquartiles"),
    }


def with_design_columns(data: pd.DataFrame) -> pd.DataFrame:
    p = np.where(data["case"] == 1, 0.8, 0.04 + 0.04 * data["stage"].cat.codes / 3)
    return data.assign(p=p, measured=data["marker"].notna())


def with_strings(data: pd.DataFrame) -> pd.DataFrame:
    """The categoricals as pandas stores text that it reads from a file."""
    names = data.select_dtypes("category").columns
    return data.assign(**{name: pd.Series(data[name].tolist()) for name in names})


def with_wide_columns(data: pd.DataFrame) -> pd.DataFrame:
    """Add 250 centres, 100 regions and 50 covariates."""
    rng, n = np.random.default_rng(2), len(data)
    return data.assign(
        centre=pd.Categorical(rng.integers(250, size=n)),
        region=pd.Categorical(np.where(data["marker"].notna(), rng.integers(100, size=n), None)),
        **{f"z{j}": rng.normal(size=n) for j in range(49)},
    )


_FIFTY = "marker+" + "+".join(f"z{j}" for j in range(49))
WIDE = {
    "coxph, 500 sampling cells": lambda data: coxph(data, "case*centre"),
    "km, 500 sampling cells": lambda data: km(data, "case*centre"),
    "coxph, 50 covariates": lambda data: coxph(data, terms=_FIFTY),
    "km, 100 groups": lambda data: km(data, groups="region"),
    "cuminc, 100 groups": lambda data: cuminc(data, groups="region"),
    "stdsurv, 100 groups": lambda data: stdsurv(data, exposures="region"),
}
