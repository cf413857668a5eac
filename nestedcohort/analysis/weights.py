"""Signs that the weights do not make the sample stand for the cohort."""

import numpy as np

from nestedcohort.core.arrays import Bools, Floats, Ints, ratio, sum_by
from nestedcohort.core.curves import CountingProcess
from nestedcohort.core.risksets import FollowUp
from nestedcohort.designs import Cohort, Weighting
from nestedcohort.errors import counted, listing, warn
from nestedcohort.formula import Outcome

_SQUARABLE = 1e100


def warn_of_doubtful_weights(cohort: Cohort, weighting: Weighting, analysed: Bools | None) -> None:
    """Check that the weighted sample resembles the cohort, and any `analysed` part of it."""
    weights, rows = np.minimum(weighting.weights, _SQUARABLE), weighting.rows
    if _warn_if_outcome_is_ignored(cohort.outcome, weights, cohort.outcome.status[rows]):
        return
    if analysed is not None and _warn_if_outcome_is_ignored(
        cohort.outcome.take(np.flatnonzero(analysed)),
        weights[analysed[rows]],
        cohort.outcome.status[rows[analysed[rows]]],
        ", and whatever sets the analysed members apart",
    ):
        return
    if weighting.model:
        _warn_if_total_is_off(cohort.size, weights)


def _warn_if_outcome_is_ignored(
    outcome: Outcome, weights: Floats, status: Ints, more: str = ""
) -> bool:
    """Compare each cause's weighted number of cases with the cohort's."""
    size = len(outcome.status)
    unknown = size - int(np.count_nonzero(outcome.present()))
    for code, cause in enumerate(outcome.causes, start=1):
        cases, own = int(np.count_nonzero(outcome.status == code)), weights[status == code]
        found = own.sum()
        # A few sampled cases say little of the variance, and can overshoot by a whole weight.
        spread = max(_mean_odds(own), _mean_odds(weights))
        excess = max(cases - found, found - cases - unknown - own.max(initial=0))
        if excess > max(4 * np.sqrt(cases * spread), 0.02 * cases, 4):
            others = (len(weights) - len(own)) / max(size - cases, 1)
            which = f" of cause {cause}" if len(outcome.causes) > 1 else ""
            warn(
                f"The sample has {len(own) / max(cases, 1):.0%} of the cases{which} in "
                f"{outcome.label} and {others:.0%} of the others, and its weights make "
                f"{found:,.0f} cases of the cohort's {cases:,}. The results are biased unless "
                f"samplingmod includes the outcome{more}."
            )
            return True
    return False


def _mean_odds(weights: Floats) -> float:
    """The mean of (1 − π)/π among those for whom some members stand."""
    return max(float(weights @ (weights - 1) / weights.sum()), 0) if len(weights) else 0


def _warn_if_total_is_off(size: int, weights: Floats) -> None:
    total = weights.sum()
    if abs(total - size) > max(3 * np.sqrt(total * _mean_odds(weights)), 0.05 * size):
        warn(
            f"The weights add up to {total:,.0f} in a cohort of {size:,}: some members have almost "
            "no chance of being sampled, or samplingmod fits badly, and the results are biased. "
            "Check its terms, or narrow the cohort to those who could be sampled."
        )


def warn_if_few_dominate(weights: Floats, member: Ints, records: FollowUp) -> None:
    """Warn when a handful of members hold most of Σw², on which the variance rests.

    A censored member counts for less if they are in few risk sets, as are those to whom risk-set
    sampling gives large weights.
    """
    analysed = np.bincount(member, minlength=len(weights)) > 0
    weights, member = np.minimum(weights[analysed], _SQUARABLE), (analysed.cumsum() - 1)[member]
    large = 5 * weights.mean()
    if weights.max() <= large:
        return
    everyone = CountingProcess.of(records, weights[member], np.arange(len(member)))
    exposure = sum_by(member, everyone.sets.exposure(everyone.hazard()), len(weights))
    reach = np.minimum(ratio(exposure, np.average(exposure, weights=weights)), 1)
    pull = weights * np.where(np.bincount(member, records.status) > 0, 1, reach)
    heavy = np.flatnonzero(pull > large)
    heavy = heavy[np.argsort(-pull[heavy])[:10]]
    if pull[heavy] @ pull[heavy] > (pull @ pull) / 2:
        largest = listing((f"{weight:,.1f}" for weight in weights[heavy]), most=5)
        warn(
            f"A few weights dominate the sample: {largest}, against a median of "
            f"{np.median(weights):,.1f}. The results may hinge on {counted(len(heavy), 'member')}. "
            "Merge any sparsely sampled cells (see fit.sampling), or report with caution."
        )
