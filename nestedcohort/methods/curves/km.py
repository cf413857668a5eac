"""The result of `km`: R's survfit object, with risk differences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.numerics.risksets import time_grid
from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError
from nestedcohort.inference.hypotheses import Test
from nestedcohort.inference.sources import Variances
from nestedcohort.inference.values import Values
from nestedcohort.methods.curves.comparison import Comparison
from nestedcohort.methods.curves.logrank import GroupTest, group_test
from nestedcohort.methods.curves.series import CurveSet
from nestedcohort.report.printing import Grid, Report

_FLAT = 1e-12  # Rounding in a product of fractions.


def _survfit(column: str, doc: str) -> Any:
    return property(lambda self: self._columns[column].copy(), doc=doc)


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KaplanMeier(Comparison):
    """Survival curves by group, as `km` returns them.

    ``fit[label]`` picks out one group. Before the first event, survival is 1, with a standard error
    of 0.

    The arrays `time`, `surv` and the like are those of R's ``survfit``. They hold the groups one
    after another, with an entry for each time at which a sampled member had the event or was
    censored. `strata` says how many entries each group has.
    """

    _nelson_aalen: CurveSet
    _groups: GroupTest

    time = _survfit("time", "An array of the times of events and censorings, group by group.")
    n_risk = _survfit("n_risk", "The weighted number at risk at each `time`.")
    n_event = _survfit("n_event", "The weighted number of events at each `time`.")
    n_censor = _survfit("n_censor", "The weighted number censored at each `time`.")
    surv = _survfit("estimate", "The estimate of survival at each `time`.")
    cumhaz = _survfit("cumhaz", "The weighted Nelson-Aalen cumulative hazard at each `time`.")
    std_err = _survfit("std_error", "The standard error of `surv`, as `summary` prints it.")
    std_chaz = _survfit("std_chaz", "The standard error of `cumhaz`.")
    lower = _survfit("conf_low", "The lower confidence limit of `surv`.")
    upper = _survfit("conf_high", "The upper confidence limit of `surv`.")

    @property
    def _estimator(self) -> str:
        if "type" in self._call.shown[0][1]:
            return "the Kaplan-Meier estimator"
        return "survival from the Nelson-Aalen estimator"

    def _doubtless(self, values: Values) -> Values:
        """A product-limit curve that has fallen to 0 has no limits there, as in R."""
        return values.having(must_vary=values.estimate == 0)

    def _by_nelson_aalen(self) -> Self:
        """The default curve, exp(−Nelson-Aalen), without any bootstrap."""
        fits = [replace(fit, _curves=fit._nelson_aalen, _resampling=None) for fit in self.fits]
        return fits[0]._pool(fits, self.level, self._dfcom) if self._pooled else fits[0]

    @cached_property
    def _exits(self) -> list[Floats]:
        return [time_grid(series.follow_up.exit)[1:] for series in self._series]

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        pairs = list(zip(self._series, self._exits, strict=True))
        hazards = estimates = self._at(self._exits)
        if self._nelson_aalen is not self.fits[0]._curves:
            hazards = self._by_nelson_aalen()._at(self._exits)
        return estimates.columns() | {
            "time": np.concatenate(self._exits),
            "n_risk": np.concatenate([s.at_risk(times) for s, times in pairs]),
            "n_event": np.concatenate([s.ended(times, s.failed) for s, times in pairs]),
            "n_censor": np.concatenate([s.ended(times, ~s.failed) for s, times in pairs]),
            "cumhaz": 0 - np.log(hazards.estimate),
            "std_chaz": hazards.std_error / hazards.estimate,
        }

    @property
    def strata(self) -> dict[str, int]:
        """A dict of how many entries of the arrays belong to each group."""
        pairs = zip(self._series, self._exits, strict=True)
        return {series.heading or series.group: len(times) for series, times in pairs}

    @property
    def survmod(self) -> Self:
        """The result itself, under the name that R gives it with `outputsamplingmod`."""
        return self

    @property
    def riskdiff(self) -> pd.DataFrame:
        """A DataFrame of the reference group's survival minus each other's, at `timeofinterest`.

        R calls these risk differences. Their variance is R's too, which differs a little from that
        of `contrast`, unless the fit has `small_sample`, a bootstrap or several data sets.
        """
        return self._difference_table()

    def _differences(self) -> Values:
        """With R's variance, which has Sᵢ² + Sⱼ² where the delta method has 2SᵢSⱼ.

        A bootstrapped, pooled or small-sample fit does not use it.
        """
        if self._resampling or self._pooled or self._sample.errors.small or not self._pairs:
            return super()._differences()
        s, covariance = self._of_interest.estimate, self._of_interest.covariance()
        v, (i, j) = ratio(covariance, np.outer(s, s)), np.array(self._pairs).T
        variance = s[i] ** 2 * v[i, i] + s[j] ** 2 * v[j, j] - (s[i] ** 2 + s[j] ** 2) * v[i, j]
        return Values.of(s[i] - s[j], Variances.of(variance), self.level)

    def quantile(self, probs: ArrayLike = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """Estimate quantiles of the survival time in each group, such as the median.

        The confidence limits are the times at which the curve's confidence bands reach the same
        share. Where a curve lies exactly on that share for a while, the answer is the middle of
        that stretch, as in R.

        Parameters
        ----------
        probs : float or sequence of float
            The shares of the group who have had the event, above 0 and at most 1.

        Returns
        -------
        DataFrame
            With the columns ``group``, ``prob``, ``estimate``, ``conf_low`` and ``conf_high``. A
            time is NaN if that share is never reached.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_mgus2()
        >>> fit = nested.km("Surv(time, cause > 0) ~ sex", "1", data, verbose=False)
        >>> fit.quantile(0.5).group.tolist()
        ['F', 'M']
        """
        shares = np.ravel(probs)
        if shares.dtype.kind not in "fi" or not ((shares > 0) & (shares <= 1)).all():
            raise NestedCohortError(f"probs={probs!r} must lie in (0, 1], such as 0.5.")
        rows = [
            (series.group, share, *_crossings(np.append(series.time, series.end), band, 1 - share))
            for series, band in zip(self._series, self._bands, strict=True)
            for share in shares
        ]
        return pd.DataFrame(rows, columns=["group", "prob", "estimate", "conf_low", "conf_high"])

    def test(self) -> Test:
        """Test whether all groups have the same survival, by a weighted log-rank test.

        If the formula has ``strata()`` beside other variables, those are compared within the
        strata, as in R's ``survdiff``.

        Returns
        -------
        Test
            With the test's ``statistic``, ``df`` and ``p_value``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, verbose=False)
        >>> fit.test().p_value < 0.001
        True
        """
        return group_test(self, [fit._groups for fit in self.fits], "Log-rank test", {None: None})

    def _announcement(self) -> Report:
        grid = self._difference_grid(self.riskdiff)
        return Report.of(grid, self._note) if grid else self._report()

    def _display(self) -> Report:
        return self._report(self._difference_grid(self.riskdiff))

    def _report(self, differences: Grid | None = None) -> Report:
        medians, percent = self.quantile(0.5), f"{self.level:g}"
        columns = {
            "records": [series.counts[0] for series in self._series],
            "n": [series.size for series in self._series],
            "events": [series.weights @ series.failed for series in self._series],
            "median": medians["estimate"],
            f"{percent}LCL": medians["conf_low"],
            f"{percent}UCL": medians["conf_high"],
        }
        words = {name: digits.column(np.array(values), 4) for name, values in columns.items()}
        labels = [series.heading for series in self._series]
        return Report.of(
            f"Call: {self.call}",
            self._sample.description(),
            Grid(words, labels),
            differences,
            self._note,
        )


def _crossings(time: Floats, band: Intervals, survival: float) -> Sequence[float]:
    """When the curve and its limits first fall to a level. The last `time` ends the follow-up."""

    def crossing(curve: Floats) -> float:
        reached, passed = curve <= survival + _FLAT, np.append(curve < survival - _FLAT, True)
        if not reached.any():
            return np.nan
        return float(time[reached.argmax()] + time[(passed if survival else reached).argmax()]) / 2

    return [crossing(curve) for curve in (band.estimate, band.conf_low, band.conf_high)]
