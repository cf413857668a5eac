"""Signs that the declared design is not the one that drew the sample."""

import numpy as np

from nestedcohort.core.arrays import Floats, Ints, ratio
from nestedcohort.core.risksets import FollowUp
from nestedcohort.designs.base import Weighting
from nestedcohort.designs.cohort import ESTIMATE_INSTEAD, Cohort
from nestedcohort.errors import DesignError, counted, listing, warn


def warn_if_everyone_is_sampled(cohort: Cohort, rows: Ints) -> None:
    if len(rows) == cohort.size:
        warn(
            f"All {cohort.size:,} rows count as sampled, so every weight is 1. If data holds only "
            "the sampled rows, pass the whole cohort, with missing values where nothing was "
            'measured. If this is the whole cohort, say so with samplingmod="1".'
        )


def warn_if_outcome_is_ignored(cohort: Cohort, weighting: Weighting) -> None:
    """Compare the number of each cause's cases in the sample with what the design expects."""
    probabilities, outcome = weighting.probabilities, cohort.outcome
    if probabilities is None or not outcome.present().all():
        return
    in_sample = outcome.status[weighting.rows]
    for cause in range(1, len(outcome.causes) + 1):
        chance = probabilities.value[probabilities.pattern[np.flatnonzero(outcome.status == cause)]]
        cases, sampled = len(chance), np.count_nonzero(in_sample == cause)
        excess = abs(sampled - chance.sum())
        if excess > max(4 * np.sqrt(chance @ (1 - chance)), 0.02 * chance.sum(), 4):
            others = (len(in_sample) - sampled) / max(cohort.size - cases, 1)
            which = f" of cause {outcome.causes[cause - 1]}" if len(outcome.causes) > 1 else ""
            warn(
                f"The sample has {sampled / cases:.0%} of the cases{which} in {outcome.label} "
                f"and {others:.0%} of the others: {sampled:,} cases, where samplingmod explains "
                f"{chance.sum():,.0f}. The results are biased unless it includes the outcome."
            )
            return


def warn_if_few_weights_dominate(weights: Floats, follow_up: FollowUp) -> None:
    """Warn when a handful of members hold most of Σw², on which the variance rests.

    A member who is censored early counts for less: risk-set sampling gives such members large
    weights, but they are in few risk sets.
    """
    duration = follow_up.duration
    reach = np.where(follow_up.status > 0, 1, np.minimum(ratio(duration, duration.mean()), 1))
    pull = weights * reach
    heavy = np.flatnonzero(pull > 5 * weights.mean())
    heavy = heavy[np.argsort(-pull[heavy])[:10]]
    if pull[heavy] @ pull[heavy] > (pull @ pull) / 2:
        largest = listing((f"{weight:,.1f}" for weight in weights[heavy]), most=5)
        warn(
            f"A few weights dominate the sample: {largest}, against a median of "
            f"{np.median(weights):,.1f}. The results hinge on {counted(len(heavy), 'member')}. "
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
    if np.isnan(probability).any():
        found, expected, variance = (1 / own).sum(), cohort.size, ((1 - own) / own**2).sum()
        problem = f"The weights of {design} add up to {found:,.0f} in a cohort of {expected:,}"
    else:
        found, expected = np.count_nonzero(own < 1), probability[probability < 1].sum()
        variance = probability @ (1 - probability)
        problem = (
            f"{design} would draw about {probability.sum():,.0f} members, but the sample "
            f"has {len(rows):,}"
        )
    if abs(found - expected) > max(5 * np.sqrt(variance), 0.05 * expected, 5):
        raise DesignError(
            f"{problem}. Check the design's arguments and sampled=, and that data is the whole "
            "cohort; or estimate the probabilities with a fitted sampling model."
        )
