"""Estimates that rest on so little that their standard errors collapse.

A design's variance is a sum of squared residuals. Where one or two events, members or clusters
decide an estimate, the fit follows them, their residuals vanish, and it seems to be known exactly.
Every guard against that is here. Each sets an interval beside the one that is due to so few.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio, sum_by
from nestedcohort.core.variance.intervals import critical_value
from nestedcohort.core.variance.small_sample import degrees_of_freedom
from nestedcohort.errors import SmallSampleWarning, listing, warn
from nestedcohort.inference.error_model import ErrorModel
from nestedcohort.inference.sources import Influences
from nestedcohort.inference.values import Values

_COLLAPSED, _SHORT = 0.5, 0.8  # Shares of its due width, for an interval.
_CONCENTRATED = 20  # With its influence spread over more units, a variance needs no correction.
_GROSSLY = 3  # A ratio of Wald's deviate to the score's that only a collapsed variance gives,
_CLEAR = 5  # unless the score's is as large as this.
_FEW = 10  # The most events, members or clusters that are few.

Names = Sequence[str]
Units = tuple[Ints, str]
"""Each record's cluster or member, and the word for one."""


@dataclass(frozen=True)
class Evidence:
    """The `variance` that a model itself would give m estimates, were the whole cohort measured.

    For one estimate, the `shares` of the records have squares that add up to about that variance,
    and the signs of their pull on it. The records are expected to have some sampled `events`.
    """

    variance: Floats
    shares: Callable[[int], Floats]
    events: Floats | None

    def few(self, estimate: int, units: Units) -> list[str]:
        """Of events, and of members or clusters, those that an estimate rests on few of."""
        shares, (unit, word) = self.shares(estimate), units
        found: list[str] = []
        if self.events is not None:
            # A ratio compares two sides, and the one with fewer events has more of its variance.
            side = max(shares.clip(min=0), shares.clip(max=0), key=lambda own: own @ own)
            found += ["events"] * bool((np.sqrt(self.events) @ side) ** 2 <= _FEW * (side @ side))
        count = _count(sum_by(unit, shares**2, int(unit.max()) + 1))
        return found + [f"{word}s"] * bool(count <= _FEW)


def _count(parts: Floats) -> Floats:
    """The number of equal parts that would be as spread out as these, in each column."""
    return ratio(np.einsum("i...->...", parts) ** 2, np.einsum("i...,i...->...", parts, parts))


def _misleads(reach: Floats, share: Floats) -> Bools:
    """Whether an interval excludes 0 only because it has too small a `share` of its due width.

    Its estimate lies at a `reach` of so many half-widths from 0.
    """
    return (share < _SHORT) & (reach > 1) & (reach * share < 1)


def _margins(influence: Floats, errors: ErrorModel) -> Floats:
    """The half-widths of 95% intervals."""
    total = errors.phases.total
    variance = np.einsum("ij,ij->j", influence, total.apply(influence)).clip(min=0)
    df = degrees_of_freedom(influence, total)
    return np.asarray(critical_value(0.95, df=df) * np.sqrt(variance))


def sampled_events(expected: Floats, weights: Floats, events: Floats | Bools) -> Floats:
    """The events `expected` of each record's own member, as so many of those that were sampled."""
    return np.asarray(expected * weights * ratio(weights @ events, weights**2 @ events))


def warn_of_estimates(
    what: str,
    distance: Floats,
    source: Influences,
    terms: Mapping[str, Mapping[int, str]],
    evidence: Evidence,
    units: Units,
) -> None:
    """Judge the coefficients or rates of some `terms`, each given by its place and its name.

    Each lies at a `distance` from no effect. The interval that is due has the correction for small
    samples, and in phase one at least the model's own variance.
    """
    influence, errors = source.influence(np.arange(source.size)), source.errors
    variance = np.einsum("ij,ij->j", influence, errors.phases.phase_one.apply(influence))
    unit, size = units[0], int(units[0].max()) + 1
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.sqrt((variance / evidence.variance).clip(0, 1))
        short = share < _COLLAPSED
        by_unit = sum_by(unit, influence, size)
        if ((share < _SHORT) | (_count(by_unit**2) < _CONCENTRATED)).any():
            margin = _margins(influence, errors)
            share *= margin / _margins(influence, errors.corrected())
            short |= _misleads(np.abs(distance) / margin, share)
    for term, names in terms.items():
        if thin := {k: few for k in names if short[k] and (few := evidence.few(k, units))}:
            warn(
                SmallSampleWarning,
                f"The {what} of {listing(names[k] for k in thin)} rests on very few "
                f"{listing(dict.fromkeys(chain(*thin.values())), sep=' and ')}, so its interval is "
                "far too narrow and its p-value too small. Merge levels or groups, or look for an "
                "outlying value.",
                code="little-evidence",
                subject=term,
            )


def warn_of_groups(names: Sequence[str], records: Sequence[Ints], units: Units) -> None:
    """Judge the groups of an analysis that estimates something of each, from its own records."""
    unit, word = units
    if lone := [name for name, own in zip(names, records, strict=True) if not np.ptp(unit[own])]:
        warn(
            SmallSampleWarning,
            f"Only one {word} was sampled in {listing(lone, sep='; ') or 'the analysis'}, "
            "and one gives no standard error. Merge that group with another.",
            code="little-evidence",
            subject=lone,
        )


def has_collapsed(estimate: Floats, variance: Floats, p_value: float, values: Floats) -> bool:
    """Whether a marker of few `values` has a Wald deviate that its score test grossly contradicts.

    No one level can have a deviate beyond the root of the marker's χ². A marker of many values is
    left alone, as among thousands some skewed one is always so.
    """
    score = max(special.chdtri(len(estimate), p_value), 1)
    if not (score < _CLEAR**2 and (estimate**2 > _GROSSLY**2 * score * variance).any()):
        return False
    return len(np.unique(values)) <= _FEW


def warn_of_markers(names: Sequence[str]) -> None:
    if names:
        warn(
            SmallSampleWarning,
            f"The limits of {listing(names, 5)} rest on very few members or clusters, as for one "
            "carrier, and are far too narrow. Report the score test's p-value without them.",
            code="little-evidence",
            subject=names,
        )


def warn_of_means(difference: Values, x: Values, y: Values, names: tuple[Names, Names]) -> None:
    """Judge the differences of two means, by the correction for small samples."""
    means = np.isnan(x.traits.null) & np.isnan(y.traits.null) & np.isinf(x.scales.least)
    if means.any() and (growth := difference.widening()) is not None:
        found = difference.intervals()
        reach = ratio(np.abs(found.estimate), found.conf_high - found.estimate)
        pairs = map(" and ".join, zip(*names, strict=True))
        if thin := list(compress(pairs, means & _misleads(reach, 1 / (1 + growth)))):
            warn(
                SmallSampleWarning,
                f"The difference of {listing(thin, 5, '; ')} rests on very few members, so its "
                "interval is too narrow. Use small_sample=True, or merge groups.",
                code="little-evidence",
                subject=thin,
            )


def warn_of_differences(
    x: Values, y: Values, names: tuple[Names, Names], *, in_ratio: bool = False
) -> None:
    """Judge the differences of two risks, rates or proportions.

    The variance of each shrinks with its count, to nothing at 0. So it is set beside the variance
    that the two would have if they were equal. Near their upper bound, as survival is, two that
    stand `in_ratio` are no better off.
    """
    bare = np.isnan(x.traits.null) & np.isnan(y.traits.null) & ~x.remarked & ~y.remarked
    if not (bare := bare & x.scales.are_like(y.scales) & (x.scales.least == 0)).any():
        return
    estimate = np.array([x.estimate, y.estimate])
    variance = np.array([x.intervals().std_error, y.intervals().std_error]) ** 2
    most = x.scales.greatest
    rare = np.where(high := estimate.mean(axis=0) > most / 2, most - estimate, estimate)
    with np.errstate(invalid="ignore", divide="ignore"):
        step = variance / rare  # What one more event would add.
        count = np.where(rare > 0, rare / step, 0)
        share = np.sqrt(variance.sum(axis=0) / (count.sum(axis=0) * step.prod(axis=0)))
        reach = np.ptp(estimate, axis=0) / np.sqrt(variance.sum(axis=0)) / critical_value(0.95)
        short = (rare == 0) | (share < _COLLAPSED) | _misleads(reach, share)
    thin = bare & (high | (not in_ratio)) & short & (count <= _FEW) & (rare < rare[::-1])
    if found := list(dict.fromkeys(compress([*names[0], *names[1]], thin.ravel()))):
        warn(
            SmallSampleWarning,
            f"The estimate of {listing(found, 5, '; ')} rests on very few events, or on none, so "
            "the interval of a difference from it is too narrow. Merge groups, or take a later "
            "time. If it has some events, compare by a ratio of risks or rates.",
            code="little-evidence",
            subject=found,
        )
