"""The size of the tests of trend, nonlinearity and interaction, under each design.

Run with python -m benchmarks.coverage.paper.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.intervals import Sample, samples
from benchmarks.simulation import Analysis, from_command_line, markdown


def tests(sample: Sample, rng: np.random.Generator) -> dict[str, Analysis]:
    """`noise` has no effect; that of `marker` is a line, and the same in both centres."""
    data = sample.data.assign(noise=rng.normal(size=len(sample.data)) + 0 * sample.data.marker)
    outcome = "Surv(entry, time, case)" if "entry" in data else "Surv(time, case)"

    @cache
    def fit() -> Any:
        return nested.coxph(f"{outcome} ~ exposed + marker + age + noise", sample.design, data)

    p_values = {
        "trend": lambda: fit().dose_response("noise").tidy().set_index("term").p_value["trend"],
        "nonlinearity": lambda: fit().dose_response("marker").nonlinearity.p_value,
        "interaction": lambda: fit().subgroups("centre", "marker").tidy().p_interaction[0],
    }
    return {
        name: partial(lambda p: pd.DataFrame({"p_value": [p()]}), p) for name, p in p_values.items()
    }


def analysed(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for design, sample in samples(rng).items():
        for name, analysis in tests(sample, rng).items():
            yield design, name, analysis


if __name__ == "__main__":
    simulation = from_command_line(analysed, __doc__, 1000)
    print(f"Percent of {simulation.replicates:,} true nulls that are rejected at 5%\n")
    print(markdown(simulation.rejections().unstack(sort=False).round(1).reset_index()))
    print(f"\n{simulation.report_problems()}")
