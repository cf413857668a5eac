"""The size of a cohort whose unsampled members are not in the data."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio, sum_by
from nestedcohort.designs.members import Members
from nestedcohort.errors import DesignError, listing
from nestedcohort.formula import ModelFrame, Variable, level_label

CohortSize = float | Mapping[Any, float] | str | None


class _Sizes(dict[Any, int]):
    """Sizes by stratum, with the `names` of the parts of a key if a Series gave them."""

    names: tuple[Any, ...] = ()


def checked_size(size: Any) -> CohortSize:
    """A `cohort_size` as a design keeps it: a dict of its own, for any mapping or Series.

    A size that was worked out from a sampling fraction is seldom whole, so each is rounded.
    """
    if size is None or isinstance(size, str):
        return size
    by_stratum = isinstance(size, Mapping | pd.Series)
    numbers = list(dict(size).values()) if by_stratum else [size]
    if not numbers or not all(
        isinstance(n, Real) and (float(n) == 0 or 1 <= float(n) < np.inf) for n in numbers
    ):
        raise DesignError(
            f"cohort_size={size!r:.60} must be a number of members, a dict of those by stratum, "
            "or the name of a column. If you have a sampling fraction, divide the number drawn "
            "by it."
        )
    if not by_stratum:
        return round(float(size))
    sizes = _Sizes({key: round(float(n)) for key, n in size.items()})
    sizes.names = (
        tuple(size.index.names) if isinstance(size, pd.Series) else getattr(size, "names", ())
    )
    return sizes


def absent_per_row(
    size: CohortSize, strata: ModelFrame, members: Members, like: Bools
) -> Variable | None:
    """Share out the members whom the data lack among those of their stratum who are in it.

    Only the members marked `like` get a share. If one of them later leaves the cohort, their share
    leaves too. The result is None if nobody is absent.
    """
    if size is None:
        return None
    rows = np.flatnonzero(strata.present())
    frame = strata.take(rows)
    stratum, examples = frame.patterns()
    names = [frame.describe(row) or "the cohort" for row in examples]
    if isinstance(size, str):
        sizes = _from_column(
            members.numbers(size, "cohort_size").take(rows), stratum, examples, names
        )
    else:
        sizes = by_stratum(size, frame, examples, "cohort_size")
    present, hosts = np.bincount(stratum), sum_by(stratum, like[rows].astype(float), len(sizes))
    for own in np.flatnonzero((sizes < present) | ((sizes > present) & (hosts == 0)))[:1]:
        problem = (
            "which is more"
            if sizes[own] < present[own]
            else "and no non-case to stand for the rest"
        )
        raise DesignError(
            f"cohort_size is {sizes[own]:,.0f} for {names[own]}, where data has {present[own]:,} "
            f"members, {problem}. Give the size of each whole stratum, its cases included."
        )
    if (sizes == present).all():
        return None
    shares = np.zeros(len(like))
    shares[rows] = like[rows] * ratio(sizes - present, hosts)[stratum]
    return Variable("cohort_size", (), shares, None)


def _from_column(column: Variable, stratum: Ints, examples: Ints, names: list[str]) -> Floats:
    sizes: Floats = column.values[examples]
    if len(wrong := np.flatnonzero(~np.isclose(column.values, sizes[stratum], 1e-9, 0))):
        own = stratum[wrong[0]]
        raise DesignError(
            f"cohort_size={column.label!r} must be one number within each stratum, but for "
            f"{names[own]} it is "
            f"{listing(map(level_label, np.unique(column.values[stratum == own])), 5)}."
        )
    return sizes.round()


def by_stratum(
    size: float | Mapping[Any, float], strata: ModelFrame, examples: Ints, argument: str
) -> Floats:
    """Each stratum's entry in a dict, whose keys are its levels, or tuples of them."""
    labels = [",".join(v.cell(row) for v in strata.variables) for row in examples]
    if not isinstance(size, Mapping):
        if len(labels) > 1:
            raise DesignError(
                f"{argument} is one number, and there are {len(labels):,} strata. Give a dict "
                f"with the size of each: {listing(map(repr, labels))}."
            )
        return np.array([size], dtype=float)
    names, wanted = getattr(size, "names", ()), [v.label for v in strata.variables]
    if len(names) > 1 and set(names) == set(wanted):
        size = {tuple(key[names.index(name)] for name in wanted): n for key, n in size.items()}
    given = {
        ",".join(map(level_label, key if isinstance(key, tuple) else (key,))).replace(", ", ","): n
        for key, n in size.items()
    }
    keys = [label.replace(", ", ",") for label in labels]
    if lacking := [label for label, key in zip(labels, keys, strict=True) if key not in given]:
        raise DesignError(
            f"{argument} lacks the stratum {listing(map(repr, lacking))} of "
            f"{listing(v.label for v in strata.variables) or 'a design without strata'}. Its keys "
            f"are {listing(map(repr, given))}."
        )
    if unsampled := [key for key, n in given.items() if n and key not in keys]:
        raise DesignError(
            f"{argument} has the stratum {listing(map(repr, unsampled))}, but data has no member "
            "of it, so nobody can stand in for it. Merge it with a neighbour, or leave it out."
        )
    return np.array([given[key] for key in keys], dtype=float)
