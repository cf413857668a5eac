"""Imputation by chained equations. Every gap is filled from a donor: a member who has the value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from nestedcohort.core.imputation.predictors import as_columns, standardized
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.linear import gram, independent_columns
from nestedcohort.core.numerics.newton import Control, Objective, maximize

DONORS = 5
_RIDGE = 0.16  # A normal prior with an SD of 2.5, on the log odds for each SD of a predictor.
_JITTER = 1e-5  # The ridge of a linear model, for each donor, which only has to break aliasing.
_CONTROL = Control(tolerance=1e-4)  # Newton's last step leaves about the square of this.


@dataclass(frozen=True)
class Incomplete:
    """A variable's `values`, (n,), NaN in its gaps. Those of a `categorical` one are codes."""

    values: Floats
    categorical: bool

    @cached_property
    def gaps(self) -> Ints:
        return np.flatnonzero(np.isnan(self.values))

    @cached_property
    def donors(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.values))

    @cached_property
    def columns(self) -> Floats:
        """The variable as a standardized predictor, (n, k), which is 0 in its gaps."""
        return standardized(as_columns(self.values, self.categorical))

    @cached_property
    def level(self) -> Ints:
        """Each donor's number among the levels that occur."""
        return np.unique(self.values[self.donors], return_inverse=True)[1]


@dataclass(frozen=True)
class Chain:
    """One imputed data set.

    For each variable it has the `donors` of its gaps. `totals`, (iterations, variables), are the
    sums of the imputed values; for a category, the numbers who were given the code 0.
    """

    donors: list[Ints]
    totals: Floats


@dataclass(frozen=True)
class Equations:
    """Some incomplete `variables`, each predicted by the others and the `complete` ones, (n, p)."""

    variables: Sequence[Incomplete]
    complete: Floats

    @classmethod
    def of(cls, variables: Sequence[Incomplete], predictors: Floats) -> "Equations":
        """Add an intercept to the predictors, and drop those that say nothing new."""
        x = np.column_stack([np.ones(len(predictors)), standardized(predictors)])
        return cls(variables, x[:, independent_columns(x.T @ x)])

    def draw(self, rng: np.random.Generator, iterations: int) -> Chain:
        """Start from donors picked at random, and then redraw each variable in turn."""
        blocks = [self.complete, *(each.columns for each in self.variables)]
        bounds = np.cumsum([block.shape[1] for block in blocks])
        x = np.concatenate([block.T for block in blocks])  # (p, n), so that rows are contiguous
        donors = [rng.choice(each.donors, len(each.gaps)) for each in self.variables]
        own = [slice(*bounds[j : j + 2]) for j in range(len(donors))]
        for variable, rows, start in zip(self.variables, own, donors, strict=True):
            x[rows, variable.gaps] = x[rows, start]

        totals, last = np.zeros((iterations, len(donors))), dict[int, Floats]()
        for iteration, j in np.ndindex(totals.shape):
            if not len((variable := self.variables[j]).gaps):
                continue
            others = np.delete(x, own[j], axis=0)
            known, wanted = (others.take(at, axis=1).T for at in (variable.donors, variable.gaps))
            weights = rng.standard_exponential(len(known))  # Rubin's Bayesian bootstrap
            if variable.categorical:
                last[j] = multinomial(known, variable.level, weights, last.get(j))
                picked = _by_level(variable.level, chances(wanted, last[j]), rng)
            else:
                picked = match_means(known, variable.values[variable.donors], weights, wanted, rng)
            donors[j] = variable.donors[picked]
            x[own[j], variable.gaps] = x[own[j], donors[j]]
            drawn = variable.values[donors[j]]
            totals[iteration, j] = np.sum(drawn == 0 if variable.categorical else drawn)
        return Chain(donors, totals)


def match_means(
    x: Floats, y: Floats, weights: Floats, wanted: Floats, rng: np.random.Generator
) -> Ints:
    """Predictive mean matching: for each row of `wanted`, one of the five nearest rows of `x`.

    The donors' means are those of least squares, and the recipients' those of a refit under the
    bootstrap's `weights`. Donors whose means tie, as they do if all predictors are categories, are
    then chosen between by those weights. Otherwise the same five would serve a whole cell.
    """
    y, ridge = (y - y.mean()) / (y.std() or 1), _JITTER * len(y) * np.eye(x.shape[1])
    fitted = np.round(x @ np.linalg.solve(x.T @ x + ridge, y @ x), 9)
    target = wanted @ np.linalg.solve(gram(x, weights) + ridge, (weights * y) @ x)
    order, k = np.argsort(fitted), min(DONORS, len(y))
    means = fitted[order]
    # The k nearest are a run, which moves on by one at each of these midpoints.
    nearest = np.searchsorted((means[:-k] + means[k:]) / 2, target)
    mean = means[nearest + rng.integers(k, size=len(target))]
    first, stop = np.searchsorted(means, mean), np.searchsorted(means, mean, side="right")
    passed = np.append(0, weights[order].cumsum())
    place = np.searchsorted(passed, rng.uniform(passed[first], passed[stop]), side="right") - 1
    return np.asarray(order[place.clip(first, stop - 1)])


def chances(x: Floats, coefficients: Floats) -> Floats:
    """Each level's probability, (K, n), from the log odds against the first, (K − 1, p)."""
    logits = np.vstack([np.zeros(len(x)), coefficients @ x.T])
    odds = np.exp(logits - logits.max(axis=0))
    return np.asarray(odds / odds.sum(axis=0))


def multinomial(x: Floats, level: Ints, weights: Floats, start: Floats | None = None) -> Floats:
    """Maximize Σ wᵢ log P(levelᵢ | xᵢ) − λ/2 Σ β², in which the first column's β are free.

    The coefficients are (K − 1, p). With two levels this is logistic regression.
    """
    k, p = int(level.max()), x.shape[1]
    ridge = np.tile(np.append(0, np.full(p - 1, _RIDGE)), k)
    observed, own = level == np.arange(1, k + 1)[:, None], level * len(x) + np.arange(len(x))

    def evaluate(point: Floats) -> Objective:
        every = chances(x, point.reshape(k, p))
        chance, information = every[1:], np.empty((k, p, k, p))
        for a, b in combinations_with_replacement(range(k), 2):
            block = gram(x, weights * chance[a] * ((a == b) - chance[b]))
            information[a, :, b] = information[b, :, a] = block
        return Objective(
            float(weights @ np.log(every.take(own).clip(1e-300)) - ridge @ point**2 / 2),
            ((weights * (observed - chance)) @ x).ravel() - ridge * point,
            information.reshape(k * p, k * p) + np.diag(ridge),
        )

    first = np.zeros(k * p) if start is None else start.ravel()
    return (maximize(evaluate, first, _CONTROL).point if k else first).reshape(k, p)


def _by_level(level: Ints, chance: Floats, rng: np.random.Generator) -> Ints:
    """Draw a level for each column of `chance`, and then any donor who has it."""
    drawn = (rng.random(chance.shape[1]) > chance[:-1].cumsum(axis=0)).sum(axis=0)
    sizes, order = np.bincount(level), np.argsort(level.astype(np.int16), kind="stable")
    return np.asarray(order[(sizes.cumsum() - sizes)[drawn] + rng.integers(sizes[drawn])])
