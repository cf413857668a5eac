"""The size of the tests of interaction and nonlinearity, in real cohorts' case-cohort samples.

Run with python -m benchmarks.coverage.interaction. It needs Rscript. The centres are drawn at
random, and so is the variable whose spline is tested.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.cohorts import cohorts
from benchmarks.coverage.real_cohorts import OUTCOME
from benchmarks.simulation import Analysis, from_command_line, markdown

CENTRES = (2, 4, 12)


def nonlinearity(study: nested.Study) -> pd.DataFrame:
    fit = nested.coxph(f"{OUTCOME} ~ noise + marker + age + group", study)
    return pd.DataFrame({"p_value": [fit.dose_response("noise").nonlinearity.p_value]})


def interaction(study: nested.Study, by: str) -> pd.DataFrame:
    fit = nested.coxph(f"{OUTCOME} ~ marker + age + group", study)
    return pd.DataFrame({"p_value": fit.subgroups(by, "marker").tidy().p_interaction[:1]})


def analysed(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for name, cohort in cohorts().items():
        data = cohort.data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
        data["sub"] = nested.draw_subcohort(data, cohort.subcohort, seed=rng)
        data["marker"] = data.marker.where(data["sub"] | (data.case == 1))
        data = data.assign(**{f"of{k}": rng.integers(k, size=len(data)) for k in CENTRES})
        data["noise"] = rng.normal(0 * data.marker)
        study = nested.Study(data, nested.CaseCohort("sub"), measured="marker", outcome=OUTCOME)
        for k in CENTRES:
            yield name, f"{k} centres", partial(interaction, study, f"of{k}")
        yield name, "nonlinearity", partial(nonlinearity, study)


if __name__ == "__main__":
    simulation = from_command_line(analysed, __doc__, 200)
    overall = simulation.rejections().groupby("estimator", sort=False).mean().round(1)
    print(simulation.report_sizes(), markdown(overall.rename("all").reset_index()), sep="\n\n")
