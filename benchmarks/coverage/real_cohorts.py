"""Coverage, and the share of analyses that warn, on samples from real cohorts.

python -m benchmarks.coverage.real_cohorts

Each replicate resamples a cohort, so that the truth is the whole cohort's own estimate, and then
draws a sample from it under each design. It needs Rscript and R's survival package.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.cohorts import Cohort, cohorts
from benchmarks.simulation import KEYS, Analysis, Simulation, from_command_line, markdown

OUTCOME = "Surv(time, case)"
SKEWED, UNRAKED = "coxph, skewed", "risks, not raked"
"""The analyses that are not sound. In mgus2, many die before they could be controls."""


def estimators(cohort: Cohort) -> dict[str, Callable[[nested.Study], pd.DataFrame]]:
    at: dict[str, Any] = {"timeofinterest": cohort.horizon, "verbose": False}

    def cox(term: str, study: nested.Study) -> pd.DataFrame:
        table = nested.coxph(f"{OUTCOME} ~ {term} + {cohort.confounders}", study).tidy()
        return table.set_index("term").head(1 if term == "skewed" else len(table))

    def risks(study: nested.Study) -> pd.DataFrame:
        if cohort.data.cause.max() > 1:
            fit: Any = nested.cuminc("Surv(time, cause) ~ high", study, cause=1, **at)
        else:
            fit = nested.km(f"{OUTCOME} ~ high", study, **at)
        return fit.tidy(cohort.horizon).set_index("group")

    def standardized(study: nested.Study) -> pd.DataFrame:
        fit = nested.stdsurv(OUTCOME, "high", cohort.confounders, study, standardize="cohort", **at)
        return fit.tidy(cohort.horizon).set_index("group")

    fits = {"coxph": partial(cox, "marker"), "risks": risks, "stdsurv": standardized}
    return fits | {SKEWED: partial(cox, "skewed")}


def samples(cohort: Cohort, data: pd.DataFrame, rng: np.random.Generator) -> dict[str, tuple]:
    """Each design, and whom it drew."""

    def matched(controls: int) -> tuple:
        sets = nested.draw_controls(OUTCOME, data, controls, match="group", seed=rng)
        return nested.NestedCaseControl(OUTCOME, controls, "group"), data.index.isin(sets.row)

    case, size = data.case == 1, cohort.subcohort
    chance = np.where(case, min(1, size / case.sum()), size / len(data) * (0.7 + 0.6 * data.group))
    one, four = matched(1), matched(4)
    return {
        "case-cohort": (nested.CaseCohort("sub"), case | data["sub"]),
        "fitted model": ("case*group", rng.random(len(data)) < chance),
        "matched 1:1": one,
        "matched 1:1, raked": (nested.Calibrated(one[0], outcomemod="group"), one[1]),
        "matched 1:4": four,
    }


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for name, cohort in cohorts().items():
        data = cohort.data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
        data["sub"] = nested.draw_subcohort(data, cohort.subcohort, seed=rng)
        for design, (declared, drawn) in samples(cohort, data, rng).items():
            own = data.assign(marker=data.marker.where(drawn), high=data.high.where(drawn))
            once = cache(partial(_declared, own, declared))
            for estimator, estimate in estimators(cohort).items():
                matched = isinstance(declared, nested.NestedCaseControl)
                unraked = matched and name == "mgus2" and estimator == "risks"
                if estimator != SKEWED or design == "case-cohort":
                    analysis = partial(_analysed, estimate, once)
                    yield f"{name}: {design}", UNRAKED if unraked else estimator, analysis


def _declared(data: pd.DataFrame, design: object) -> nested.Study:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nested.NestedCohortWarning)
        return nested.Study(data, design, measured="marker", outcome=OUTCOME)


def _analysed(estimate: Callable, declared: Callable[[], nested.Study]) -> pd.DataFrame:
    """What the study warned of counts against each of its analyses."""
    for warning in declared().warnings:
        warnings.warn(warning, stacklevel=1)
    return estimate(declared())


@cache
def truth(name: str, estimator: str) -> pd.Series:
    cohort, estimator = cohorts()[name], estimator.replace(UNRAKED, "risks")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nested.NestedCohortWarning)
        return estimators(cohort)[estimator](nested.Study(cohort.data, "1")).estimate


def analyses(simulation: Simulation) -> pd.DataFrame:
    """A row for each analysis: the percentage of its intervals that cover, and if it warned."""
    results, keys = simulation.results, ["replicate", *KEYS]
    named = zip(results.design, results.estimator, results.quantity, strict=True)
    value = [truth(design.split(":")[0], how)[quantity] for design, how, quantity in named]
    covered = 100.0 * ((results.conf_low <= value) & (value <= results.conf_high))
    table = covered.groupby([results[key] for key in keys], sort=False).mean().to_frame("coverage")
    table["warned"] = 100.0 * table.index.isin(pd.MultiIndex.from_frame(simulation.problems[keys]))
    table = table.reset_index()
    table[["cohort", "sample"]] = table.design.str.split(": ", expand=True)
    return table


def report(simulation: Simulation) -> str:
    table = analyses(simulation)
    sound = ~table.estimator.isin([SKEWED, UNRAKED])

    def by(rows: pd.DataFrame, *keys: str) -> str:
        means = rows.groupby(list(keys), sort=False)[["coverage", "warned"]].mean()
        return markdown(means.round(1).reset_index())

    met = simulation.problems.drop_duplicates().merge(table[sound], how="inner")
    kinds = met.groupby("message").coverage.agg(analyses="size", coverage="mean").round(1)
    failed = (simulation.problems.kind == "failed").sum()
    return "\n\n".join(
        [
            f"Of {sound.sum():,} sound analyses, {table.warned[sound].mean():.1f}% warned. "
            f"{failed} analyses were refused.",
            by(table[sound], "cohort"),
            by(table[sound], "sample", "estimator"),
            markdown(kinds.reset_index()),
            by(table[~sound], "estimator", "cohort"),
        ]
    )


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=100)))
