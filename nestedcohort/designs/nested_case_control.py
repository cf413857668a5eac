"""Controls drawn from the risk set of each case."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.core.sampling.matching import RiskSetSampling
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.base import (
    Design,
    Drawing,
    GlmOptions,
    Unmeasured,
    Weighting,
    not_resampled,
    read,
)
from nestedcohort.designs.checks import (
    ONLY_THE_SAMPLE,
    UNFILTERED,
    looks_like_a_sample,
    refuse_impossible_sample,
)
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.drawn_at import drawing_from_times
from nestedcohort.designs.limits import Limits
from nestedcohort.designs.members import Members
from nestedcohort.designs.tally import Tally
from nestedcohort.errors import DesignError, DesignWarning, counted, warn

_ADVICE = (
    "If assays failed, mark who was drawn with sampled= and wrap the design in FailedAssays. Or "
    "give drawn_at=, which allows for failed assays and for controls that were not reused."
)
_LIMITS = Limits(
    {
        "resampling": "{analysis} cannot use NestedCaseControl, as such a sample cannot be "
        "bootstrapped: its controls were drawn from the risk sets of its cases, and resampling "
        "members breaks that link. Use analytic standard errors instead."
    }
)


@dataclass(frozen=True, repr=False)
class NestedCaseControl(Design):
    """A nested case-control design: every case, with controls drawn from those at risk then.

    The data must hold the whole cohort. Each control is weighted by one over their chance of ever
    being drawn (Samuelsen), so the sample also gives absolute risks, and serves other time
    scales. This breaks the matching, so adjust the analysis for the matched variables. For a
    file of matched sets without the cohort, use `clogit`.

    Under close matching some members could be nobody's control, which biases absolute risks.
    ``Calibrated(design, outcomemod=...)`` mends that. The design cannot be bootstrapped, and so
    does not serve `ipcw`.

    Parameters
    ----------
    outcome : str
        ``"Surv(time, status)"`` or ``"Surv(entry, exit, status)"``: the event that defined the
        cases, and the time scale on which their controls were drawn. An analysis may use another.
    controls : int, default 1
        The number of controls that were drawn for each case.
    match : str, optional
        The variables that were matched exactly, such as ``"sex + centre"``.
    caliper : dict, optional
        For each variable that was matched within a distance, that distance. ``{"bmi": 2}`` allows
        a control whose BMI differs from the case's by 2 or less.
    drawn_at : str, optional
        The column that has the time at which each control was first drawn, and is missing for
        everyone else. The chances are then estimated from it. That allows for
        cases and controls who were not measured, for any number of controls, and for controls
        who were not reused. It cannot be combined with `caliper`.
    sampled : str, optional
        An expression that is true for the cases and their controls, and false for all the
        others. By default the sample is those who were measured, so it is required if everyone
        has the marker, as in a simulation.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.NestedCaseControl("Surv(time, cause == 1)", controls=2, match="sex")
    >>> fit = nested.coxph("Surv(time, cause == 1) ~ spike_ncc", design, nested.load_mgus2())
    >>> fit.sampling.loc["case", "Total"]
    '115 / 115'
    """

    _name = "nested case-control"

    outcome: str
    controls: int = 1
    match: str | None = None
    caliper: Mapping[str, float] | None = None
    drawn_at: str | None = field(default=None, kw_only=True)

    @property
    def _whose(self) -> str:
        return "Samuelsen's"

    @property
    def _outcome(self) -> str:
        return self.outcome

    @property
    def _matched(self) -> str:
        return " + ".join(filter(None, [self.match, *(self.caliper or ())])) or "1"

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
        if caliper and self.drawn_at is not None:
            raise DesignError(
                "drawn_at needs exact matching. With a caliper, mark the drawn with sampled=, and "
                "wrap the design in FailedAssays."
            )


@read.register
def _read(design: NestedCaseControl, members: Members, glm: GlmOptions) -> Drawing:
    matched_on = members.own_outcome(design.outcome, "NestedCaseControl")
    match = members.frame("1" if design.match is None else design.match, "match")
    if design.drawn_at is not None:
        return drawing_from_times(members, matched_on, match, design.drawn_at, _LIMITS)
    widths = design.caliper or {}
    near = [members.numbers(name, "caliper") for name in widths]

    def weigh(cohort: Cohort) -> Weighting:
        calipers = np.empty((cohort.size, len(near)))
        for column, variable, width in zip(calipers.T, near, widths.values(), strict=True):
            column[:] = cohort.restrict(variable).values / width
        stratum, _ = cohort.restrict(match).patterns()
        return _weigh(design, cohort, cohort.restrict(matched_on).follow_up, stratum, calipers)

    return Drawing(
        [matched_on, match, *near],
        weigh,
        _LIMITS,
        never_at_risk=matched_on.empty(),
        unmeasured=Unmeasured("refused", _ADVICE),
    )


def _weigh(
    design: NestedCaseControl, cohort: Cohort, times: FollowUp, stratum: Ints, calipers: Floats
) -> Weighting:
    rows, case = cohort.rows, times.status > 0
    if not case.any():
        raise DesignError(f"{design.outcome} has no events, so no controls could be drawn.")
    sampling = RiskSetSampling.of(times, stratum, calipers, design.controls)
    probability = sampling.probabilities()
    refuse_impossible_sample(cohort, probability, "NestedCaseControl", _ADVICE)
    controls, allowed = int((~case[rows]).sum()), design.controls * int(case.sum())
    if ineligible := int((probability[rows] == 0).sum()):
        problem = f"{counted(ineligible, 'member')} who were never eligible as a control"
    else:
        problem = f"{controls:,} controls, of at most {allowed:,}" if controls > allowed else ""
    if problem:
        raise DesignError(
            f"NestedCaseControl could not have drawn this sample, which has {problem}. Check "
            "controls, match, caliper and the time scale. If others were measured too, mark the "
            "cases and controls with sampled=. "
            f"{ONLY_THE_SAMPLE if looks_like_a_sample(cohort) else UNFILTERED} {_ADVICE}"
        )
    draws = np.minimum(sampling.pool, design.controls).sum()
    _warn_of_number_of_controls(cohort, controls, probability[~case].sum(), draws)
    own = probability[rows]
    return Weighting(
        rows,
        1 / own,
        Phases.split(Covariance(np.ones(len(rows)), (sampling.pairs(rows, own),)), 1 / own),
        Tally.by_case(case, rows, cohort.size),
        not_resampled,
        chances=probability,
        unreachable=np.flatnonzero(probability == 0),
        expected=float(probability.sum()),
    )


def _warn_of_number_of_controls(cohort: Cohort, found: int, expected: float, draws: float) -> None:
    """Warn if the number of distinct controls is far from what the risk sets would give.

    The number of draws is fixed. Only those that repeat a control, or pick a later case, vary.
    """
    repeats = max(draws - expected, 0)
    odd = abs(found - expected) > max(4 * np.sqrt(repeats + 1), 0.02 * expected)
    if looks_like_a_sample(cohort) and (
        len(cohort.rows) == cohort.size or (odd and found > expected)
    ):
        warn(
            DesignWarning,
            f"{len(cohort.rows):,} of the {cohort.size:,} members were sampled. If data is a file "
            "of matched sets, and not the cohort that they were drawn from, its risk sets are "
            "wrong and so are the results: use clogit.",
            code="unexpected-number-of-controls",
        )
    elif odd:
        warn(
            DesignWarning,
            f"The sample has {found:,} distinct controls, where the risk sets of these rows would "
            f"give about {expected:,.0f}, so its weights are wrong. {UNFILTERED} {_ADVICE} "
            "Otherwise check controls, match and caliper.",
            code="unexpected-number-of-controls",
        )
