"""Ratios of weighted totals on a study's records: their uncertainty and their bootstrap."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.totals import Quotients
from nestedcohort.errors import NestedCohortError
from nestedcohort.inference.scales import Scale
from nestedcohort.inference.sources import Influences
from nestedcohort.inference.values import Values
from nestedcohort.study.records.resampler import Resample
from nestedcohort.study.records.summary import SampleSummary


def quotients(
    parts: Sequence[Quotients],
    scales: Sequence[Scale],
    weights: Floats,
    sample: SampleSummary,
    level: float,
) -> Values:
    """The estimates of some `parts`, one after another. Each part's intervals have one of `scales`.

    One that the sample does not let vary, as a proportion of 0, has no limits.
    """
    values, sizes = _values(parts, weights), [len(part.numerators) for part in parts]
    places = np.column_stack(
        [np.repeat(np.arange(len(parts)), sizes), np.concatenate(list(map(np.arange, sizes)))]
    )
    columns = partial(_influence, parts, weights, places)
    source = Influences(
        size=len(values), members=sample.members, errors=sample.errors, columns=columns
    )
    return Values.of(values, source, level, [scales[k] for k in places[:, 0]], must_vary=True)


def _values(parts: Sequence[Quotients], weights: Floats) -> Floats:
    return np.concatenate([part.values(weights) for part in parts])


def _influence(parts: Sequence[Quotients], weights: Floats, places: Ints, columns: Ints) -> Floats:
    """That on some of the estimates, whose `places` are a part and a row of its numerators."""
    return np.column_stack([parts[k].influence(weights, row) for k, row in places[columns]])


def refit(parts: Sequence[Quotients], weights: Floats, resample: Resample) -> Floats:
    values = _values(parts, sum_by(resample.drawn, resample.weights, len(weights)))
    if (np.isnan(values) & ~np.isnan(_values(parts, weights))).any():
        raise NestedCohortError("a group had no sampled members")
    return values


def shares(group: Ints, sizes: Floats) -> Floats:
    """Each record's share of its group's denominator, which is its leverage."""
    return ratio(sizes, sum_by(group, sizes, int(group.max()) + 1)[group])
