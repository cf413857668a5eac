"""Absolute risk as a mean with censoring weights, plain or doubly robust (Molinaro, 2.4 and 2.5).

All times are in the ticks of `ipcw_survivor`.
"""

from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.ipcw.compensator import compensators
from nestedcohort.core.ipcw.survivor import Survivor
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.numerics.risksets import FollowUp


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
            return RiskFit(self._weighted(weights, own), censoring, None)
        outcome = Survivor.of(self.outcome, weights)
        return RiskFit(self._doubly_robust(weights, own, outcome), censoring, outcome)

    def _weighted(self, weights: Floats, censoring: Survivor) -> Floats:
        """Σ v·1(T ≤ t) / Σ v, with v = Δ/(π·Ĝ(min(T, u)−)) (Molinaro, eq. 12)."""
        exit, event = self.follow_up.exit, self.follow_up.status > 0
        cases = ratio(weights * event, censoring.at(exit))
        risks = []
        for t, u in zip(self.times, self.reach, strict=True):
            v = np.where(exit < u, cases, ratio(weights, censoring.at(u)))
            failed = sum_by(self.group, cases * (exit <= t), self.groups)
            risks.append(ratio(failed, sum_by(self.group, v, self.groups)))
        return np.column_stack(risks)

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
