"""The information that conditional logistic regression will find in matched sets."""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.cox.partial import Failures
from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.planning.expected import ExpectedFit

_STEP = 1.25  # Of the trapezoid rule in log s, whose error is then below 0.3%.
_FLAT = 0.1  # A value of sΣr below which exp(−sΣr) is about 1.
_FAR = 1e12  # A value of sE[r] that the integral need never reach.
_NEGLIGIBLE = 1e-3  # The share of the integral at which a further term is the last.


@dataclass(frozen=True)
class SetInformation:
    """A set of a case and m controls has the expected information m ∫ `spread` `mean`^(m − 1) ds.

    That follows from writing the denominator of its likelihood, 1/Σr, as ∫ exp(−sΣr) ds. With E
    the mean over the case's risk set, and u the part of the marker that the confounders do not
    explain, `mean` is E[exp(−sr)]. With ψⱼ = E[r uʲ exp(−sr)], `spread` is (ψ₂ψ₀ − ψ₁²)/E[r].
    Both are (S, cases), and `spread` holds the weights of the integral too.
    """

    spread: Floats
    mean: Floats
    pool: Floats

    @classmethod
    def of(cls, fit: ExpectedFit, failures: Failures, pool: Floats, most: int) -> "SetInformation":
        """The risk sets of the `failures` lie within both the matching and the model's strata.

        Each case draws up to `most` controls from a `pool`, which ignores the model's strata. A
        control from another of those says nothing, as if their relative risk were 0.
        """
        sets, row = failures.sets, fit.inverse_row(failures)
        step, ones = sets.last[failures.event], np.ones(len(sets.last))
        at_risk, total = sets.total(ones)[step], sets.total(fit.confounders.risk)[step]
        share, typical = ratio(at_risk - 1, pool), total / at_risk
        risk, centre = fit.central_risk, fit.combined(row / (row[0] or np.inf))
        nodes, ratios = fit.marker.nodes, fit.ratios
        powers = np.stack([np.ones(len(nodes)), ratios, ratios * nodes, ratios * nodes**2])

        # Below the first s the integrand is all but constant, so that s stands for the rest too.
        flat = _FLAT / (min(most, pool.max()) + 1) / typical.max()
        first_log, width = _STEP * (np.log(flat) // _STEP), _STEP / -np.expm1(-_STEP)
        spreads, means, so_far = [], [], 0.0
        for s in np.exp(np.arange(first_log, np.log(_FAR / typical.min()), _STEP)):
            damped = np.outer(-s * ratios, risk)
            np.exp(damped, out=damped)
            damped *= fit.chances
            plain, zeroth, first, second = powers @ damped
            moments = [zeroth, first + centre * zeroth]
            moments.append(second + centre * (first + moments[1]))
            psi = [sets.total(risk * each)[step] / total for each in moments]
            spreads.append(width * s * share * typical * (psi[2] * psi[0] - psi[1] ** 2))
            means.append(1 - share + share * sets.total(plain)[step] / at_risk)
            so_far += spreads[-1].sum()
            if spreads[-1].sum() <= _NEGLIGIBLE * so_far and s * typical.min() > 1:
                break
            width = _STEP
        return cls(np.array(spreads), np.array(means), pool)

    def variance(self, controls: int) -> float:
        """That of the marker's coefficient. A case with a small pool has all of it."""
        drawn = np.minimum(controls, self.pool)
        information = drawn @ (self.spread * self.mean ** np.maximum(drawn - 1, 0)).sum(axis=0)
        return float(1 / information) if information > 0 else np.inf
