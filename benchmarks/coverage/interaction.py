"""The size of the test of interaction across random centres, in real cohorts' case-cohort samples.

Run with python -m benchmarks.coverage.interaction. It needs Rscript.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import nestedcohort as nested
from benchmarks.coverage.cohorts import cohorts
from benchmarks.coverage.real_cohorts import OUTCOME
from benchmarks.simulation import Analysis, from_command_line

CENTRES = (2, 4, 12)


def p_value(study: nested.Study, by: str, small: bool) -> pd.DataFrame:
    fit = nested.coxph(f"{OUTCOME} ~ marker + age + group", study, small_sample=small)
    return pd.DataFrame({"p_value": fit.subgroups(by, "marker").tidy().p_interaction[:1]})


def analysed(rng: np.random.Generator) -> Iterator[tuple[str, str, Analysis]]:
    for name, cohort in cohorts().items():
        data = cohort.data.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
        data["sub"] = nested.draw_subcohort(data, cohort.subcohort, seed=rng)
        data["marker"] = data.marker.where(data["sub"] | (data.case == 1))
        data = data.assign(**{f"of{k}": rng.integers(k, size=len(data)) for k in CENTRES})
        study = nested.Study(data, nested.CaseCohort("sub"), measured="marker", outcome=OUTCOME)
        for k in CENTRES:
            yield name, f"{k} centres", partial(p_value, study, f"of{k}", False)
            yield name, f"{k}, corrected", partial(p_value, study, f"of{k}", True)


if __name__ == "__main__":
    print(from_command_line(analysed, __doc__, 200).report_sizes())
