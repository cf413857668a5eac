"""How often `glm`, `describe` and `rates` warn of, or refuse, sound samples of real cohorts.

Run with python -m benchmarks.coverage.glm_alarms.
"""

from collections.abc import Callable, Iterator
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
    return _without_tables(calls, given)


def _without_tables(calls: dict[str, Callable], given: tuple) -> dict[str, Analysis]:
    """Only the warnings count, so no table is made."""
    return {name: lambda c=call: c(*given) and pd.DataFrame() for name, call in calls.items()}


def repeated(rng: np.random.Generator) -> Iterator[tuple[str, dict[str, Analysis]]]:
    """pbcseq's visits: as a member's start-stop rows, and as members in a patient's cluster."""
    visits, glm = nested.load_pbcseq().drop(columns="bili"), nested.glm
    visits = visits.assign(
        sub=nested.draw_subcohort(visits, 80, id="id", seed=rng),
        died=visits.groupby("id").event.transform("max"),
        drawn=(visits.event == 1) | (rng.random(len(visits)) < 0.2),
    )
    poisson = "event ~ albumin + sex + offset(log(stop - start))"
    calls = {
        "linear": partial(glm, "albumin ~ age + sex"),
        "linear, at entry": partial(glm, "albumin ~ age + sex", subset="start == 0"),
        "linear, in survivors": partial(glm, "albumin ~ age + sex", subset="died == 0"),
        "logistic": partial(glm, "I(albumin < 3.5) ~ age + sex", family="binomial"),
        "Poisson": partial(glm, poisson, family="poisson"),
        "describe": partial(nested.describe, "albumin + age + sex", by="died"),
    }
    by_patient = {"id": "id", "outcome": "Surv(start, stop, event)"}
    for name, design, drawn, more in (
        ("case-cohort", nested.CaseCohort("sub"), visits["sub"] | (visits.died == 1), by_patient),
        ("case-control", "event", visits.drawn, {"cluster": "id"}),
    ):
        own = visits.assign(albumin=visits.albumin.where(drawn))
        declared = nested.Study(own, design, measured="albumin", **more)
        yield f"pbcseq, {name}", _without_tables(calls, (declared,))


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
    for design, own in repeated(rng):
        for estimator, analysis in own.items():
            yield design, estimator, analysis


def report(simulation: Simulation) -> str:
    if simulation.problems.empty:
        return simulation.report_problems()
    groups = simulation.problems.groupby(["design", "kind", "message", "estimator"])
    shares = 100 * groups.replicate.nunique() / simulation.replicates
    return markdown(shares.round(1).rename("per cent of samples").reset_index())


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=200)))
