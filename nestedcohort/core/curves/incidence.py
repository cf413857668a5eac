"""The cumulative incidence of one of two causes, each with a Cox model, averaged over a population.

At a step, a profile's hazards Λ₁ and Λ₂ rise by p and q, and its risk F by

    f = S·p·φ(p + q),  where S = exp(−Λ₁ − Λ₂) just before, and φ(h) = (1 − exp(−h))/h,

as in R's multi-state survfit. If the baseline hazard of cause c rises by a at step k, and the
profile's relative risk is r, then for k ≤ t

    ∂F(t)/∂a = ∂f(k)/∂a − r·(F(t) − F(k)).

That is a function of k plus one of t, and so is its average. The influence on the risk is
therefore an integral against the influence on the baseline, and has the same compact form.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.cox.baseline import Baseline, StratumHazard
from nestedcohort.core.cox.model import CoxFit
from nestedcohort.core.curves.counting import Curve
from nestedcohort.core.curves.hazard_nodes import Nodes
from nestedcohort.core.curves.standardize import Population
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, scale_rows, split_by
from nestedcohort.core.numerics.risksets import step_at, time_grid
from nestedcohort.core.variance.influence import Influence, Sources

_CELLS = 2**15  # So many steps × nodes stay in the cache.
_RESIDUE = 1e-8  # What may be lost of the differences between members' own risks.


@dataclass(frozen=True)
class CauseBaselines:
    """The baselines of a cause and of its competitors, in the same strata, on one grid.

    The `sources` have the columns of the first and then those of the second.
    """

    causes: tuple[Baseline, Baseline]
    time: Floats
    sources: Sources

    @classmethod
    def of(cls, cause: Baseline, competing: Baseline) -> "CauseBaselines":
        time = time_grid(np.concatenate([cause.time[1:], competing.time[1:]]))
        first, second = _on_grid(cause, time), _on_grid(competing, time)
        fixed = np.hstack([first.sources.fixed, second.sources.fixed])
        return cls(
            (first, second), time, Sources.side_by_side([first.sources, second.sources], fixed)
        )


def _on_grid(baseline: Baseline, time: Floats) -> Baseline:
    """A baseline on a grid that includes its own."""
    own, current = baseline.sources, step_at(baseline.time, time)
    step = np.searchsorted(current, own.step)
    strata = tuple(
        StratumHazard(one.stratum, one.cumhaz[current], one.basis[current], one.loading[current])
        for one in baseline.strata
    )
    return Baseline(baseline.fit, time, replace(own, step=step), strata)


@dataclass(frozen=True)
class _Rises:
    """What some profiles add to the average at each of K steps, and its derivatives by cause.

    `risk` is Σ share·f, (K,). `direct` is Σ share·∂f/∂a and `spared` Σ share·r·f, both (2, K).
    `slope` holds Σ share·x·∂f/∂log r, each (K, p).
    """

    risk: Floats
    direct: Floats
    spared: Floats
    slope: list[Floats]

    @classmethod
    def zero(cls, steps: int, fits: Sequence[CoxFit]) -> "_Rises":
        slope = [np.zeros((steps, len(fit.coef))) for fit in fits]
        return cls(np.zeros(steps), np.zeros((2, steps)), np.zeros((2, steps)), slope)

    def add(
        self, cumhaz: Floats, risk: Floats, moments: Sequence[Floats], own: "_LowRank | None"
    ) -> None:
        """Add G nodes' part, from the baselines, (2, K), and the relative risks, (2, G).

        `moments` has each cause's weights for share·(1, x) at the nodes.
        """
        before = _earlier(cumhaz.T).T
        rise, share = cumhaz - before, moments[0][:, 0]
        by_risk = [scale_rows(*each) for each in zip(risk, moments, strict=True)]
        events = np.flatnonzero(rise[0])
        size = max(_CELLS // len(share), 16)
        for steps in (events[start : start + size] for start in range(0, len(events), size)):
            total = np.maximum(rise[:, steps].T @ risk, 1e-300)
            survival, failing = np.exp(-before[:, steps].T @ risk), -np.expm1(-total)
            phi, part = failing / total, np.outer(rise[0, steps], risk[0]) / total
            f = survival * part * failing
            # ∂f/∂q = S·p·φ′, and ∂f/∂p is greater by S·φ.
            by_q = survival * part * (1 - failing - phi)
            self.risk[steps] += f @ share
            for c, by_rise in enumerate((by_q + survival * phi, by_q)):
                direct, spared = by_rise @ by_risk[c], f @ by_risk[c]
                self.direct[c, steps] += direct[:, 0]
                self.spared[c, steps] += spared[:, 0]
                self.slope[c][steps] += scale_rows(rise[c, steps], direct[:, 1:])
                self.slope[c][steps] -= scale_rows(before[c, steps], spared[:, 1:])
            if own is not None:
                own.add(steps, f)


class _LowRank:
    """A steps × nodes matrix as `loading` · `shapes`, built some rows at a time by Gram-Schmidt."""

    def __init__(self, steps: int, nodes: int) -> None:
        self.loading, self.shapes = np.zeros((steps, 0)), np.zeros((0, nodes))

    def add(self, steps: Ints, rows: Floats) -> None:
        size = np.abs(rows).max(axis=1, keepdims=True)
        rest = ratio(rows - rows @ self.shapes.T @ self.shapes, size)
        while (squares := np.einsum("kg,kg->k", rest, rest)).max() > _RESIDUE**2:
            shape = rest[squares.argmax()]
            shape = shape - self.shapes @ shape @ self.shapes
            shape /= np.linalg.norm(shape)
            rest -= np.outer(rest @ shape, shape)
            self.shapes = np.vstack([self.shapes, shape])
        if added := len(self.shapes) - self.loading.shape[1]:
            self.loading = np.pad(self.loading, [(0, 0), (0, added)])
        self.loading[steps] = rows @ self.shapes.T


def average_incidence(baselines: CauseBaselines, population: Population) -> Curve:
    """Σⱼ shareⱼ Fⱼ(t), or NaN if it depends on an aliased coefficient."""
    rows, steps = population.rows, len(baselines.time)
    fits = [baseline.fit for baseline in baselines.causes]
    risks = [fit.relative_risk(rows)[1] for fit in fits]
    share = population.size / population.size.sum()
    rows_of = split_by(rows.stratum, int(rows.stratum.max()) + 1)

    incidence = np.zeros(steps)
    integrals: tuple[list[_Integral], ...] = ([], [])
    profiles: list[tuple[Nodes, _LowRank]] = []
    for hazards in zip(*(baseline.strata for baseline in baselines.causes), strict=True):
        stratum, cumhaz = hazards[0].stratum, np.array([hazard.cumhaz for hazard in hazards])
        inside, final, rises = rows_of[stratum], cumhaz[:, -1:], _Rises.zero(steps, fits)
        for nodes in Nodes.covering(inside, final * [risk[inside] for risk in risks]):
            own = None if population.pattern is None else _LowRank(steps, nodes.hazards.shape[1])
            moments = nodes.gather(share, rows.x)
            centred = [_centred(moments, fit, stratum) for fit in fits]
            rises.add(cumhaz, ratio(nodes.hazards, final), centred, own)
            profiles += [] if own is None else [(nodes, own)]
        incidence += rises.risk.cumsum()
        for cause, (fit, hazard) in enumerate(zip(fits, hazards, strict=True)):
            integrals[cause].append(_Integral.of(hazard, rises, cause))
            if hazard.cumhaz[-1] and not (fit.kept.all() or fit.estimable(rows.take(inside))):
                incidence += np.nan

    influence = _through_models(baselines.sources, integrals)
    if population.pattern is not None:
        weights = fits[0].likelihood.weights / population.size.sum()
        influence = _with_members(influence, population.pattern, weights, profiles, incidence)
    return Curve(baselines.time, np.clip(incidence, 0, 1), influence)


def _centred(moments: Floats, fit: CoxFit, stratum: int) -> Floats:
    """From the moments of (1, x) to those of the covariates as a fit has them."""
    x = moments[:, 1:] - np.outer(moments[:, 0], fit.means.x[stratum])
    return np.column_stack([moments[:, 0], x[:, fit.kept]])


def _through_models(sources: Sources, integrals: Sequence[Sequence["_Integral"]]) -> Influence:
    """Join the integrals of each cause and stratum. What they have settled is one more column."""
    parts = [part for own in integrals for part in own]
    settled = np.hstack([part.settled for part in parts]).take(sources.step, axis=0)
    value = np.column_stack([sources.value, np.einsum("jm,jm->j", sources.value, settled)])
    return Influence(
        replace(sources, value=value),
        np.column_stack([*(part.basis for part in parts), np.ones(len(parts[0].basis))]),
        np.hstack([np.sum([part.loading for part in own], axis=0) for own in integrals]),
    )


def _with_members(
    influence: Influence,
    pattern: Ints,
    shares: Floats,
    profiles: Sequence[tuple[Nodes, _LowRank]],
    incidence: Floats,
) -> Influence:
    """A member of the population also moves the average, by their share of Fᵢ(t) − F(t)."""
    blocks = [np.zeros((pattern.max() + 1, len(own.shapes))) for _, own in profiles]
    for block, (nodes, own) in zip(blocks, profiles, strict=True):
        block[nodes.rows] = nodes.spread(own.shapes)
    shares = shares * (pattern >= 0)
    own_risks = (scale_rows(shares, block.take(pattern, axis=0)) for block in blocks)
    fixed = np.column_stack([influence.sources.fixed, *own_risks, -shares])
    own_loadings = (own.loading.cumsum(axis=0) for _, own in profiles)
    loading = np.column_stack([influence.loading, *own_loadings, incidence])
    return Influence(replace(influence.sources, fixed=fixed), influence.basis, loading)


@dataclass(frozen=True)
class _Integral:
    """The influence on the risk through one cause's model, in one stratum.

    With D the influence on its baseline and T(k) the sum of `spared` after k, it is
    Σₖ (direct(k) − T(k)) ΔD(k) + T(t) D(t), over k ≤ t. Summed by parts, a jump v of D at step j
    adds v·basis[t] + v·settled[j]. A huge relative risk fails at once, and so never enters T.
    """

    basis: Floats
    settled: Floats
    loading: Floats

    @classmethod
    def of(cls, hazard: StratumHazard, rises: _Rises, cause: int) -> "_Integral":
        later = np.append(rises.spared[cause, :0:-1].cumsum()[::-1], 0)
        integrand = rises.direct[cause] - later

        def running(functions: Floats) -> Floats:
            return scale_rows(integrand, functions - _earlier(functions)).cumsum(axis=0)

        basis = running(hazard.basis)
        loading = running(hazard.loading) + scale_rows(later, hazard.loading)
        return cls(
            basis + scale_rows(later, hazard.basis),
            scale_rows(integrand, hazard.basis) - basis,
            loading + rises.slope[cause].cumsum(axis=0),
        )


def _earlier(functions: Floats) -> Floats:
    return np.concatenate([functions[:1], functions[:-1]])
