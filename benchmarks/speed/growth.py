"""Time the calls that could grow faster than the cohort, and one small case-cohort fit.

    python -m benchmarks.speed.growth [PYTHON]

PYTHON is an interpreter that has PyPI's survival 2 and pandas. R's peer needs Rscript with
survival. A peer that is missing is reported as missing, and one that differs stops the run.
"""

import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.speed import workloads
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

TURNS = 5


def run_peer(command: list) -> np.ndarray | None:
    """A peer's seconds, estimates and errors, if it is installed."""
    try:
        done = subprocess.run(command, capture_output=True, text=True)
    except FileNotFoundError:
        return None
    if re.search("No module named|no package called", done.stderr):
        return None
    done.check_returncode()
    return np.array(done.stdout.splitlines()[-1].split(), dtype=float)


def case_cohort(survival: str | None) -> Iterator[Row]:
    """We are given the whole cohort, and the peers only the rows and columns that they use."""
    rng, data = np.random.default_rng(1), cohort(size := 20_000)
    data = data[["time", "case", "sex", "stage", "age"]].assign(
        case=data["case"] * (rng.random(size) < 0.41), subcohort=rng.random(size) < 0.05
    )
    data["marker"] = np.where(
        data["subcohort"] | (data["case"] == 1), rng.normal(size=size), np.nan
    )
    design = nested.CaseCohort("subcohort")
    study = nested.Study(data, design, measured="marker", outcome="Surv(time,case)")
    analysis = partial(workloads.coxph, design=design)
    table = analysis(data).tidy()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sample.csv"
        data.dropna().astype({"subcohort": int}).to_csv(path, index_label="id")
        for name, command, target in (
            (
                "PyPI's survival.cch",
                [survival or sys.executable, PEER_SCRIPTS / "survival_cch.py"],
                "2×",
            ),
            ("R's cch", ["Rscript", PEER_SCRIPTS / "cch.R"], ""),
        ):
            # A machine's pace drifts by more than these few milliseconds, so all take turns.
            calls = {"": (analysis, data), " on a study": (partial(workloads.coxph, None), study)}
            ours, peer = dict.fromkeys(calls, np.inf), np.inf
            for _ in range(TURNS):
                if (theirs := run_peer([*command, path, str(size), "LinYing"])) is not None:
                    estimates, errors = np.split(theirs[1:], 2)
                    np.testing.assert_allclose(estimates, table["estimate"], atol=1e-6)
                    # Their variance of phase one is model-based, and ours is robust.
                    np.testing.assert_allclose(errors, table["std_error"], rtol=0.1)
                    peer = min(peer, theirs[0])
                ours = {how: min(ours[how], through_tidy(*call)) for how, call in calls.items()}
            for how, own in ours.items():
                ratio = (
                    f"{peer / own:.1f}× as fast ({duration(peer)})" if peer < np.inf else "missing"
                )
                what = f"case-cohort coxph{how} against {name}, 1,400 of 20,000"
                yield what, duration(own), ratio, target if how else ""


def nested_case_control(data: pd.DataFrame, sort: float) -> Iterator[Row]:
    data = data.assign(marker=np.random.default_rng(2).normal(size=len(data)))
    for scale, outcome in (("", "Surv(time,case)"), (", by age", "Surv(age,age+time,case)")):
        sets = nested.draw_controls(outcome, data, 2, match="sex", seed=1)
        data["drawn"] = data.index.isin(sets["row"])
        design = nested.NestedCaseControl(outcome, 2, match="sex", sampled="drawn")
        for name, analysis in {
            "coxph": partial(nested.coxph, f"{outcome}~{workloads.TERMS}", design),
            "km": partial(nested.km, f"{outcome}~stage", design, verbose=False),
        }.items():
            taken, what = through_tidy(analysis, data), f"{name}, nested case-control{scale}"
            yield f"{what}, 1,000,000", duration(taken), f"{taken / sort:.1f} sorts", "10 sorts"


def many_strata(data: pd.DataFrame, sort: float) -> Iterator[Row]:
    rng = np.random.default_rng(3)
    data = data.assign(
        set=rng.permutation(len(data)) // 5, centre=rng.integers(2000, size=len(data))
    )
    sets = partial(workloads.coxph, design="1", terms="sex+stage+age+strata(set)")
    taken = through_tidy(sets, data)
    yield "coxph, 200,000 strata of five", duration(taken), f"{taken / sort:.1f} sorts", "15 sorts"

    centres = partial(workloads.coxph, terms=f"{workloads.TERMS}+strata(centre)")
    fit, taken = through_tidy(centres, data), seconds(centres(data).basehaz)
    yield "basehaz, 2,000 strata, 1,000,000", duration(taken), f"{taken / fit:.1f}× the fit", "3×"


def standardized(data: pd.DataFrame) -> Iterator[Row]:
    km, taken = through_tidy(workloads.km, data), through_tidy(workloads.stdsurv, data)
    yield "stdsurv against km, 1,000,000", duration(taken), f"{taken / km:.1f}× its time", "2.5×"


def doubly_robust(data: pd.DataFrame) -> Iterator[Row]:
    models = {"method": "dr", "censoringmod": "age", "outcomemod": "age+marker"}
    options = {"times": [5, 10], "n_boot": 0, "verbose": False}
    ipcw = partial(nested.ipcw, "Surv(time,case)~quartile", workloads.SAMPLING, **models, **options)
    taken = np.array([through_tidy(ipcw, data.iloc[: 10**power]) for power in (4, 5, 6)])
    factors = ", then ".join(f"{step:.1f}×" for step in taken[1:] / taken[:-1])
    yield "ipcw, doubly robust, tenfold steps from 10,000", duration(taken[-1]), factors, "15×"


def rows(survival: str | None = None) -> Iterator[Row]:
    yield from case_cohort(survival)
    sort = sort_time(data := cohort(MILLION))
    yield from nested_case_control(data, sort)
    yield from many_strata(data, sort)
    yield from standardized(data)
    yield from doubly_robust(data)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nested.NestedCohortWarning)
    for row in rows(*sys.argv[1:]):
        print(f"| {' | '.join(row)} |", flush=True)
