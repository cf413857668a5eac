"""Values from one data set with their joint uncertainty, and how a function carries it on.

`Linear` values follow the delta method, and `Draws` follow the bootstrap's replicates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from uuid import UUID

import numpy as np
from scipy import sparse

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.variance.small_sample import joint_degrees_of_freedom
from nestedcohort.inference import sources
from nestedcohort.inference.members import Membership
from nestedcohort.inference.scales import Scales
from nestedcohort.inference.sources import Joint, Loadings, Resamples, Source, Variances


@dataclass(frozen=True, eq=False)
class Linear:
    """m `values`, and their loadings on each of some sources, the `terms`."""

    values: Floats
    terms: dict[Source, Loadings]

    @classmethod
    def of(cls, values: Floats, source: Source) -> "Linear":
        """The source's own quantities."""
        return cls(values, {source: sources.identity(source.size)})

    @property
    def linear(self) -> "Linear":
        return self

    def take(self, rows: Ints) -> "Linear":
        terms = {source: loadings[rows] for source, loadings in self.terms.items()}
        used = {s: own for s, own in terms.items() if len(terms) > 1 and (own != 0).sum()}
        return Linear(self.values[rows], used or terms)

    def times(self, matrix: Floats, offset: Floats | float = 0.0) -> "Linear":
        """The combinations that the rows of a `matrix` give, plus an `offset`."""
        terms = {source: matrix @ loadings for source, loadings in self.terms.items()}
        return Linear(matrix @ self.values + offset, terms)

    def with_sources(self, change: Callable[[Source], Source]) -> "Linear":
        return Linear(self.values, {change(source): own for source, own in self.terms.items()})

    def apart(self, token: UUID) -> "Linear":
        return self.with_sources(lambda source: replace(source, apart=(token, *source.apart)))

    def _by_sources(self) -> list[tuple[Ints, dict[Source, Loadings]]]:
        """Group the values by the sources that they load on, as others may be unrelated."""
        if len(self.terms) == 1:
            return [(np.arange(len(self.values)), self.terms)]
        uses, every = np.zeros((len(self.values), len(self.terms)), dtype=bool), list(self.terms)
        for k, loadings in enumerate(self.terms.values()):
            uses[sources.touched(loadings, 1), k] = True
        patterns, group = np.unique(uses, axis=0, return_inverse=True)
        found: list[tuple[Ints, dict[Source, Loadings]]] = []
        for k, pattern in enumerate(patterns):
            rows, own = np.flatnonzero(group.ravel() == k), np.flatnonzero(pattern)
            found.append((rows, {every[j]: self.terms[every[j]][rows] for j in own}))
        return found

    @cached_property
    def variances(self) -> tuple[Floats, Floats | None]:
        """The variances, and any degrees of freedom. Independent parts add by Welch's rule."""
        total, df, small = np.zeros(len(self.values)), np.full(len(self.values), np.inf), False
        for rows, terms in self._by_sources():
            parts = [sources.variances(family) for family in sources.families(terms)]
            total[rows] = sum(variance for variance, _ in parts)
            if uncertain := [(variance, own) for variance, own in parts if own is not None]:
                small = True
                with np.errstate(invalid="ignore", divide="ignore"):
                    spread = sum((variance / total[rows]) ** 2 / own for variance, own in uncertain)
                    df[rows] = uncertain[0][1] if len(parts) == 1 else 1 / np.nan_to_num(spread)
        unknown = np.where(np.isnan(self.values) | np.isnan(total), np.nan, 0)
        return np.maximum(total, 0) + unknown, df + unknown if small else None

    def covariance(self) -> Floats:
        """It is NaN where it is not known, as between the rows of a scan."""
        total = np.zeros((len(self.values),) * 2)
        for family in sources.families(self.terms):
            if sources.are_joint(family):
                total += Joint.of(family).covariance()
                continue
            own, part = np.zeros_like(total), Linear(self.values, family)
            used = np.concatenate([sources.touched(each, 1) for each in family.values()])
            own[np.ix_(used, used)] = np.nan
            for rows, terms in part._by_sources():
                if terms and sources.are_joint(terms):
                    own[np.ix_(rows, rows)] = Joint.of(terms).covariance()
            np.fill_diagonal(own, part.variances[0])
            total += own
        unknown = np.where(np.isnan(self.values), np.nan, 0)
        return np.asarray(total + unknown + unknown[:, None])

    def joint_df(self, covariance: Floats) -> float | None:
        """The degrees of freedom of the whole `covariance`, if it has any."""
        each = []
        for family in sources.families(self.terms):
            if any(isinstance(source, Variances) for source in family):
                if len(self.values) == 1:
                    return None if (df := self.variances[1]) is None else float(df[0])
                if len(family) > 1 or len(sources.touched(next(iter(family.values())), 0)) > 1:
                    sources.refuse(sources.VARIANCES_ALONE)
            elif (joint := Joint.of(family)).operator.unit is not None:
                influence = np.nan_to_num(joint.influence) @ np.nan_to_num(joint.loadings).T
                each.append(joint_degrees_of_freedom(influence, joint.operator, covariance))
        with np.errstate(divide="ignore"):
            return float(1 / np.sum(1 / np.array(each))) if each else None


@dataclass(frozen=True, eq=False)
class Draws:
    """m `values` and their `draws`, (B, m), in those replicates that were `usable`.

    The replicates resampled some `members` from a `seed`.
    """

    values: Floats
    draws: Floats
    usable: Bools
    seed: int
    members: tuple[Membership, ...]
    set_apart: tuple[UUID, ...] = ()

    @cached_property
    def linear(self) -> Linear:
        """Only their covariance, by which they combine with estimates of another kind."""
        spread = np.zeros((len(self.usable), len(self.values)))
        with np.errstate(invalid="ignore"):
            centred = self.draws - self.draws.mean(axis=0)
        spread[self.usable] = centred / np.sqrt(len(self.draws) - 1)
        members, size = self.members[0], len(self.values)
        source = Resamples(
            size=size, members=members, apart=self.set_apart, spread=spread, seed=self.seed
        )
        return Linear.of(self.values, source)

    def take(self, rows: Ints) -> "Draws":
        return replace(self, values=self.values[rows], draws=self.draws[:, rows])

    def times(self, matrix: Floats, offset: Floats | float = 0.0) -> "Draws":
        values, draws = matrix @ self.values + offset, self.draws @ matrix.T + offset
        return replace(self, values=values, draws=draws)

    def apart(self, token: UUID) -> "Draws":
        return replace(self, set_apart=(token, *self.set_apart))

    def among(self, usable: Bools) -> Floats:
        """The draws of some of the usable replicates."""
        return self.draws[usable[self.usable]]

    @cached_property
    def variances(self) -> tuple[Floats, None]:
        with np.errstate(invalid="ignore"):
            return np.where(np.isnan(self.values), np.nan, self.draws.var(axis=0, ddof=1)), None

    def covariance(self) -> Floats:
        return self.linear.covariance()

    def joint_df(self, covariance: Floats) -> None:
        return None

    def percentiles(self, level: float) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore"):
            low, high = np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return low, high


Uncertain = Linear | Draws


def require_joint(first: Uncertain, second: Uncertain) -> None:
    """Refuse two whose covariance is not known."""
    for own, theirs in product(first.linear.terms, second.linear.terms):
        sources.require_related(own, theirs)


def memberships(found: Uncertain) -> list[tuple[Membership, object]]:
    """The analyses on which some values rest, each with what it was set apart as."""
    if isinstance(found, Draws):
        return [(members, found.set_apart) for members in found.members]
    return [(source.members, source.apart) for source in found.terms if source.members]


def _resampled_alike(parts: Sequence[Uncertain]) -> Draws | None:
    """If all are draws on the same resamples, the first with the replicates that all can use."""
    draws = [part for part in parts if isinstance(part, Draws)]
    if len(draws) < len(parts) or len({part.set_apart for part in draws}) > 1:
        return None
    usable = reduce(np.logical_and, (part.usable for part in draws))
    members = tuple(dict.fromkeys(own for part in draws for own in part.members))
    return replace(draws[0], usable=usable, members=members)


def apply(
    function: Callable[..., Floats], slopes: Sequence[Floats | float], *operands: Uncertain
) -> Uncertain:
    """A `function` of some operands, row by row, whose derivative in each is one of `slopes`."""
    with np.errstate(all="ignore"):
        values = function(*(operand.values for operand in operands))
        if (first := _resampled_alike(operands)) is not None:
            draws = (each.among(first.usable) for each in operands if isinstance(each, Draws))
            return replace(first, values=values, draws=function(*draws))
        terms: dict[Source, Loadings] = {}
        for operand, slope in zip(operands, slopes, strict=True):
            factor = np.broadcast_to(slope, values.shape)
            for source, loadings in operand.linear.terms.items():
                own = _scaled(factor, loadings)
                terms[source] = terms[source] + own if source in terms else own
    return Linear(values, terms)


def _scaled(factor: Floats, loadings: Loadings) -> Loadings:
    """A slope that is not finite spoils only the loadings that a row has."""
    if not isinstance(loadings, np.ndarray):
        return sparse.diags_array(factor.astype(float), format="csr") @ loadings
    factor = np.where(np.isfinite(factor), factor, np.nan)
    return np.where(loadings == 0, 0, factor[:, None] * loadings)


def side_by_side(parts: Sequence[Uncertain]) -> Uncertain:
    if len(parts) == 1:
        return parts[0]
    values = np.concatenate([part.values for part in parts])
    if (first := _resampled_alike(parts)) is not None:
        draws = [part.among(first.usable) for part in parts if isinstance(part, Draws)]
        return replace(first, values=values, draws=np.hstack(draws))
    terms: dict[Source, Loadings] = {}
    rows, start = sources.identity(len(values)), 0
    for part in parts:
        places, start = rows[:, start : start + len(part.values)], start + len(part.values)
        for source, loadings in part.linear.terms.items():
            own = sparse.csr_array(places) @ sparse.csr_array(loadings)
            own = own if sparse.issparse(rows) or sparse.issparse(loadings) else own.toarray()
            terms[source] = terms[source] + own if source in terms else own
    return Linear(values, terms)


def at_bound(found: Uncertain, scales: Scales) -> Bools:
    """The values that have no place on the axis of their scale, as a survival of 1 has none."""
    seen = (
        np.vstack([found.values, found.draws]) if isinstance(found, Draws) else found.values[None]
    )
    return np.asarray(~np.isfinite(scales.to_axis(seen)).all(axis=0))


def on_axis(found: Uncertain, scales: Scales) -> Uncertain:
    if not any(kind.chain for kind in scales.kinds):
        return found
    return apply(scales.to_axis, [scales.stretch(found.values)], found)
