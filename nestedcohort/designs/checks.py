"""Signs that the declared design is not the one that drew the sample."""

import numpy as np

from nestedcohort.core.arrays import Floats, Ints, ratio
from nestedcohort.core.curves import CountingProcess
from nestedcohort.core.risksets import FollowUp
from nestedcohort.designs.base import Weighting
from nestedcohort.designs.cohort import ESTIMATE_INSTEAD, Cohort
from nestedcohort.errors import DesignError, counted, listing, warn


def warn_if_everyone_is_sampled(size: int, rows: Ints) -> None:
    if len(rows) == size:
        warn(
            f"All {size:,} rows count as sampled, so every weight is 1. If data holds only "
            "the sampled rows, pass the whole cohort, with missing values where nothing was "
            'measured. If this is the whole cohort, say so with samplingmod="1".'
        )


def warn_of_doubtful_weights(cohort: Cohort, weighting: Weighting, sample: FollowUp) -> None:
    """Check that the weighted sample resembles the cohort, and does not hinge on a few members."""
    weights = np.minimum(weighting.weights, 1e100)  # So that they can be squared.
    if not _warn_if_outcome_is_ignored(cohort, weights, sample.status) and weighting.model:
        _warn_if_total_is_off(cohort.size, weights)
    _warn_if_few_dominate(weights, sample)


def _warn_if_outcome_is_ignored(cohort: Cohort, weights: Floats, status: Ints) -> bool:
    """Compare each cause's weighted number of cases with the cohort's."""
    outcome = cohort.outcome
    unknown = cohort.size - int(np.count_nonzero(outcome.present()))
    for code, cause in enumerate(outcome.causes, start=1):
        cases, own = int(np.count_nonzero(outcome.status == code)), weights[status == code]
        found = own.sum()
        # A few sampled cases say little of the variance, and can overshoot by a whole weight.
        spread = max(_mean_odds(own), _mean_odds(weights))
        excess = max(cases - found, found - cases - unknown - own.max(initial=0))
        if excess > max(4 * np.sqrt(cases * spread), 0.02 * cases, 4):
            others = (len(weights) - len(own)) / max(cohort.size - cases, 1)
            which = f" of cause {cause}" if len(outcome.causes) > 1 else ""
            warn(
                f"The sample has {len(own) / max(cases, 1):.0%} of the cases{which} in "
                f"{outcome.label} and {others:.0%} of the others, and its weights make "
                f"{found:,.0f} cases of the cohort's {cases:,}. The results are biased unless "
                "samplingmod includes the outcome."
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


def _warn_if_few_dominate(weights: Floats, sample: FollowUp) -> None:
    """Warn when a handful of members hold most of Σw², on which the variance rests.

    A censored member counts for less if they are in few risk sets, as are those to whom risk-set
    sampling gives large weights.
    """
    large = 5 * weights.mean()
    if weights.max() <= large:
        return
    everyone = CountingProcess.of(sample, weights, np.arange(len(weights)))
    exposure = everyone.sets.exposure(everyone.hazard())
    reach = np.minimum(ratio(exposure, np.average(exposure, weights=weights)), 1)
    pull = weights * np.where(sample.status > 0, 1, reach)
    heavy = np.flatnonzero(pull > large)
    heavy = heavy[np.argsort(-pull[heavy])[:10]]
    if pull[heavy] @ pull[heavy] > (pull @ pull) / 2:
        largest = listing((f"{weight:,.1f}" for weight in weights[heavy]), most=5)
        warn(
            f"A few weights dominate the sample: {largest}, against a median of "
            f"{np.median(weights):,.1f}. The results may hinge on {counted(len(heavy), 'member')}. "
            "Merge any sparsely sampled cells (see fit.sampling), or report with caution."
        )


def refuse_impossible_sample(cohort: Cohort, rows: Ints, probability: Floats, design: str) -> None:
    """Refuse a sample that known probabilities, NaN where not given, could not have drawn."""
    own = probability[rows]
    if cohort.marked is None and len(rows) == cohort.size and (own < 1).any():
        raise DesignError(
            f"Nothing is missing, so all {cohort.size:,} rows would count as sampled and yet be "
            f"weighted up by {design}. Pass the whole cohort, and mark the sample with sampled=."
        )
    if missed := np.count_nonzero(probability == 1) - np.count_nonzero(own == 1):
        raise DesignError(
            f"{design} takes some members with certainty, but the sample lacks "
            f"{missed:,} of them. {ESTIMATE_INSTEAD}"
        )
    found: float
    expected: float
    if np.isnan(probability).any():
        found, expected, variance = (1 / own).sum(), cohort.size, float(((1 - own) / own**2).sum())
        problem = f"The weights of {design} add up to {found:,.0f} in a cohort of {expected:,}"
    else:
        found, expected = int((own < 1).sum()), probability[probability < 1].sum()
        variance = float(probability @ (1 - probability))
        problem = (
            f"{design} would draw about {probability.sum():,.0f} members, but the sample "
            f"has {len(rows):,}"
        )
    if abs(found - expected) > max(5 * np.sqrt(variance), 0.05 * expected, 5):
        raise DesignError(
            f"{problem}. Check the design's arguments and sampled=, and that data is the whole "
            "cohort; or estimate the probabilities with a fitted sampling model."
        )
