"""Time lifelines' weighted robust Cox fit: python lifelines_cox.py COHORT.csv.

Prints seconds, estimates and errors. It needs an environment of its own, as lifelines caps pandas.
"""

import sys
import time
import warnings

import pandas as pd
from lifelines import CoxPHFitter

warnings.simplefilter("ignore")
cohort = pd.read_csv(sys.argv[1], dtype={"sex": "category", "stage": "category"})
seconds = []
while len(seconds) < 5 and sum(seconds) < 5:
    start = time.perf_counter()
    sampled = cohort["marker"].notna()
    fraction = sampled.groupby([cohort["case"], cohort["stage"]]).transform("mean")
    fit = CoxPHFitter().fit(
        cohort.assign(weight=1 / fraction)[sampled],
        "time",
        "case",
        weights_col="weight",
        robust=True,
        formula="sex + stage + age + marker",
    )
    seconds.append(time.perf_counter() - start)
print(min(seconds), *fit.params_, *fit.standard_errors_)
