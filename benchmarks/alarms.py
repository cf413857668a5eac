"""How often the checks on rows warn of studies that are sound: python benchmarks/alarms.py."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from intervals import cohort
from simulation import Analysis, draw_risk_sets, from_command_line

import nestedcohort as nested


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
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

    analyses = {
        "whole-year ages": cox("years_in, years_out", subcohort),
        "whole-year ages, sorted": cox("years_in, years_out", in_order, " + years_in"),
        "delayed entry in days": cox("day_in, days", subcohort),
        "ties in days": km("days"),
        "ties in months": km("months"),
        "structural gaps": cox("time", ("case", subcohort[1]), " + ifelse(centre == 1, packs, 0)"),
        "a subgroup of a case-cohort sample": cox("time", subcohort, subset="age > 0"),
        "a subgroup of a nested sample": cox("time", matched, subset="age > 0"),
        "a landmark in a nested sample": cox("3, time", matched),
        "clusters": cox("time", subcohort, cluster="family_id"),
    }
    for name, analysis in analyses.items():
        yield name, "", analysis


if __name__ == "__main__":
    print(from_command_line(study, __doc__, replicates=1000).report_problems())
