"""Signs that the declared design is not the one that drew the sample."""

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio
from nestedcohort.designs.cohort import Cohort
from nestedcohort.errors import DesignError, DesignWarning, warn

_IMPLAUSIBLE = 1e-4
_MANY_CASES = 100  # A subcohort of 3% holds none of so many cases in one study of twenty.

_NEARLY_ALL = 0.85  # What is measured of a file of the sample, if a tenth of the assays fail.
_MOST = 0.6
_ENRICHED = 0.05  # Such a file has at least this share of cases,
_RICH = 0.2  # and a cohort that is nearly all measured by design has less than this.

UNFILTERED = (
    "If rows were filtered out before the call, pass all the rows instead, and choose the "
    "subgroup with subset=."
)
ONLY_THE_SAMPLE = (
    "If data holds only the sampled rows, pass the whole cohort, with missing values where "
    "nothing was measured. Without the cohort, give CaseCohort or Stratified a cohort_size=, or "
    "use Weights; for matched sets, use clogit."
)


def looks_like_a_sample(cohort: Cohort) -> bool:
    """Whether the data seem to hold only the sample: all are sampled, but for failed assays."""
    if cohort.drawn is not None:
        return bool(cohort.drawn.all())
    share = len(cohort.rows) / cohort.size
    if not _NEARLY_ALL <= share < 1 or (case := cohort.case) is None:
        return share == 1
    # If far too few of the unmeasured are cases, that comes from a design, and not from failures.
    by_design = special.pdtr(case.sum() - case[cohort.rows].sum(), case.sum() * (1 - share))
    return bool(case.mean() >= (_ENRICHED if by_design > _IMPLAUSIBLE else _RICH))


def mostly_drawn(drawn: Bools, measured: float = 1.0) -> bool:
    """Whether the subcohort and the cases are so much of the data that it seems to be a sample.

    They need not be all of it, as it may also hold the cases of another outcome.
    """
    return bool(drawn.mean() >= (_MOST if measured >= _NEARLY_ALL else _NEARLY_ALL))


def warn_if_everyone_is_sampled(cohort: Cohort, evident: bool = False) -> None:
    if evident or looks_like_a_sample(cohort):
        drawn = len(cohort.rows) if cohort.drawn is None else int(cohort.drawn.sum())
        who = f"All {drawn:,}" if drawn == cohort.size else f"{drawn:,} of the {cohort.size:,}"
        warn(
            DesignWarning,
            f"{who} members count as sampled, so the weights are about 1. {ONLY_THE_SAMPLE} "
            f'{UNFILTERED} If this is the whole cohort, say so with samplingmod="1"; if only some '
            "of it was sampled, mark them with sampled=.",
            code="everyone-sampled",
        )


def warn_if_subcohort_was_thinned(members: Floats, subcohort: Ints, nominal: bool) -> None:
    """Compare the subcohort's share of the cases with its share of the others, within strata.

    Both arrays count the non-cases of each stratum and then its cases. Filtering on what only
    the sample has takes away cases and subcohort, and leaves the unsampled non-cases behind. A
    subcohort that holds every case may be `nominal`, a mere way to name the sample.
    """
    (others, cases), (chosen_others, chosen_cases) = (
        members.reshape(2, -1),
        subcohort.reshape(2, -1),
    )
    share = ratio(1.0 * (chosen_others + chosen_cases), others + cases)
    found, expected = chosen_cases.sum(), cases @ share
    if not (nominal and found == cases.sum()) and special.pdtrc(found - 1, expected) < _IMPLAUSIBLE:
        warn(
            DesignWarning,
            f"The subcohort holds {found:,} cases, where a random one would hold about "
            f"{expected:,.0f}, so the weights may be wrong. {UNFILTERED} If the subcohort was "
            "stratified, say so with strata=; if the added cases are those of another outcome, "
            "name them with cases=.",
            code="subcohort-with-too-many-cases",
        )


def warn_if_subcohort_lacks_its_cases(members: Floats, subcohort: Ints, sized: bool) -> None:
    """Prentice's and Barlow's weights put the subcohort's own cases at risk throughout.

    The arrays are as above. Unless the cohort is `sized`, nothing says how many cases to expect,
    and only their complete absence among many is a sign.
    """
    (others, cases), (chosen_others, chosen_cases) = np.reshape([members, subcohort], (2, 2, -1))
    found, expected = chosen_cases.sum(), cases @ ratio(chosen_others, others)
    unsized = not found and cases.sum() >= _MANY_CASES
    if special.pdtr(found, expected) < _IMPLAUSIBLE if sized else unsized:
        warn(
            DesignWarning,
            f"Only {found:,.0f} of the {cases.sum():,.0f} cases are marked as in the subcohort. A "
            "member of the subcohort who became a case must be marked too, or this method gives "
            "hazard ratios that are too far from 1. Correct the column, or use the default "
            'method="borgan", which does not need to know them. If the subcohort was stratified, '
            "say so with strata=."
            + ("" if sized else " If the subcohort is a very small share, give cohort_size=."),
            code="subcohort-with-too-few-cases",
        )


def refuse_impossible_sample(cohort: Cohort, probability: Floats, design: str, advice: str) -> None:
    """Refuse a sample that known probabilities, NaN where not given, could not have drawn.

    `advice` is on failed assays.
    """
    rows = cohort.rows
    own = probability[rows]
    if cohort.drawn is None and len(rows) == cohort.size and (own < 1).any():
        raise DesignError(
            f"Nothing is missing, so all {cohort.size:,} rows would count as sampled and yet be "
            f"weighted up by {design}. If this is the whole cohort, mark the sample with sampled=. "
            f"{ONLY_THE_SAMPLE} {UNFILTERED}"
        )
    if missed := np.count_nonzero(probability == 1) - np.count_nonzero(own == 1):
        raise DesignError(
            f"{design} takes some members with certainty, but the sample lacks "
            f"{missed:,} of them. {advice}" + f" {ONLY_THE_SAMPLE}" * looks_like_a_sample(cohort)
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
            f"{problem}. Check the design's arguments and sampled=. "
            f"{ONLY_THE_SAMPLE if looks_like_a_sample(cohort) else UNFILTERED} {advice}"
        )
