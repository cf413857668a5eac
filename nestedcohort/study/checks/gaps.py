"""Whether missing values take enough of the sample out of an analysis to bias it."""

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.errors import MissingDataWarning, warn
from nestedcohort.study.flow import Gaps, in_words, missing

MUCH = 0.1
"""The share of a group that missing values may take without a warning."""
ANALYSIS = "the analysis"
_ERRORS = 3.0


def warn_of_gaps(
    member: Ints, weights: Floats, event: Bools, lost: Bools, gaps: Gaps, out_of: str = ANALYSIS
) -> None:
    """Warn if the `lost` rows are much of the cases or of the others, or unevenly of the two.

    The rows are those asked for, each with its `member` among the sample's `weights`. A case is
    lost with its event, and any other member in proportion to their rows. They may be lost
    `out_of` only a part of the analysis.
    """
    case = np.bincount(member, event, len(weights)) > 0
    counting = event | ~case[member]
    rows = np.bincount(member, counting, len(weights))
    share = np.bincount(member, lost & counting, len(weights)) / np.maximum(rows, 1)
    groups = [own for own in (case, ~case & (rows > 0)) if own.any()]
    shares = np.array([np.average(share[own], weights=weights[own]) for own in groups])
    sizes = np.array([weights[own].sum() ** 2 / (weights[own] @ weights[own]) for own in groups])
    # Either variance is far too small when a group has hardly any losses, so the larger is taken.
    both = shares @ sizes / sizes.sum()
    variance = max((shares * (1 - shares) / sizes).sum(), (both * (1 - both) / sizes).sum())
    if shares.max() > MUCH or np.ptp(shares) ** 2 > _ERRORS**2 * variance:
        names = ["cases", "non-cases"] if case.any() else ["members"]
        taken = " and ".join(f"{s:.0%} of the {n}" for s, n in zip(shares, names, strict=False))
        warn(
            MissingDataWarning,
            f"Missing values take {taken} out of {out_of}, by weight ({in_words(missing(gaps))}). "
            "The weights do not make up for them, so its results may be biased. If the variable "
            "was collected only for the sample, add it to the study's measured=. Otherwise impute "
            "it with Study.impute, or accept this with missvarwarn=False.",
            code="left-out-of-the-analysis",
            subject=(name for name, _ in gaps),
        )
