"""Coverage of `glm`, `describe` and `rates` under each design that serves them.

Run with python -m benchmarks.coverage.glm.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

import nestedcohort as nested
from benchmarks.coverage.intervals import LAST_ENTRY, LATE, Sample, cohort, coverage_blocks, samples
from benchmarks.simulation import Analysis, Simulation, both_ways, from_command_line
from nestedcohort.core.variance.intervals import COLUMNS

TERMS, COHORTS = "exposed + marker + age", 800
# Only the first of these models holds. The others estimate what they would in everyone.
MODELS = {
    "linear": ("marker ~ age + exposed", "gaussian", "identity"),
    "logistic": (f"case ~ {TERMS}", "binomial", "logit"),
    "risk ratio": (f"case ~ {TERMS}", "binomial", "log"),
    "Poisson": (f"case ~ {TERMS} + offset(log(time))", "poisson", "log"),
}
CORRECTED = ("linear*", "describe*")


@cache
def truths(delayed: bool) -> dict[str, dict[str, float]]:
    """Each estimand, from statsmodels and pandas on two million members who were all measured."""
    rng = np.random.default_rng(0)
    data = pd.concat(cohort(rng) for _ in range(COHORTS)).assign(one=1.0, entry=0.0)
    if delayed:
        data["entry"] = (rng.random(len(data)) < LATE) * rng.uniform(0, LAST_ENTRY, len(data))
        data = data[data.entry < data.time]

    def slopes(y: pd.Series, terms: str, family: Any, **more: Any) -> dict[str, float]:
        return sm.GLM(y, data[["one", *terms.split(" + ")]], family, **more).fit().params.to_dict()

    families, log = sm.families, sm.families.links.Log
    means = data.groupby("case").marker.mean()
    sums = data.assign(time=data.time - data.entry).groupby("exposed")[["case", "time"]].sum()
    rates = 1000 * sums.case / sums.time
    return {
        "linear": slopes(data.marker, "age + exposed", families.Gaussian()),
        "logistic": slopes(data.case, TERMS, families.Binomial()),
        "risk ratio": slopes(data.case, TERMS, families.Binomial(log(), check_link=False)),
        "Poisson": slopes(data.case, TERMS, families.Poisson(), offset=np.log(data.time)),
        "describe": {f"marker, {case}": means[case] for case in (0, 1)}
        | {f"exposed, {case}": data.exposed[data.case == case].mean() for case in (0, 1)},
        "rates": {"0": rates[0], "1": rates[1], "1 / 0": rates[1] / rates[0]},
    }


def truth(design: str, estimator: str, quantity: str) -> float:
    return truths("delayed entry" in design)[estimator.rstrip("*")][quantity]


def analyses(design: Any, data: pd.DataFrame) -> dict[str, Analysis]:
    surv = "Surv(entry, time, case)" if "entry" in data else "Surv(time, case)"
    measured = "marker" if data.marker.isna().any() else None
    study = cache(lambda: nested.Study(data, design, measured=measured, outcome=surv))
    found: dict[str, Analysis] = {}
    for name, (formula, family, link) in MODELS.items():
        found |= both_ways(
            name,
            lambda f=formula, family=family, link=link: nested.glm(
                f, study(), family=family, link=link
            ),
            lambda fit: fit.tidy().set_index("term")[list(COLUMNS)].iloc[1:],
        )
    found |= both_ways(
        "describe",
        lambda: nested.describe("marker + factor(exposed)", study(), by="case"),
        _described,
    )
    return found | both_ways("rates", lambda: nested.rates(f"{surv} ~ exposed", study()), _rates)


def _described(fit: Any) -> pd.DataFrame:
    table: pd.DataFrame = fit.tidy().iloc[[0, 1, 4, 5]]
    return table.set_axis(["marker, 0", "marker, 1", "exposed, 0", "exposed, 1"])


def _rates(fit: Any) -> pd.DataFrame:
    ratio = fit.contrast(1, 0, "ratio").set_index("contrast")
    return pd.concat([fit.tidy().set_index("group"), ratio])


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    drawn = samples(rng)
    close = drawn["nested case-control, 2 controls, exact and caliper"]
    raked = nested.Calibrated(close.design, outcomemod="centre + age")
    drawn["the same caliper, raked by an outcome model"] = Sample(raked, close.data)
    for name, sample in drawn.items():
        hazards_only = getattr(sample.design, "method", "borgan") != "borgan"
        if not (hazards_only or isinstance(sample.design, nested.Efficient)):
            # Only risk-set sampling leaves a few members with much of the weight.
            corrected = "NestedCaseControl" in repr(sample.design)
            for estimator, analysis in analyses(sample.design, sample.data).items():
                if not estimator.endswith("*") or (corrected and estimator in CORRECTED):
                    yield name, estimator, analysis


def report(simulation: Simulation) -> str:
    every, blocks = simulation.intervals(truth).coverage, []
    for small, title in ((False, "By default"), (True, "With small_sample=True")):
        coverage = every[every.index.get_level_values(1).str.endswith("*") == small]
        blocks += coverage_blocks(coverage, title)
    return "\n\n".join([*blocks, simulation.report_problems()])


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=700)))
