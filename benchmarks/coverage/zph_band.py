"""The coverage of zph's band under proportional hazards.

    python -m benchmarks.coverage.zph_band

Simulated cohorts of 3,000, with about 370 cases, analysed whole and with a subcohort of 450.
"""

import numpy as np
import pandas as pd

import nestedcohort as nested

SIZE, SUBCOHORT, BETA, REPLICATES = 3000, 450, 0.5, 400
DESIGNS = {"whole cohort": ("x", "1"), "case-cohort": ("measured", nested.CaseCohort("sub"))}


def cohort(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=SIZE)
    event, end = rng.exponential(50 / np.exp(BETA * x)), rng.uniform(2, 10, SIZE)
    sub, case = rng.permutation(SIZE) < SUBCOHORT, event < end
    columns = {"time": np.minimum(event, end), "case": case, "sub": sub, "x": x}
    return pd.DataFrame(columns | {"measured": np.where(sub | case, x, np.nan)})


def covers(term, design, data):
    """At five evenly spaced points, from one end of the axis to the other."""
    grid, (band,) = nested.coxph(f"Surv(time, case) ~ {term}", design, data).zph()._smooth()
    return ((band.conf_low < BETA) & (band.conf_high > BETA))[:: len(grid) // 4]


if __name__ == "__main__":
    for name, model in DESIGNS.items():
        covered = [covers(*model, cohort(seed)) for seed in range(REPLICATES)]
        print(name, *(f"{share:.1%}" for share in np.mean(covered, axis=0)))
