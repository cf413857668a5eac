"""Newton's step for the cases' likelihood, in time that is linear in the number of steps.

In the cumulative hazards the information is tridiagonal less a matrix of low rank. A jump at a
death is kept positive by its logarithm; a jump at a censored time is bounded by 0, and most are 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio
from nestedcohort.core.numerics.linear import inverse
from nestedcohort.core.prevalent.likelihood import Likelihood

_NEW_JUMPS = 40
_RIDGE = 1e-7
"""The curvature lent to a jump at a censored time, as a share of what a death would give it."""


@dataclass(frozen=True)
class Step:
    """A change in `coef` and `jumps`, the `gain` that it promises, and the information on γ."""

    coef: Floats
    jumps: Floats
    gain: float
    information: Floats

    def taken(self, start: Likelihood, length: float) -> Likelihood:
        """Go some of the way. The path bends so that a jump at a death never reaches 0."""
        change = length * self.jumps
        shrinking = (start.cases.deaths > 0) & (change < 0)
        change[shrinking] /= 1 - change[shrinking] / start.jumps[shrinking]
        coef = start.coef + length * self.coef
        return Likelihood(start.cases, coef, np.maximum(start.jumps + change, 0))


def definite(information: Floats) -> Floats:
    """Reverse any negative curvature, so that Newton's step leads uphill."""
    scale = np.sqrt(np.abs(np.diag(information)))
    scale = np.outer(scale, scale)
    if not np.isfinite(information).all():
        return information
    values, vectors = np.linalg.eigh(ratio(information, scale))
    return information if (values > 0).all() else (vectors * np.abs(values)) @ vectors.T * scale


def newton_step(at: Likelihood) -> Step:
    """Maximize the quadratic approximation, with no jump below 0."""
    score, slope = at.gradient()
    steps = _support(at, slope)
    deaths, jumps, curvature = at.cases.deaths[steps], at.jumps[steps], at.curvature()
    bounded = np.flatnonzero(deaths == 0)

    # Λ is constant from one jump to the next, so those steps act as one.
    mixed, diagonal, basis = (
        np.add.reduceat(part, steps, axis=0)
        for part in (curvature.mixed, curvature.diagonal, curvature.basis)
    )
    stiffness = np.where(deaths > 0, ratio(deaths, jumps**2), _RIDGE * at.at_risk[steps] ** 2)
    # The forces on the jumps: the gradient, and a unit push from each bound.
    forces = np.zeros((len(steps), 1 + len(bounded)))
    forces[:, 0] = slope[steps]
    forces[bounded, 1 + np.arange(len(bounded))] = 1
    forces[:-1] -= forces[1:].copy()

    solved = _solve(stiffness, diagonal, basis, curvature.core, np.hstack([mixed, forces]))
    follows, cumhaz = np.hsplit(solved, [len(score)])
    information = definite(curvature.coef - mixed.T @ follows)
    pull = -mixed.T @ cumhaz
    pull[:, 0] += score
    coef = inverse(information) @ pull
    change = np.diff(cumhaz - follows @ coef, axis=0, prepend=0)

    pushes = _pushes(change[bounded, 1:], jumps[bounded] + change[bounded, 0])
    mix, full = np.append(1, pushes), np.zeros(len(slope))
    full[steps] = change @ mix
    held = steps[bounded[pushes > 0]]
    full[held] = -at.jumps[held]
    return Step(coef @ mix, full, float(score @ coef @ mix + slope @ full) / 2, information)


def _support(at: Likelihood, slope: Floats) -> Ints:
    """The steps that have a jump, and between two of them the step that most wants one."""
    jumping = at.jumps > 0
    wanting = np.flatnonzero(~jumping & (slope > 0))
    wanting = wanting[wanting > 0]  # Step 0 is the origin.
    wanting = wanting[np.argsort(-slope[wanting] / at.at_risk[wanting])]
    _, first = np.unique(jumping.cumsum()[wanting], return_index=True)
    jumping[wanting[np.sort(first)[:_NEW_JUMPS]]] = True
    return np.flatnonzero(jumping)


def _solve(
    stiffness: Floats, diagonal: Floats, basis: Floats, core: Floats, right: Floats
) -> Floats:
    """Solve (Dᵀ diag(stiffness) D + diag(diagonal) − basis core basisᵀ) x = right.

    D takes differences, which makes the first two terms tridiagonal. Woodbury's identity adds
    the third.
    """
    onward = np.append(stiffness[1:], 0)
    bands = np.array([stiffness + onward + diagonal, -onward])[: len(diagonal)]
    both = linalg.solveh_banded(bands, np.hstack([basis, right]), lower=True)
    spread, plain = np.hsplit(both, [len(core)])
    inner = np.eye(len(core)) - core @ (basis.T @ spread)
    return np.asarray(plain + spread @ np.linalg.solve(inner, core @ (basis.T @ plain)))


def _pushes(response: Floats, free: Floats) -> Floats:
    """The least pushes u ≥ 0 for which the jumps, `free` + `response` u, are not negative."""
    from scipy.optimize import nnls

    if (free >= 0).all():
        return np.zeros(len(free))
    unit = 1 / np.sqrt(np.diag(response))
    values, vectors = np.linalg.eigh(response * unit * unit[:, None])
    root = np.sqrt(np.maximum(values, 1e-14))
    target = -(free * unit) @ vectors / root
    return np.asarray(unit * nnls((vectors * root).T, target, maxiter=30 * len(free))[0])
