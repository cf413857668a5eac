"""Time a plan for 500,000 members, with a curve of twenty sizes.

python -m benchmarks.speed.plan
"""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.speed.cohort import cohort
from benchmarks.speed.timing import MILLION, Row, duration, seconds, sort_time

TERMS = "sex + stage + age"
SUBCOHORTS, CONTROLS = np.geomspace(500, 100_000, 20).astype(int), range(1, 21)


def calls(data: pd.DataFrame) -> dict[str, Callable[[], object]]:
    """Each makes its plan afresh. A normal marker is the slower kind."""
    aged = data.assign(exit=data["age"] + data["time"])

    def plan(formula: str = f"Surv(time, case) ~ {TERMS}", **marker: object):
        marker = marker or {"related": {"age": 0.03}}
        return nested.plan(formula, aged, hazard_ratio=1.3, **marker)

    return {
        "subcohorts": lambda: plan().power(SUBCOHORTS, "stage"),
        "subcohorts, from a pilot": lambda: plan(pilot="marker").power(SUBCOHORTS, "stage"),
        "numbers of controls": lambda: plan().power(controls=CONTROLS, match="sex + ageband"),
        "numbers of controls, binary marker": lambda: plan(prevalence=0.2).power(
            controls=CONTROLS, match="sex + ageband"
        ),
        "numbers of controls, delayed entry": lambda: plan(
            "Surv(age, exit, case) ~ stage + strata(sex)"
        ).power(controls=CONTROLS, match="sex"),
    }


def rows() -> Iterator[Row]:
    data = cohort(MILLION // 2)
    for name, call in calls(data).items():
        taken, sort = seconds(call), sort_time(data)
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ratio = f"{taken / sort:.0f} sorts, {peak / 1e9:.2f} GB"
        yield f"plan for 500,000, twenty {name}", duration(taken), ratio, "100 sorts, 1 GB"


if __name__ == "__main__":
    warnings.simplefilter("ignore", nested.NestedCohortWarning)
    for row in rows():
        print(" | ".join(row))
