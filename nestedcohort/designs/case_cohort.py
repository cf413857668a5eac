"""A random subcohort and the cases."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Ints, ratio, sum_by
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.base import (
    Design,
    Drawing,
    GlmOptions,
    Pseudolikelihood,
    Unmeasured,
    Weighting,
    read,
    unchanged,
)
from nestedcohort.designs.checks import (
    mostly_drawn,
    warn_if_everyone_is_sampled,
    warn_if_subcohort_lacks_its_cases,
    warn_if_subcohort_was_thinned,
)
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.limits import Limits
from nestedcohort.designs.members import Members
from nestedcohort.designs.sizes import CohortSize, absent_per_row, checked_size
from nestedcohort.designs.stratified import weigh_strata
from nestedcohort.designs.tally import Tally, case_status, count
from nestedcohort.errors import DesignError, require_choice
from nestedcohort.formula import Outcome

_SECOND_OUTCOME = (
    "If the cases who were assayed are those of another outcome, that assumption is wrong: say "
    "which they were with cases=. If assays failed, wrap the design in FailedAssays to model why."
)


@dataclass(frozen=True, repr=False)
class CaseCohort(Design):
    """A case-cohort design: the sample is a random subcohort, together with all the cases.

    Nobody else counts as sampled, even if they have the marker. By default each case has a weight
    of 1, and the subcohort's non-cases stand for all the non-cases of their stratum (Borgan's
    estimator II).

    Parameters
    ----------
    subcohort : str
        A column or an expression that is true for the members of the subcohort, including those
        of them who became cases.
    strata : str, optional
        The variables by which the subcohort was stratified, such as ``"sex + centre"``. Under
        the default `method` the cases are one further stratum.
    cases : str, optional
        An expression that is true for the cases who were added to the subcohort, such as
        ``"cause == 1"``. By default they are those who have the event of the study's `outcome`,
        or in a call without a study, of the analysis's own outcome. So it is required if the
        outcome has several causes, and in a call without a study that analyses a second outcome
        or has no ``Surv()``.
    cohort_size : int, dict, Series or str, optional
        Give this if the data hold only the sampled members. It is the size of each whole stratum,
        its cases included. That is a number if there are no strata; a dict or Series by level,
        such as ``{"FH": 3622, "UH": 406}``, with tuples as keys for several variables; or the
        name of a column. A size that is not whole is rounded. Estimates and standard errors are
        then the same as from a file of the whole cohort, except that `stdsurv` standardizes to the
        weighted sample, and `ipcw` fits its censoring model to it.
    method : {"borgan", "prentice", "barlow"}, default "borgan"
        How the sample is weighted. "borgan" is the most precise, and the only one that gives
        absolute risks. Under the other two, a case has a weight of 1 at its event, and a case
        outside the subcohort is at risk only then. "barlow" weights the subcohort by the
        cohort's size over the subcohort's, in each stratum. "prentice" weights it by 1, and so
        needs no cohort size. With `strata` Prentice's method is biased, and is refused unless
        the Cox model has the same ``strata()``.
    sampled : str, optional
        An expression that is true or false for everyone. If it is given, a member of the
        subcohort or a case counts as drawn only where it is true.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.CaseCohort("in.subcohort", strata="instit")
    >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", design, nested.load_nwtco())
    >>> fit.sampling.loc["Total", "case"]
    '571 / 571'

    A file of the sampled members alone needs the size of the cohort:

    >>> sample = nested.load_nwtco().dropna(subset="histol")
    >>> design = nested.CaseCohort("in.subcohort", cohort_size=4028)
    >>> round(nested.coxph("Surv(edrel, rel) ~ histol", design, sample).weights.sum())
    4028
    """

    _name = "case-cohort"

    subcohort: str
    strata: str | None = None
    cases: str | None = None
    cohort_size: CohortSize = field(default=None, kw_only=True)
    method: str = field(default="borgan", kw_only=True)

    @property
    def _whose(self) -> str:
        return f"{self.method.capitalize()}'s" + " (estimator II)" * (self.method == "borgan")

    @property
    def _cases(self) -> str | None:
        return self.cases

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("borgan", "prentice", "barlow"))
        object.__setattr__(self, "cohort_size", checked_size(self.cohort_size))


@read.register
def _read(design: CaseCohort, members: Members, glm: GlmOptions) -> Drawing:
    subcohort = members.condition(design.subcohort, "subcohort")
    strata = members.frame("1" if design.strata is None else design.strata, "strata")
    if design.cases is not None:
        cases = members.condition(design.cases, "cases")
    elif members.outcome is None:
        raise DesignError(
            "CaseCohort must know which cases were added to the subcohort. Give Study the "
            'outcome="Surv(time, status)" that defines them, or give CaseCohort cases=.'
        )
    elif len(members.outcome.causes) > 1:
        raise _which_cases(members.outcome)
    else:
        cases = case_status(members.outcome.status > 0)
    absent = absent_per_row(design.cohort_size, strata, members, cases.values != 1)
    drawn = (cases.values == 1) | (subcohort.values == 1)
    sizeless = design.method == "prentice" and design.cohort_size is None and mostly_drawn(drawn)

    def weigh(cohort: Cohort) -> Weighting:
        if design.cases is None and cohort.outcome and not cohort.outcome.present().all():
            raise _which_cases(cohort.outcome)
        if design.cohort_size is None and design.method != "prentice":
            warn_if_everyone_is_sampled(cohort, mostly_drawn(drawn, cohort.measured_share))
        case, chosen = (cohort.restrict(each).values == 1 for each in (cases, subcohort))
        own = cohort.restrict(strata)
        stratum, examples = own.patterns()
        size = len(examples)
        cell, is_case = stratum + np.int32(size) * case, np.repeat([False, True], size)
        variables = [case_status(is_case), *own.take(np.tile(examples, 2)).variables]
        tally = Tally(variables, *count(cell, cohort.rows, 2 * size))
        borgan = weigh_strata(cohort, cell, tally, np.minimum(np.arange(2 * size), size), absent)
        nominal = absent is None or bool(chosen.all())
        counts = np.bincount(cell[chosen], minlength=2 * size)
        warn_if_subcohort_was_thinned(borgan.tally.members, counts, nominal)
        if design.method == "borgan":
            return borgan
        warn_if_subcohort_lacks_its_cases(borgan.tally.members, counts, sized=not sizeless)
        if sizeless and (share := chosen[case].mean()):
            # Without the cohort's size, the subcohort's share of the cases tells its own share.
            borgan = replace(borgan, weights=np.where(case[cohort.rows], 1, 1 / share))
        rows = cohort.rows
        return _pseudolikelihood(design.method, borgan, stratum[rows], chosen[rows], case)

    refusal = (
        f'{{analysis}} needs weights that stand for the cohort, and method="{design.method}" '
        'serves only hazard ratios. Use CaseCohort\'s default, method="borgan".'
    )
    return Drawing(
        [subcohort, strata, cases],
        weigh,
        Limits({} if design.method == "borgan" else {"absolute risks": refusal}),
        drawn=drawn,
        cases=None if design.cases is None else cases.values == 1,
        unmeasured=Unmeasured(advice=_SECOND_OUTCOME),
        whole=absent is None and not sizeless,
        sized=design.cohort_size is not None,
        absent=absent,
    )


def _which_cases(outcome: Outcome) -> DesignError:
    return DesignError(
        f"{outcome.label} does not tell CaseCohort which cases were added to the subcohort, "
        'as it has several causes or is missing for some. Say it with cases=, as "cause == 1".'
    )


def _pseudolikelihood(
    method: str, borgan: Weighting, stratum: Ints, subcohort: Bools, case: Bools
) -> Weighting:
    """Prentice's or Barlow's weights for the sampled, with the covariance DᵀD.

    `case` is of the whole cohort.
    """
    members = borgan.tally.members.reshape(2, -1).sum(axis=0)
    chosen = sum_by(stratum, subcohort.astype(float), len(members))
    weights = np.ones(len(stratum))
    if method == "barlow":
        weights[subcohort] = ratio(members, chosen)[stratum[subcohort]]
    share = 1 / borgan.weights
    phases = Phases(Covariance(share), Covariance(np.zeros(len(share))), Covariance(1 - share))
    apart = stratum if method == "prentice" and len(members) > 1 else None
    return replace(
        borgan,
        weights=weights,
        phases=phases,
        refit=partial(unchanged, weights),
        pseudolikelihood=Pseudolikelihood(np.ones(len(stratum)), subcohort, apart, case, borgan),
    )
