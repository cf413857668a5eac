"""Time stdsurv with competing causes, and along a marker.

python -m benchmarks.speed.stdsurv
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.speed.cohort import cohort
from benchmarks.speed.timing import MILLION, Row, duration, seconds, sort_time, through_tidy
from benchmarks.speed.workloads import SAMPLING


def stdsurv(data: pd.DataFrame, exposures: str = "quartile", **more):
    given = ("Surv(time,cause)", exposures, "sex+stage+age", SAMPLING, data)
    return nested.stdsurv(*given, cause=1, verbose=False, **more)


def rows() -> Iterator[Row]:
    small, data = cohort(MILLION // 10), cohort(MILLION)
    sort = sort_time(data)
    for population in ("available", "cohort"):
        analysis = partial(stdsurv, standardize=population)
        what = f'stdsurv with cause=, continuous age, "{population}"'
        taken = through_tidy(analysis, data)
        yield what, duration(taken), f"{taken / sort:.1f} sorts", "50 sorts"
        growth = taken / through_tidy(analysis, small)
        yield f"{what}, tenfold step from 100,000", duration(taken), f"{growth:.1f}×", "15×"
    at = {"marker": np.linspace(-2, 2, 10)}
    taken = seconds(lambda: stdsurv(data, "marker", at=at, standardize="cohort").survtable)
    yield (
        "stdsurv with cause=, table at 10 values",
        duration(taken),
        f"{taken / sort:.1f} sorts",
        "",
    )


if __name__ == "__main__":
    for row in rows():
        print(" | ".join(row))
