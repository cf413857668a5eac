"""A variable's quantiles in the cohort, as the weighted sample estimates them."""

from collections.abc import Callable
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.ranks import weighted_quantiles
from nestedcohort.errors import DataError, NestedCohortError, listing
from nestedcohort.formula import condition, numbers
from nestedcohort.study.checks.flags import judge_condition
from nestedcohort.study.sample import WeightedSample


def quantiles(
    sample: WeightedSample, variable: str, probs: ArrayLike, part: str | None, argument: str
) -> Floats:
    """Weighted quantiles among the sampled who have the variable and lie in `part`.

    A member with several rows counts once, by the first such row.
    """
    shares = np.ravel(probs)
    if (
        shares.dtype.kind not in "fi"
        or not len(shares)
        or not ((shares >= 0) & (shares <= 1)).all()
    ):
        raise NestedCohortError(f"probs={probs!r} must lie between 0 and 1, such as 0.5.")
    if sample.row_factor is not None:
        sample.limits.require("A quantile", "absolute risks")
    rows, owner = sample.roster.sampled
    values = numbers(variable, sample.source, "variable").values[rows]
    usable = ~np.isnan(values)
    if part is not None:
        chosen = condition(part, sample.source, argument)
        judge_condition(sample, sample.roster.members, chosen, argument)
        usable &= chosen.values[rows] == 1
    if not usable.any():
        where = "" if part is None else f" with {part}"
        raise DataError(f"No sampled member{where} has {variable}. Check it, and {argument}=.")
    member, first = np.unique(owner[usable], return_index=True)
    return weighted_quantiles(
        values[usable][first], sample.weighting.standing.weights[member], shares
    )


def equal_cuts(
    variable: str, groups: object, quantiles_at: Callable[[Floats], Floats], instead: str
) -> Floats:
    """The points between some equal groups. If they tie, the user is told what to do `instead`."""
    if isinstance(groups, bool) or not isinstance(groups, Integral) or int(groups) < 2:
        raise NestedCohortError(f"groups={groups!r} must be a whole number of at least 2.")
    bounds = quantiles_at(np.arange(1, int(groups) + 1) / int(groups))
    if (np.diff(bounds) == 0).any():
        raise DataError(
            f"{variable} has too many ties for {groups} groups: they would end at "
            f"{listing(map(digits.number, bounds))}. Ask for fewer, or {instead}."
        )
    return bounds[:-1]


def qcut(sample: WeightedSample, variable: str, groups: int, among: str | None) -> "pd.Series[str]":
    """Each row's group between the quantiles; missing if it has no value, or is not eligible."""
    at = partial(quantiles, sample, variable, part=among, argument="among")
    cuts = equal_cuts(variable, groups, at, "choose the cuts with cut()")
    values, index = numbers(variable, sample.source, "variable").values, sample.eligible.data.index
    codes, rows = np.full(len(index), -1), np.flatnonzero(~np.isnan(values))
    codes[sample.in_data(rows)] = np.searchsorted(cuts, values[rows])
    labels = pd.Index([f"Q{k + 1}" for k in range(groups)])
    return pd.Series(pd.Categorical.from_codes(codes, labels), index.copy(), name=variable)
