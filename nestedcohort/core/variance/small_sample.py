"""Corrections for samples in which a few members carry much of an estimate.

*Leverage*: a member pulls the fit towards themself, so their influence there is too small. It is
divided by √(1 − h), where h is their share of what was fitted.

*Degrees of freedom*: a variance is a sum of the members' contributions cᵢ = Dᵢ(ΩD)ᵢ, and so is
itself uncertain. By Satterthwaite's rule it has 2(Σcᵢ)²/Σ(cᵢ − c̄)² of them.
"""

import numpy as np

from nestedcohort.core.cox.model import CoxFit
from nestedcohort.core.curves.counting import CountingProcess
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, scale_rows, sum_by
from nestedcohort.core.numerics.linear import independent_columns, inverse
from nestedcohort.core.variance.covariance import Covariance, Stacked
from nestedcohort.core.variance.influence import Influence

_MOST_LEVERAGE = 0.75
_LEAST_DF = 2.0  # Those of a variance that rests on one member.
_EXACT_STEPS = 200
_CELLS = 2**22


def inflation(leverage: Floats) -> Floats:
    """1/√(1 − h), with h kept from 1."""
    return np.asarray((1 - np.clip(leverage, 0, _MOST_LEVERAGE)) ** -0.5)


def regression_leverage(fit: CoxFit, part: float = 1.0) -> Floats:
    """A `part` of the trace of I⁻¹ by each record's share of I, wᵢrᵢ ∫ Yᵢ (xᵢ − x̄)(xᵢ − x̄)ᵀ dΛ."""
    likelihood, inverted = fit.likelihood, fit.inverse_information
    x, mean, hazard = likelihood.x, likelihood.mean, likelihood.hazard
    exposure, turned = likelihood.failures.exposure, x @ inverted
    trace = np.einsum("ij,ij->i", turned, x) * exposure(hazard)
    trace -= 2 * np.einsum("ij,ij->i", turned, exposure(scale_rows(hazard, mean)))
    trace += exposure(hazard * np.einsum("ij,ij->i", mean @ inverted, mean))
    return np.asarray(part * likelihood.weights * likelihood.risk * trace)


def curve_leverage(process: CountingProcess) -> Floats:
    """Each of a group's records' share of its expected events."""
    expected = process.spells.weights * process.sets.exposure(process.hazard())
    return ratio(expected, expected.sum())


def _by_unit(unit: Ints, contributions: Floats) -> Floats:
    return sum_by(unit, contributions.sum(axis=0), int(unit.max()) + 1)


def _satterthwaite(variance: Floats, spread: Floats) -> Floats:
    """2·variance²/spread, where `spread` is the variance's own variance."""
    df = np.divide(2 * variance**2, spread, out=np.full(len(spread), np.inf), where=spread > 0)
    return np.asarray(np.maximum(df, _LEAST_DF))


def degrees_of_freedom(influence: Floats, covariance: Covariance | Stacked) -> Floats | None:
    """Those of the variance of each column of `influence`; None if the covariance has none."""
    if covariance.unit is None:
        return None
    parts = _by_unit(covariance.unit, np.multiply(*covariance.contributions(influence)))
    size = np.abs(parts).max(axis=0, initial=0)
    parts = ratio(parts, size)
    return _satterthwaite(parts.sum(axis=0), len(parts) * parts.var(axis=0))


def combined_degrees_of_freedom(
    influence: Floats, loadings: Floats, covariance: Covariance | Stacked
) -> Floats | None:
    """The same for m estimates, with an `influence`, (n, q), and `loadings`, (m, q)."""
    if (unit := covariance.unit) is None:
        return None
    if len(loadings) <= influence.shape[1]:
        return degrees_of_freedom(influence @ loadings.T, covariance)
    (left, right), dfs = covariance.contributions(influence), [np.empty(0)]
    k, n, q = left.shape
    # A contribution is linear in the products of two loadings, so estimates can share its sums.
    shared = len(loadings) > q**3 and n > q**2
    if shared:
        products = _by_unit(unit, (left[..., None] * right[..., None, :]).reshape(k, n, -1))
        total, centred = products.sum(axis=0), products - products.mean(axis=0)
        spread = centred.T @ centred
    size = max(1, _CELLS // (max(q, 1) ** 2 if shared else k * n))
    for start in range(0, len(loadings), size):
        own = loadings[start : start + size]
        if shared:
            pairs = (own[:, :, None] * own[:, None]).reshape(len(own), -1)
            dfs.append(_satterthwaite(pairs @ total, ((pairs @ spread) * pairs).sum(axis=1)))
        else:
            parts = _by_unit(unit, (left @ own.T) * (right @ own.T))
            dfs.append(_satterthwaite(parts.sum(axis=0), len(parts) * parts.var(axis=0)))
    return np.concatenate(dfs)


def curve_degrees_of_freedom(influence: Influence, covariance: Covariance) -> Floats | None:
    """The same at each step of a curve. On a long one, their reciprocals are interpolated."""
    if covariance.unit is None:
        return None
    everywhere = steps = np.arange(len(influence.basis))
    if len(steps) > _EXACT_STEPS:
        half = _EXACT_STEPS // 4
        early, even = np.geomspace(1, steps[-1], half), np.linspace(0, steps[-1], half)
        steps = np.unique(np.concatenate([early, even]).round().astype(int))
    dfs = [
        degrees_of_freedom(np.column_stack([influence.at(step) for step in some]), covariance)
        for some in np.array_split(steps, -(-len(steps) * len(covariance.unit) // _CELLS))
        if len(some)
    ]
    with np.errstate(divide="ignore"):
        return 1 / np.interp(
            everywhere, steps, 1 / np.concatenate([d for d in dfs if d is not None])
        )


def joint_degrees_of_freedom(
    influence: Floats, covariance: Covariance | Stacked, total: Floats
) -> float | None:
    """Those of a q × q covariance, `total`, whose uncertain part is that of `influence`.

    With `total` turned into the identity, a Wishart matrix of η degrees of freedom has entries
    whose variances add up to q(q + 1)/η (Tipton and Pustejovsky's rule).
    """
    if covariance.unit is None:
        return None
    kept = independent_columns(total)
    if not (q := int(kept.sum())):
        return np.inf
    values, vectors = np.linalg.eigh(inverse(total[np.ix_(kept, kept)]))
    influence = influence[:, kept] @ (vectors * np.sqrt(np.maximum(values, 0)))
    (left, right), spread = covariance.contributions(influence), 0.0
    for column in range(q):
        parts = left[..., [column]] * right + right[..., [column]] * left
        parts = _by_unit(covariance.unit, parts / 2)
        spread += len(parts) * float(parts.var(axis=0).sum())
    return float(_satterthwaite(np.array([np.sqrt(q * (q + 1) / 2)]), np.array([spread]))[0])
