"""Samples of fixed size from strata, the case-cohort design among them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedcohort.core.arrays import Bools, Floats, Ints, ratio, sum_by
from nestedcohort.core.covariance import Covariance, WithinCells
from nestedcohort.designs.base import Design, GlmOptions, Plan, Probabilities, Weighting
from nestedcohort.designs.checks import warn_if_everyone_is_sampled
from nestedcohort.designs.cohort import Cohort, RowValues
from nestedcohort.designs.fitted import cohort_variables
from nestedcohort.designs.tally import Tally, case_status, count, inverse_of
from nestedcohort.errors import DesignError
from nestedcohort.formula import DataSource, ModelFrame, condition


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

    def _plan(self, table: DataSource, glm: GlmOptions) -> Plan:
        frame = cohort_variables(self.strata, table, "Stratified")

        def weigh(cohort: Cohort) -> Weighting:
            rows, strata = cohort.sample(), cohort.restrict(frame)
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

    def _plan(self, table: DataSource, glm: GlmOptions) -> Plan:
        subcohort = condition(self.subcohort, table, "subcohort")
        strata = cohort_variables("1" if self.strata is None else self.strata, table, "strata")
        cases = None if self.cases is None else condition(self.cases, table, "cases")

        def weigh(cohort: Cohort) -> Weighting:
            case = _events(cohort) if cases is None else cohort.restrict(cases).values == 1
            rows = cohort.sample(drawn=case | (cohort.restrict(subcohort).values == 1))
            warn_if_everyone_is_sampled(cohort.size, rows)
            return _weigh_case_cohort(rows, cohort.restrict(strata), case)

        readings: list[RowValues] = [subcohort, strata]
        return Plan(readings if cases is None else [*readings, cases], weigh)


def _events(cohort: Cohort) -> Bools:
    outcome = cohort.outcome
    if len(outcome.causes) > 1 or not outcome.present().all():
        raise DesignError(
            f"{outcome.label} does not tell CaseCohort which cases were added to the subcohort, "
            'as it has several causes or is missing for some. Say it with cases=, as "cause == 1".'
        )
    return np.asarray(outcome.status > 0)


def _weigh_case_cohort(rows: Ints, strata: ModelFrame, case: Bools) -> Weighting:
    stratum, examples = strata.patterns()
    size = len(examples)
    cell, is_case = stratum + np.int32(size) * case, np.repeat([False, True], size)
    variables = [case_status(is_case), *strata.take(np.tile(examples, 2)).variables]
    tally = Tally(variables, *count(cell, rows, 2 * size))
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
    return Weighting(
        rows,
        1 / fraction[own],
        Covariance((fraction + within * sampled)[own], (WithinCells(own, -within),)),
        tally,
        partial(_refit, stratum, rows, len(members)),
        Probabilities(stratum, fraction),
    )


def _refit(stratum: Ints, rows: Ints, size: int, copies: Floats) -> Floats:
    members, sampled = count(stratum, rows, size, copies)
    return inverse_of(ratio(sampled, members), members)[stratum[rows]]
