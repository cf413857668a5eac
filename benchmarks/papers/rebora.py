"""Rebora's simulation of crude incidence under four designs.

python -m benchmarks.papers.rebora
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.simulation import (
    Analysis,
    draw_risk_sets,
    draw_strata,
    from_command_line,
    markdown,
)
from nestedcohort.designs import Design

SIZE, END, TIMES = 1000, 2.0, [1, 2]
# The hazard of both causes together where z is 0 and 1, and the share with z = 1.
EVEN, UNEVEN, SHARE = (0.1, 0.1), (0.08, 0.2), 0.3
# The share censored before the end, and the upper limit of the uniform time that gives it.
CENSORING = {"15%": 10.5, "5%": 30.5}


def cohort(rng: np.random.Generator, hazards: tuple[float, float], limit: float) -> pd.DataFrame:
    z = (rng.random(SIZE) < SHARE).astype(int)
    censoring = np.minimum(rng.uniform(0.5, limit, SIZE), END)
    latent = np.vstack([censoring, rng.exponential(2 / np.take(hazards, z), (2, SIZE))])
    cause = latent.argmin(axis=0)
    return pd.DataFrame({"time": latent.min(axis=0), "cause": cause, "case": cause == 1, "z": z})


def truth(design: str, censoring: str, time: str) -> float:
    hazards = np.array(UNEVEN if design.startswith("stratified") else EVEN)
    return float(np.average(1 - np.exp(-hazards * float(time)), weights=[1 - SHARE, SHARE]) / 2)


def incidence(design: Design, data: pd.DataFrame) -> pd.DataFrame:
    fit = nested.cuminc("Surv(time, cause) ~ 1", design, data, cause=1, verbose=False)
    return fit.tidy(TIMES).set_axis(list(map(str, TIMES)))


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for censoring, limit in CENSORING.items():
        even, uneven = cohort(rng, EVEN, limit), cohort(rng, UNEVEN, limit)
        for name, data, formula, stratum, strata in (
            ("random", even, "1", np.zeros(SIZE), 1),
            ("case-control", even, "case", even.case, 2),
            ("stratified", uneven, "case + z", 2 * uneven.case + uneven.z, 4),
        ):
            for n in (50, 100):
                sizes = map(len, np.array_split(range(n), strata))
                drawn = data.assign(drawn=draw_strata(rng, stratum, sizes))
                design: Design = nested.Stratified(formula, sampled="drawn")
                yield f"{name}, n = {n}", censoring, partial(incidence, design, drawn)
        for m in (1, 2):
            drawn = even.assign(drawn=draw_risk_sets(rng, even, m))
            design = nested.NestedCaseControl("Surv(time, case)", m, sampled="drawn")
            yield f"nested case-control, m = {m}", censoring, partial(incidence, design, drawn)


def table(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each design, from the summary of one rate of censoring."""
    columns = {}
    for time in TIMES:
        own = summary[summary.index.get_level_values("quantity") == str(time)].droplevel("quantity")
        columns[f"bias, t = {time}"] = own.bias.map("{:.4f}".format)
        columns[f"SE / SD, t = {time}"] = (own.std_error / own.spread).map("{:.2f}".format)
        columns[f"coverage, t = {time}"] = own.coverage.map("{:.1f}".format)
    return pd.DataFrame(columns).assign(failed=own.failed).reset_index()


def main() -> None:
    simulation = from_command_line(study, __doc__, replicates=1000)
    for censoring, own in simulation.intervals(truth).groupby("estimator", sort=False):
        print(f"{censoring} censored\n\n{markdown(table(own.droplevel('estimator')))}\n")
    print(simulation.report_problems())


if __name__ == "__main__":
    main()
