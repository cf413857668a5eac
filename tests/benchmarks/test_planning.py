"""In a large cohort, one analysis's standard error is as good as the spread of many."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.coverage import allocation, planning
from benchmarks.coverage.planning import SETTINGS

SCALE = 30


@pytest.mark.parametrize("name", [name for name in SETTINGS if "too small" not in name])
def test_a_plan_foresees_the_standard_error_of_its_analysis(name, monkeypatch):
    small = SETTINGS[name]
    subcohort = small.subcohort and (
        {key: SCALE * n for key, n in small.subcohort.items()}
        if isinstance(small.subcohort, dict)
        else SCALE * small.subcohort
    )
    setting = replace(
        small, size=SCALE * small.size, subcohort=subcohort, assays=SCALE * (small.assays or 0)
    )
    monkeypatch.setattr(planning, "FIRST_WAVE", [SCALE * n for n in planning.FIRST_WAVE])
    promised = list(setting.predictions(np.random.default_rng(1)))
    found = [analysis().iloc[0] for *_, analysis in setting.analyses(np.random.default_rng(1))]
    for promise, fit in zip(promised, found, strict=True):
        assert promise["std_error"] == pytest.approx(fit.std_error, rel=0.04)
        assert abs(fit.estimate - np.log(setting.hazard_ratio)) < 3.5 * fit.std_error
        assert not promise["warned"]


def test_one_who_knew_every_marker_could_not_better_an_allocation():
    for name, over_least, over_simple in allocation.rivals(np.random.default_rng(0)):
        if "ratio 2;" not in name:  # Those plans assume less than half of the true ratio.
            assert 0.9999 < float(over_least) < 1.02
        assert float(over_simple or 0) < 0.65
