"""From a subcohort's `size=` to the number that is drawn from each stratum."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.errors import (
    DesignError,
    DesignWarning,
    NestedCohortError,
    counted,
    listing,
    warn,
)
from nestedcohort.formula import ModelFrame
from nestedcohort.study.arguments import find_level


def allocate(size: object, strata: ModelFrame, members: Ints) -> Ints:
    """The `subcohort_sizes` of a draw, with a warning of a share that is too small."""
    sizes = subcohort_sizes(size, strata, members, "size")
    shared = strata.variables and not isinstance(size, Mapping | pd.Series)
    if shared and len(thin := np.flatnonzero(sizes < np.minimum(members, 2))):
        warn(
            DesignWarning,
            f"Fewer than two were drawn from {_named(strata, thin)}, "
            "which is too few to analyse by these strata. Merge strata, or give size= by stratum.",
            code="short-draw",
            subject=map(strata.describe, thin.tolist()),
        )
    return sizes


def subcohort_sizes(size: object, strata: ModelFrame, members: Ints, argument: str) -> Ints:
    """How many to draw from each of the `strata`, given by a row each, of so many `members`."""
    if isinstance(size, Mapping | pd.Series):
        return _by_stratum(dict(size.items()), strata, members, argument)
    subject = f"{argument}={size!r}"
    total = count_of(size, int(members.sum()), subject, "the cohort")
    if not total:
        raise DesignError(f"{subject} draws nobody of {members.sum():,}. Give a larger size.")
    # Proportional shares, of which those with the largest remainders are rounded up.
    sizes, remainders = np.divmod(total * members, members.sum())
    sizes[np.argsort(-remainders, kind="stable")[: total - sizes.sum()]] += 1
    return np.asarray(sizes)


def _by_stratum(
    given: Mapping[object, object], strata: ModelFrame, members: Ints, argument: str
) -> Ints:
    if not strata.variables:
        raise DesignError(
            f'{argument}= is given by stratum, so name their variable, as strata="centre".'
        )
    labels = [",".join(v.cell(row) for v in strata.variables) for row in range(strata.size)]
    sizes = np.full(len(members), -1)
    for key, size in given.items():
        stratum = find_level(key, labels, f"{argument}'s stratum")
        if sizes[stratum] >= 0:
            raise DesignError(f"{argument} names {strata.describe(stratum)} twice. Keep one.")
        subject = f"{argument}[{key!r}]={size!r}"
        sizes[stratum] = count_of(size, int(members[stratum]), subject, strata.describe(stratum))
    if len(lacking := np.flatnonzero(sizes < 0)):
        raise DesignError(
            f"{argument} lacks {_named(strata, lacking)}. Give every stratum a number or a "
            "fraction."
        )
    if not sizes.any():
        raise DesignError(f"{argument} draws nobody from any stratum. Give larger sizes.")
    return sizes


def _named(strata: ModelFrame, some: Ints) -> str:
    return listing(map(strata.describe, some.tolist()), sep="; ")


def count_of(size: object, members: int, subject: str, where: str) -> int:
    """A whole number of members, or a fraction of them. 1 is one member, and 1.0 is all."""
    if isinstance(size, float | np.floating) and 0 < size <= 1:
        return int(size * members + 0.5)
    number = float(size) if isinstance(size, Real) and not isinstance(size, bool) else np.nan
    if not (number >= 0 and number.is_integer()):
        raise NestedCohortError(
            f"{subject} must be a whole number of members, such as 500, or a fraction, such as 0.1."
        )
    if number > members:
        raise DesignError(
            f"{subject} is more than the {counted(members, 'member')} of {where}. Give a smaller "
            "number, or 1.0 for all of them."
        )
    return int(number)
