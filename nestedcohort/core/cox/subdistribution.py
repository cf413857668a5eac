"""Fine and Gray's risk sets, and the influence that comes from estimating their weights.

A member who has a competing event at Tᵢ can no longer fail of the cause, yet stays in its risk
sets for as long as they would have stayed uncensored. That time is unknown, so they count as

    ωᵢ(t) = Ĝ(t−)/Ĝ(Tᵢ−) for t > Tᵢ,

where Ĝ is the weighted Kaplan-Meier curve of censoring. ω is a function of time times a number
for the member, so a sum over a risk set is the ordinary one plus Ĝ(t−) times a running total.

Ĝ depends on the weights too. With Mᵢᶜ the martingale of censoring, Y the weighted number at risk
and dNᶜ the weighted number censored,

    ∂log Ĝ(t)/∂wᵢ = −∫₀ᵗ dMᵢᶜ(u)/(Y(u) − dNᶜ(u)),

which gives Fine and Gray's term ψᵢ of the score, and its like for the baseline hazard.
"""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.cox.partial import PartialLikelihood
from nestedcohort.core.curves.counting import just_before, product_limit
from nestedcohort.core.numerics.arrays import Floats, padded_cumsum, ratio, scale_rows, sum_by
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets, time_grid
from nestedcohort.core.variance.influence import Influence, Spells


@dataclass(frozen=True)
class SubdistributionSets(RiskSets):
    """Risk sets weighted by ω, with a step at every exit time. Everyone enters together."""

    g: Floats  # Ĝ(t−), (K,)
    inverse_g: Floats  # 1/Ĝ(Tᵢ−) after a competing event and otherwise 0, (n,)
    censored: Floats  # Nᵢᶜ at exit, (n,)
    censoring_hazard: Floats  # dΛᶜ = dNᶜ/Y, (K,)
    inverse_y: Floats  # 1/(Y − dNᶜ), (K,)

    @classmethod
    def of(cls, follow_up: FollowUp, weights: Floats, cause: int) -> "SubdistributionSets":
        sets = RiskSets.on(time_grid(follow_up.exit), follow_up)
        censored = (follow_up.status == 0).astype(float)
        at_risk, leaving = sets.total(weights), sets.at_exit(censored, weights)
        hazard = ratio(leaving, at_risk)
        g = just_before(product_limit(hazard))
        competing = (follow_up.status > 0) & (follow_up.status != cause)
        return cls(
            **vars(sets),
            g=g,
            inverse_g=competing / g[sets.last],
            censored=censored,
            censoring_hazard=hazard,
            inverse_y=ratio(np.ones(len(at_risk)), at_risk - leaving),
        )

    def _sum_over_competing(self, values: Floats, weights: Floats | None) -> Floats:
        """Row k is Σ valuesᵢ/Ĝ(Tᵢ−) over the competing events before step k: (K + 1, ...)."""
        factors = self.inverse_g if weights is None else self.inverse_g * weights
        return padded_cumsum(sum_by(self.last, values, len(self.time), factors))

    def _sum_over_later(self, rates: Floats) -> Floats:
        """Row k is Σ Ĝ(s−) rates(s) over the steps s after k: (K, ...)."""
        return padded_cumsum(scale_rows(self.g, rates)[::-1])[-2::-1]

    def total(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Σᵢ ωᵢ(t) valuesᵢ."""
        competing = scale_rows(self.g, self._sum_over_competing(values, weights)[:-1])
        return super().total(values, weights) + competing

    def exposure(self, rates: Floats) -> Floats:
        """Σₜ ωᵢ(t) rates(t)."""
        later = scale_rows(self.inverse_g, self._sum_over_later(rates).take(self.last, axis=0))
        return super().exposure(rates) + later

    def censoring_residuals(self, likelihood: PartialLikelihood) -> Floats:
        """ψᵢ = ∫ q(u) dMᵢᶜ(u)/(Y − dNᶜ), which is ∂score/∂wᵢ through Ĝ alone: (n, p).

        q(u) = Σⱼ wⱼrⱼ Σₛ ωⱼ(s) (xⱼ − S¹/S⁰) dΛ(s), over the competing Tⱼ ≤ u and the s > u.
        """
        at_risk = likelihood.weights * likelihood.risk
        hazard = likelihood.failures.by_step(likelihood.hazard)
        drift = likelihood.failures.by_step(likelihood.mean, likelihood.hazard)
        s0 = self._sum_over_competing(at_risk, None)[1:]
        s1 = self._sum_over_competing(likelihood.x, at_risk)[1:]
        q = scale_rows(self._sum_over_later(hazard), s1)
        q -= scale_rows(s0, self._sum_over_later(drift))
        q = scale_rows(self.inverse_y, q)
        own = scale_rows(self.censored, q.take(self.last, axis=0))
        return own - super().exposure(scale_rows(self.censoring_hazard, q))

    def hazard_influence(
        self, likelihood: PartialLikelihood, spells: Spells, rate: Floats
    ) -> Influence:
        """What the time after competing events, and Ĝ, add to the influence on the baseline.

        The `rate` is dΛ/S⁰. With C(t) = Σ Ĝ(s−) rate(s), each part is a multiple of C(t) − C(u)
        from some u on.
        """
        total = (self.g * rate).cumsum()
        slope = self._sum_over_competing(likelihood.risk, likelihood.weights)[1:] * self.inverse_y
        jump = self.censored * slope[self.last] - likelihood.risk * self.inverse_g
        one = np.ones(len(total))
        since = np.column_stack([one, -total])
        return spells.martingale(
            scale_rows(jump, since[self.last]),
            scale_rows(self.censoring_hazard * slope, since),
            np.column_stack([total, one]),
        )
