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
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.arrays import Floats, Ints, ratio, scale_rows, split_by
from nestedcohort.core.baseline import Baseline, StratumHazard
from nestedcohort.core.curves import Curve, just_before
from nestedcohort.core.hazard_nodes import Nodes
from nestedcohort.core.influence import Influence, Sources
from nestedcohort.core.risksets import step_at, time_grid
from nestedcohort.core.standardize import Population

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
    return Baseline(baseline.fit, time, Sources(own.member, step, own.value, own.fixed), strata)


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
    def zero(cls, steps: int, x: Sequence[Floats]) -> "_Rises":
        slope = [np.zeros((steps, own.shape[1])) for own in x]
        return cls(np.zeros(steps), np.zeros((2, steps)), np.zeros((2, steps)), slope)

    def add(self, cumhaz: Floats, risk: Floats, moments: Floats, own: "_LowRank | None") -> None:
        """Add G nodes' part, from the baselines, (2, K), relative risks, (2, G), and `moments`."""
        before = np.array([just_before(each) for each in cumhaz])
        rise, share = cumhaz - before, moments[:, 0]
        width = self.slope[0].shape[1]
        x = moments[:, 1 : 1 + width], moments[:, 1 + width :]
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
                weighted = np.column_stack([share, x[c]]) * risk[c, :, None]
                direct, spared = by_rise @ weighted, f @ weighted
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
    rows, pattern, steps = population.rows, population.pattern, len(baselines.time)
    fits = [baseline.fit for baseline in baselines.causes]
    x, risk = zip(*(fit.relative_risk(rows) for fit in fits), strict=True)
    both = np.hstack(x)
    share = population.size / population.size.sum()
    rows_of = split_by(rows.stratum, int(rows.stratum.max()) + 1)

    incidence = np.zeros(steps)
    integrals: tuple[list[_Integral], ...] = ([], [])
    own_risks, own_loading = [], []
    for hazards in zip(*(baseline.strata for baseline in baselines.causes), strict=True):
        inside = rows_of[hazards[0].stratum]
        cumhaz = np.array([hazard.cumhaz for hazard in hazards])
        final, rises = cumhaz[:, -1:], _Rises.zero(steps, x)
        for nodes in Nodes.covering(inside, final * [each[inside] for each in risk]):
            own = None if pattern is None else _LowRank(steps, nodes.hazards.shape[1])
            rises.add(cumhaz, ratio(nodes.hazards, final), nodes.gather(share, both), own)
            if own is not None:
                own_risks.append(np.zeros((len(share), len(own.shapes))))
                own_risks[-1][nodes.rows] = nodes.spread(own.shapes)
                own_loading.append(own.loading.cumsum(axis=0))
        incidence += rises.risk.cumsum()
        for c, (fit, hazard) in enumerate(zip(fits, hazards, strict=True)):
            integrals[c].append(_Integral.of(hazard, rises, c))
            if hazard.cumhaz[-1] and not (fit.kept.all() or fit.estimable(rows.take(inside))):
                incidence += np.nan

    sources, parts = baselines.sources, [*integrals[0], *integrals[1]]
    settled = np.hstack([part.settled for part in parts]).take(sources.step, axis=0)
    value = np.column_stack([sources.value, np.einsum("jm,jm->j", sources.value, settled)])
    basis = np.column_stack([*(part.basis for part in parts), np.ones(steps)])
    fixed = sources.fixed
    loading = np.hstack([np.sum([part.loading for part in own], axis=0) for own in integrals])
    if pattern is not None:
        # A member of the population also moves the average, by their share of Fᵢ(t) − F(t).
        weights = fits[0].likelihood.weights * (pattern >= 0) / population.size.sum()
        own_part = scale_rows(weights, np.hstack(own_risks)[pattern])
        fixed = np.column_stack([fixed, own_part, -weights])
        loading = np.column_stack([loading, *own_loading, incidence])
    influence = Influence(Sources(sources.member, sources.step, value, fixed), basis, loading)
    return Curve(baselines.time, np.clip(incidence, 0, 1), influence)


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
