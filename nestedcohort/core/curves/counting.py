"""Nonparametric curves for one group: survival, and the cumulative incidence of each cause."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets, step_at
from nestedcohort.core.variance.influence import Influence, Spells


@dataclass(frozen=True)
class Curve:
    """A right-continuous step function on a time grid, and the sample's influence on it."""

    time: Floats
    estimate: Floats
    influence: Influence

    def at(self, times: Floats) -> Floats:
        return self.estimate[step_at(self.time, times)]

    def complement(self) -> "Curve":
        """Risk from survival, or survival from risk."""
        return Curve(self.time, 1 - self.estimate, self.influence.scaled(-np.ones(len(self.time))))


def product_limit(hazard: Floats) -> Floats:
    """∏(1 − hazard) up to and including each step."""
    return np.cumprod(1 - hazard, dtype=float)


def just_before(curve: Floats) -> Floats:
    """A curve's values one step earlier: S(t−)."""
    return np.append(curve[:1], curve[:-1])


@dataclass(frozen=True)
class CountingProcess:
    """The weighted counting processes of some `rows` of a sample's records."""

    sets: RiskSets
    status: Ints
    spells: Spells

    @classmethod
    def of(
        cls, follow_up: FollowUp, weights: Floats, rows: Ints, grid: Floats | None = None
    ) -> "CountingProcess":
        """Follow `rows` at their own event times, or on a grid that includes those."""
        own = follow_up.take(rows)
        sets = RiskSets.at_events(own) if grid is None else RiskSets.on(grid, own)
        spells = Spells(len(weights), rows, weights[rows], sets.entered, sets.last)
        return cls(sets, own.status, spells)

    @cached_property
    def at_risk(self) -> Floats:
        """Ŷ(t)."""
        return self.sets.total(self.spells.weights)

    def events(self, cause: int | None = None) -> Floats:
        """dN̂(t), of one cause or of any."""
        return self.sets.at_exit(self.spells.weights * self._failed(cause))

    def hazard(self, cause: int | None = None) -> Floats:
        """dN̂/Ŷ, which is exactly 1 when the whole risk set fails."""
        hazard = ratio(self.events(cause), self.at_risk)
        return np.where(hazard > 1 - 1e-10, 1.0, hazard)

    def _failed(self, cause: int | None) -> Floats:
        return np.asarray(self.status > 0 if cause is None else self.status == cause, dtype=float)

    def _integrals(
        self, integrands: Sequence[tuple[int | None, Floats]], basis: Sequence[Floats]
    ) -> Influence:
        """The influence Σ_b basis_b(t) ∫ f_b(s) dMᵢ(s)/Ŷ(s), each M that of one cause."""
        slopes = [(cause, ratio(f, self.at_risk)) for cause, f in integrands]
        jump = [self._failed(cause) * slope[self.sets.last] for cause, slope in slopes]
        rate = [self.hazard(cause) * slope for cause, slope in slopes]
        return self.spells.martingale(*map(np.column_stack, (jump, rate, basis)))

    def survival(self) -> Curve:
        """exp(−Nelson-Aalen) (Mark, eq. 20 and 21)."""
        survival = np.exp(-self.hazard().cumsum())
        influence = self._integrals([(None, np.ones(len(survival)))], [-survival])
        return Curve(self.sets.time, survival, influence)

    def product_limit(self) -> Curve:
        """Kaplan and Meier's ∏(1 − dΛ), whose derivative is −S(t) Σ dM(s)/(Ŷ(s)(1 − dΛ(s)))."""
        hazard = self.hazard()
        survival, spared = product_limit(hazard), ratio(np.ones(len(hazard)), 1 - hazard)
        return Curve(self.sets.time, survival, self._integrals([(None, spared)], [-survival]))

    def hazard_lost_to_ties(self) -> Floats:
        """What Nelson-Aalen would gain by each step if its d tied events came one at a time.

        With each of mean weight m, a step would be Σ 1/(Ŷ/m − l) over l < d, and not d/(Ŷ/m).
        """
        tied, hazard = self.sets.at_exit(self._failed(None)), self.hazard()
        size = ratio(tied, hazard)
        lost = special.digamma(size + 1) - special.digamma(size - tied + 1) - hazard
        return np.cumsum(np.where(tied > 1, lost, 0))

    def incidence(self, cause: int | None = None) -> Curve:
        """The Aalen-Johansen estimator F(t) = Σ S(s−) dΛ_cause(s) (Rebora, eq. 7).

        Its exact derivative is Σ [S(s−) dM_cause(s) − (F(t) − F(s)) dM(s)/(1 − dΛ(s))]/Ŷ(s).
        """
        hazard = self.hazard()
        before = just_before(product_limit(hazard))
        incidence = np.minimum((before * self.hazard(cause)).cumsum(), 1)
        one = np.ones(len(hazard))
        spared = ratio(one, 1 - hazard)
        influence = self._integrals(
            [(cause, before), (None, incidence * spared), (None, spared)], [one, one, -incidence]
        )
        return Curve(self.sets.time, incidence, influence)
