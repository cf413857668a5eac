"""Values with their uncertainty, in one data set or several.

Every interval and every Wald test is made here. `Estimates` are these with labels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio
from nestedcohort.core.numerics.linear import independent_columns, wald
from nestedcohort.core.variance.intervals import Intervals, chi_squared, critical_value, two_sided
from nestedcohort.inference import imputation, sources, uncertain
from nestedcohort.inference.bootstrap import Resampling
from nestedcohort.inference.error_model import ErrorModel
from nestedcohort.inference.imputation import Rubin
from nestedcohort.inference.members import Membership
from nestedcohort.inference.scales import LINEAR, Scale, Scales
from nestedcohort.inference.sources import Influences, Part, Source
from nestedcohort.inference.uncertain import Draws, Linear, Uncertain

Texts = NDArray[np.object_]
AT_BOUND = "at its bound"
KNOTS, PER = "with knots", "per"  # How some kinds of `basis` begin.


_NO_TRAITS: dict[str, Any] = dict.fromkeys(("null", "deviate", "events", "held"), np.nan)
_NO_TRAITS |= {"basis": "", "remark": "", "must_vary": False, "complete_df": np.inf}
_TYPES = {"basis": object, "remark": object, "must_vary": bool}


def _for_each(size: int, traits: dict[str, Any]) -> dict[str, Any]:
    return {name: np.full(size, own, _TYPES.get(name, float)) for name, own in traits.items()}


@dataclass(frozen=True)
class Traits:
    """What is known of each of m values, beside its uncertainty.

    Attributes
    ----------
    null
        The value that means no effect, or NaN if there is none, as for a risk.
    basis
        What another study's value must share, such as "against II" or "risk by 5".
    remark
        Why the value has no limits and no test, if it has none.
    must_vary
        Whether it has limits only if the sample lets it vary, as a proportion of 0 has none.
    complete_df
        The degrees of freedom that pooling starts from, if the variance has none of its own.
    deviate, events
        In a scan, the signed deviate of the score test, and the events on which it rests.
    held
        A pooled value that takes the place of Rubin's, to keep a curve monotone; or NaN.
    """

    null: Floats
    basis: Texts
    remark: Texts
    must_vary: Bools
    complete_df: Floats
    deviate: Floats
    events: Floats
    held: Floats

    @classmethod
    def of(cls, size: int, **given: Any) -> "Traits":
        """Each is given once for all the values, or for each."""
        return cls(**_for_each(size, _NO_TRAITS | given))

    def take(self, rows: Ints) -> "Traits":
        return Traits(*(own[rows] for own in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["Traits"]) -> "Traits":
        return cls(*(np.concatenate([getattr(x, own.name) for x in parts]) for own in fields(cls)))


@dataclass(frozen=True, eq=False)
class Values:
    """m values in `each` data set, whose intervals have a `level` and are symmetric on `scales`.

    With several data sets, everything is pooled by Rubin's rules, from any `dfcom`.
    """

    each: tuple[Uncertain, ...]
    scales: Scales
    traits: Traits
    level: float
    dfcom: float | None = None

    @classmethod
    def of(
        cls,
        values: Floats,
        source: Source,
        level: float,
        scale: Scale | Sequence[Scale] = LINEAR,
        loadings: Floats | None = None,
        **traits: Any,
    ) -> "Values":
        """The source's own quantities, or those that have some `loadings` on them."""
        own = Linear.of(values, source) if loadings is None else Linear(values, {source: loadings})
        return cls((own,), Scales.of(scale, len(values)), Traits.of(len(values), **traits), level)

    def __len__(self) -> int:
        return len(self.scales.which)

    def _map(self, change: Callable[[Uncertain], Uncertain]) -> "Values":
        return replace(self, each=tuple(map(change, self.each)))

    def having(self, **traits: Any) -> "Values":
        return replace(self, traits=replace(self.traits, **_for_each(len(self), traits)))

    def remarking(self, rows: Bools, remark: str) -> "Values":
        """With a remark on those of some rows that have none."""
        if not rows.any():
            return self
        return self.having(remark=np.where(rows & ~self.remarked, remark, self.traits.remark))

    @cached_property
    def remarked(self) -> Bools:
        return self.traits.remark.astype(bool)

    def with_usual_nulls(self) -> "Values":
        """Unless a user names another, only a null of 0 or 1 is tested."""
        null = self.traits.null
        return self.having(null=np.where((null == 0) | (null == 1), null, np.nan))

    @property
    def is_ratio(self) -> Bools:
        return np.asarray((self.scales.least >= 0) & (self.traits.null == 1))

    def take(self, rows: Ints) -> "Values":
        each = tuple(own.take(rows) for own in self.each)
        return replace(
            self, each=each, scales=self.scales.take(rows), traits=self.traits.take(rows)
        )

    def times(self, matrix: Floats, offset: Floats | float = 0.0) -> "Values":
        """Linear combinations, which are differences. Each has the remarks of its parts."""
        each, size = tuple(own.times(matrix, offset) for own in self.each), len(matrix)
        traits = Traits.of(size, null=0, complete_df=self.traits.complete_df.min(initial=np.inf))
        found = replace(self, each=each, scales=Scales.of(LINEAR, size), traits=traits)
        for column in np.flatnonzero(self.remarked):
            found = found.remarking(matrix[:, column] != 0, self.traits.remark[column])
        return found

    def redrawn(self, resampling: Resampling | None, draws: Floats | None = None) -> "Values":
        """With a bootstrap's draws, or these `draws` on its resamples, in place of the formulas."""
        if resampling is None:
            return self
        (own,), draws = self.each, resampling.draws if draws is None else draws
        members = tuple(members for members, _ in uncertain.memberships(own))
        drawn = Draws(own.values, draws, resampling.usable, resampling.seed, members)
        return replace(self, each=(drawn,))

    def independent(self) -> "Values":
        token = uuid4()
        return self._map(lambda own: own.apart(token))

    def with_errors(self, change: Callable[[ErrorModel], ErrorModel]) -> "Values":
        """With a change to the design's errors, if those are what the uncertainty is from."""

        def changed(source: Source) -> Source:
            if isinstance(source, Influences):
                return replace(source, errors=change(source.errors))
            return source

        return self._map(lambda own: own if isinstance(own, Draws) else own.with_sources(changed))

    def corrected(self) -> "Values":
        """As with ``small_sample=True``, without fitting again."""
        return self.with_errors(ErrorModel.corrected)

    @property
    def members(self) -> list[Membership]:
        """The analyses on which the first data set's values rest."""
        return [members for members, _ in uncertain.memberships(self.each[0])]

    @property
    def designs(self) -> list[Influences]:
        """The sources of the first data set's values, if all of them are designs."""
        every = [] if isinstance(own := self.each[0], Draws) else list(own.terms)
        found = [source for source in every if isinstance(source, Influences)]
        return found if len(found) == len(every) else []

    def variances_in(self, part: Part) -> Floats:
        """Those in a part of the design's covariance, of values from one data set."""
        (own,) = self.each
        parts: dict[Source, Source] = {each: replace(each, part=part) for each in self.designs}
        return own.linear.with_sources(parts.__getitem__).variances[0]

    @cached_property
    def _axes(self) -> tuple[Scales, tuple[Uncertain, ...]]:
        """The scales on which to pool and test, and each data set's values on their axes.

        A value that is at its bound in some data set stays on its natural scale.
        """
        natural = np.any([uncertain.at_bound(own, self.scales) for own in self.each], axis=0)
        scales = self.scales.where(natural, LINEAR)
        return scales, tuple(uncertain.on_axis(own, scales) for own in self.each)

    @cached_property
    def rubin(self) -> Rubin:
        each = self._axes[1]
        variances, dfs = zip(*(own.variances for own in each), strict=True)
        own = np.array([self.traits.complete_df if df is None else df for df in dfs])
        complete = (
            imputation.harmonic_mean(own) if self.dfcom is None else 0 * variances[0] + self.dfcom
        )
        return Rubin(np.array([own.values for own in each]), np.mean(variances, axis=0), complete)

    @cached_property
    def estimate(self) -> Floats:
        if len(self.each) == 1:
            return self.each[0].values
        scales, each = self._axes
        mean = scales.from_axis(np.mean([own.values for own in each], axis=0))
        return np.where(np.isnan(self.traits.held), mean, self.traits.held)

    @property
    def slope(self) -> Floats:
        """That of each pooled value on the axis on which it was pooled."""
        scales = self._axes[0]
        with np.errstate(divide="ignore"):
            return 1 / scales.stretch(scales.from_axis(self.rubin.estimate))

    def intervals(self, *, as_r: bool = False) -> Intervals:
        """The estimates, standard errors and limits. With `as_r`, 1.96 is the normal quantile."""
        (first, *others), estimate = self.each, self.estimate
        variance, df = (
            (self.rubin.total * self.slope**2, self.rubin.df) if others else first.variances
        )
        error = np.sqrt(variance)
        if isinstance(first, Draws) and not others:
            low, high = first.percentiles(self.level)
        else:
            margin = critical_value(self.level, as_r=as_r, df=df) * error
            ends = self.scales.limits(estimate, margin)
            low, high = np.minimum(*ends), np.maximum(*ends)
        found = Intervals(estimate.copy(), error, low, high, None if df is None else df.copy())
        fixed = self.traits.must_vary & (error <= 1e-12 * np.abs(estimate))
        lost = self.remarked | np.isnan(error) | fixed
        return found.without_limits(lost) if lost.any() else found

    def covariance(self) -> Floats:
        if len(self.each) == 1:
            return self.each[0].covariance()
        within = np.mean([own.covariance() for own in self._axes[1]], axis=0)
        total = within + imputation.added_covariance(self.rubin.values)
        return np.asarray(total * np.outer(self.slope, self.slope))

    def on_axis(self) -> "Values":
        """The same values where their intervals are symmetric. One at its bound has a remark."""
        scales, each = self._axes
        found = replace(self, each=each, scales=Scales.of(LINEAR, len(self)))
        found = found.having(null=scales.to_axis(self.traits.null), held=np.nan)
        return found.remarking(
            (scales.which != self.scales.which) & ~np.isnan(self.estimate), AT_BOUND
        )

    def p_values(self) -> Floats:
        """For each value by itself, that of its score test if it has one, or else of Wald's."""
        axis = self.with_usual_nulls().on_axis()
        found = axis.intervals()
        with np.errstate(divide="ignore", invalid="ignore"):
            wald = two_sided((found.estimate - axis.traits.null) / found.std_error, found.df)
        wald[np.isnan(found.conf_low)] = np.nan
        return np.where(np.isnan(self.traits.deviate), wald, two_sided(self.traits.deviate, None))

    def wald_test(self, *, allow_for_inversion: bool = False) -> dict[str, float]:
        """The joint test that the values are 0, on the scale of their own units.

        It is χ², or F if their covariance has degrees of freedom. The inverse of an uncertain q × q
        covariance is too large, and the more so the larger q is. To `allow_for_inversion`, one of η
        degrees of freedom is enlarged by η/(η − q + 1), as in Hotelling's test.
        """
        unknown, covariances, dfs = np.where(self.remarked, np.nan, 0), [], []
        for own in self.each:
            covariance = own.covariance()
            unknown = unknown + 0 * covariance.diagonal()
            covariance = np.nan_to_num(covariance)
            dfs.append(eta := own.joint_df(covariance))
            if allow_for_inversion and eta is not None and np.isfinite(eta):
                covariance = (
                    covariance * eta / max(eta - independent_columns(covariance).sum() + 1, 1)
                )
            covariances.append(covariance)
        values = np.array([own.values for own in self.each]) + unknown
        if len(self.each) == 1:
            return chi_squared(*wald(values[0], covariances[0]), dfs[0])
        least = self.traits.complete_df.min(initial=np.inf)
        complete = imputation.harmonic_mean(np.array([least if df is None else df for df in dfs]))
        within = np.mean(covariances, axis=0)
        return imputation.pooled_wald_test(values, within, self.dfcom or float(complete))

    def widening(self) -> Floats | None:
        """The share by which `small_sample` would widen each interval, if it could."""
        if not (designs := self.designs) or designs[0].errors.small:
            return None
        plain, small = self.intervals(), self.corrected().intervals()
        with np.errstate(invalid="ignore"):
            return ratio(small.conf_high - small.conf_low, plain.conf_high - plain.conf_low) - 1


def pooled(each: Sequence[Values], level: float, dfcom: float | None) -> Values:
    """One from those of several data sets, which have the same rows."""
    first, traits = each[0], [own.traits for own in each]
    merged = replace(
        first.traits,
        remark=np.max([own.remark for own in traits], axis=0),
        must_vary=np.any([own.must_vary for own in traits], axis=0),
        complete_df=imputation.harmonic_mean(np.array([own.complete_df for own in traits])),
        events=np.min([own.events for own in traits], axis=0),
    )
    if not np.isnan(first.traits.deviate).all():
        deviates = imputation.pooled_deviates(np.array([own.deviate for own in traits]))
        merged = replace(merged, deviate=deviates)
    return Values(tuple(own.each[0] for own in each), first.scales, merged, level, dfcom)


def by_data_set(parts: Sequence[Values]) -> list[tuple[Uncertain, ...]]:
    """What some parts are in each data set. One that was not imputed is the same in them all."""
    m = max(len(part.each) for part in parts)
    if any(len(part.each) not in (1, m) for part in parts):
        sources.refuse("they are pooled over different numbers of data sets")
    return list(zip(*(part.each * (m // len(part.each)) for part in parts), strict=True))


def side_by_side(parts: Sequence[Values]) -> Values:
    """Whether their covariance is known is not asked until it is needed."""
    each = tuple(map(uncertain.side_by_side, by_data_set(parts)))
    kinds = [scale for part in parts for scale in part.scales.each()]
    traits, dfcom = Traits.joined([x.traits for x in parts]), [x.dfcom for x in parts if x.dfcom]
    return Values(
        each, Scales.of(kinds, len(kinds)), traits, parts[0].level, min(dfcom, default=None)
    )
