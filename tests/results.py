"""One result of each kind, on the columns of `support.cohort`."""

from collections import namedtuple
from functools import cache

import numpy as np

import nestedcohort as nested
from nestedcohort.errors import collecting
from tests.support import cohort

SURV, CAUSES = "Surv(entry, time, case)", "Surv(time, cause)"
QUIET = {"verbose": False}
Kind = namedtuple("Kind", "make curves", defaults=[False])


def _cox(study):
    return nested.coxph(f"{SURV} ~ x + group + age", study)


RESULTS = {
    "coxph": Kind(_cox),
    "finegray": Kind(lambda s: nested.finegray(f"{CAUSES} ~ x + age", s, cause=1)),
    "glm": Kind(lambda s: nested.glm("case ~ x + age", s, family="binomial")),
    "dose": Kind(lambda s: _cox(s).dose_response("age")),
    "subgroups": Kind(lambda s: _cox(s).subgroups("site", "x")),
    "describe": Kind(lambda s: nested.describe("age + x + group", s, by="case")),
    "rates": Kind(lambda s: nested.rates(f"{SURV} ~ group", s)),
    "scan": Kind(lambda s: nested.scan(f"{SURV} ~ age", s, markers=["x", "group"], **QUIET)),
    "validate": Kind(
        lambda s: nested.validate(
            "Surv(time, case) ~ I(1/(1 + exp(2 - x))) + age", s, time=6, **QUIET
        )
    ),
    "km": Kind(lambda s: nested.km(f"{SURV} ~ group", s, timeofinterest=6, **QUIET), True),
    "cuminc": Kind(
        lambda s: nested.cuminc(f"{CAUSES} ~ group", s, cause=1, timeofinterest=6, **QUIET), True
    ),
    "stdsurv": Kind(
        lambda s: nested.stdsurv(SURV, "group", "age", s, timeofinterest=6, **QUIET), True
    ),
    "predict": Kind(lambda s: _cox(s).predict(cohort(40).dropna().head(2), 6), True),
    "ipcw": Kind(
        lambda s: nested.ipcw("Surv(time, case) ~ group", s, times=6, n_boot=6, seed=1, **QUIET),
        True,
    ),
}


def of_each_kind(study):
    """Those that the study's design serves."""
    for name, kind in RESULTS.items():
        try:
            with collecting():
                result = kind.make(study)
        except nested.DesignError:
            continue
        yield name, result


@cache
def unweighted(noise=0):
    """The results of case-control studies, with some `noise` from a seed in one covariate."""
    data, people = cohort(), nested.simulate_prevcc(150, 150, 150, seed=1)
    sets = nested.draw_controls(SURV, data, 2, seed=1).join(data[["x_all", "age"]], on="row")
    rng = np.random.default_rng(noise)
    sets["age"] += rng.normal(0, 2, len(sets)) * bool(noise)
    people["x1"] += rng.normal(0, 0.2, len(people)) * bool(noise)
    formulas = "group ~ x1", "Surv(entry, exit, died) ~ x1"
    with collecting():
        clogit = nested.clogit("case ~ x_all + age + strata(set)", sets)
        return {
            "clogit": clogit,
            "clogit dose": clogit.dose_response("age"),
            "clogit subgroups": clogit.subgroups("set %% 2", "age"),
            "clogit_scan": nested.clogit_scan(
                "case ~ age + strata(set)", sets, markers=["x_all"], **QUIET
            ),
            "prevcc": nested.prevcc(*formulas, people, method="joint", se="sandwich"),
        }
