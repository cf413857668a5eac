"""Time cch of PyPI's survival 2: python survival_cch.py SAMPLE.csv COHORT_SIZE METHOD.

Prints seconds, estimates and errors. It is given the sampled rows alone, as it requires.
"""

import sys
import time

import numpy as np
import pandas as pd
import survival

sample = pd.read_csv(sys.argv[1], dtype={"sex": "category", "stage": "category"})
seconds = []
while len(seconds) < 50:
    start = time.perf_counter()
    fit = survival.cch(
        "Surv(time, case) ~ sex + stage + age + marker",
        sample,
        subcoh="subcohort",
        id="id",
        cohort_size=int(sys.argv[2]),
        method=sys.argv[3],
    )
    seconds.append(time.perf_counter() - start)
print(min(seconds), *fit.coefficients, *np.sqrt(np.diag(fit.var)))
