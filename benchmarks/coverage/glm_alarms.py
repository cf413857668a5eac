"""How often `glm`, `describe` and `rates` warn of, or refuse, sound samples of real cohorts.

Run with python -m benchmarks.coverage.glm_alarms.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.simulation import (
    Analysis,
    Simulation,
    draw_risk_sets,
    draw_strata,
    from_command_line,
    markdown,
)

SURV = "Surv(time, case)"


@cache
def cohorts() -> dict[str, pd.DataFrame]:
    """Each has a `marker` that is known for everyone, and is hidden here outside the samples."""
    wilms, mgus = nested.load_nwtco(), nested.load_mgus2()
    wilms = wilms.assign(time=wilms.edrel, case=wilms.rel, marker=np.sqrt(wilms.age + 1))
    wilms = wilms.assign(high=wilms.instit, group=wilms.stage, other=wilms.study)
    mgus = mgus.assign(case=1 * (mgus.cause == 1), marker=mgus.mspike + 0.1, group=mgus.sex)
    mgus = mgus.assign(high=np.where(mgus.mspike > 1.5, "raised", "lower"), other=mgus.age)
    columns = ["time", "case", "marker", "high", "group", "other"]
    return {"nwtco": wilms[columns], "mgus2": mgus[columns]}


def analyses(given: tuple) -> dict[str, Analysis]:
    glm, terms = nested.glm, "high + group + other"
    calls = {
        "linear": partial(glm, "marker ~ group + other"),
        "logistic": partial(glm, f"case ~ {terms}", family="binomial"),
        "logistic, of the marker": partial(glm, "high ~ group + other", family="binomial"),
        "log-binomial": partial(glm, "case ~ high + group", family="binomial", link="log"),
        "Poisson": partial(glm, f"case ~ {terms} + offset(log(time))", family="poisson"),
        "describe": partial(nested.describe, "marker + high + other", by="group"),
        "rates": partial(nested.rates, f"{SURV} ~ high"),
    }
    # Only the warnings count, so no table is made.
    return {name: lambda c=call: c(*given) and pd.DataFrame() for name, call in calls.items()}


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for name, data in cohorts().items():
        case, sub = data.case == 1, draw_strata(rng, 0 * data.case, [len(data) // 6])
        samples = {
            "case-cohort": (nested.CaseCohort("sub", cases="case"), sub | case),
            "case-control": ("case", draw_strata(rng, data.case, [case.sum()] * 2)),
            "1:1 risk sets": (nested.NestedCaseControl(SURV), draw_risk_sets(rng, data, 1)),
            "1:3 risk sets": (nested.NestedCaseControl(SURV, 3), draw_risk_sets(rng, data, 3)),
        }
        for design, (declared, drawn) in samples.items():
            own = data.assign(sub=sub, marker=data.marker.where(drawn), high=data.high.where(drawn))
            for estimator, analysis in analyses((declared, own)).items():
                yield f"{name}, {design}", estimator, analysis


def report(simulation: Simulation) -> str:
    if simulation.problems.empty:
        return simulation.report_problems()
    groups = simulation.problems.groupby(["design", "kind", "message", "estimator"])
    shares = 100 * groups.replicate.nunique() / simulation.replicates
    return markdown(shares.round(1).rename("per cent of samples").reset_index())


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=200)))
