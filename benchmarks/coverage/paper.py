"""The size of the tests of trend, nonlinearity and interaction, under each design.

Run with python -m benchmarks.coverage.paper.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.intervals import cohort, samples
from benchmarks.simulation import Analysis, from_command_line

SURV, TERMS = "Surv(time, case)", "exposed + marker + age + noise"
REPEATS = ("weights", "stratified, with the cohort's size")  # They equal two other designs.


def tests(fit: Callable[[], Any], line: str) -> dict[str, Analysis]:
    """`noise` has no effect. That of the term `line` is a line, and the same in both centres."""
    fit = cache(fit)
    dose = cache(lambda term: fit().dose_response(term))
    p_values = {
        "trend": lambda: dose("noise").tidy().set_index("term").p_value["trend"],
        "nonlinearity": lambda: dose(line).nonlinearity.p_value,
        "interaction": lambda: fit().subgroups("centre", line).tidy().p_interaction[0],
    }
    return {
        name: partial(lambda p: pd.DataFrame({"p_value": [p()]}), p) for name, p in p_values.items()
    }


def with_noise(rng: np.random.Generator, data: pd.DataFrame) -> pd.DataFrame:
    """Add a normal variable that goes with age, and is measured where the marker is."""
    return data.assign(noise=rng.normal(0.5 * data.age) + 0 * data.marker)


def models(rng: np.random.Generator) -> Iterator[tuple[str, Callable[[], Any], str]]:
    """Each model's name, its fit, and the term of its tests of nonlinearity and interaction."""
    drawn = samples(rng)
    given = {name: (each.design, with_noise(rng, each.data)) for name, each in drawn.items()}
    for name, (design, data) in given.items():
        outcome = "Surv(entry, time, case)" if "entry" in data else SURV
        if name not in REPEATS:
            yield name, partial(nested.coxph, f"{outcome} ~ {TERMS}", design, data), "noise"

    study = nested.Study(*given["case-cohort"][::-1], measured="marker", outcome=SURV)
    coxph, finegray = partial(nested.coxph, f"{SURV} ~ {TERMS}"), f"Surv(time, cause) ~ {TERMS}"
    yield "case-cohort, the marker", partial(coxph, study), "marker"
    yield "finegray", partial(nested.finegray, finegray, study, cause=1), "marker"
    yield "linear glm", partial(nested.glm, "marker ~ exposed + age + noise", study), "age"
    yield "logistic glm", partial(nested.glm, f"case ~ {TERMS}", study, family="binomial"), "noise"
    data = with_noise(rng, cohort(rng))
    sets = nested.draw_controls(SURV, data, 2, seed=rng)
    sets = sets.join(data.drop(columns=["case", "time"]), on="row")
    yield "clogit", partial(nested.clogit, f"case ~ {TERMS} + strata(set)", sets), "marker"


def analysed(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for model, fit, line in models(rng):
        for name, analysis in tests(fit, line).items():
            yield model, name, analysis


if __name__ == "__main__":
    print(from_command_line(analysed, __doc__, 1000).report_sizes())
