"""How often the checks warn of sound studies, and of wrong designs.

python -m benchmarks.coverage.alarms
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.intervals import cohort
from benchmarks.simulation import (
    Analysis,
    Simulation,
    draw_risk_sets,
    draw_strata,
    from_command_line,
)


def look_alikes(rng: np.random.Generator) -> dict[str, Analysis]:
    """Each is a look-alike of a mistake, in a cohort of 300 to 2,500."""
    data = cohort(rng).head(rng.integers(300, 2501))
    size = len(data)
    data["id"], data["family_id"] = np.arange(size), rng.integers(size // 2, size=size)
    data["sub"] = rng.permutation(size) < size / 5
    data["years_in"] = rng.integers(40, 70, size)
    data["years_out"] = data.years_in + np.ceil(data.time)
    data["days"], data["months"] = np.ceil(365 * data.time), np.ceil(12 * data.time)
    data["day_in"] = np.floor(data.days * rng.random(size) * (rng.random(size) < 0.5))
    data["packs"] = (data.age + 1).where(data.centre == 1)

    def measured(sampled: np.ndarray) -> pd.DataFrame:
        return data.assign(exposed=data.exposed.where(sampled))

    subcohort = nested.CaseCohort("sub"), measured(data["sub"] | (data.case == 1))
    in_order = subcohort[0], subcohort[1].sort_values(["years_in", "years_out"])
    risk_sets = nested.NestedCaseControl("Surv(time, case)", 2, "centre")
    matched = risk_sets, measured(draw_risk_sets(rng, data, 2, {"centre": 0}))

    def cox(outcome: str, given: tuple, terms: str = "", **more: str) -> Analysis:
        formula = f"Surv({outcome}, case) ~ exposed{terms}"
        return lambda: nested.coxph(formula, *given, **more).tidy()

    def km(time: str) -> Analysis:
        formula = f"Surv({time}, case) ~ exposed"
        return lambda: nested.km(formula, *subcohort, verbose=False).tidy(1)

    return {
        "whole-year ages": cox("years_in, years_out", subcohort),
        "whole-year ages, sorted": cox("years_in, years_out", in_order, " + years_in"),
        "delayed entry in days": cox("day_in, days", subcohort),
        "ties in days": km("days"),
        "ties in months": km("months"),
        "structural gaps": cox("time", ("case", subcohort[1]), " + ifelse(centre == 1, packs, 0)"),
        "a subgroup of a case-cohort sample": cox("time", subcohort, subset="age > 0"),
        "a subgroup of a nested sample": cox("time", matched, subset="age > 0"),
        "a landmark in a nested sample": cox("3, time", matched),
        "ten strata": cox("time", ("1", data), " + strata(years_in %/% 3)"),
        "a case-cohort file": cox(
            "time",
            (nested.CaseCohort("sub", cohort_size=size), subcohort[1].dropna(subset="exposed")),
        ),
        "clusters": cox("time", subcohort, cluster="family_id"),
    }


def designs(rng: np.random.Generator, size: int = 8000) -> dict[str, Analysis]:
    """Five wrong designs and three right ones. Members join over ten years of twelve."""
    joined, z = rng.uniform(0, 10, size), 1.0 * (rng.random(size) < 0.3)
    x = 1.0 * (rng.random(size) < 0.1 + 0.04 * joined + 0.2 * z)
    onset = rng.exponential(1 / (0.008 * np.exp(0.7 * x + z)))
    time = np.minimum.reduce([onset, 12 - joined, rng.exponential(1 / 0.03, size)])
    case = time == onset
    data = pd.DataFrame({"time": time, "case": 1 * case, "x": x, "z": z})
    simple, by_z = draw_strata(rng, 0 * z, [size // 8]), draw_strata(rng, z, [size // 16] * 2)
    unmatched, matched = draw_risk_sets(rng, data, 1), draw_risk_sets(rng, data, 1, {"z": 0})

    def cox(design: object, controls: np.ndarray, cases: np.ndarray = case) -> Analysis:
        sample = data.assign(sub=controls, x=data.x.where(controls | cases))
        return lambda: nested.coxph("Surv(time, case) ~ x + z", design, sample).tidy()

    subcohort, risk_sets = (
        partial(nested.CaseCohort, "sub"),
        partial(nested.NestedCaseControl, "Surv(time, case)"),
    )
    return {
        "wrong: strata forgotten": cox(subcohort(), by_z),
        "wrong: matching forgotten": cox(risk_sets(), matched),
        "wrong: subcohort drawn before enrolment ended": cox(subcohort(), simple & (joined < 6)),
        "wrong: late cases not assayed": cox("case", simple, case & (joined + time < 8)),
        "wrong: risk sets declared as case-control": cox("case", unmatched),
        "stratified subcohort": cox(subcohort("z"), by_z),
        "matched risk sets": cox(risk_sets(match="z"), matched),
        "fitted model": cox("case*z", simple),
    }


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for name, analysis in (look_alikes(rng) | designs(rng)).items():
        yield name, "", analysis


def report(simulation: Simulation) -> str:
    return simulation.report_problems()


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=300)))
