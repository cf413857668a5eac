"""Mandal's EM algorithm (sections 3.1 and 7), with Newton steps that only ever raise it.

Each prevalent case stands for others who died before they could be sampled. They are often many
times as numerous as those who were seen, and then EM steps alone would take thousands of rounds.
So a round is an EM step for the baseline hazard, then a step on the likelihood itself for γ and
the baseline together, which is shortened until it gains. This is an ECME algorithm.
"""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.numerics.newton import Control
from nestedcohort.core.prevalent.acceleration import Step, newton_step
from nestedcohort.core.prevalent.likelihood import Likelihood, from_here_on

STOPPING = Control(tolerance=1e-10, max_iter=100)
_LENGTHS = 0.5 ** np.arange(25)


@dataclass(frozen=True)
class Ascent:
    """Where the algorithm ended, its last Newton `step`, and the log likelihoods on its `path`."""

    likelihood: Likelihood
    step: Step
    path: Floats
    converged: bool


def em_step(at: Likelihood) -> Likelihood:
    """Update the baseline hazard: deaths over those at risk, the unseen cases included in both.

    Case i stands for (Sᵢ,ₖ₋₁ − Sᵢₖ)·P(A ≥ tₖ)/P(T > A) who died unseen at step k. As in the
    likelihood, the deaths at a step are Poisson, so they count Sᵢ,ₖ₋₁ rᵢ λₖ for that difference.
    """
    later, before = from_here_on(at.cases.mass), np.append(at.selected[0], at.selected[:-1])
    deaths = at.cases.deaths + later * before * at.jumps
    at_risk = at.at_risk + from_here_on(later * np.maximum(before - at.selected, 0))
    return Likelihood(at.cases, at.coef, ratio(deaths, at_risk))


def ascend(start: Likelihood) -> Ascent:
    """Climb until Newton's step promises less than the tolerance, or nothing gains any more."""
    current, path, converged = start, [start.value], False
    step = Step(0 * start.coef, 0 * start.jumps, np.inf, np.eye(len(start.coef)))
    with np.errstate(all="ignore"):  # An overflow is an overshoot.
        for _ in range(STOPPING.max_iter):
            before = current.value
            # Only rounding can make an EM step lose.
            if (updated := em_step(current)).value > before:
                current = updated
            path.append(current.value)
            try:
                step = newton_step(current)
            except (ValueError, RuntimeError):  # The information is singular or not finite.
                break
            converged = abs(step.gain) <= STOPPING.tolerance * (abs(before) + len(start.risk))
            trials = (
                step.taken(current, length) for length in _LENGTHS[: 1 if converged else None]
            )
            current = next((t for t in trials if current.value < t.value < np.inf), current)
            path.append(current.value)
            if converged or current.value == before:
                break
    return Ascent(current, step, np.array(path), converged)
