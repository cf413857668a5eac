"""What the results of `describe` and `rates` share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from nestedcohort.analysis.describe.totals import Totals
from nestedcohort.analysis.resampling.bootstrap import Replicate
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.inference import Estimates
from nestedcohort.results.base import SampleResult
from nestedcohort.results.tables.report import Report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TotalsResult(SampleResult):
    """Ratios of weighted totals."""

    @property
    @abstractmethod
    def _totals(self) -> Totals: ...

    @property
    @abstractmethod
    def _keys(self) -> pd.DataFrame:
        """What each of the estimates is, in the order to show them, indexed by their places."""

    def _replicate(self) -> Replicate:
        self._sample.limits.require("bootstrap()", "resampling")
        return self._totals.resampler.replicate(self._totals.refit)

    @property
    def _draws(self) -> Floats | None:
        return self._resampling.draws if self._resampling else None

    @cached_property
    def _estimates(self) -> Estimates:
        return self._totals.estimates(self._sample.covariance, self.level, self._draws)

    def _printed_intervals(self) -> Estimates:
        return self._estimates

    def _keyed(self, columns: dict[str, Floats]) -> pd.DataFrame:
        keys = self._keys
        ordered = {name: values[keys.index] for name, values in columns.items()}
        return keys.assign(**ordered).reset_index(drop=True)

    def variance_by_phase(self) -> pd.DataFrame:
        """Split each estimate's variance between the cohort and the sampling.

        The variance is that of the formulas, even after `bootstrap`. Measuring more specimens pays
        where `phase_two_share` is large.

        Returns
        -------
        DataFrame
            For each row of `tidy`: the ``variance``; ``phase_one``, which would remain if the whole
            cohort were measured; ``phase_two``, which the sampling adds; and its share,
            ``phase_two_share``. Under `FailedAssays`, ``phase_three`` and ``phase_three_share`` are
            what the failures add.
        """
        return self._keyed(self._phases(self._totals.variances))

    def summary(self) -> Report:
        """Summarize the result.

        Returns
        -------
        str
            What printing it shows: the call, the size of the sample, and the `table`.
        """
        return self._report()
