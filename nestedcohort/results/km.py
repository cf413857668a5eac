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
from nestedcohort.analysis.curves.series import CurveSet
from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.numerics.risksets import time_grid
from nestedcohort.core.variance.inference import Estimates, critical_value
from nestedcohort.errors import NestedCohortError
from nestedcohort.results.comparison import GroupComparison
from nestedcohort.results.hypotheses import Test
from nestedcohort.results.tables.report import Grid, Report

_FLAT = 1e-12  # Rounding in a product of fractions.


def _survfit(column: str, doc: str) -> Any:
    return property(lambda self: self._columns[column].copy(), doc=doc)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KaplanMeier(GroupComparison):
    """Survival curves by group, as `km` returns them.

    As in R's survfit, the arrays hold the groups one after another, with an entry for each time
    at which a sampled member failed or was censored. `strata` gives their lengths.
    """

    _nelson_aalen: CurveSet

    time = _survfit("time", "The times of events and censorings.")
    n_risk = _survfit("n_risk", "The weighted number at risk.")
    n_event = _survfit("n_event", "The weighted number of events.")
    n_censor = _survfit("n_censor", "The weighted number censored.")
    surv = _survfit("estimate", "Survival: by default exp(−cumhaz).")
    cumhaz = _survfit("cumhaz", "The weighted Nelson-Aalen cumulative hazard.")
    std_err = _survfit("std_error", "The standard error of `surv`, as `summary` prints it.")
    std_chaz = _survfit("std_chaz", "The standard error of `cumhaz`.")
    lower = _survfit("conf_low", "The lower confidence limit of `surv`.")
    upper = _survfit("conf_high", "The upper confidence limit of `surv`.")

    def _shown_limits(self, estimates: Estimates) -> Estimates:
        """A product-limit curve that has fallen to 0 has no limits there, as in R."""
        return estimates.without_limits(estimates.estimate == 0)

    @cached_property
    def _exits(self) -> list[Floats]:
        return [time_grid(series.follow_up.exit)[1:] for series in self._series]

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        pairs = list(zip(self._series, self._exits, strict=True))
        estimates = Estimates.joined(self._at(self._exits))
        hazards = estimates
        if self._nelson_aalen is not self._curves:
            default = replace(self, _curves=self._nelson_aalen, _resampling=None)
            hazards = Estimates.joined(default._at(self._exits))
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
        """How many entries of the arrays belong to each group."""
        pairs = zip(self._series, self._exits, strict=True)
        return {series.heading or series.group: len(times) for series, times in pairs}

    @property
    def survmod(self) -> Self:
        """The result itself: R's name for it when `outputsamplingmod` is set."""
        return self

    @property
    def riskdiff(self) -> pd.DataFrame:
        """The survival of `exposureofinterest` minus each other group's, with R's variance."""
        return self._difference_table()

    def _differences(self) -> Estimates:
        """R's variance has Sᵢ² + Sⱼ² where the delta method has 2SᵢSⱼ. Corrections drop it."""
        if self._resampling is not None or self._sample.errors.small or not self._pairs:
            return super()._differences()
        values = [self._quantity(i, self.timeofinterest) for i in range(len(self._all))]
        s = np.array([quantity.value for quantity in values])
        v = self._sample.covariance.sandwich(
            np.column_stack([ratio(q.influence, q.value) for q in values])
        )
        i, j = np.array(self._pairs).T
        variance = s[i] ** 2 * v[i, i] + s[j] ** 2 * v[j, j] - (s[i] ** 2 + s[j] ** 2) * v[i, j]
        z = critical_value(self.level, as_r=True)
        return Estimates.wald(s[i] - s[j], variance, "linear", z)

    def quantile(self, probs: ArrayLike = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """The times by which given shares of each group have failed, NaN if never reached.

        The limits are the times at which the confidence bands reach that share. Where a curve
        lies exactly on it for a while, the answer is the middle of that stretch, as in R.

        Returns
        -------
        DataFrame
            `group`, `prob`, `estimate`, `conf_low` and `conf_high`.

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
        """The weighted log-rank test that all groups have the same survival.

        With ``strata()`` beside other variables, it compares those within the strata.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, verbose=False)
        >>> fit.test().p_value < 0.001
        True
        """
        return self._test("Log-rank test", [(None, None)])

    def _announcement(self) -> Report:
        grid = self._difference_grid(self.riskdiff)
        return Report.of(grid, self._note) if grid else self._report()

    def _display(self) -> Report:
        return self._report(self._difference_grid(self.riskdiff))

    def _report(self, differences: Grid | None = None) -> Report:
        medians, percent = self.quantile(0.5), f"{self.level:g}"
        columns = {
            "records": [len(series.weights) for series in self._series],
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


def _crossings(time: Floats, band: Estimates, survival: float) -> Sequence[float]:
    """When the curve and its limits first fall to a level. `time` ends with that of follow-up."""

    def crossing(curve: Floats) -> float:
        reached, passed = curve <= survival + _FLAT, np.append(curve < survival - _FLAT, True)
        if not reached.any():
            return np.nan
        return float(time[reached.argmax()] + time[(passed if survival else reached).argmax()]) / 2

    return [crossing(curve) for curve in (band.estimate, band.conf_low, band.conf_high)]
