"""The baseline cumulative hazard of a regression, and the sample's influence on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.arrays import Floats, Ints, split_by
from nestedcohort.core.cox import Covariates, CoxFit
from nestedcohort.core.curves import Curve
from nestedcohort.core.influence import Influence, Members, Sources
from nestedcohort.core.risksets import step_at, time_grid
from nestedcohort.core.subdistribution import SubdistributionSets


@dataclass(frozen=True)
class StratumHazard:
    """One stratum's Λ₀(t), at its mean covariates, with the basis and loading of its influence."""

    stratum: int
    cumhaz: Floats
    basis: Floats
    loading: Floats


@dataclass(frozen=True)
class Baseline:
    """The baseline hazards of some strata on one grid of their event times.

    The strata share `sources`, in which each has columns of its own, in this order.
    """

    fit: CoxFit
    time: Floats
    sources: Sources
    strata: tuple[StratumHazard, ...]

    @classmethod
    def of(cls, fit: CoxFit, strata: Sequence[int]) -> "Baseline":
        """Breslow's estimator, or Efron's after an Efron fit (Mark, eq. 24 and 25)."""
        likelihood = fit.likelihood
        failures, sets = likelihood.failures, likelihood.failures.sets
        rate = likelihood.hazard / likelihood.denominator
        jump = failures.at_event(1 / likelihood.denominator, failures.share)
        jump += likelihood.risk * failures.at_event(rate, failures.fraction)
        increments = failures.by_step(
            np.column_stack([likelihood.hazard, rate, likelihood.mean * likelihood.hazard[:, None]])
        )

        stratum_of = np.repeat(np.arange(len(sets.bounds) - 1), np.diff(sets.bounds))
        wanted = failures.step[np.isin(stratum_of[failures.step], strata)]
        time = time_grid(sets.time[wanted])
        members_of = split_by(stratum_of[sets.last], len(sets.bounds) - 1)

        parts, hazards = [], []
        for stratum in strata:
            steps, rows = slice(*sets.bounds[stratum : stratum + 2]), members_of[stratum]
            members = Members(
                len(jump),
                rows,
                likelihood.weights[rows],
                sets.entered[rows] - steps.start,
                sets.last[rows] - steps.start,
            )
            own = increments[steps]
            influences = [
                members.martingale(
                    jump[rows, None], own[:, 1:2], np.ones((len(own), 1)), likelihood.risk[rows]
                )
            ]
            if isinstance(sets, SubdistributionSets):
                influences.append(sets.hazard_influence(likelihood, members))
            # Carry the stratum's own steps over to the shared grid.
            current = step_at(sets.time[steps], time)
            first = np.searchsorted(current, np.arange(len(own)))
            parts += [_moved(influence.sources, first, len(time)) for influence in influences]
            totals = own.cumsum(axis=0).take(current, axis=0)
            basis = np.hstack([influence.basis for influence in influences]).take(current, axis=0)
            hazards.append(StratumHazard(stratum, totals[:, 0], basis, -totals[:, 2:]))
        return cls(fit, time, Sources.side_by_side(parts, fit.influence), tuple(hazards))

    def at_zero(self) -> Curve:
        """The first stratum's cumulative hazard where every covariate and the offset is 0."""
        hazard, means = self.strata[0], self.fit.means
        origin = Covariates(
            np.zeros((1, means.x.shape[1])), np.zeros(1), np.array([hazard.stratum])
        )
        x, risk = self.fit.relative_risk(origin)
        influence = Influence(
            self.sources, hazard.basis, hazard.loading + hazard.cumhaz[:, None] * x
        )
        return Curve(self.time, hazard.cumhaz * risk, influence.scaled(risk.repeat(len(self.time))))


def _moved(sources: Sources, first: Ints, size: int) -> Sources:
    """Move each jump to the `first` step of another grid that follows it, if there is one."""
    step = first[sources.step]
    stop = np.searchsorted(step, size)
    return Sources(sources.member[:stop], step[:stop], sources.value[:stop], sources.fixed)
