"""One Cox model cannot serve both informative drop-out and the end of the study."""

import numpy as np
import pandas as pd
import pytest

import nestedcohort as nested


def cohort(earliest_end, size=20_000):
    """A simulated cohort, and the risk by time 10 that it would have shown without censoring."""
    rng = np.random.default_rng(0)
    z = 1.0 * (rng.random(size) < 0.3)
    onset, gone = (rng.exponential(1 / (rate * 6**z)) for rate in (0.01, 0.02))
    time = np.minimum.reduce([onset, gone, rng.uniform(earliest_end, 15, size)])
    return pd.DataFrame({"time": time, "case": time == onset, "z": z}), (onset <= 10).mean()


def risk(data, censoringmod="z", **more):
    more |= {"times": 10, "censoringmod": censoringmod, "n_boot": 0, "verbose": False}
    return nested.ipcw("Surv(time, case) ~ 1", "1", data, **more).tidy().estimate.item()


@pytest.mark.parametrize(
    ("earliest_end", "remedy"),
    [
        (11, {"horizon": 10}),
        (6, {"censoringmod": "strata(z)"}),
        (6, {"method": "dr", "outcomemod": "z"}),
    ],
)
def test_the_bias_warns_and_each_remedy_mends_it(earliest_end, remedy):
    data, truth = cohort(earliest_end)
    with pytest.warns(nested.FitWarning, match="effects in censoringmod change with time"):
        assert risk(data) < truth - 0.008
    # Censoring alone gives the estimate a standard error of about 0.002.
    assert risk(data, **remedy) == pytest.approx(truth, abs=0.005)


def test_an_end_that_all_share_needs_no_remedy():
    data, truth = cohort(15)
    assert risk(data) == pytest.approx(truth, abs=0.005)
