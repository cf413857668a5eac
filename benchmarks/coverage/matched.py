"""Risks and coefficients from closely matched samples, with and without `outcomemod`.

python -m benchmarks.coverage.matched
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage import real_sizes as real
from benchmarks.coverage.small_samples import MATCHED, side_by_side
from benchmarks.coverage.small_samples import truth as coefficient
from benchmarks.simulation import Analysis, Simulation, both_ways, from_command_line, markdown

CALIPERS = {"2 years": 2.0, "1 year": 1.0, "3 months": 0.25}
AGE, CURVE = 70, "Surv(entry, exit, case) ~ 1"
PROFILE = pd.DataFrame({"x": 0.0, "z": 0.0, "age0": 0.0, "centre": "c0"}, ["a profile's risk"])


def _estimates(fit: Any) -> pd.DataFrame:
    return pd.concat([fit.tidy().set_index("term"), fit.predict_risk(PROFILE, AGE)])


def _risk(*given: Any) -> pd.DataFrame:
    table = nested.km(CURVE, *given, timeofinterest=AGE, verbose=False).tidy(AGE)
    return (1 - table[["estimate"]]).set_axis(["risk"])


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for name, width in CALIPERS.items():
        data = real.matched_ncc(rng, caliper=width)
        design = nested.NestedCaseControl(**real.NCC_DESIGN | {"caliper": {"age0": width}})
        calibrated = nested.Calibrated(design, outcomemod="age0 + centre")
        # Declared within the analyses, a sample that cannot be raked counts as their failure.
        raked = cache(partial(nested.Study, data, calibrated, measured="x"))
        analyses = both_ways(
            "coxph", lambda s=raked: nested.coxph(real.NCC_FORMULA, s()), _estimates
        )
        analyses |= {"cohort": partial(_risk, "1", data), "raked": lambda s=raked: _risk(s())}
        for estimator, analysis in analyses.items():
            yield name, estimator, analysis


def truth(design: str, estimator: str, quantity: str) -> float:
    if quantity == "risk":
        return np.nan
    if quantity in PROFILE.index:
        return float(1 - real.matched_ncc_survival(AGE))
    return coefficient(MATCHED, estimator, quantity)


def report(simulation: Simulation) -> str:
    table = simulation.intervals(truth)
    risks = table["mean"].xs("risk", level="quantity").unstack()
    blocks = [
        f"The raked sample's risk by age {AGE}, over the cohort's",
        markdown((risks.raked / risks.cohort).round(3).rename("ratio").reset_index()),
        "Coverage of 95% intervals",
        markdown(side_by_side(table.dropna(subset="truth").coverage)),
        simulation.report_problems(),
    ]
    return "\n\n".join(blocks)


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=1000)))
