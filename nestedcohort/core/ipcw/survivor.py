"""The working models of `ipcw`: each member's chance of staying uncensored, or free of the event.

Time is counted in *ticks*. An event at the k-th distinct time has tick 2k and a censoring 2k + 1,
so events leave before tied censorings, and Ĝ at an even tick is Ĝ just before that time.
"""

from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, max_by, ratio, sum_by
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets, step_at

_SPAN = 2.0**32  # More than any tick, so that one number orders by stratum and then by tick.
_TINY = 1e-100
_MOST_STEPS = 100


def ticks_of(grid: Floats, times: Floats) -> Floats:
    """The ticks of events at `times`."""
    return 2 * step_at(grid, times).astype(np.float64)


def in_ticks(grid: Floats, follow_up: FollowUp, end: float) -> FollowUp:
    """Follow-up in ticks, with everyone who outlasts the tick `end` censored there."""
    ticks = np.minimum(ticks_of(grid, follow_up.exit) + (follow_up.status == 0), end + 1)
    return FollowUp(None, ticks, (ticks % 2 == 0).astype(int))


@dataclass(frozen=True)
class Survivor:
    """S(t | xᵢ) = exp(−riskᵢ · cumhaz(t)) for some members, each in a `stratum`.

    The steps of all strata stand one after another, in the order of their `keys`.
    """

    keys: Floats
    cumhaz: Floats
    stratum: Ints
    risk: Floats
    converged: bool

    @classmethod
    def of(cls, model: CoxModel, weights: Floats) -> "Survivor":
        """Fit a Cox model. Without covariates this is each stratum's product-limit estimate."""
        follow_up, stratum = model.follow_up, model.covariates.stratum
        risk, converged = _relative_risks(model, weights)
        sets = RiskSets.at_events(follow_up, stratum, model.strata)
        jumps = _jumps(sets, follow_up.status > 0, weights, risk)
        keys = _SPAN * sets.stratum + sets.time.clip(min=0)
        return cls(keys, sets.cumulative(jumps), stratum, risk, converged)

    def take(self, rows: Ints) -> "Survivor":
        return replace(self, stratum=self.stratum[rows], risk=self.risk[rows])

    def baseline(self, stratum: Ints | int, ticks: Floats | float) -> Floats:
        """The cumulative hazard at a relative risk of 1."""
        return self.cumhaz[np.searchsorted(self.keys, _SPAN * stratum + ticks, side="right") - 1]

    def at(self, ticks: Floats | float) -> Floats:
        """Each member's S, at one tick or at a tick of their own."""
        return np.exp(-self.risk * self.baseline(self.stratum, ticks))

    def steps(self, stratum: int) -> Floats:
        """The ticks at which a stratum's curve falls, led by 0."""
        start, stop = np.searchsorted(self.keys, _SPAN * np.array([stratum, stratum + 1]))
        return self.keys[start:stop] - _SPAN * stratum


def _relative_risks(model: CoxModel, weights: Floats) -> tuple[Floats, bool]:
    """exp(xβ) for each member, and whether the fit converged."""
    follow_up, covariates = model.follow_up, model.covariates
    ends = max_by(covariates.stratum, follow_up.exit, model.strata)
    # A risk set that leaves whole, as at the end of study, says nothing of β. Counted as tied
    # failures, it would pull β towards 0.
    status = follow_up.status * (follow_up.exit < ends[covariates.stratum])
    if not (covariates.x.shape[1] and status.any()):
        return np.exp(covariates.offset - covariates.offset.max()).clip(min=_TINY), True
    fit = replace(model, follow_up=replace(follow_up, status=status)).fit(weights)
    return fit.relative_risk(covariates)[1].clip(min=_TINY), fit.converged


def _jumps(sets: RiskSets, failed: Bools, weights: Floats, risk: Floats) -> Floats:
    """Kalbfleisch and Prentice's jumps h of the baseline hazard, infinite where everyone fails.

    At each step, Σ wr/(exp(hr) − 1) over those who fail equals Σ wr over those who do not.
    The log of the left side is convex, so Newton's steps rise to the root from Breslow's jump.
    """
    size = len(sets.time)
    # Ending the failures one step early leaves those who are spared, without a subtraction.
    spared = replace(sets, last=sets.last - failed).total(risk, weights)
    rows = np.flatnonzero(failed & (spared[sets.last] > 0))
    step, w, r = sets.last[rows], weights[rows], risk[rows]
    jumps = ratio(sum_by(step, w, size), spared + sum_by(step, r, size, w))
    for _ in range(_MOST_STEPS):
        with np.errstate(over="ignore"):
            odds = r / np.expm1(jumps[step] * r)
        total = sum_by(step, odds, size, w)
        excess = np.log(ratio(total, spared), out=np.zeros(size), where=total > 0)
        jumps += ratio(excess * total, sum_by(step, odds * (odds + r), size, w))
        if np.abs(excess).max() < 1e-9:
            break
    return np.where((spared == 0) & (sets.time > 0), np.inf, jumps)
