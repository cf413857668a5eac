"""Whether a variable has enough donors, in the sample and in the groups on which results turn."""

from collections.abc import Iterator, Mapping

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.errors import DataError, MissingDataWarning, listing, warn
from nestedcohort.formula import ModelFrame, Variable
from nestedcohort.study.imputing.reading import Predictors

_MOST = 0.5
_FEWEST = 20  # cases, for a part of them to be judged

_Group = tuple[str, Bools]
"""Some of the measured, in words and as a mask."""


def judge_donors(variables: list[Variable], predictors: Predictors, by: ModelFrame) -> None:
    """Refuse a group without donors, and warn once of each variable that a group mostly lacks."""
    group, labels = by.groups()
    masks = [group == number for number in range(len(labels))] if by.variables else []
    apart = [(by.describe(int(np.argmax(own))), own) for own in masks]
    for variable in variables:
        _require_donors(variable, predictors.cases, apart, by)
    for variable in variables:
        gaps = ~variable.present()
        mostly = (each for each in _groups(gaps, predictors, apart) if _is_most(gaps[each[1]]))
        if found := next(mostly, None):
            _warn(variable.columns[0], gaps, *found)


def _require_donors(
    variable: Variable, cases: Mapping[str, Bools], apart: list[_Group], by: ModelFrame
) -> None:
    column, donors = variable.columns[0], variable.present()
    for where, own in apart:
        if not donors[own].any():
            raise DataError(
                f"No measured member with {where} has {column}, so that group of by= has no "
                f"donors. Merge it with another, or move {listing(by.columns)} to using=."
            )
    for who, own in _sides(cases):
        if own.any() and not donors[own].any():
            raise DataError(
                f"None of {who} has {column}, so nothing shows how it goes with the outcome, and "
                "it cannot be imputed. Check that column, or take it out of variables."
            )


def _sides(cases: Mapping[str, Bools]) -> Iterator[_Group]:
    for outcome, own in cases.items():
        yield f"the measured cases of {outcome}", own
        yield f"the measured non-cases of {outcome}", ~own


def _is_most(gaps: Bools) -> bool:
    return bool(gaps.sum() > _MOST * len(gaps))


def _groups(gaps: Bools, predictors: Predictors, apart: list[_Group]) -> Iterator[_Group]:
    """The broadest come first."""
    yield "the measured", np.ones_like(gaps)
    yield from _sides(predictors.cases)
    yield from ((f"the measured with {where}", own) for where, own in apart)
    for outcome, cases in predictors.cases.items():
        for where, own in apart:
            if (own & cases).sum() >= _FEWEST:
                yield f"the cases of {outcome} with {where}", own & cases


def _warn(column: str, gaps: Bools, who: str, own: Bools) -> None:
    compare = (
        "If it was measured on a sample, compare with an analysis by that design's weights."
        if own.all()
        else "See whether the results hold without that variable, or without those members."
    )
    warn(
        MissingDataWarning,
        f"{column} was imputed for {gaps[own].mean():.0%} of {who} ({gaps[own].sum():,} of "
        f"{own.sum():,}), so the results rest on the imputation model more than on their data. Put "
        f"in using= whatever decided who has it, and raise m. {compare}",
        code="mostly-imputed",
        subject=column,
    )
