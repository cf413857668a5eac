"""The influence that a member is expected to have, given their outcome (Mark, section 8).

`ExposureModel` lists the exposures that a member might have, with their chances before the
outcome is seen. `HazardModel` weighs them by the outcome (eq. 38) and averages the influence
over them (eq. 32). Both are working models, fitted on the weighted sample.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, scale_rows, split_by, sum_by
from nestedcohort.core.numerics.linear import gram, inverse
from nestedcohort.core.numerics.newton import Control, Objective, maximize
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets, step_at


@dataclass(frozen=True)
class ExposureModel:
    """A multinomial logit for the exposure's C categories, and given those a normal regression
    for its k continuous columns, on q predictors."""

    odds: Floats
    slopes: Floats
    root: Floats

    @classmethod
    def fit(cls, z: Floats, category: Ints, values: Floats, weights: Floats) -> "ExposureModel":
        """Predictors `z` are (n, q) and `values` (n, k)."""
        chosen = np.eye(int(category.max()) + 1)[category]
        both = np.hstack([z, chosen[:, 1:]])
        slopes = inverse(gram(both, weights)) @ (both.T @ scale_rows(weights, values))
        spread, axes = np.linalg.eigh(gram(values - both @ slopes, weights / weights.sum()))
        return cls(_multinomial(z, chosen, weights), slopes, axes * np.sqrt(np.abs(spread)))

    def scenarios(self, z: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """Each possible category, with values (N, k) and the log of their chance (N,).

        The normal is integrated on 2k + 1 points, which is Gauss-Hermite's rule if k is 1.
        """
        k, q = len(self.root), z.shape[1]
        reach = max(k, 3)
        points = np.sqrt(reach) * np.vstack([np.zeros(k), self.root.T, -self.root.T])
        masses = np.append(1 - k / reach, np.full(2 * k, 1 / (2 * reach)))
        shifts = np.vstack([np.zeros(k), self.slopes[q:]])
        mean = z @ self.slopes[:q]
        for category, log_odds in enumerate(self.odds.T @ z.T):
            for point, mass in zip(points[masses > 0], masses[masses > 0], strict=True):
                yield category, mean + shifts[category] + point, log_odds + np.log(mass)


def _multinomial(z: Floats, chosen: Floats, weights: Floats) -> Floats:
    """Log odds against the first category, (q, C). A slight ridge keeps empty cells finite."""
    q, others = z.shape[1], chosen.shape[1] - 1
    ridge = np.tile(0.01 * weights @ z**2 / len(z), others)

    def full(coef: Floats) -> Floats:
        return np.column_stack([np.zeros(q), coef.reshape(others, q).T])

    def evaluate(coef: Floats) -> Objective:
        log_chance = special.log_softmax(z @ full(coef), axis=1)
        chance = np.exp(log_chance[:, 1:])
        value = weights @ (chosen * log_chance).sum(axis=1) - ridge @ coef**2 / 2
        gradient = (scale_rows(weights, chosen[:, 1:] - chance).T @ z).ravel() - ridge * coef
        information = block_diag(*(gram(z, weights * column) for column in chance.T))
        information -= gram((chance[:, :, None] * z[:, None]).reshape(len(z), -1), weights)
        return Objective(float(value), gradient, information + np.diag(ridge))

    start = np.zeros(q * others)
    return full(maximize(evaluate, start, Control(1e-8)).point if others else start)


@dataclass(frozen=True)
class Scenario:
    """Members' covariates (N, p), relative risks and strata, had they one possible exposure."""

    x: Floats
    risk: Floats
    stratum: Ints


@dataclass(frozen=True)
class HazardModel:
    """Breslow's tables for S strata on a grid of K times, as (S·K, ...) arrays.

    `rate` is each stratum's constant working hazard, for comparing events between strata.
    `horizon` is the step at which the baseline hazards are wanted, or None if they are not.
    """

    grid: Floats
    horizon: int | None
    rate: Floats
    reciprocal: Floats
    mean: Floats
    cumhaz: Floats
    drift: Floats
    noise: Floats

    @classmethod
    def fit(
        cls,
        follow_up: FollowUp,
        weights: Floats,
        sample: Scenario,
        strata: int,
        grid: Floats,
        horizon: float | None,
    ) -> "HazardModel":
        """`grid` holds the cohort's event times, so that sampled or not, a case has a step."""
        rates, tables = [], []
        for rows in split_by(sample.stratum, strata):
            own, at_risk = follow_up.take(rows), (weights * sample.risk)[rows]
            sets, failing = RiskSets.on(grid, own), weights[rows] * (own.status > 0)
            total = sets.total(at_risk)
            reciprocal = ratio(np.ones(len(grid)), total * (total > 1e-9 * total.max()))
            mean = scale_rows(reciprocal, sets.total(sample.x[rows], at_risk))
            hazard = sets.at_exit(failing) * reciprocal
            running = (hazard, scale_rows(hazard, mean), hazard * reciprocal)
            tables.append((reciprocal, mean, *map(sets.cumulative, running)))
            rates.append((failing.sum() + 0.5) / (at_risk @ own.duration + 1e-300))
        step = None if horizon is None else int(step_at(grid, np.array([horizon]))[0])
        return cls(grid, step, np.array(rates), *map(np.concatenate, zip(*tables, strict=True)))

    def expected(
        self,
        follow_up: FollowUp,
        scenarios: Sequence[Scenario],
        log_priors: Sequence[Floats],
        member: Ints | None = None,
    ) -> Floats:
        """Each record's mean contribution to the score and the baseline hazards: (N, p + S).

        The records of one `member` share an exposure, and all of them weigh its scenarios.
        """
        sets, event = RiskSets.on(self.grid, follow_up), follow_up.status > 0
        origins = [len(self.grid) * scenario.stratum for scenario in scenarios]

        def exposure(table: Floats, origin: Ints, until: int = len(self.grid)) -> Floats:
            last, entered = (origin + np.minimum(step, until) for step in (sets.last, sets.entered))
            exposed: Floats = table.take(last, axis=0)
            return exposed - table.take(entered, axis=0) if sets.delayed else exposed

        pairs = list(zip(scenarios, origins, strict=True))
        cumhaz = np.array([s.risk * exposure(self.cumhaz, origin) for s, origin in pairs])
        log_hazard = np.log([s.risk * self.rate[s.stratum] + 1e-300 for s in scenarios])
        log_likelihood = event * log_hazard - cumhaz
        if member is not None:
            log_likelihood = sum_by(member, log_likelihood.T, int(member.max()) + 1)[member].T
        chances = special.softmax(np.array(log_priors) + log_likelihood, axis=0)

        score = np.zeros(scenarios[0].x.shape)
        baseline = np.zeros((len(event), 0 if self.horizon is None else len(self.rate)))
        for (s, origin), chance, own in zip(pairs, chances, cumhaz, strict=True):
            score += scale_rows(chance * (event - own), s.x)
            score += scale_rows(chance * s.risk, exposure(self.drift, origin))
            step = origin + sets.last
            score[event] -= scale_rows(chance[event], self.mean[step[event]])
            if self.horizon is not None:
                jump = (event & (sets.last <= self.horizon)) * self.reciprocal[step]
                martingale = jump - s.risk * exposure(self.noise, origin, self.horizon)
                baseline[np.arange(len(event)), s.stratum] += chance * martingale
        return np.hstack([score, baseline])
