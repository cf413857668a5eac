"""The baseline hazards of all of a Cox fit's strata, and their variances, in one pass.

The strata's steps stand one after another, as in `RiskSets`, and every running sum starts afresh
with each. `Baseline` gives the same for one stratum, at the cost of a pass over the whole sample.
"""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.cox.baseline import hazard_increments
from nestedcohort.core.cox.model import CoxFit
from nestedcohort.core.numerics.arrays import (
    Floats,
    Ints,
    by_magnitude,
    order_by,
    scale_rows,
    sum_by,
)
from nestedcohort.core.numerics.risksets import RiskSets
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.influence import Sources, Spells


@dataclass(frozen=True)
class StratumHazards:
    """At each stratum's event times, a cumulative hazard and its variance.

    Where every covariate and the offset is 0, the hazard is `factor` times this one.
    """

    stratum: Ints
    time: Floats
    cumhaz: Floats
    variance: Floats
    factor: Floats

    @classmethod
    def of(cls, fit: CoxFit, covariance: Covariance) -> "StratumHazards":
        likelihood, sets = fit.likelihood, fit.likelihood.failures.sets
        jump, increments = hazard_increments(likelihood)
        stratum, totals = sets.stratum, sets.cumulative(increments)
        x = -fit.means.x[:, fit.kept]
        loading = scale_rows(totals[:, 0], x[stratum]) - totals[:, 2:]

        parts, size = [], len(jump)
        for part in by_magnitude(likelihood.weights * likelihood.risk):
            rows, own = np.arange(size)[part], sets.take(part)
            spells = Spells(size, rows, likelihood.weights[rows], own.entered, own.last)
            total = sets.cumulative(increments[:, 1] * own.occupied())[:, None]
            one = np.ones(total.shape)
            parts.append(spells.accrued(jump[rows, None], total, one, likelihood.risk[rows]))
        sources = Sources.side_by_side([part.sources for part in parts], fit.influence)
        basis = np.hstack([part.basis for part in parts])
        variance = _variance(sets, sources, basis, loading, covariance)

        with np.errstate(over="ignore"):
            factor = np.exp(x @ fit.coef - fit.means.offset)[stratum]
        steps = sets.time > -np.inf
        columns = sets.time, totals[:, 0], variance, factor
        return cls(stratum[steps], *(column[steps] for column in columns))


def _variance(
    sets: RiskSets, sources: Sources, basis: Floats, loading: Floats, covariance: Covariance
) -> Floats:
    """As `influence.variances`, where a stratum's jumps count only at its own steps."""
    # Each stratum's jumps are followed by their negatives, so that later ones meet none of them.
    stratum, count = sets.stratum[sources.step], len(sources.step)
    order = order_by(np.tile(stratum, 2))
    signed = np.vstack([sources.value, -sources.value]).take(order, axis=0)
    lower = covariance.lower(np.tile(sources.member, 2)[order], signed)[order < count]

    applied = covariance.apply(sources.fixed)
    partners = np.hstack([lower, applied.take(sources.member, axis=0)])
    both = np.hstack([basis, loading])
    variance = np.einsum("kp,kp->k", loading @ (sources.fixed.T @ applied), loading)
    for value, function in zip(sources.value.T, basis.T, strict=True):
        running = sets.cumulative(sum_by(sources.step, partners, len(basis), value))
        variance += 2 * function * np.einsum("kj,kj->k", running, both)
    return np.asarray(variance)
