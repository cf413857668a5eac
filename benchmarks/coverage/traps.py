"""How often four checks warn of sound analyses of real cohorts, and of the mistakes they are for.

python -m benchmarks.coverage.traps [replicates]

They are the checks on levels with cases alone, on a second outcome's cases, on a time before
follow-up, and on an incomplete imputation. It needs Rscript and R's survival package.
"""

import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.cohorts import Cohort, cohorts
from benchmarks.coverage.real_cohorts import OUTCOME, samples
from benchmarks.simulation import markdown

Check = tuple[str, str, Callable[[], object]]
"""A warning's code, an analysis in words, and how to run it."""


def of_a_sample(data: pd.DataFrame, design: object, rng: np.random.Generator) -> Iterator[Check]:
    drawn, order = data.marker.notna(), rng.permutation(len(data))
    place = pd.Series(order).where(drawn).rank()
    late = (data.case == 1) & (order % 3 == 0)
    data = data.assign(large=place // 80, small=place // 8, apart=(place // 80).mask(late, -1))
    study = nested.Study(data, design, measured="marker", outcome=OUTCOME)
    for name, term in {
        "mixed batches of 80": "strata(large)",
        "mixed batches of 8": "strata(small)",
        "five-year bands of age": "strata(age %/% 5)",
        "wrong: a third of the cases in one batch": "strata(apart)",
    }.items():
        yield "cases-alone", name, lambda x=term: nested.coxph(f"{OUTCOME} ~ marker + {x}", study)

    by_age = "Surv(age, age + 10 * time / max(time), case) ~ group"
    fit = nested.km(by_age, study, verbose=False)
    yield "before-follow-up", "the median age", lambda: fit.tidy(data.age.median())

    def pooled(first: int, subset: str | None) -> object:
        hidden = order % 20 == 0
        ages = (rng.choice(data.age, len(data)) if k else np.nan for k in range(first, first + 3))
        each = (data.assign(age=data.age.where(~hidden, own)) for own in ages)
        studies = (nested.Study(own, design, measured="marker", outcome=OUTCOME) for own in each)
        formula = f"{OUTCOME} ~ marker + age"
        return nested.pool([nested.coxph(formula, own, subset=subset) for own in studies])

    if design == nested.CaseCohort("sub"):
        code = "incomplete-imputation"
        yield code, "a subset on imputed age", lambda: pooled(1, f"age > {data.age.median()}")
        yield code, "wrong: the original data too", lambda: pooled(0, None)


def of_two_outcomes(data: pd.DataFrame, rng: np.random.Generator) -> Iterator[Check]:
    """The events are divided at random between two causes, and the design names the first."""
    data = data.assign(cause=data.case * rng.integers(1, 3, len(data)))
    drawn, stray = data["sub"] | (data.cause == 1), rng.random(len(data)) < 0.1

    def second(measured: pd.Series, file: bool) -> object:
        own = data[measured] if file else data.assign(marker=data.marker.where(measured))
        design = nested.CaseCohort("sub", cohort_size=len(data) if file else None)
        study = nested.Study(own, design, measured="marker", outcome="Surv(time, cause == 1)")
        return nested.coxph("Surv(time, cause == 2) ~ marker", study)

    for file in False, True:
        for name, more in ("stray values", stray), ("wrong: both assayed", data.cause == 2):
            name += ", in a file of the sample" * file
            yield "ignored-cases", name, lambda x=drawn | more, file=file: second(x, file)


def checks(cohort: Cohort, rng: np.random.Generator) -> Iterator[Check]:
    data = cohort.data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
    data["sub"] = nested.draw_subcohort(data, cohort.subcohort, seed=rng)
    drawn = samples(cohort, data, rng)
    for design, chosen in (drawn[name] for name in ("case-cohort", "fitted model", "matched 1:1")):
        yield from of_a_sample(data.assign(marker=data.marker.where(chosen)), design, rng)
    file = data[drawn["case-cohort"][1]].reset_index(drop=True)
    yield from of_a_sample(file, nested.CaseCohort("sub", cohort_size=len(data)), rng)
    yield from of_two_outcomes(data, rng)


def results(replicates: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name, cohort in list(cohorts().items()) * replicates:
            for code, analysis, run in checks(cohort, rng):
                caught.clear()
                run()
                warned = any(getattr(each.message, "code", "") == code for each in caught)
                rows.append((name, code, analysis, 100.0 * warned))
    return pd.DataFrame(rows, columns=["cohort", "code", "analysis", "warned"])


if __name__ == "__main__":
    found = results(int(sys.argv[1]) if sys.argv[1:] else 20)
    table = found.pivot_table("warned", ["code", "analysis"], "cohort", margins=True, sort=False)
    print(markdown(table.iloc[:-1].round(1).reset_index()))
