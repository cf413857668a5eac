"""The Newton solver behind every likelihood in the package."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.core.numerics.linear import inverse

_HALVINGS = 30
_DRIFT = 1e-4  # A step in the linear predictor that no converged, finite coefficient still takes.
_VANISHED = 1e-9  # A share of its first information that no finite coefficient falls to.
_FLAT = 1e-5


@dataclass(frozen=True)
class Control:
    """Stop when the objective changes by `tolerance` of itself, or after `max_iter` steps."""

    tolerance: float = 1e-10
    max_iter: int = 50


@dataclass(frozen=True)
class Objective:
    """A function to maximize, at one point: its value, gradient and negative Hessian."""

    value: float
    gradient: Floats
    information: Floats

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.information).all())

    @property
    def step(self) -> Floats:
        """The Newton step. It stays large at convergence along a coefficient that is infinite."""
        return inverse(self.information) @ self.gradient


@dataclass(frozen=True)
class Solution:
    """Where the solver stopped, and the objective there."""

    point: Floats
    objective: Objective
    converged: bool


def maximize(
    evaluate: Callable[[Floats], Objective],
    start: Floats,
    control: Control,
    at_start: Objective | None = None,
) -> Solution:
    """Maximize a concave function by Newton steps, halving any step that overshoots."""
    point, current = start, at_start or evaluate(start)
    for _ in range(control.max_iter):
        step = current.step
        slack = control.tolerance * (abs(current.value) + 0.1)
        for _ in range(_HALVINGS):
            with np.errstate(all="ignore"):  # An overflow is an overshoot.
                trial = evaluate(point + step)
            if trial.finite and trial.value >= current.value - slack:
                break
            step = step / 2
        else:
            break
        point, gain, current = point + step, trial.value - current.value, trial
        if gain <= slack:
            return Solution(point, current, converged=True)
    return Solution(point, current, converged=False)


def unsettled(last: Objective, first: Floats, spread: Floats, control: Control) -> Bools:
    """The coefficients that were still moving at the `last` point, as an infinite one is.

    `first` is the information at the start, and `spread` each covariate's standard deviation.
    """
    drifting = np.abs(last.step) * spread > max(_DRIFT, np.sqrt(control.tolerance))
    return np.asarray(drifting | (np.diag(last.information) < _VANISHED * np.diag(first)))


def flat_directions(last: Floats, first: Floats) -> Floats:
    """The directions, (p, k), in which the information has all but vanished since the `first`."""
    shares, directions = linalg.eigh(last, first)
    return np.asarray(directions[:, shares < _FLAT])
