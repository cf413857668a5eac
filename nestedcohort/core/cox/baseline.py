"""The baseline cumulative hazard of a regression, and the sample's influence on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.cox.model import CoxFit
from nestedcohort.core.cox.partial import PartialLikelihood
from nestedcohort.core.cox.subdistribution import SubdistributionSets
from nestedcohort.core.curves.counting import Curve
from nestedcohort.core.numerics.arrays import Floats, Ints, by_magnitude, scale_rows, split_by
from nestedcohort.core.numerics.risksets import after, step_at, time_grid
from nestedcohort.core.variance.influence import Influence, Sources, Spells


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
    def of(cls, fit: CoxFit, strata: Sequence[int], start: float | None = None) -> "Baseline":
        """Breslow's estimator, or Efron's after an Efron fit (Mark, eq. 24 and 25).

        With a `start`, it is the hazard that has accrued since then.
        """
        likelihood = fit.likelihood
        failures, sets = likelihood.failures, likelihood.failures.sets
        jump, increments = hazard_increments(likelihood)
        stratum_of, counts = sets.stratum, after(sets.time, -np.inf if start is None else start)
        if start is not None:
            jump, increments = (
                jump * counts[sets.last],
                scale_rows(counts.astype(float), increments),
            )
        wanted = failures.step[np.isin(stratum_of[failures.step], strata) & counts[failures.step]]
        time = time_grid(sets.time[wanted])
        members_of = split_by(stratum_of[sets.last], len(sets.bounds) - 1)

        parts, hazards = [], []
        for stratum in strata:
            steps, rows = slice(*sets.bounds[stratum : stratum + 2]), members_of[stratum]
            own, influences = increments[steps], []
            # A huge relative risk gets columns of its own, lest it swamp the others' variance.
            for part in by_magnitude(likelihood.weights[rows] * likelihood.risk[rows]):
                spells = _spells(likelihood, rows[part], steps.start)
                rates = own[:, 1] * sets.take(spells.rows).occupied()[steps]
                influences.append(
                    spells.martingale(
                        jump[spells.rows, None],
                        rates[:, None],
                        np.ones((len(own), 1)),
                        likelihood.risk[spells.rows],
                    )
                )
            if isinstance(sets, SubdistributionSets):
                influences.append(
                    sets.hazard_influence(likelihood, _spells(likelihood, rows, 0), own[:, 1])
                )
            # Carry the stratum's own steps over to the shared grid.
            current = step_at(sets.time[steps], time)
            first = np.searchsorted(current, np.arange(len(own)))
            parts += [_moved(influence.sources, first, len(time)) for influence in influences]
            totals = own.cumsum(axis=0).take(current, axis=0)
            basis = np.hstack([influence.basis for influence in influences]).take(current, axis=0)
            hazards.append(StratumHazard(stratum, totals[:, 0], basis, -totals[:, 2:]))
        return cls(fit, time, Sources.side_by_side(parts, fit.influence), tuple(hazards))

    def at_zero(self) -> tuple[Curve, float]:
        """The first stratum's cumulative hazard where every covariate and the offset is 0.

        It is a curve times a constant, which may be too large or too small to square.
        """
        hazard, fit = self.strata[0], self.fit
        x = -fit.means.x[hazard.stratum, fit.kept]
        loading = hazard.loading + np.outer(hazard.cumhaz, x)
        with np.errstate(over="ignore"):
            factor = float(np.exp(x @ fit.coef - fit.means.offset[hazard.stratum]))
        return Curve(
            self.time, hazard.cumhaz, Influence(self.sources, hazard.basis, loading)
        ), factor


def hazard_increments(likelihood: PartialLikelihood) -> tuple[Floats, Floats]:
    """∂Λ₀/∂wᵢ through each member's own event, (n,); and dΛ₀·(1, 1/S⁰, S¹/S⁰), (K, 2 + p)."""
    failures, hazard = likelihood.failures, likelihood.hazard
    rate = hazard / likelihood.denominator
    jump = failures.at_event(1 / likelihood.denominator, failures.share)
    jump += likelihood.risk * failures.at_event(rate, failures.fraction)
    increments = np.column_stack([hazard, rate, likelihood.mean * hazard[:, None]])
    return jump, failures.by_step(increments)


def _spells(likelihood: PartialLikelihood, rows: Ints, origin: int) -> Spells:
    """Some members of one stratum, with steps counted from its origin."""
    sets, weights = likelihood.failures.sets, likelihood.weights
    return Spells(
        len(weights), rows, weights[rows], sets.entered[rows] - origin, sets.last[rows] - origin
    )


def _moved(sources: Sources, first: Ints, size: int) -> Sources:
    """Move each jump to the `first` step of another grid that follows it, if there is one."""
    step = first[sources.step]
    stop = np.searchsorted(step, size)
    return Sources(sources.member[:stop], step[:stop], sources.value[:stop], sources.fixed)
