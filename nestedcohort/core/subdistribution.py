"""Fine and Gray's risk sets, and the influence that comes from estimating their weights."""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.arrays import Floats, padded_cumsum, ratio, scale_rows, sum_by
from nestedcohort.core.curves import just_before, product_limit
from nestedcohort.core.influence import Influence, Members
from nestedcohort.core.partial import PartialLikelihood
from nestedcohort.core.risksets import FollowUp, RiskSets, time_grid


@dataclass(frozen=True)
class SubdistributionSets(RiskSets):
    """After a competing event at T a member stays at risk with weight Ĝ(t−)/Ĝ(T−).

    There is a step at every exit time. `uncensored` is Ĝ(t−), the weighted Kaplan-Meier curve of
    censoring; `lingering` is 1/Ĝ(T−) after a competing event and otherwise 0; `leverage` is
    1/(Ŷ − dN̂ᶜ), by which a censoring martingale moves −log Ĝ.
    """

    uncensored: Floats
    lingering: Floats
    censored: Floats
    censoring: Floats
    leverage: Floats

    @classmethod
    def of(cls, follow_up: FollowUp, weights: Floats, cause: int) -> "SubdistributionSets":
        sets = RiskSets.on(time_grid(follow_up.exit), follow_up)
        censored = (follow_up.status == 0).astype(float)
        at_risk, leaving = sets.total(weights), sets.at_exit(censored, weights)
        censoring = leaving / at_risk
        uncensored = just_before(product_limit(censoring))
        competing = (follow_up.status > 0) & (follow_up.status != cause)
        return cls(
            **vars(sets),
            uncensored=uncensored,
            lingering=competing / uncensored[sets.last],
            censored=censored,
            censoring=censoring,
            leverage=ratio(np.ones(len(at_risk)), at_risk - leaving),
        )

    def _departed(self, values: Floats, weights: Floats | None) -> Floats:
        """Row k sums values/Ĝ(T−) over the competing events before step k: (K + 1, ...)."""
        factors = self.lingering if weights is None else self.lingering * weights
        return padded_cumsum(sum_by(self.last, values, len(self.time), factors))

    def _ahead(self, rates: Floats) -> Floats:
        """Σ Ĝ(s−) rates(s) over the steps s after each step."""
        return padded_cumsum(scale_rows(self.uncensored, rates)[::-1])[-2::-1]

    def total(self, values: Floats, weights: Floats | None = None) -> Floats:
        departed = scale_rows(self.uncensored, self._departed(values, weights)[:-1])
        return super().total(values, weights) + departed

    def exposure(self, rates: Floats) -> Floats:
        afterwards = scale_rows(self.lingering, self._ahead(rates).take(self.last, axis=0))
        return super().exposure(rates) + afterwards

    def censoring_residuals(self, likelihood: PartialLikelihood) -> Floats:
        """∂score/∂wᵢ through Ĝ alone: ∫ q(u) dMᵢᶜ(u)/(Ŷ − dN̂ᶜ), (n, p).

        q(u) sums (xⱼ − S¹/S⁰) over the expected events after u of those who had left by u.
        """
        at_risk = likelihood.weights * likelihood.risk
        hazard = likelihood.failures.by_step(likelihood.hazard)
        drift = likelihood.failures.by_step(likelihood.mean, likelihood.hazard)
        q = scale_rows(self._ahead(hazard), self._departed(likelihood.x, at_risk)[1:])
        q -= scale_rows(self._departed(at_risk, None)[1:], self._ahead(drift))
        q = scale_rows(self.leverage, q)
        own = scale_rows(self.censored, q.take(self.last, axis=0))
        return own - super().exposure(scale_rows(self.censoring, q))

    def hazard_influence(self, likelihood: PartialLikelihood, members: Members) -> Influence:
        """What the time after competing events, and Ĝ, add to the influence on the baseline.

        With C(t) = Σ Ĝ(s−) dΛ(s)/S⁰(s), each part is a multiple of C(t) − C(u) from some u on.
        """
        rate = likelihood.failures.by_step(likelihood.hazard / likelihood.denominator)
        total = (self.uncensored * rate).cumsum()
        slope = self._departed(likelihood.risk, likelihood.weights)[1:] * self.leverage
        jump = self.censored * slope[self.last] - likelihood.risk * self.lingering
        one = np.ones(len(total))
        since = np.column_stack([one, -total])
        return members.martingale(
            scale_rows(jump, since[self.last]),
            scale_rows(self.censoring * slope, since),
            np.column_stack([total, one]),
        )
