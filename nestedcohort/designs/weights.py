"""A file of the sampled members, with their weights."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, sum_by
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.base import Design, Drawing, GlmOptions, Weighting, read, unchanged
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.limits import Limits
from nestedcohort.designs.members import Members
from nestedcohort.designs.stratified import refit_strata, within_strata
from nestedcohort.designs.tally import Tally, case_status
from nestedcohort.errors import (
    DataError,
    DesignError,
    DesignWarning,
    MissingDataWarning,
    counted,
    listing,
    warn,
)
from nestedcohort.formula import ModelFrame, Variable, numbers

_RESCALED = 1.1  # Chances, and weights that were scaled to a mean of 1, have a mean below this.
_CHANGING = Limits(
    {
        "absolute risks": "{analysis} needs weights that stand for the cohort, and those that "
        "change between a member's rows, as Barlow's do, serve only hazard ratios. Give each "
        "member one weight, or declare the sample with CaseCohort."
    }
)


@dataclass(frozen=True, repr=False)
class Weights(Design):
    """A design for a file of the sampled members, each of whom has a given weight.

    Use it if you have neither the rest of the cohort nor the sizes of its strata. As there is no
    cohort to compare with or to draw on, ``balance()``, `Calibrated` and `Efficient` are refused.

    Parameters
    ----------
    weights : str
        A column or an expression that gives one over each member's chance of being sampled, such
        as ``"w"`` or ``"1/p"``. Do not rescale the weights. Without `strata` they may be multiplied
        by propensity weights, which the standard errors take as known. With ``id=`` and without
        `strata` they may change between a member's rows, as Barlow's do, and then serve only hazard
        ratios.
    strata : str, optional
        The variables whose combinations are the strata, if a fixed number was drawn from each.
        The standard errors are then those of `Stratified`. Without strata they are R's robust
        ones, which assume independent draws, and are a little large for a stratified sample.
    sampled : str, optional
        An expression that is true for those who were drawn, and false for all the others. Give
        it if the data also hold members who have a weight but were not drawn.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> sample = nested.load_nwtco().dropna(subset="histol")
    >>> nested.coxph("Surv(edrel, rel) ~ histol", nested.Weights("1/p"), sample).coef.round(2)
    histolUH    1.51
    Name: coef, dtype: float64
    """

    _name = "given weights"

    weights: str
    strata: str | None = None


@read.register
def _read(design: Weights, members: Members, glm: GlmOptions) -> Drawing:
    weights, factor = _by_member(design, members)
    strata = None if design.strata is None else members.frame(design.strata, "strata")

    def weigh(cohort: Cohort) -> Weighting:
        own = _checked(cohort, cohort.restrict(weights), strata is not None)
        if strata is not None:
            return _within(cohort, own, cohort.restrict(strata).take(cohort.rows))
        variables, cell = [], np.zeros(len(own), dtype=np.int8)
        if (case := cohort.case) is not None:
            variables, cell = [case_status(np.array([False, True]))], cell + case[cohort.rows]
        return Weighting(
            cohort.rows,
            own,
            Phases.split(Covariance(np.ones(len(own))), own),
            _tally(variables, cell, own, 1 + len(variables)),
            partial(unchanged, own),
            absent=np.maximum([own.sum() - cohort.size], 0).round(),
        )

    return Drawing(
        [] if strata is None else [strata],
        weigh,
        Limits() if factor is None else _CHANGING,
        weighted=weights.values > 0,
        row_factor=factor,
        whole=False,
    )


def _by_member(design: Weights, members: Members) -> tuple[Variable, Floats | None]:
    """Each member's weight; and if it changes between rows, their greatest and each row's share."""
    try:
        return members.numbers(design.weights, "Weights", finite=False), None
    except DataError:
        if (histories := members.histories) is None or design.strata is not None:
            raise
    by_row = numbers(design.weights, members.source, "Weights", finite=False)
    ordered, starts = by_row.values[histories.order], histories.bounds[:-1]
    least, most = np.minimum.reduceat(ordered, starts), np.maximum.reduceat(ordered, starts)
    weights = np.where(least > 0, most, least)
    usable = np.where((weights > 0) & (weights < np.inf), weights, np.nan)
    return replace(by_row, values=weights), by_row.values / usable[histories.member]


def _checked(cohort: Cohort, variable: Variable, stratified: bool) -> Floats:
    """Check the weights of the measured members, and return them."""
    own: Floats = variable.values[cohort.rows]
    if len(wrong := own[~((own > 0) & (own < np.inf))]):
        raise DesignError(
            f"The weight {variable.label} is missing, not positive or infinite for "
            f"{counted(len(wrong), 'measured member')}: {listing(np.unique(wrong), most=5)}. Give "
            "each the inverse of their chance of being sampled, or leave them out with sampled=."
        )
    # Stabilized propensity weights take some below 1. Only a variance within strata minds that.
    below = own < 1 - 1e-9
    of_cases = np.unique(own[:0] if cohort.case is None else own[cohort.case[cohort.rows]])
    rescaled = own.mean() < _RESCALED or (len(of_cases) == 1 and of_cases[0] < 1)
    if (small := int(below.sum())) and (stratified or rescaled):
        warn(
            DesignWarning,
            f"The weight {variable.label} is below 1 for {counted(small, 'member')}, as low as "
            f"{own.min():.3g}. A weight is the inverse of the chance of being sampled: for chances "
            f"write 1/{variable.label}, and do not rescale weights. A product of sampling and "
            "propensity weights may be below 1, but cannot have strata=.",
            code="weight-below-one",
            subject=variable.label,
        )
    drawn = (variable.values > 0) if cohort.drawn is None else cohort.drawn
    # A whole cohort may give everyone a weight. Those of the measured then add up to its size.
    telling = not drawn.all() or own.sum() > 1.25 * cohort.size or _misses_cases(cohort, own)
    if (failed := int(drawn.sum()) - len(own)) > 0 and telling:
        warn(
            MissingDataWarning,
            f"Nobody stands in for {counted(failed, 'member')} who have a weight but were not "
            "measured. If their assays failed, wrap the design in FailedAssays. If some of them "
            "were never drawn, mark those who were with sampled=.",
            code="weighted-but-not-measured",
            subject=variable.label,
        )
    return own


def _misses_cases(cohort: Cohort, weights: Floats) -> bool:
    """Whether the weighted share of cases is far from that of all the rows, as chance allows."""
    if (case := cohort.case) is None:
        return False
    share = case.mean()
    residuals = weights * (case[cohort.rows] - share)
    error = np.sqrt(max((1 - 1 / weights) @ residuals**2, 0))
    return bool(abs(residuals.sum()) > max(4 * error, 0.1 * share * weights.sum()))


def _tally(variables: list[Variable], cell: Ints, weights: Floats, size: int) -> Tally:
    return Tally(variables, sum_by(cell, weights, size), sum_by(cell, np.ones(len(cell)), size))


def _within(cohort: Cohort, weights: Floats, strata: ModelFrame) -> Weighting:
    stratum, examples = strata.patterns()
    tally = _tally(list(strata.take(examples).variables), stratum, weights, len(examples))
    tally.refuse_lonely((tally.sampled == 1) & (tally.members > 1 + 1e-9))
    # In a resample the rows that were not measured join a stratum apart, and the absent their own.
    everyone = np.append(np.full(cohort.size, len(examples)), np.arange(len(examples)))
    everyone[cohort.rows] = stratum
    shape = weights * (tally.sampled / tally.members)[stratum]
    return Weighting(
        cohort.rows,
        weights,
        within_strata(stratum, weights),
        tally,
        partial(_refit, shape, everyone, cohort.rows, len(examples)),
        absent=np.maximum(tally.members - tally.sampled, 0).round(),
    )


def _refit(shape: Floats, stratum: Ints, rows: Ints, size: int, copies: Floats) -> Floats:
    return shape * refit_strata(stratum, rows, size + 1, copies * (stratum < size))
