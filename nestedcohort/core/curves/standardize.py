"""Survival from a regression, averaged over a population (Mark, appendix A.4).

The average of exp(−Λ₀(t) rⱼ) over a population, and its derivatives, depend on time only
through the one number Λ₀(t). They are computed at a few values of it and interpolated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.curves.counting import Curve
from nestedcohort.core.numerics import chebyshev
from nestedcohort.core.numerics.arrays import Floats, Ints, scale_rows, sum_by
from nestedcohort.core.variance.influence import Influence, Sources

_ACCURACY = 1e-13
_CHUNK = 4096


@dataclass(frozen=True)
class Population:
    """Distinct covariate `rows` and the `size` of each.

    If the population is the weighted sample itself, `pattern` is each record's row, and the
    randomness of their weights enters the influence. It is −1 for all but a member's first record.
    """

    rows: Covariates
    size: Floats
    pattern: Ints | None = None

    @cached_property
    def strata(self) -> Ints:
        """The strata in which it has members."""
        return np.flatnonzero(np.bincount(self.rows.stratum))

    def resampled(self, drawn: Ints, weights: Floats) -> "Population":
        """The population of a bootstrap replicate, which draws some of the records."""
        if self.pattern is None:
            return self
        counted = self.pattern[drawn] >= 0
        present, pattern = np.unique(self.pattern[drawn[counted]], return_inverse=True)
        return Population(self.rows.take(present), sum_by(pattern, weights[counted], len(present)))


def _interpolation(cumhaz: Floats, top_risk: float) -> tuple[Floats, Floats, Floats]:
    """G nodes, and two matrices that carry a function that is 0 at 0 from them to `cumhaz`.

    The first, (G, G), gives its series, and the second, (K, G), holds the series' terms.
    The interpolation is in u = log(1 + Λ·top_risk).
    """
    u = np.log1p(cumhaz * top_risk)
    half = max(u[-1] / 2, 1e-300)
    degree = max(3, chebyshev.degree_for(_ACCURACY, half))
    if len(cumhaz) <= degree:
        return cumhaz, np.eye(len(cumhaz)), np.eye(len(cumhaz))
    points = -np.cos(np.pi * np.arange(degree + 1) / degree)
    terms = chebyshev.terms(u / half - 1, degree + 1)
    terms[cumhaz == 0] = 0
    nodes = np.expm1((points + 1) * half) / top_risk
    return nodes, chebyshev.to_series(points), terms


def _moments(nodes: Floats, risk: Floats, x: Floats, share: Floats) -> Floats:
    """At each node, the share who fail, and Σ share·S·r·(1, x): (G, 2 + p)."""
    totals = np.zeros((len(nodes), 2 + x.shape[1]))
    for start in range(0, len(risk), _CHUNK):
        rows = slice(start, start + _CHUNK)
        change = np.expm1(-np.outer(nodes, risk[rows]))
        totals[:, 0] -= change @ share[rows]
        change += 1
        change *= share[rows] * risk[rows]
        totals[:, 1] += change.sum(axis=1)
        totals[:, 2:] += change @ x[rows]
    return totals


def average_survival(baseline: Baseline, population: Population) -> Curve:
    """Σⱼ shareⱼ exp(−Λ₀(t) exp(xⱼβ)), or NaN if it depends on an aliased coefficient."""
    fit, pattern, sources = baseline.fit, population.pattern, baseline.sources
    x, risk = fit.relative_risk(population.rows)
    total = population.size.sum()
    share = population.size / total
    weights = fit.likelihood.weights / total
    if pattern is not None:
        weights[pattern < 0] = 0

    failed = np.full(len(baseline.time), 0 if fit.estimable(population.rows) else np.nan, float)
    loading = np.zeros((len(failed), x.shape[1]))
    basis, own, own_loading = [], [], []
    for hazard in baseline.strata:
        inside = population.rows.stratum == hazard.stratum
        rows = slice(None) if inside.all() else inside
        nodes, series, terms = _interpolation(hazard.cumhaz, risk[rows].max(initial=1e-300))
        moments = _moments(nodes, risk[rows], x[rows], share[rows])
        # Λ·∂/∂Λ is bounded like the curve itself; ∂/∂Λ alone grows with the largest risk.
        bounded = series @ np.column_stack([moments[:, 0], scale_rows(nodes, moments[:, 1:])])
        failed += terms @ bounded[:, 0]
        slope = -terms.dot(bounded[:, 1]) / np.where(hazard.cumhaz > 0, hazard.cumhaz, np.inf)
        basis.append(scale_rows(slope, hazard.basis))
        loading += scale_rows(slope, hazard.loading)
        loading -= terms @ bounded[:, 2:]
        if pattern is not None:
            change = np.expm1(-np.outer(risk[pattern], nodes))
            own.append(scale_rows(weights * inside[pattern], change))
            own_loading.append(terms @ series)
    if pattern is not None:
        fixed = np.column_stack([sources.fixed, *own, weights])
        sources = Sources(sources.member, sources.step, sources.value, fixed)
        loading = np.column_stack([loading, *own_loading, failed])
    influence = Influence(sources, np.hstack(basis), loading)
    return Curve(baseline.time, np.clip(1 - failed, 0, 1), influence)
