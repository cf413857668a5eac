"""Coverage of stdsurv with competing causes, and along a marker, on the cohort of intervals.py.

Run with python -m benchmarks.coverage.stdsurv. A member's risk of cause 1 is 1 − exp(−γt). The
competing hazard is not quite proportional, so the truth owes nothing to the second Cox model.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.intervals import OTHER, TIME, Sample, covariates, rate, samples
from benchmarks.simulation import Analysis, Simulation, from_command_line, markdown

DESIGNS = {
    "fitted model": "fitted model, continuous term",
    "case-cohort": "case-cohort",
    "nested case-control": "nested case-control, 2 controls, exact and caliper",
}
VALUES = {"exposed": [0, 1], "marker": [-0.5, 0.5]}
AT = {"at": {"marker": VALUES["marker"]}}
ESTIMATORS: dict[str, tuple[str, dict[str, Any]]] = {
    "cause": ("exposed", {"cause": 1}),
    "at": ("marker", AT),
    "cause and at": ("marker", AT | {"cause": 1}),
    "cause, small_sample": ("exposed", {"cause": 1, "small_sample": True}),
}
QUANTITIES = ["low", "high", "Crude", "difference", "PAR", "risk ratio"]
COLUMNS = ["estimate", "std_error", "conf_low", "conf_high"]


@cache
def truths(estimator: str) -> dict[str, float]:
    """Every estimand at TIME, by the midpoint rule over the covariates."""
    exposure, options = ESTIMATORS[estimator]
    axes = [(np.arange(n) + 0.5) / n for n in (200, 5, 200)]
    x = covariates(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3))
    reach = TIME if "cause" in options else np.expm1(OTHER * TIME) / OTHER
    populations = [*(x.assign(**{exposure: value}) for value in VALUES[exposure]), x]
    risks = np.array([-np.expm1(-rate(each) * reach).mean() for each in populations])
    shown = risks if "cause" in options else 1 - risks
    values = [*shown, shown[0] - shown[1], 1 - risks[0] / risks[2], risks[1] / risks[0]]
    return dict(zip(QUANTITIES, values, strict=True))


def analyse(sample: Sample, exposure: str, options: dict[str, Any]) -> pd.DataFrame:
    fit = nested.stdsurv(
        "Surv(time, cause)" if "cause" in options else "Surv(time, case)",
        exposure,
        " + ".join(name for name in ("exposed", "marker", "age") if name != exposure),
        sample.design,
        sample.data,
        timeofinterest=TIME,
        standardize="cohort",
        verbose=False,
        **options,
    )
    ratio = fit.contrast(*fit.groups[1::-1], TIME, "ratio", of="risk")[COLUMNS]
    tables = (fit.survtable, fit.riskdifftable[:1], fit.PARtable, ratio)
    return pd.DataFrame(np.vstack([each.iloc[:, :4] for each in tables]), QUANTITIES, COLUMNS)


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    drawn = samples(rng)
    for design, name in DESIGNS.items():
        for estimator, arguments in ESTIMATORS.items():
            yield design, estimator, partial(analyse, drawn[name], *arguments)


def report(simulation: Simulation) -> str:
    table = simulation.intervals(lambda _, estimator, quantity: truths(estimator)[quantity])
    coverage = table.coverage.unstack(sort=False)[QUANTITIES]
    bias, errors = table.bias / table.spread, table.std_error / table.spread
    blocks = [
        "Coverage of 95% intervals",
        markdown(coverage.map("{:.1f}".format).reset_index()),
        f"The bias is at most {bias.abs().max():.2f} of the estimates' spread, and the standard "
        f"errors are {errors.min():.2f} to {errors.max():.2f} of it.",
        simulation.report_problems(),
    ]
    return "\n\n".join(blocks)


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=1000)))
