"""Coverage and warnings on real cohorts: long tails, lags, and models that ignore time.

python -m benchmarks.coverage.tails

Each replicate resamples a cohort, so that the truth is the whole cohort's own estimate. It needs
Rscript and R's survival package.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.cohorts import Cohort, cohorts, hard_cohorts
from benchmarks.simulation import KEYS, Analysis, Simulation, from_command_line, markdown

OUTCOME = "Surv(time, case)"
LOGISTIC = "logistic, matched 1:1"
RAKED = f"{LOGISTIC}, raked"
HARD = {"pbc": "skewed", "flchain, respiratory": "logistic"}
"""The analyses that each hard cohort gets, by a word of their names. It is sampled four times."""

Estimator = Callable[[nested.Study], pd.DataFrame]


def estimators(cohort: Cohort) -> dict[str, Estimator]:
    """Each gives one estimate. Those whose names start with "skewed" are not sound."""
    lag, older = cohort.horizon / 5, f"age > {cohort.data.age.median()} & time > 0"

    def cox(term: str, study: nested.Study, **more: object) -> pd.DataFrame:
        return nested.coxph(f"{OUTCOME} ~ {term} + age", study, **more).tidy().head(1)

    def glm(formula: str, family: str, study: nested.Study) -> pd.DataFrame:
        return nested.glm(formula, study, family=family).tidy().iloc[[1]]

    def mean(variable: str, study: nested.Study) -> pd.DataFrame:
        return nested.describe(variable, study, subset="case == 0").tidy()

    def ipcw(study: nested.Study) -> pd.DataFrame:
        more = {"times": cohort.horizon, "horizon": cohort.horizon, "n_boot": 0, "verbose": False}
        return nested.ipcw(f"{OUTCOME} ~ 1", study, censoringmod="age + group", **more).tidy()

    logistic = partial(glm, "case ~ age + marker + group", "binomial")
    return {
        "coxph, subset": partial(cox, "marker", subset=older),
        "rates, lag": lambda study: nested.rates(
            f"{OUTCOME} ~ 1", study, lag=lag, subset=f"time > {lag}"
        ).tidy(),
        "Poisson": partial(glm, "case ~ marker + age + offset(log(time))", "poisson"),
        "mean": partial(mean, "marker"),
        "ipcw": ipcw,
        "ranks of skewed": partial(cox, "cohort_rank(skewed)"),
        LOGISTIC: logistic,
        RAKED: logistic,
        "skewed": partial(cox, "skewed"),
        "skewed, log": partial(cox, "log(skewed + (skewed == 0))"),
        "skewed, mean": partial(mean, "skewed"),
    }


def everything() -> dict[str, Cohort]:
    return cohorts() | hard_cohorts()


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for label in [*cohorts(), *(f"{name}#{k}" for name in HARD for k in range(4))]:
        cohort = everything()[name := label.partition("#")[0]]
        data = cohort.data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
        data["sub"] = nested.draw_subcohort(data, cohort.subcohort, seed=rng)
        sets = nested.draw_controls(OUTCOME, data, 1, match="group", seed=rng)
        matched, drawn = nested.NestedCaseControl(OUTCOME, 1, "group"), data.index.isin(sets.row)
        designs = {
            "": (nested.CaseCohort("sub"), data["sub"] | (data.case == 1)),
            LOGISTIC: (matched, drawn),
            RAKED: (nested.Calibrated(matched, outcomemod="group + age"), drawn),
        }
        studies = {key: cache(partial(_declared, data, *own)) for key, own in designs.items()}
        for how, estimate in estimators(cohort).items():
            if HARD.get(name, "") in how:
                yield label, how, partial(_analysed, estimate, studies.get(how, studies[""]))


def _declared(data: pd.DataFrame, design: object, drawn: np.ndarray) -> nested.Study:
    data = data.assign(marker=data.marker.where(drawn), skewed=data.skewed.where(drawn))
    return nested.Study(data, design, measured="marker + skewed", outcome=OUTCOME)


def _analysed(estimate: Estimator, declared: Callable[[], nested.Study]) -> pd.DataFrame:
    return estimate(declared())


@cache
def truth(name: str, how: str) -> float:
    cohort = everything()[name]
    with warnings.catch_warnings(action="ignore", category=nested.NestedCohortWarning):
        whole = nested.Study(cohort.data, "1", outcome=OUTCOME)
        return estimators(cohort)[how](whole).estimate.item()


def report(simulation: Simulation) -> str:
    table, keys = simulation.results, ["replicate", *KEYS]
    names = table.design.str.partition("#")[0]
    value = [truth(*key) for key in zip(names, table.estimator, strict=True)]
    covered = 100.0 * ((table.conf_low <= value) & (value <= table.conf_high))
    table = table.assign(coverage=covered.where(table.estimator != "ipcw")).set_index(keys)
    table["warned"] = 100.0 * table.index.isin(pd.MultiIndex.from_frame(simulation.problems[keys]))
    table = table.reset_index()
    table["cohort"] = names.where(names.isin(list(HARD)), "the seven")
    table["silent miss"] = (100 - table.coverage) * (table.warned == 0)
    columns = ["coverage", "warned", "silent miss"]
    means = table.groupby(["cohort", "estimator"], sort=False)[columns].mean()
    return f"{markdown(means.round(1).reset_index())}\n\n{simulation.report_problems()}"


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=50)))
