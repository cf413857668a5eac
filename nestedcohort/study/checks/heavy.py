"""Signs that results hinge on a few heavily weighted members."""

from collections.abc import Sequence

import numpy as np

from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.errors import SmallSampleWarning, counted, listing, warn
from nestedcohort.formula import ModelFrame

_SQUARABLE = 1e100
_LARGE = 10  # The weight of the member who stands for a typical one of the cohort.
_AMPLE = 2000  # An effective sample size that holds enough of any usual tail.
_FEW_VALUES = 6
_SKEWED = 1.5


def warn_of_long_tails(covariates: ModelFrame, weights: Floats) -> None:
    """Warn of a skewed number in a sample that is too thin to hold its tail.

    exp(xβ) stretches the tail further. A sample that misses it has errors that look fine, so
    that no correction can mend them.
    """
    weights = np.minimum(weights, _SQUARABLE)
    typical = weights @ weights / weights.sum()
    if typical < _LARGE or weights.sum() / typical > _AMPLE:
        return
    terms, shares = covariates.terms, weights / weights.sum()
    numbers = [v for v in covariates.variables if v.levels is None and v.values.ndim == 1]
    # Of a base and its powers, only the first is a marker.
    for variable in {v.columns: v for v in reversed(numbers)}.values():
        if variable.label in terms.offsets + terms.removed:
            continue
        centred = variable.values - shares @ variable.values
        centred /= np.abs(centred).max() or 1
        squares = shares * centred * centred
        skewness = squares @ centred / (squares.sum() ** 1.5 or 1)
        if abs(skewness) > _SKEWED and len(np.unique(variable.values[:2000])) > _FEW_VALUES:
            warn(
                SmallSampleWarning,
                f"{variable.label} has a long tail (skewness {skewness:.1f}), and a sampled member "
                f"stands for about {typical:.0f}. Its estimate is then unstable, and its interval "
                "too narrow even with small_sample=True. Take its log, or its ranks.",
            )


def warn_if_few_dominate(
    weights: Floats, member: Ints, records: FollowUp | None, causes: Sequence[int]
) -> None:
    """Warn when a handful of members hold most of Σw², on which the variance rests.

    A member with no event of the analysed `causes` counts for less if they are in few risk sets,
    as are those to whom risk-set sampling gives large weights.
    """
    analysed = np.bincount(member, minlength=len(weights)) > 0
    weights, member = np.minimum(weights[analysed], _SQUARABLE), (analysed.cumsum() - 1)[member]
    large = 5 * weights.mean()
    if weights.max() <= large:
        return
    pull = weights
    if records is not None:
        everyone = CountingProcess.of(records, weights[member], np.arange(len(member)))
        exposure = sum_by(member, everyone.sets.exposure(everyone.hazard()), len(weights))
        reach = np.minimum(ratio(exposure, np.average(exposure, weights=weights)), 1)
        pull = pull * np.where(np.bincount(member, np.isin(records.status, causes)) > 0, 1, reach)
    heavy = np.flatnonzero(pull > large)
    heavy = heavy[np.argsort(-pull[heavy])[:10]]
    if pull[heavy] @ pull[heavy] > (pull @ pull) / 2:
        largest = listing((f"{weight:,.1f}" for weight in weights[heavy]), most=5)
        warn(
            SmallSampleWarning,
            f"A few weights dominate the sample: {largest}, against a median of "
            f"{np.median(weights):,.1f}. The results may hinge on {counted(len(heavy), 'member')}. "
            "Merge any sparsely sampled cells (see fit.sampling), or report with caution.",
        )
