"""Signs that results hinge on a few heavily weighted members."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.errors import SmallSampleWarning, counted, listing, warn
from nestedcohort.formula import ModelFrame, Variable

_SQUARABLE = 1e100
_FEW_VALUES = 6
_SAMPLED = 1.5  # The weight of the member who stands for a typical one, if the sample is a sample,
_THIN = 10  # and if it is a thin one.
_AMPLE = 2000  # An effective sample size that holds enough of any usual tail.
_SKEWED = 1.5
_LONG = 5.0  # A kurtosis. A normal variable's is 3.
_FEW = 30
_PER_SKEWNESS = 15  # The effective size that a mean needs, over its variable's squared skewness.
_RAISED = 0.5  # A log relative risk.


def warn_of_long_tails(
    covariates: ModelFrame,
    weights: Floats,
    slopes: Mapping[str, Floats] | None = None,
    expected: Callable[[], Floats | float] = lambda: 1.0,
) -> None:
    """Warn of a number whose coefficient's variance rests on a few members in its tail.

    A record's share of the information goes with its weight, its `expected` events and its squared
    distance from the mean, so the number who carry it is the effective size over the kurtosis. If
    its `slopes` give the tail the higher risk, or the sample is thin, those who were missed would
    have counted for much. The standard errors look fine without them, so no correction mends it.
    """
    weights = np.minimum(weights, _SQUARABLE)
    typical = weights @ weights / weights.sum()
    if typical < _SAMPLED or weights.sum() / typical > _AMPLE:
        return
    plain = weights / weights.sum()
    numbers = [v for v in covariates.variables if v.levels is None and v.values.ndim == 1]
    # Of a base and its powers, only the first is a marker.
    for variable in {v.columns: v for v in reversed(numbers)}.values():
        if variable.label in covariates.terms.offsets + covariates.terms.removed:
            continue
        spread, skewness, kurtosis = _moments(variable.values, plain)
        tail = np.sign(skewness) * spread * np.sqrt(kurtosis)
        raised = np.any((slopes or {}).get(variable.label, 0) * tail > _RAISED)
        thin = typical >= _THIN and abs(skewness) > _SKEWED
        if not (raised or thin):
            continue
        informing = ratio(own := weights * expected(), own.sum())
        size = 1 / float(informing @ informing or 1)
        kurtosis = max(kurtosis, _moments(variable.values, informing)[2])
        few = thin or kurtosis > max(_LONG, size / _FEW)
        if few and _is_varied(variable.values):
            warn(
                SmallSampleWarning,
                f"{variable.label} has a long tail, and its coefficient's variance rests on about "
                f"{counted(max(round(size / kurtosis), 1), 'sampled member')}. Its estimate per "
                "unit or per SD is then unstable, with an interval too narrow even with "
                "small_sample=True; estimates by its quartiles are not affected. "
                f"Take its ranks, as cohort_rank({variable.label}), or its quartiles: a log may "
                "hide the tail and not mend the interval. If it is only a confounder, do so to "
                "check that the other estimates stay as they are.",
                code="long-tail",
                subject=variable.label,
            )


def warn_of_skewed_means(
    variables: Sequence[Variable], groups: Sequence[Ints], weights: Floats
) -> None:
    """Warn of a number whose mean, in any of some `groups` of records, rests on its tail.

    An interval for a mean misses in proportion to the squared skewness over the effective size.
    """

    def is_skewed(values: Floats, weights: Floats) -> bool:
        present = ~np.isnan(values)
        values, weights = values[present], np.minimum(weights[present], _SQUARABLE)
        if weights @ weights <= _SAMPLED * weights.sum() or not _is_varied(values):
            return False
        skewness = _moments(values, shares := weights / weights.sum())[1]
        return bool(abs(skewness) > _SKEWED and _PER_SKEWNESS * skewness**2 * (shares @ shares) > 1)

    numbers = (variable for variable in variables if variable.levels is None)
    if found := [
        v.label for v in numbers if any(is_skewed(v.values[g], weights[g]) for g in groups)
    ]:
        warn(
            SmallSampleWarning,
            f"The sample is too thin for the long tail of {listing(found)}, so the mean and the SD "
            "are unstable, and the mean's interval may not hold. Report the median and the "
            "quartiles, with table(median=...).",
            code="long-tail",
            subject=found,
        )


def _is_varied(values: Floats) -> bool:
    return len(np.unique(values[:2000])) > _FEW_VALUES


def _moments(values: Floats, shares: Floats) -> tuple[float, float, float]:
    """The standard deviation, the skewness and the kurtosis."""
    centred = values - shares @ values
    centred /= (unit := np.abs(centred).max() or 1)
    squares = shares * centred * centred
    variance = squares.sum() or 1
    third, fourth = squares @ centred, (squares * centred) @ centred
    return float(unit * variance**0.5), float(third / variance**1.5), float(fourth / variance**2)


def warn_if_few_dominate(
    weights: Floats, member: Ints, records: FollowUp | None, causes: Sequence[int]
) -> None:
    """Warn when the results may hinge on a handful of heavily weighted members."""
    if len(heavy := dominant_weights(weights, member, records, causes)):
        largest = listing((f"{weight:,.1f}" for weight in heavy), most=5)
        warn(
            SmallSampleWarning,
            f"A few weights dominate the sample: {largest}, against a median of "
            f"{np.median(weights[np.unique(member)]):,.1f}. The results may hinge on "
            f"{counted(len(heavy), 'member')}. Merge any sparsely sampled cells (see "
            "fit.sampling), or report with caution.",
            code="dominant-weights",
        )


def dominant_weights(
    weights: Floats, member: Ints, records: FollowUp | None, causes: Sequence[int]
) -> Floats:
    """The weights of a handful of members, if they hold most of Σw², on which the variance rests.

    A member with no event of the analysed `causes` counts for less if they are in few risk sets,
    as are those to whom risk-set sampling gives large weights. Without `records` of follow-up
    nobody does, and intervals hold until one member stands for a tenth of the cohort.
    """
    analysed = np.bincount(member, minlength=len(weights)) > 0
    weights, member = np.minimum(weights[analysed], _SQUARABLE), (analysed.cumsum() - 1)[member]
    large = 5 * weights.mean()
    if weights.max() <= large or (records is None and weights.max() <= weights.sum() / 10):
        return np.empty(0)
    pull = weights
    if records is not None:
        everyone = CountingProcess.of(records, weights[member], np.arange(len(member)))
        exposure = sum_by(member, everyone.sets.exposure(everyone.hazard()), len(weights))
        reach = np.minimum(ratio(exposure, np.average(exposure, weights=weights)), 1)
        pull = pull * np.where(np.bincount(member, np.isin(records.status, causes)) > 0, 1, reach)
    heavy = np.flatnonzero(pull > large)
    heavy = heavy[np.argsort(-pull[heavy])[:10]]
    return weights[heavy] if pull[heavy] @ pull[heavy] > (pull @ pull) / 2 else np.empty(0)
