"""Where the uncertainty of estimates comes from, and which sources have a joint covariance.

A source is some q quantities whose covariance is DᵀΩD. Estimates depend on them through *loadings*,
(m, q), which are their derivatives. Loadings are sparse if q is large.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from operator import attrgetter
from typing import Any, NoReturn
from uuid import UUID

import numpy as np
from scipy import sparse

from nestedcohort.core.numerics.arrays import Floats, Ints, sum_by
from nestedcohort.core.variance.covariance import Covariance, LowRank, Stacked
from nestedcohort.core.variance.phases import Phases
from nestedcohort.core.variance.small_sample import combined_degrees_of_freedom
from nestedcohort.errors import NestedCohortError
from nestedcohort.inference.error_model import ErrorModel
from nestedcohort.inference.members import Membership

Loadings = Any
"""An array, or one of SciPy's sparse arrays by rows."""

Part = Callable[[Phases], Covariance]
"""Picks a part of a design's covariance."""

VARIANCES_ALONE = "the rows of a scan or a meta-analysis have variances, and no covariances"
_OWN_MODEL = (
    "each has only the covariance of its own model, unless both are bootstrapped with one seed"
)
_DENSE = 200  # The most quantities whose loadings are an ordinary array.
_CELLS = 2**19  # Records × quantities whose influence is worked out at once.


def identity(size: int) -> Loadings:
    return np.eye(size) if size <= _DENSE else sparse.eye_array(size, format="csr")


def dense(loadings: Loadings) -> Floats:
    return np.asarray(loadings if isinstance(loadings, np.ndarray) else loadings.toarray())


def touched(loadings: Loadings, axis: int) -> Ints:
    """The rows (axis 1) or the columns (axis 0) that are not all 0."""
    return np.flatnonzero((loadings != 0).sum(axis=axis))


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """`size` quantities, estimated from some `members`.

    Sources are independent if they were set `apart` differently.
    """

    size: int
    members: Membership | None
    apart: tuple[UUID, ...] = ()

    def influence(self, columns: Ints) -> Floats:
        """D, for some of the quantities."""
        raise NotImplementedError

    @property
    def operator(self) -> Covariance:
        """Ω."""
        raise NotImplementedError

    @property
    def batch(self) -> int:
        """How many columns of D to hold at once."""
        return max(self.size, 1)

    def unrelated(self, other: "Source") -> str:
        """Why the two have no known covariance; nothing if they have."""
        if type(other) is type(self):
            return "" if other is self else _OWN_MODEL
        if Variances in (type(self), type(other)):
            return VARIANCES_ALONE
        if Resamples in (type(self), type(other)):
            return "one is bootstrapped, and the other is not"
        return "they come from different kinds of study"


@dataclass(frozen=True, eq=False, kw_only=True)
class Influences(Source):
    """A design's `errors`, or a `part` of them, on some `columns` of the records' influence.

    The influence is `held` in memory, or else worked out when it is needed.
    """

    members: Membership
    errors: ErrorModel
    columns: Callable[[Ints], Floats]
    held: bool = False
    part: Part = attrgetter("total")

    @classmethod
    def of(cls, influence: Floats, members: Membership, errors: ErrorModel) -> "Influences":
        size, columns = influence.shape[1], partial(_columns, influence)
        return cls(size=size, members=members, errors=errors, columns=columns, held=True)

    def influence(self, columns: Ints) -> Floats:
        return self.columns(columns) if len(columns) else np.empty((len(self.errors.member), 0))

    @property
    def operator(self) -> Covariance:
        return self.part(self.errors.phases)

    @property
    def batch(self) -> int:
        return super().batch if self.held else max(_CELLS // len(self.errors.member), 1)

    def unrelated(self, other: Source) -> str:
        if isinstance(other, Influences):
            return self.members.differs_from(other.members)
        return super().unrelated(other)


def _columns(array: Floats, columns: Ints) -> Floats:
    return array if len(columns) == array.shape[1] else array[:, columns]


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Source):
    """The `covariance` that a model gives its own coefficients."""

    covariance: Floats

    @classmethod
    def of(cls, covariance: Floats, members: Membership | None = None) -> "Model":
        return cls(size=len(covariance), members=members, covariance=covariance)

    def influence(self, columns: Ints) -> Floats:
        """One whose variance is not known has no influence that is known."""
        return np.asarray(np.eye(self.size)[:, columns] + 0 * self.covariance.diagonal()[columns])

    @property
    def operator(self) -> Covariance:
        term = LowRank(np.nan_to_num(self.covariance), np.eye(self.size))
        return Covariance(np.zeros(self.size), (term,))


@dataclass(frozen=True, eq=False, kw_only=True)
class Resamples(Source):
    """The `spread` of bootstrap replicates, whose cross-products are their covariance.

    Replicates from one `seed` are the same resamples, if they are of one sample.
    """

    members: Membership
    spread: Floats
    seed: int

    def influence(self, columns: Ints) -> Floats:
        return self.spread[:, columns]

    @property
    def operator(self) -> Covariance:
        return Covariance(np.ones(len(self.spread)))

    def unrelated(self, other: Source) -> str:
        if not isinstance(other, Resamples):
            return super().unrelated(other)
        if (self.seed, len(self.spread)) != (other.seed, len(other.spread)):
            return "their bootstraps drew different resamples, for want of the same seed and n_boot"
        return self.members.differs_from(other.members)


@dataclass(frozen=True, eq=False, kw_only=True)
class Variances(Source):
    """A `variance` for each quantity, with any `df`, and no covariances."""

    variance: Floats
    df: Floats | None = None

    @classmethod
    def of(
        cls, variance: Floats, df: Floats | None = None, members: Membership | None = None
    ) -> "Variances":
        return cls(size=len(variance), members=members, variance=variance, df=df)

    def unrelated(self, other: Source) -> str:
        return VARIANCES_ALONE


def refuse(why: str) -> NoReturn:
    raise NestedCohortError(
        f"These estimates cannot be combined: {why}. Estimates combine if they come from one "
        "Study, as after assign(), update() or subset=. If they share no members, say so with "
        "independent(), as in a - b.independent()."
    )


def require_related(first: Source, second: Source) -> None:
    if first.apart == second.apart and (why := first.unrelated(second)):
        refuse(why)


def are_joint(family: Mapping[Source, Loadings]) -> bool:
    """Whether the covariance of everything that loads on some sources is known."""
    first, *others = family
    return not any(first.unrelated(other) for other in (first, *others))


def families(terms: Mapping[Source, Loadings]) -> list[dict[Source, Loadings]]:
    """Divide sources into groups that are independent of each other."""
    found: dict[object, dict[Source, Loadings]] = {}
    for source, loadings in terms.items():
        found.setdefault(source.apart, {})[source] = loadings
    return list(found.values())


@dataclass(frozen=True)
class Joint:
    """Related sources as one: their `influence`, its `operator`, and the `loadings` on them."""

    influence: Floats
    operator: Covariance | Stacked
    loadings: Floats

    @classmethod
    def of(cls, terms: Mapping[Source, Loadings]) -> "Joint":
        sources = list(terms)
        for first, second in combinations(sources, 2):
            require_related(first, second)
        used = [touched(loadings, 0) for loadings in terms.values()]
        parts = [source.influence(own) for source, own in zip(sources, used, strict=True)]
        loadings = [dense(_columns(x, own)) for x, own in zip(terms.values(), used, strict=True)]
        if len(sources) == 1:
            return cls(parts[0], sources[0].operator, loadings[0])
        operator: Covariance | Stacked = sources[0].operator
        designs = [source for source in sources if isinstance(source, Influences)]
        if any(own.errors is not designs[0].errors for own in designs):
            # The estimators have records and leverages of their own.
            lead = max(designs, key=lambda own: own.errors.small)
            stacked = {
                own: own.errors.stacked(part, own.members.in_order_of(lead.members))
                for own, part in zip(designs, parts, strict=True)
            }
            parts, operator = [part for part, _ in stacked.values()], stacked[lead][1]
        return cls(np.hstack(parts), operator, np.hstack(loadings))

    def _sandwich(self) -> tuple[Floats, Floats]:
        """The loadings times DᵀΩD; and 0 for each estimate, or NaN if its variance is unknown."""
        inner = self.operator.sandwich(self.influence)
        if not (unknown := np.isnan(inner.diagonal())).any():
            return self.loadings @ inner, np.zeros(len(self.loadings))
        marks = np.where(self.loadings[:, unknown].any(axis=1), np.nan, 0)
        return self.loadings @ np.nan_to_num(inner), marks

    def covariance(self) -> Floats:
        left, marks = self._sandwich()
        return np.asarray(left @ self.loadings.T + marks + marks[:, None])

    def variances(self) -> tuple[Floats, Floats | None]:
        """Those of the estimates, and their degrees of freedom if they have any."""
        left, marks = self._sandwich()
        variance, df = np.einsum("mq,mq->m", left, self.loadings) + marks, None
        if self.operator.unit is not None:
            known = np.nan_to_num(self.influence), np.nan_to_num(self.loadings)
            df = combined_degrees_of_freedom(*known, self.operator)
        return variance, df


def variances(terms: Mapping[Source, Loadings]) -> tuple[Floats, Floats | None]:
    """Those of estimates that load on related sources, and any degrees of freedom."""
    (source, loadings), *others = terms.items()
    if isinstance(source, Variances):
        own: Loadings = sparse.csr_array(loadings)
        own.eliminate_zeros()
        if others or ((used := np.diff(own.indptr)) > 1).any():
            refuse(VARIANCES_ALONE)
        variance = np.zeros(len(used))
        variance[used > 0] = own.data**2 * source.variance[own.indices]
        return variance, None if source.df is None else (own != 0) @ source.df
    found = [Joint.of(some).variances() for some in _in_batches(terms)]
    return np.concatenate([own for own, _ in found]), _joined([df for _, df in found])


def _in_batches(terms: Mapping[Source, Loadings]) -> Iterator[Mapping[Source, Loadings]]:
    """A few estimates at a time, if they have more influence than is to be held at once."""
    size = next(iter(terms.values())).shape[0]
    batches = [source.batch for source in terms if source.batch < source.size]
    step = min(batches) if batches and size <= sum(source.size for source in terms) else size
    if step >= size:
        yield terms
        return
    for start in range(0, size, step):
        yield {source: loadings[start : start + step] for source, loadings in terms.items()}


def _joined(parts: Sequence[Floats | None]) -> Floats | None:
    known = [part for part in parts if part is not None]
    return np.concatenate(known) if known else None


def influence_by_row(terms: Mapping[Source, Loadings]) -> Floats | None:
    """That of each row of the data, if all the sources are the design of one sample."""
    designs = [source for source in terms if isinstance(source, Influences)]
    if len(designs) < len(terms) or len(families(terms)) > 1 or not are_joint(terms):
        return None
    members = designs[0].members
    total = np.zeros((len(members.weights), terms[designs[0]].shape[0]))
    for source in designs:
        used = touched(terms[source], 0)
        influence = source.influence(used)
        loadings, unknown = dense(terms[source][:, used]), np.isnan(influence).any(axis=0)
        own = np.nan_to_num(influence) @ loadings.T
        own[:, loadings[:, unknown].any(axis=1)] = np.nan
        order = source.members.in_order_of(members)
        total += sum_by(source.errors.member, own, len(members.weights))[order]
    table = np.zeros((len(members.index), total.shape[1]))
    table[members.rows] = (total / np.bincount(members.owner)[:, None])[members.owner]
    return table
