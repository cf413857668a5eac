"""Signs that the declared design is not the one that drew the sample."""

import numpy as np
from scipy import special

from nestedcohort.core.arrays import Floats, Ints, ratio
from nestedcohort.designs.cohort import Cohort
from nestedcohort.errors import DesignError, warn

_IMPLAUSIBLE = 1e-4

ESTIMATE_INSTEAD = (
    "Known probabilities do not allow for that. Estimate them instead with a fitted sampling "
    'model: a formula such as samplingmod="case*stratum".'
)
UNFILTERED = "If rows were filtered out before the call, pass them all, and choose with subset=."


def warn_if_everyone_is_sampled(size: int, rows: Ints) -> None:
    if len(rows) == size:
        warn(
            f"All {size:,} rows count as sampled, so every weight is 1. If data holds only "
            "the sampled rows, pass the whole cohort, with missing values where nothing was "
            'measured. If this is the whole cohort, say so with samplingmod="1". ' + UNFILTERED
        )


def warn_if_subcohort_was_thinned(members: Floats, subcohort: Ints) -> None:
    """Compare the subcohort's share of the cases with its share of the others, within strata.

    Both arrays count the non-cases of each stratum and then its cases. Filtering on what only
    the sample has takes away cases and subcohort, and leaves the unsampled non-cases behind.
    """
    (others, cases), (chosen_others, chosen_cases) = (
        members.reshape(2, -1),
        subcohort.reshape(2, -1),
    )
    share = ratio(1.0 * (chosen_others + chosen_cases), others + cases)
    found, expected = chosen_cases.sum(), cases @ share
    # A subcohort that marks every case is only a way to name the sample.
    if found < cases.sum() and special.pdtrc(found - 1, expected) < _IMPLAUSIBLE:
        warn(
            f"The subcohort holds {found:,} cases, where a random one would hold about "
            f"{expected:,.0f}, so the weights may be wrong. {UNFILTERED} If the subcohort was "
            "stratified, say so with strata=."
        )


def refuse_impossible_sample(cohort: Cohort, rows: Ints, probability: Floats, design: str) -> None:
    """Refuse a sample that known probabilities, NaN where not given, could not have drawn."""
    own = probability[rows]
    if cohort.marked is None and len(rows) == cohort.size and (own < 1).any():
        raise DesignError(
            f"Nothing is missing, so all {cohort.size:,} rows would count as sampled and yet be "
            f"weighted up by {design}. Pass the whole cohort, and mark the sample with sampled=. "
            + UNFILTERED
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
            "cohort; or estimate the probabilities with a fitted sampling model. " + UNFILTERED
        )
