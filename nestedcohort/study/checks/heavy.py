"""Signs that results hinge on a few heavily weighted members."""

from collections.abc import Sequence

import numpy as np

from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.errors import SmallSampleWarning, counted, listing, warn
from nestedcohort.formula import ModelFrame

_SQUARABLE = 1e100
_SAMPLED = 1.5  # The typical weight beyond which a sample may miss a cohort's tail.
_FEW_VALUES = 6
_LONG = 5.0  # A kurtosis. A normal variable's is 3.
_FEW = 30


def warn_of_long_tails(
    covariates: ModelFrame, weights: Floats, expected: Floats | float = 1.0
) -> None:
    """Warn of a number whose coefficient's variance rests on a few members in its tail.

    A record's share of the information goes with its weight, its `expected` events and its squared
    distance from the mean. The number who carry that is the effective size over the kurtosis. A
    sample that misses some of them has standard errors that look fine, so that no correction can
    mend it.
    """
    weights = np.minimum(weights, _SQUARABLE)
    if weights @ weights < _SAMPLED * weights.sum():
        return
    terms, shares = covariates.terms, [ratio(w, w.sum()) for w in (weights, weights * expected)]
    size = 1 / float(shares[1] @ shares[1] or 1)
    numbers = [v for v in covariates.variables if v.levels is None and v.values.ndim == 1]
    # Of a base and its powers, only the first is a marker.
    for variable in {v.columns: v for v in reversed(numbers)}.values():
        if variable.label in terms.offsets + terms.removed:
            continue
        kurtosis = max(_kurtosis(variable.values, own) for own in shares)
        if (
            kurtosis > max(_LONG, size / _FEW)
            and len(np.unique(variable.values[:2000])) > _FEW_VALUES
        ):
            warn(
                SmallSampleWarning,
                f"{variable.label} has a long tail, and about "
                f"{counted(max(round(size / kurtosis), 1), 'sampled member')} in it carry its "
                "coefficient's variance. Its estimate is then unstable, and its interval too "
                "narrow even with small_sample=True. Take its log, or its ranks.",
            )


def _kurtosis(values: Floats, shares: Floats) -> float:
    centred = values - shares @ values
    squares = (centred / (np.abs(centred).max() or 1)) ** 2
    return float(shares @ (squares * squares) / ((shares @ squares) ** 2 or 1))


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
        )


def dominant_weights(
    weights: Floats, member: Ints, records: FollowUp | None, causes: Sequence[int]
) -> Floats:
    """The weights of a handful of members, if they hold most of Σw², on which the variance rests.

    A member with no event of the analysed `causes` counts for less if they are in few risk sets,
    as are those to whom risk-set sampling gives large weights.
    """
    analysed = np.bincount(member, minlength=len(weights)) > 0
    weights, member = np.minimum(weights[analysed], _SQUARABLE), (analysed.cumsum() - 1)[member]
    large = 5 * weights.mean()
    if weights.max() <= large:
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
