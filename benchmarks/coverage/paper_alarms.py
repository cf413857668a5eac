"""How often dose tables, subgroups and categorical scans warn or print a note, in real cohorts.

python -m benchmarks.coverage.paper_alarms

The samples are those of real_cohorts, and need Rscript. What the first model warned of is left out.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.cohorts import Cohort, cohorts
from benchmarks.coverage.real_cohorts import OUTCOME, samples
from benchmarks.simulation import Analysis, Simulation, from_command_line, markdown


def calls(cohort: Cohort, data: pd.DataFrame, design: object) -> dict[str, Callable[[], object]]:
    @cache
    def fit():
        with warnings.catch_warnings(action="ignore"):
            study = nested.Study(data, design, measured="marker", outcome=OUTCOME)
            return nested.coxph(f"{OUTCOME} ~ marker + {cohort.confounders}", study)

    dose = "marker" if cohort.data.marker.nunique() > 2 else "age"
    return {
        "update": lambda: fit().update("~ . - group"),
        "dose_response": lambda: fit().dose_response(dose),
        "subgroups": lambda: fit().subgroups(["group", "age > median(age)"], "marker"),
        "subgroups, 3% of by missing": lambda: fit().subgroups("known_group", "marker"),
        "scan of a genotype": lambda: nested.scan(
            f"{OUTCOME} ~ age", fit().study, markers=["genotype"], verbose=False
        ),
    }


def noted(call: Callable[[], Any]) -> pd.DataFrame:
    """Turn the notes that a result prints into warnings, so that they are counted alike."""
    with warnings.catch_warnings(action="ignore"):
        result = call()
    for warning in result.warnings:
        warnings.warn(re.sub(r"^Where .*?: ", "(in a subgroup) ", str(warning)), stacklevel=1)
    for line in repr(result).splitlines():
        if line.startswith("Note: "):
            warnings.warn(line.replace("Note: ", "(note) "), stacklevel=1)
    return pd.DataFrame({"estimate": [0.0]})


def study(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for name, cohort in cohorts().items():
        data = cohort.data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
        data["sub"] = nested.draw_subcohort(data, cohort.subcohort, seed=rng)
        data["known_group"] = data.group.where(rng.random(len(data)) > 0.03)
        data["genotype"] = np.array(["AA", "AG", "GG"])[rng.binomial(2, 0.3, len(data))]
        for design, (declared, drawn) in samples(cohort, data, rng).items():
            own = data.assign(marker=data.marker.where(drawn))
            for call, make in calls(cohort, own, declared).items():
                yield f"{name}: {design}", call, partial(noted, make)


def report(simulation: Simulation) -> str:
    runs = simulation.replicates * simulation.results.design.nunique()
    met = simulation.problems.drop_duplicates()
    table = met.groupby(["estimator", "kind", "message"]).design.agg(
        percent=lambda own: round(100 * len(own) / runs, 1),
        cohorts=lambda own: ", ".join(sorted(set(own.str.partition(":")[0]))),
    )
    return f"Of {runs:,} samples:\n\n{markdown(table.reset_index())}"


if __name__ == "__main__":
    print(report(from_command_line(study, __doc__, replicates=8)))
