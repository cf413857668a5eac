"""Nested case-control chances that are estimated from when each control was drawn (Mark, app. E).

At the k-th case time, hₖ is the share first drawn of the Yₖ matching non-cases who are at risk and
not yet drawn. A non-case's chance is π = 1 − ∏(1 − hₖ) over the times at which they are at risk.
Estimating each hₖ takes hₖ/(Yₖ(1 − hₖ)) GₖGₖᵀ off DᵀD, where Gₖ = Σ Dᵢ(1 − πᵢ)/πᵢ over the
controls at risk then. The cases' chance is their measured share.
"""

from dataclasses import replace

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets
from nestedcohort.core.sampling.overlap import Overlap
from nestedcohort.core.variance.covariance import Covariance, WithinCells
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.base import Drawing, Unmeasured, Weighting, not_resampled
from nestedcohort.designs.checks import warn_if_everyone_is_sampled
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.limits import Limits
from nestedcohort.designs.members import Members
from nestedcohort.designs.tally import Tally
from nestedcohort.digits import number
from nestedcohort.errors import DesignError, DesignWarning, counted, warn
from nestedcohort.formula import ModelFrame, Outcome, Variable

_ROUNDING = 2e-7  # Of the longest follow-up: what a copy of a time in single precision may lose.
_NEVER = -50.0  # The log of a chance that is zero but for rounding.


def drawing_from_times(
    members: Members, outcome: Outcome, match: ModelFrame, drawn_at: str, limits: Limits
) -> Drawing:
    when = members.numbers(drawn_at, "drawn_at")
    slack = _ROUNDING * np.nanmax(outcome.exit)
    wrong = when.values > outcome.exit + slack
    if outcome.entry is not None:
        wrong |= when.values <= outcome.entry
    _refuse(
        members, when, np.flatnonzero(wrong), f"at which they were not at risk in {outcome.label}"
    )

    def weigh(cohort: Cohort) -> Weighting:
        warn_if_everyone_is_sampled(cohort)
        assert cohort.drawn is not None
        if (
            cohort.untried is not None
            and cohort.untried.any()
            and cohort.drawn.sum() > len(cohort.rows)
        ):
            warn(
                DesignWarning,
                "Only the analysed part of the sample was assayed, and some of those assays "
                "failed. drawn_at assumes that failures are spread over the whole sample, so the "
                "weights may be wrong. Wrap the design in FailedAssays.",
                code="undeclared-failed-assays",
            )
        times, stratum = cohort.restrict(outcome).follow_up, cohort.restrict(match).patterns()[0]
        if not (times.status > 0).any():
            raise DesignError(f"{outcome.label} has no events, so no controls could be drawn.")
        controls = cohort.rows[times.status[cohort.rows] == 0]
        drawn, until = cohort.restrict(when).values[controls], times.exit.copy()
        until[controls] = np.minimum(drawn + slack, until[controls])
        # Ending the controls' follow-up when they are drawn leaves the cases' steps as they are.
        sets, waiting = (
            RiskSets.at_events(each, stratum, int(stratum.max()) + 1)
            for each in (times, replace(times, exit=until))
        )
        off = controls[drawn > sets.time[waiting.last[controls]] + slack]
        problem = "at which no matching case failed"
        _refuse(members, when, off if cohort.kept is None else cohort.kept[off], problem)
        return _weigh(cohort.rows, times, sets, waiting, controls)

    return Drawing(
        [outcome, match],
        weigh,
        limits,
        drawn=(outcome.status > 0) | when.present(),
        never_at_risk=outcome.empty(),
        unmeasured=Unmeasured("allowed"),
    )


def _refuse(members: Members, when: Variable, wrong: Ints, problem: str) -> None:
    if len(wrong):
        row = wrong[0] if members.histories is None else members.histories.first[wrong[0]]
        raise DesignError(
            f"drawn_at={when.label!r} gives {counted(len(wrong), 'member')} a time {problem}, "
            f"first {number(when.values[wrong[0]])} for {members.name(row)}. Give the time of the "
            "case for whom each control was first drawn, and a missing value for the others."
        )


def _weigh(
    rows: Ints, times: FollowUp, sets: RiskSets, waiting: RiskSets, controls: Ints
) -> Weighting:
    case = times.status > 0
    pool = waiting.total((~case).astype(float))
    share = ratio(sum_by(waiting.last[controls], np.ones(len(controls)), len(pool)), pool)
    missed: Floats = np.log1p(-share, out=np.full(len(share), _NEVER), where=share < 1)
    probability = -np.expm1(sets.exposure(missed))
    tally = Tally.by_case(case, rows, len(case))
    tally.refuse_unsampled(tally.sampled == 0)
    probability[case] = measured = tally.sampled[1] / tally.members[1]

    own = probability[rows]
    clock = ratio(share, pool * (1 - share)).cumsum()
    terms = (
        Overlap(~case[rows] * (1 - own) / own, sets.entered[rows], sets.last[rows], clock),
        WithinCells(case[rows].view(np.int8), np.array([0, (measured - 1) / tally.sampled[1]])),
    )
    return Weighting(
        rows,
        1 / own,
        Phases.split(Covariance(np.ones(len(rows)), terms), 1 / own),
        tally,
        not_resampled,
        chances=probability,
        unreachable=np.flatnonzero(probability == 0),
    )
