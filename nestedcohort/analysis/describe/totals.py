"""Ratios of weighted totals on a study's records, with their errors and their bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.analysis.resampling.resampler import Resample, Resampler
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.totals import Quotients
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.inference import Estimates, Quantity, Scale, infer
from nestedcohort.errors import NestedCohortError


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

    def quantities(self, place: int, draws: Floats | None) -> list[Quantity]:
        """The estimates of one part."""
        part, unused = self.parts[place], np.empty(0)
        start = sum(len(each.numerators) for each in self.parts[:place])
        own = range(start, start + len(part.numerators))
        if draws is not None:
            return [Quantity(self.values[k], unused, draws[:, k]) for k in own]
        influence = zip(own, part.influence(self.weights), strict=True)
        return [Quantity(self.values[k], row, unused) for k, row in influence]

    def estimates(self, covariance: Covariance, level: float, draws: Floats | None) -> Estimates:
        """One that the sample does not let vary, as a proportion of 0, has no limits."""
        found = Estimates.joined(
            [
                infer(self.quantities(place, draws), covariance, scale, level)
                for place, scale in enumerate(self.scales)
            ]
        )
        return found.without_limits(found.std_error <= 1e-12 * np.abs(found.estimate))

    def variances(self, covariance: Covariance) -> Floats:
        influences = (part.influence(self.weights).T for part in self.parts)
        variances = np.concatenate([np.diag(covariance.sandwich(each)) for each in influences])
        return np.asarray(variances + 0 * self.values)


def shares(group: Ints, sizes: Floats) -> Floats:
    """Each record's share of its group's denominator, which is its leverage."""
    return ratio(sizes, sum_by(group, sizes, int(group.max()) + 1)[group])
