"""How well a fixed score foretells who fails of one cause by one time.

By that time a member is a *case*, or a *control* (still followed, or failed of another cause), or
was censored. The others stand in for the censored with the weights v = w/Ĝ, where Ĝ is the
weighted product-limit curve of censoring, just before their event or at the time. Where times
tie, events leave first, so that Σv = Σw and the cases' share of it is Aalen and Johansen's risk.

Ĝ depends on the weights too. With Mᵢᶜ the martingale of censoring, Y the weighted number at risk
of it and dNᶜ the weighted number censored,

    ∂log Ĝ(t)/∂wᵢ = −∫₀ᵗ dMᵢᶜ(u)/(Y(u) − dNᶜ(u)).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.curves.counting import product_limit
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, order_by, padded_cumsum, ratio
from nestedcohort.core.numerics.ranks import weight_below, weight_below_within, weight_by_rank
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets, after, step_at, time_grid

Measure = tuple[float, Floats]
"""An estimate, and each member's influence on it."""


@dataclass(frozen=True)
class Fates:
    """What became of n members by a time, and the `turn` at which each left.

    The events of the k-th event time have the turn 2k, and those censored from then until the
    next have 2k + 1. Those followed beyond the time have the last turn, which is even. So do those
    who are censored at the time itself, if they are the more: follow-up then ends on that day.
    """

    weights: Floats
    case: Bools
    control: Bools
    turn: Ints

    @classmethod
    def of(cls, follow_up: FollowUp, weights: Floats, cause: int, time: float) -> "Fates":
        beyond = after(follow_up.exit, time)
        closed = (follow_up.status == 0) & ~after(time, follow_up.exit) & ~beyond
        if np.count_nonzero(closed) > np.count_nonzero(beyond):
            beyond = beyond | closed
        event = (follow_up.status > 0) & ~beyond
        grid = time_grid(follow_up.exit[event])
        turn = np.where(beyond, 2 * len(grid), 2 * step_at(grid, follow_up.exit) + ~event)
        case = event & (follow_up.status == cause)
        return cls(weights, case, (event | beyond) & ~case, turn)

    @property
    def exhausted(self) -> bool:
        """Whether Ĝ is 0 by the time: the last to leave were censored."""
        return bool(self.turn.max() % 2)

    @cached_property
    def _censored(self) -> Bools:
        return ~(self.case | self.control)

    @cached_property
    def _sets(self) -> RiskSets:
        size = int(self.turn.max()) + 1
        turns, entered = np.arange(size, dtype=float), np.zeros_like(self.turn)
        return RiskSets(turns, np.array([0, size]), entered, self.turn, delayed=False)

    @cached_property
    def _censoring(self) -> tuple[Floats, Floats]:
        """dNᶜ/Y and Y − dNᶜ at each turn."""
        at_risk = self._sets.total(self.weights)
        leaving = self._sets.at_exit(self.weights * self._censored)
        return leaving / at_risk, at_risk - leaving

    @cached_property
    def standing(self) -> Floats:
        """v, which is 0 for the censored."""
        return ratio(self.weights * ~self._censored, product_limit(self._censoring[0])[self.turn])

    def _with_censoring(self, direct: Floats) -> Floats:
        """From vᵢ ∂estimate/∂vᵢ to wᵢ ∂estimate/∂wᵢ, which passes through Ĝ too."""
        hazard, remaining = self._censoring
        slope = ratio(self._sets.total(direct), remaining)
        martingale = self._censored * slope[self.turn] - self._sets.exposure(hazard * slope)
        return np.asarray(direct + self.weights * martingale)

    def _over(self, terms: Floats, divisors: Floats) -> Measure:
        """Σ v·terms / Σ w·divisors."""
        above, below = self.standing * terms, self.weights * divisors
        total = below.sum() or np.nan
        value = float(above.sum() / total)
        return value, (self._with_censoring(above) - value * below) / total

    def brier(self, risk: Floats) -> Measure:
        """Σ v(case − risk)²/Σw."""
        return self._over((self.case - risk) ** 2, np.ones(len(risk)))

    def observed_expected(self, risk: Floats) -> Measure:
        """Σ v·case/Σ w·risk."""
        return self._over(self.case.astype(float), risk)

    @cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        """Each member's share of the cases' v, and of the controls'."""
        cases, controls = self.standing * self.case, self.standing * self.control
        return cases / cases.sum(), controls / controls.sum()

    def auc(self, rank: Ints) -> Measure:
        """The chance that a case outranks a control, a tie counting half."""
        cases, controls = self._shares
        beats, beaten = weight_below(rank, controls), 1 - weight_below(rank, cases)
        value = float(np.clip(cases @ beats, 0, 1))
        direct = cases * (beats - value) + controls * (beaten - value)
        return value, self._with_censoring(direct)

    def roc(self, rank: Ints) -> tuple[Floats, Floats]:
        """The shares of the controls and of the cases at or above each rank, from the top."""
        cases, controls = (padded_cumsum(weight_by_rank(rank, own)[::-1]) for own in self._shares)
        return controls, cases

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The members and the cases in order, the first member to outlast each case, and the
        number of cases whom each member outlasts. A control outlasts them all."""
        turn = np.where(self.control, self.turn.max() + 1, self.turn)
        members = order_by(turn)
        cases = members[self.case[members]]
        outlasting = np.bincount(turn).cumsum()[turn[cases]]
        by_turn = np.bincount(turn[cases], minlength=turn.max() + 1)
        return members, cases, outlasting, (by_turn.cumsum() - by_turn)[turn[members]]

    def concordance(self, rank: Ints) -> Measure:
        """Harrell's: the chance that a case outranks one who outlasts them, a pair weighing wᵢwⱼ.

        A member's influence is their weight times the concordant weight of their partners, less
        its expectation, over the weight of all pairs.
        """
        members, cases, outlasting, outlasted = self._pairs
        w, n = self.weights, len(members)
        pairs, discordant = np.empty(n), np.empty(n)
        pairs[members] = padded_cumsum(w[cases])[outlasted]
        discordant[members] = weight_below_within(
            rank[cases], w[cases], rank[members], np.zeros_like(outlasted), outlasted
        )
        total = w @ pairs
        value = float(np.clip(1 - w @ discordant / total, 0, 1))
        excess = (1 - value) * pairs - discordant
        later = padded_cumsum(w[members[::-1]])[n - outlasting]
        excess[cases] -= value * later
        excess[cases] += weight_below_within(
            rank[members], w[members], rank[cases], outlasting, np.full_like(outlasting, n)
        )
        return value, w * excess / total
