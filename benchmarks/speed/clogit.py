"""Time clogit against its peers, and the drawing of samples.

    python -m benchmarks.speed.clogit

R's peer needs Rscript with survival. A peer whose estimates differ stops the run.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.discrete.conditional_models import ConditionalLogit

import nestedcohort as nested
from benchmarks.speed.cohort import cohort
from benchmarks.speed.timing import (
    MILLION,
    PEER_SCRIPTS,
    Row,
    duration,
    seconds,
    sort_time,
    through_tidy,
)

clogit = partial(nested.clogit, "case ~ a + b + c + strata(set)")


def matched_sets(sets: int, size: int, cases: int) -> pd.DataFrame:
    rng, n = np.random.default_rng(1), sets * size
    data = pd.DataFrame({"set": np.arange(n) // size, "a": rng.integers(2, size=n)})
    data[["b", "c"]] = rng.normal(size=(n, 2))
    liability = 0.7 * data.a + 0.3 * data.b + rng.gumbel(size=n)
    return data.assign(case=1 * (liability.groupby(data.set).rank(ascending=False) <= cases))


def in_r(data: pd.DataFrame) -> np.ndarray | None:
    """R's seconds, estimates and errors, if R is installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "sets.csv", index=False)
        output = subprocess.check_output(["Rscript", PEER_SCRIPTS / "clogit.R", path])
    return np.array(output.splitlines()[-1].split(), dtype=float)


def in_statsmodels(data: pd.DataFrame) -> np.ndarray:
    """The same for statsmodels, from one run, as it is slow."""
    start = time.perf_counter()
    fit = ConditionalLogit(data.case, data[["a", "b", "c"]], groups=data.set).fit(disp=False)
    return np.r_[time.perf_counter() - start, fit.params, fit.bse]


def against_peers() -> Iterator[Row]:
    fives, large = matched_sets(20_000, 5, 1), matched_sets(20, 500, 100)
    for what, data, peer, target in (
        ("R's, 20,000 sets of five", fives, in_r, "1×"),
        ("statsmodels' ConditionalLogit, 20,000 sets of five", fives, in_statsmodels, "10×"),
        ("R's, 20 sets of 500 with 100 cases each", large, in_r, ""),
    ):
        own, table, ratio = through_tidy(clogit, data), clogit(data).tidy(), "missing"
        if (theirs := peer(data)) is not None:
            ours = np.r_[table.estimate, table.std_error]
            np.testing.assert_allclose(theirs[1:], ours, atol=0.01 * table.std_error.min())
            ratio = f"{theirs[0] / own:,.1f}× as fast ({duration(theirs[0])})"
        yield f"clogit against {what}", duration(own), ratio, target


def drawing() -> Iterator[Row]:
    data = cohort(MILLION)
    data["bmi"] = np.random.default_rng(1).normal(26, 4, MILLION)
    sort, controls = sort_time(data), partial(nested.draw_controls, data=data, controls=4, seed=1)
    for what, draw in {
        "draw_subcohort": partial(nested.draw_subcohort, data, 0.05, strata="stage", seed=1),
        "draw_controls": partial(controls, "Surv(time, case)", match="sex"),
        "draw_controls, delayed entry and two calipers": partial(
            controls, "Surv(age, age + time, case)", match="sex", caliper={"age": 2, "bmi": 1}
        ),
    }.items():
        taken = seconds(draw)
        yield f"{what}, 1,000,000", duration(taken), f"{taken / sort:.1f} sorts", "seconds"


def rows() -> Iterator[Row]:
    yield from against_peers()
    yield from drawing()


if __name__ == "__main__":
    for row in rows():
        print(f"| {' | '.join(row)} |", flush=True)
