"""Samples of fixed size from strata, the case-cohort design among them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedcohort.core.arrays import Bools, Floats, Ints, ratio, sum_by
from nestedcohort.core.covariance import Covariance, WithinCells
from nestedcohort.core.phases import Phases
from nestedcohort.designs.base import Design, GlmOptions, Plan, Probabilities, Weighting, read
from nestedcohort.designs.checks import warn_if_everyone_is_sampled, warn_if_subcohort_was_thinned
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.members import Members
from nestedcohort.designs.tally import Tally, case_status, count, inverse_of
from nestedcohort.errors import DesignError
from nestedcohort.formula import ModelFrame, Outcome


@dataclass(frozen=True, repr=False)
class Stratified(Design):
    """A fixed number of members was drawn from each stratum, without replacement.

    Parameters
    ----------
    strata : str
        The variables whose combinations are the strata, such as ``"case + centre"``.
    sampled : str, optional
        An expression that is true for the sampled. With it, the others may lack the outcome.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.Stratified("rel + instit")
    >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", design, nested.load_nwtco())
    >>> fit.sampling.loc["Total", "Total"]
    '1154 / 4028'
    """

    strata: str


@read.register
def _read_stratified(design: Stratified, members: Members, glm: GlmOptions) -> Plan:
    frame = members.frame(design.strata, "Stratified")

    def weigh(cohort: Cohort) -> Weighting:
        rows, strata = cohort.rows, cohort.restrict(frame)
        if frame.variables:
            warn_if_everyone_is_sampled(cohort.size, rows)
        stratum, examples = strata.patterns()
        tally = Tally(strata.take(examples).variables, *count(stratum, rows, len(examples)))
        return _weigh(rows, stratum, tally, np.arange(len(examples)))

    return Plan([frame], weigh)


@dataclass(frozen=True, repr=False)
class CaseCohort(Design):
    """The sample is a random subcohort and the cases (Borgan's estimator II).

    The cases are a stratum of their own, and the subcohort's non-cases stand for all non-cases.

    Parameters
    ----------
    subcohort : str
        An expression that is true for the members of the subcohort.
    strata : str, optional
        The variables by which the subcohort was stratified.
    cases : str, optional
        An expression that is true for the cases that were added to the subcohort. By default
        they are the analysed events. Required with competing risks.
    sampled : str, optional
        An expression that narrows the sample further.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.CaseCohort("in.subcohort", strata="instit")
    >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", design, nested.load_nwtco())
    >>> fit.sampling.loc["Total", "case"]
    '571 / 571'
    """

    subcohort: str
    strata: str | None = None
    cases: str | None = None


@read.register
def _read_case_cohort(design: CaseCohort, members: Members, glm: GlmOptions) -> Plan:
    subcohort = members.condition(design.subcohort, "subcohort")
    strata = members.frame("1" if design.strata is None else design.strata, "strata")
    if design.cases is not None:
        cases = members.condition(design.cases, "cases")
    elif len(members.outcome.causes) > 1:
        raise _which_cases(members.outcome)
    else:
        cases = case_status(members.outcome.status > 0)

    def weigh(cohort: Cohort) -> Weighting:
        if design.cases is None and not cohort.outcome.present().all():
            raise _which_cases(cohort.outcome)
        warn_if_everyone_is_sampled(cohort.size, cohort.rows)
        case, chosen = (cohort.restrict(each).values == 1 for each in (cases, subcohort))
        return _weigh_case_cohort(cohort.rows, cohort.restrict(strata), case, chosen)

    drawn = (cases.values == 1) | (subcohort.values == 1)
    return Plan([subcohort, strata, cases], weigh, drawn=drawn)


def _which_cases(outcome: Outcome) -> DesignError:
    return DesignError(
        f"{outcome.label} does not tell CaseCohort which cases were added to the subcohort, "
        'as it has several causes or is missing for some. Say it with cases=, as "cause == 1".'
    )


def _weigh_case_cohort(rows: Ints, strata: ModelFrame, case: Bools, subcohort: Bools) -> Weighting:
    stratum, examples = strata.patterns()
    size = len(examples)
    cell, is_case = stratum + np.int32(size) * case, np.repeat([False, True], size)
    variables = [case_status(is_case), *strata.take(np.tile(examples, 2)).variables]
    tally = Tally(variables, *count(cell, rows, 2 * size))
    warn_if_subcohort_was_thinned(tally.members, np.bincount(cell[subcohort], minlength=2 * size))
    return _weigh(rows, cell, tally, np.minimum(np.arange(2 * size), size))


def _weigh(rows: Ints, cell: Ints, tally: Tally, stratum_of: Ints) -> Weighting:
    """Weights Nₕ/nₕ and their covariance, where stratum h pools some cells of the tally."""
    members, sampled = (sum_by(stratum_of, n, 0) for n in (tally.members, tally.sampled))
    tally.refuse_unsampled(sampled[stratum_of] == 0)
    if (lonely := ((sampled == 1) & (members > 1))[stratum_of]).any():
        first = stratum_of == stratum_of[lonely.argmax()]
        raise DesignError(
            f"Only one was sampled among {tally.describe(np.flatnonzero(first))}, which gives no "
            "variance within that stratum. Merge it with a neighbour."
        )
    stratum = stratum_of.astype(cell.dtype)[cell]
    fraction, own = ratio(sampled, members), stratum[rows]
    within = ratio(1 - fraction, sampled - 1)
    covariance = Covariance((fraction + within * sampled)[own], (WithinCells(own, -within),))
    return Weighting(
        rows,
        1 / fraction[own],
        Phases.split(covariance, 1 / fraction[own]),
        tally,
        partial(_refit, stratum, rows, len(members)),
        Probabilities(stratum, fraction),
    )


def _refit(stratum: Ints, rows: Ints, size: int, copies: Floats) -> Floats:
    members, sampled = count(stratum, rows, size, copies)
    return inverse_of(ratio(sampled, members), members)[stratum[rows]]
