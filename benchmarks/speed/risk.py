"""Time validate and predict_risk.

python -m benchmarks.speed.risk
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.speed import workloads
from benchmarks.speed.cohort import cohort
from benchmarks.speed.timing import MILLION, Row, duration, seconds, sort_time

TIME = 8


def calls(data: pd.DataFrame) -> dict[str, Callable[[], object]]:
    """The scores are continuous, which is the slow case for the concordance."""
    fit, sampled = workloads.coxph(data), data.dropna(subset="marker")
    old = 0.04 * np.exp(0.03 * (data["age"] - 60))
    scored = data.assign(old=old, new=fit.predict_risk(data, TIME)["estimate"])

    def validate(scores: str) -> pd.DataFrame:
        given = (f"Surv(time,cause)~{scores}", workloads.SAMPLING, scored)
        return nested.validate(*given, time=TIME, cause=1, verbose=False).tidy()

    return {
        "validate, one score": lambda: validate("new"),
        "validate, two scores": lambda: validate("old+new"),
        "predict_risk for all the sampled": lambda: fit.predict_risk(sampled, TIME),
    }


def rows() -> Iterator[Row]:
    data = cohort(MILLION)
    sort, smaller = sort_time(data), calls(cohort(MILLION // 10))
    for name, call in calls(data).items():
        taken = seconds(call)
        yield name, duration(taken), f"{taken / sort:.1f} sorts", "5 sorts"
        growth = taken / seconds(smaller[name])
        yield f"{name}, tenfold step from 100,000", duration(taken), f"{growth:.1f}×", "15×"


if __name__ == "__main__":
    for row in rows():
        print(" | ".join(row))
