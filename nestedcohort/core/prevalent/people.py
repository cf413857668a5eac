"""A study of controls, incident cases and prevalent cases, and what is estimated from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, split_by
from nestedcohort.core.numerics.linear import centred, independent_columns
from nestedcohort.core.numerics.risksets import FollowUp

CONTROL, INCIDENT, PREVALENT = range(3)


@dataclass(frozen=True)
class Backward:
    """The backward time before selection by survival: uniform, or a `distribution`, on [0, ξ].

    Its total mass is ξ, so that in the uniform case μ is Mandal's ∫ S(a) da.
    """

    xi: float
    distribution: Any = None

    def _cdf(self, times: Floats) -> Floats:
        return times if self.distribution is None else self.distribution.cdf(times)

    def masses(self, grid: Floats) -> Floats:
        """The mass between each step of a time grid and the next; the last reaches to ξ."""
        masses = np.diff(self._cdf(np.append(grid, self.xi).clip(0, self.xi)))
        return np.asarray(masses * (self.xi / masses.sum()))

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Times and masses that integrate a smooth survival curve, however early it falls.

        The rule is the trapezoid's, on the logit of the distribution function.
        """
        share = special.expit(np.arange(-25, 20, 0.1))
        low, high = self._cdf(np.array([0, self.xi]))
        times = low + share * (high - low)
        if self.distribution is not None:
            times = self.distribution.ppf(times)
        masses = share * (1 - share)
        return times.clip(1e-30 * self.xi, self.xi), masses * (self.xi / masses.sum())


@dataclass(frozen=True)
class CaseControl:
    """n people with their `group`, and their covariates for the `odds` and for the `hazard`.

    `follow_up` is in time since diagnosis. It is entered at the backward time, and is all zeros
    for a control.
    """

    group: Ints
    odds: Covariates
    hazard: Covariates
    follow_up: FollowUp
    backward: Backward

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.group, minlength=3)

    @property
    def backward_time(self) -> Floats:
        entry = self.follow_up.entry
        return np.zeros(len(self.group)) if entry is None else entry

    def resampled(self, rng: np.random.Generator) -> "CaseControl":
        """Draw each group from itself, with replacement."""
        rows = np.concatenate([rng.choice(own, len(own)) for own in split_by(self.group, 3)])
        parts = (self.odds.take(rows), self.hazard.take(rows), self.follow_up.take(rows))
        return CaseControl(self.group[rows], *parts, self.backward)


@dataclass(frozen=True)
class Columns:
    """The `kept` columns of some covariates, `x`, and their `offset`, less their means."""

    kept: Bools
    x: Floats
    offset: Floats
    mean: Floats
    mean_offset: float

    @classmethod
    def of(
        cls, covariates: Covariates, rows: Bools | slice = slice(None), centre: Bools | None = None
    ) -> "Columns":
        """Leave out what is aliased among some `rows`. Centre at their mean, or at `centre`'s."""
        own = covariates.take(rows)
        spanned = centred(np.column_stack([np.ones(len(own.x)), own.x]))
        kept = independent_columns(spanned.T @ spanned)[1:]
        own = own if centre is None else covariates.take(centre)
        mean, offset = own.x.mean(axis=0)[kept], float(own.offset.mean())
        return cls(kept, covariates.x[:, kept] - mean, covariates.offset - offset, mean, offset)

    def predictor(self, coef: Floats) -> Floats:
        return np.asarray(self.x @ coef + self.offset)

    def unsettled(self, step: Floats, information: Floats) -> Bools:
        """The coefficients that a last Newton `step` would still move, or that nothing informs."""
        width = np.ptp(self.x, axis=0)
        return np.asarray((np.abs(step) * width > 0.1) | (information < 1e-9 * width**2))


@dataclass(frozen=True)
class Parameters:
    """One regression's `coef` for the columns that were `kept`; some may be `unsettled`."""

    coef: Floats
    kept: Bools
    unsettled: Bools
    converged: bool

    @classmethod
    def none(cls) -> "Parameters":
        return cls(np.zeros(0), np.zeros(0, dtype=bool), np.zeros(0, dtype=bool), True)


@dataclass(frozen=True)
class Survival:
    """Survival after diagnosis: `cumhaz` at each `time`, times exp of each person's `predictor`.

    μ sums it over the steps, each with its `mass` of backward time.
    """

    time: Floats
    cumhaz: Floats
    predictor: Floats
    mass: Floats


@dataclass(frozen=True)
class PrevalentFit:
    """Log `odds` and `hazard` ratios, and the `nuisance` parameters.

    Those are an intercept for each group of cases, then any Weibull shape and scale. The
    `covariance` is that of all the `estimates`, where there is a formula and it was asked for.
    """

    odds: Parameters
    hazard: Parameters
    nuisance: Floats
    survival: Survival | None
    covariance: Floats | None

    @property
    def converged(self) -> bool:
        return self.odds.converged and self.hazard.converged

    @property
    def estimates(self) -> Floats:
        return np.concatenate([self.odds.coef, self.hazard.coef, self.nuisance])
