"""Ratios of weighted totals on a study's records, with their errors and their bootstrap."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.totals import Quotients
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.inference import Estimates, Quantity, Scale, infer, interval
from nestedcohort.errors import NestedCohortError
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.methods.result import SampleResult
from nestedcohort.report.printing import Report
from nestedcohort.study.records.resampler import Resample, Resampler

_CELLS = 2**19  # Records × estimates whose influence is held at once.


@dataclass(frozen=True)
class Totals:
    """Some `parts`, whose intervals have `scales`, of records that have `weights`.

    The estimates are those of the parts, one after another. Any `draws` are in that order.
    """

    parts: Sequence[Quotients]
    scales: Sequence[Scale]
    weights: Floats
    resampler: Resampler

    @cached_property
    def values(self) -> Floats:
        return self._values(self.weights)

    def _values(self, weights: Floats) -> Floats:
        return np.concatenate([part.values(weights) for part in self.parts])

    def refit(self, resample: Resample) -> Floats:
        values = self._values(sum_by(resample.drawn, resample.weights, len(self.weights)))
        if (np.isnan(values) & ~np.isnan(self.values)).any():
            raise NestedCohortError("a group had no sampled members")
        return values

    @cached_property
    def _bounds(self) -> Ints:
        return np.cumsum([0, *(len(part.numerators) for part in self.parts)])

    def quantities(self, place: int, draws: Floats | None) -> list[Quantity]:
        """The estimates of one part."""
        own, unused = range(*self._bounds[place : place + 2]), np.empty(0)
        if draws is not None:
            return [Quantity(self.values[k], unused, draws[:, k]) for k in own]
        influence = zip(own, self.parts[place].influence(self.weights), strict=True)
        return [Quantity(self.values[k], row, unused) for k, row in influence]

    def _batches(self, draws: Floats | None) -> Iterator[list[Quantity]]:
        """Every estimate, many at a time, as a matched design's covariance is costly to apply."""
        each = chain.from_iterable(self.quantities(k, draws) for k in range(len(self.parts)))
        while batch := list(islice(each, max(_CELLS // len(self.weights), 1))):
            yield batch

    def estimates(self, covariance: Covariance, level: float, draws: Floats | None) -> Estimates:
        """One that the sample does not let vary, as a proportion of 0, has no limits."""
        batches = self._batches(draws)
        found = Estimates.joined([infer(batch, covariance, "linear", level) for batch in batches])
        if draws is None:
            margin, scales = (
                found.conf_high - found.estimate,
                np.repeat(self.scales, np.diff(self._bounds)),
            )
            for scale in set(self.scales):
                own = scales == scale
                found.conf_low[own], found.conf_high[own] = interval(
                    found.estimate[own], margin[own], scale
                )
        return found.without_limits(found.std_error <= 1e-12 * np.abs(found.estimate))

    def variances(self, covariance: Covariance) -> Floats:
        influences = (np.column_stack([q.influence for q in each]) for each in self._batches(None))
        variances = [np.einsum("ij,ij->j", each, covariance.apply(each)) for each in influences]
        return np.where(np.isnan(self.values), np.nan, np.concatenate(variances))


def shares(group: Ints, sizes: Floats) -> Floats:
    """Each record's share of its group's denominator, which is its leverage."""
    return ratio(sizes, sum_by(group, sizes, int(group.max()) + 1)[group])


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
