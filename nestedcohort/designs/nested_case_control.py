"""Controls drawn from the risk set of each case."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from nestedcohort.core.arrays import Floats, Ints
from nestedcohort.core.covariance import Covariance
from nestedcohort.core.matching import RiskSetSampling
from nestedcohort.core.risksets import FollowUp, after
from nestedcohort.designs.base import Design, GlmOptions, Plan, Weighting
from nestedcohort.designs.checks import refuse_impossible_sample
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.fitted import cohort_variables
from nestedcohort.designs.limits import Limits
from nestedcohort.designs.tally import Tally
from nestedcohort.errors import DesignError, counted
from nestedcohort.formula import DataSource, numbers, outcome

_LIMITS = Limits(
    {
        "resampling": "{analysis} cannot use NestedCaseControl, as such a sample cannot be "
        "bootstrapped: its controls were drawn from the risk sets of its cases, and resampling "
        "members breaks that link. Use the analytic errors of km, cuminc or coxph."
    }
)


@dataclass(frozen=True, repr=False)
class NestedCaseControl(Design):
    """Every case was sampled, with controls drawn from those at risk at its time.

    The matching is broken, and members are weighted by the chance of ever being drawn
    (Samuelsen), so that the sample also serves absolute risks and other time scales.

    Parameters
    ----------
    outcome : str
        ``"Surv(time, status)"`` or ``"Surv(entry, exit, status)"``: the event and the time scale
        on which the controls were drawn.
    controls : int
        The number of controls for each case.
    match : str, optional
        The variables that were matched exactly, such as ``"sex + centre"``.
    caliper : dict, optional
        For each variable matched within a distance, that distance, inclusive: ``{"bmi": 2}``.
    sampled : str, optional
        An expression that is true for the cases and controls. Required if no covariate is missing.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.NestedCaseControl("Surv(time, cause == 1)", controls=2, match="sex")
    >>> fit = nested.coxph("Surv(time, cause == 1) ~ spike_ncc", design, nested.load_mgus2())
    >>> fit.sampling.loc["case", "Total"]
    '115 / 115'
    """

    outcome: str
    controls: int = 1
    match: str | None = None
    caliper: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.controls, Integral) or self.controls < 1:
            raise DesignError(
                f"controls={self.controls!r} is not a number of controls per case. Give 1 or more."
            )
        caliper = {} if self.caliper is None else self.caliper
        if not isinstance(caliper, Mapping) or not all(
            isinstance(width, Real) and 0 < width < np.inf for width in caliper.values()
        ):
            raise DesignError(
                f"caliper={self.caliper!r} must give each variable a positive distance, as in "
                '{"bmi": 2}. For exact matching use match=.'
            )

    def _plan(self, table: DataSource, glm: GlmOptions) -> Plan:
        matched_on = outcome(self.outcome, table, "NestedCaseControl")
        match = cohort_variables("1" if self.match is None else self.match, table, "match")
        widths = self.caliper or {}
        near = [numbers(name, table, "caliper") for name in widths]

        def weigh(cohort: Cohort) -> Weighting:
            calipers = np.empty((cohort.size, len(near)))
            for column, variable, width in zip(calipers.T, near, widths.values(), strict=True):
                column[:] = cohort.restrict(variable).values / width
            stratum, _ = cohort.restrict(match).patterns()
            return self._weigh(cohort, cohort.restrict(matched_on).follow_up, stratum, calipers)

        return Plan([matched_on, match, *near], weigh, _LIMITS)

    def _weigh(self, cohort: Cohort, times: FollowUp, stratum: Ints, calipers: Floats) -> Weighting:
        rows, case = cohort.sample(known=True), times.status > 0
        if not case.any():
            raise DesignError(f"{self.outcome} has no events, so no controls could be drawn.")
        if times.entry is not None and (empty := int((~after(times.exit, times.entry)).sum())):
            raise DesignError(
                f"In {self.outcome}, exit is not after entry for {counted(empty, 'member')}, who "
                "were in no risk set. Correct those rows or drop them."
            )
        sampling = RiskSetSampling.of(times, stratum, calipers, self.controls)
        probability = sampling.probabilities()
        refuse_impossible_sample(cohort, rows, probability, "NestedCaseControl")
        controls, allowed = np.count_nonzero(~case[rows]), self.controls * int(case.sum())
        if ineligible := int((probability[rows] == 0).sum()):
            problem = f"{counted(ineligible, 'member')} who were never eligible as a control"
        else:
            problem = f"{controls:,} controls, of at most {allowed:,}" if controls > allowed else ""
        if problem:
            raise DesignError(
                f"NestedCaseControl could not have drawn this sample, which has {problem}. "
                "Check controls, match, caliper and the time scale, and narrow it with sampled=."
            )
        own = probability[rows]
        return Weighting(
            rows,
            1 / own,
            Covariance(np.ones(len(rows)), (sampling.pairs(rows, own),)),
            Tally.by_case(case, rows),
            _no_refit,
            unreachable=np.flatnonzero(probability == 0),
        )


def _no_refit(copies: Floats) -> Floats:
    raise DesignError("a nested case-control sample cannot be resampled")
