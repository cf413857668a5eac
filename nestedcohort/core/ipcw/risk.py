"""Absolute risk as a mean with censoring weights, plain or doubly robust (Molinaro, 2.4 and 2.5).

All times are in the ticks of `ipcw_survivor`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.ipcw.compensator import compensators
from nestedcohort.core.ipcw.survivor import Survivor
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.risksets import FollowUp

_PERIODS = 4
_Chance = Callable[[Floats | float], Floats]  # Each record's Ĝ, at one tick or at its own.


@dataclass(frozen=True)
class RiskFit:
    """The `estimate` for each group and time, (G, T), and the models behind it.

    `censoring` describes all to whom it was fitted, and `outcome` the sample.
    """

    estimate: Floats
    censoring: Survivor
    outcome: Survivor | None


@dataclass(frozen=True)
class RiskModel:
    """The risks to be estimated at some `times`, each with its u in `reach`.

    `follow_up`, `group` and any `outcome` model are the records'. The `censoring` model is that
    of a wider population, with `censoring_weights`; the records are some `rows` of it.
    """

    follow_up: FollowUp
    group: Ints
    groups: int
    times: Floats
    reach: Floats
    censoring: CoxModel
    censoring_weights: Floats
    rows: Ints
    outcome: CoxModel | None

    def resampled(self, copies: Ints, weights: Floats, drawn: Ints) -> "RiskModel":
        """The model of a population with `copies` of each member, who have these `weights`."""
        population = np.repeat(np.arange(len(copies)), copies)
        return replace(
            self,
            follow_up=self.follow_up.take(drawn),
            group=self.group[drawn],
            censoring=self.censoring.take(population),
            censoring_weights=weights[population],
            rows=copies.cumsum()[self.rows[drawn]] - 1,
            outcome=self.outcome and self.outcome.take(drawn),
        )

    def reached(self) -> bool:
        """Whether each group has a member who was followed to the last u."""
        return len(np.unique(self.group[self.follow_up.exit >= self.reach[-1]])) == self.groups

    def fit(self, weights: Floats) -> RiskFit:
        """Fit the working models, and average over the sample with its `weights`, 1/π."""
        censoring = Survivor.of(self.censoring, self.censoring_weights)
        own = censoring.take(self.rows)
        if self.outcome is None:
            return RiskFit(self._weighted(weights, own.at), censoring, None)
        outcome = Survivor.of(self.outcome, weights)
        return RiskFit(self._doubly_robust(weights, own, outcome), censoring, outcome)

    def by_period(self, weights: Floats) -> tuple[Floats, Floats]:
        """The plain estimate if each period has a censoring model of its own, and a rough error.

        The periods share equally the censorings before the last u. The error takes Ĝ and the
        weights as known: √Σ v²(1(T ≤ t) − risk)² / Σ v.
        """
        model, times = self.censoring, self.censoring.follow_up
        counted = (times.status > 0) & (times.exit < self.reach[-1])
        cuts = np.quantile(times.exit[counted], np.arange(1, _PERIODS) / _PERIODS)
        period = np.where(counted, np.searchsorted(cuts, times.exit), -1)
        parts = [
            Survivor.of(
                replace(model, follow_up=replace(times, status=1 * (period == k))),
                self.censoring_weights,
            ).take(self.rows)
            for k in np.unique(period[counted])
        ]

        def uncensored(ticks: Floats | float) -> Floats:
            return np.asarray(np.prod([part.at(ticks) for part in parts], axis=0))

        risks, errors = self._weighted(weights, uncensored), []
        for (v, failed), risk in zip(self._complete(weights, uncensored), risks.T, strict=True):
            squares = self._by_group((v * (failed - risk[self.group])) ** 2)
            errors.append(ratio(np.sqrt(squares), self._by_group(v)))
        return risks, np.column_stack(errors)

    def _by_group(self, values: Floats) -> Floats:
        return sum_by(self.group, values, self.groups)

    def _complete(self, weights: Floats, uncensored: _Chance) -> Iterator[tuple[Floats, Bools]]:
        """For each time, v = Δ/(π·Ĝ(min(T, u)−)) and 1(T ≤ t)."""
        exit, event = self.follow_up.exit, self.follow_up.status > 0
        cases = ratio(weights * event, uncensored(exit))
        for t, u in zip(self.times, self.reach, strict=True):
            yield np.where(exit < u, cases, ratio(weights, uncensored(u))), event & (exit <= t)

    def _weighted(self, weights: Floats, uncensored: _Chance) -> Floats:
        """Σ v·1(T ≤ t) / Σ v (Molinaro, eq. 12)."""
        each = self._complete(weights, uncensored)
        return np.column_stack([ratio(self._by_group(v * y), self._by_group(v)) for v, y in each])

    def _doubly_robust(self, weights: Floats, censoring: Survivor, outcome: Survivor) -> Floats:
        """The weighted mean of Δ·1(T ≤ t)/Ĝ(T−) + ∫ P̂(T ≤ t | T > s) dM_C(s)/Ĝ(s) (section 2.5).

        Summed by parts, that is 1 − Ŝ(t)·[1 − ∫₀ᵗ dM_T(s)/(Ŝ(s)·Ĝ(s−))], which runs over the
        event times and not the more numerous censoring times. The same terms for the constant 1
        add up to exactly 1, so equation 12's denominator is Σ 1/π, and u drops out.
        """
        exit, event = self.follow_up.exit, self.follow_up.status > 0
        # A member's own event and its compensator together, which is finite even where Ŝ is 0.
        jump = ratio(event.astype(float), outcome.at(exit - 1) * censoring.at(exit))
        survival = np.zeros((self.groups, len(self.times)))
        for rows, compensator in compensators(exit - 1, self.times, censoring, outcome):
            cumhaz = outcome.baseline(int(outcome.stratum[rows[0]]), self.times)
            martingale = jump[rows, None] * (exit[rows, None] <= self.times) - compensator
            terms = np.exp(-np.outer(outcome.risk[rows], cumhaz)) * (1 - martingale)
            np.add.at(survival, self.group[rows], weights[rows, None] * terms)
        return 1 - survival / sum_by(self.group, weights, self.groups)[:, None]
