"""What all results share: their estimates and call, printing, the bootstrap and pooling."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.docstrings import documented
from nestedcohort.errors import (
    NestedCohortError,
    NestedCohortWarning,
    collecting,
    issue,
    records_warnings,
    warnings_so_far,
)
from nestedcohort.inference.bootstrap import Replicate, Resampling, resample
from nestedcohort.inference.estimates import Caption, Estimates, require_same_rows
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.members import Membership
from nestedcohort.inference.sources import Part
from nestedcohort.inference.values import Values, pooled
from nestedcohort.report.footnotes import (
    DRAWN_VARIANCES,
    PERCENTILES,
    pooling,
    sentences,
    subsets,
    time_scale,
)
from nestedcohort.report.printing import Printed, Report, remember_printed
from nestedcohort.report.ratios import Ratios
from nestedcohort.report.wording import NO_LABELS, Wording
from nestedcohort.study.accounts import OfSample
from nestedcohort.study.call import Call
from nestedcohort.study.imputing.account import Tally
from nestedcohort.study.records.summary import SampleSummary
from nestedcohort.study.study import Study

D = TypeVar("D")
T = TypeVar("T")
R = TypeVar("R", bound="Result")

_NOTABLE = 0.25  # A widening of an interval that is worth a line under the table.
_ESTIMATORS = {
    "coxph": "Cox regression",
    "scan": "Cox regression",
    "finegray": "Fine and Gray's regression",
    "cuminc": "the Aalen-Johansen estimator",
    "ipcw": "inverse probability of censoring weights",
}
_MONTE_CARLO = 0.1  # The Monte Carlo error that may pass, as a share of the standard error.


def each_of(data_sets: Iterable[D], compute: Callable[[D], T]) -> list[T]:
    """Something of each data set. A warning that several of them give is given once."""
    results, told = [], set[tuple[str, str]]()
    for data_set in data_sets:
        with collecting() as warnings:
            results.append(compute(data_set))
        for warning in warnings:
            if (warning.code, warning.subject) not in told:
                issue(warning)
        told |= {(warning.code, warning.subject) for warning in warnings}
    return results


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Printed, ABC):
    """The result of an analysis.

    Results cannot be changed. They print as in R, and show as HTML in a notebook.

    Attributes
    ----------
    level : float
        The confidence level of its intervals.
    """

    # A pooled result is a copy of the first of its `_pooled` fits. So whatever it estimates must
    # come from them all, through `_each`, `_across` or `_mean`.
    level: float
    _call: Call
    _resampling: Resampling | None = None
    _pooled: tuple[Any, ...] = ()
    _dfcom: float | None = None
    _warnings: Sequence[NestedCohortWarning] = field(default_factory=warnings_so_far)

    @property
    @abstractmethod
    def _keys(self) -> Keys:
        """The labels of its estimates."""

    @property
    @abstractmethod
    def _analytic(self) -> Values:
        """Its estimates in one data set, without any bootstrap."""

    @property
    @abstractmethod
    def _counts(self) -> tuple[int, int]:
        """The members and the events in one data set."""

    @abstractmethod
    def _replicate(self) -> Replicate:
        """How to compute every estimate on one resample."""

    def _arranged(self, draws: Floats) -> Floats:
        """The bootstrap's draws, with a column for each of its estimates."""
        return draws

    @cached_property
    def _own(self) -> Values:
        """Its estimates in one data set."""
        if (resampling := self._resampling) is None:
            return self._analytic
        return self._analytic.redrawn(resampling, self._arranged(resampling.draws))

    @cached_property
    def _values(self) -> Values:
        """Its estimates, pooled over any data sets."""
        return self._across(lambda fit: self._in_order(fit, fit._own))

    def _in_order(self, fit: Self, values: Values) -> Values:
        """One data set's values, in the order of this result's keys."""
        places = None if fit is self else self._keys.places_in(fit._keys)
        return values if places is None else values.take(places)

    def _each(self, compute: Callable[[Self], T]) -> list[T]:
        """Something of each data set."""
        return each_of(self.fits, compute) if self._pooled else [compute(self)]

    def _joined(self, each: Sequence[Values]) -> Values:
        """Pool some values of each data set, as this result was pooled."""
        return pooled(each, self.level, self._dfcom) if self._pooled else each[0]

    def _across(self, compute: Callable[[Self], Values]) -> Values:
        return self._joined(self._each(compute))

    def _mean(self, compute: Callable[[Self], Any]) -> Any:
        """The mean over the data sets of something that has no interval, such as a count."""
        first, *others = self._each(compute)
        return sum(others, first) / self.m if others else first

    def _again(self, compute: Callable[[Self], R]) -> R:
        """A further result of each data set, pooled as this result was."""
        first, *others = each = self._each(compute)
        level = first.level if self.level == self.fits[0].level else self.level
        return first._pool(each, level, self._dfcom) if others else first

    def _pool(self, fits: Sequence[Self], level: float, dfcom: float | None) -> Self:
        """The result of some fits of this kind, of which this is the first."""
        for number, fit in enumerate(fits):
            require_same_rows(number, self._unshared(fit))
        own = {
            "_resampling": None,
            "_warnings": warnings_so_far(),
            **self._pooled_fields(fits, level, dfcom),
        }
        return replace(self, level=level, _pooled=tuple(fits), _dfcom=dfcom, **own)

    def _unshared(self, other: Self) -> list[str]:
        """What only one of two results estimates, or has in another place."""
        own, theirs = self._keys, other._keys
        moved = [
            f"{a} in the place of {b}"
            for a, b in zip(own.names, theirs.names, strict=False)
            if a != b
        ]
        return own.unshared(theirs) or moved[:1]

    def _pooled_fields(
        self, fits: Sequence[Self], level: float, dfcom: float | None
    ) -> dict[str, Any]:
        """Check some fits that are to be pooled, and give the fields that are not the first's."""
        return {}

    @property
    def _kind(self) -> str:
        """What the result is from, in words that differ if it estimates something else."""
        return self._call.name

    @property
    def _members(self) -> Membership | None:
        """Who was analysed, in one data set, if that is known."""
        return self._analytic.members[0]

    @property
    def _design(self) -> str:
        """What a footnote says of the design and the intervals, apart from any pooling."""
        if (resampling := self.fits[0]._resampling) is None:
            return ""
        what = DRAWN_VARIANCES if self._pooled else PERCENTILES
        return f"{what} of {len(resampling.draws):,} bootstrap replicates."

    @property
    def _pooling(self) -> str:
        return pooling(self.m) * bool(self._pooled)

    @property
    def _tally(self) -> Tally | None:
        """What `Study.impute` imputed, if it made the data."""
        return None

    def _imputed(self, wording: Wording) -> str:
        if (tally := self._tally) is None:
            return ""
        alone = "This is one data set of several, so its intervals are too narrow."
        return sentences(tally.sentence(wording), None if self._pooled else alone)

    @property
    def _monte_carlo_note(self) -> str | None:
        """A line on the number of data sets, if that leaves much to chance: √(B/m) against √T."""
        if not self._pooled or (printed := self._printed()) is None:
            return None
        rubin = printed.rubin
        most = np.nanmax(ratio(rubin.between, rubin.total), initial=0)
        if (enough := int(np.ceil(most / _MONTE_CARLO**2))) <= self.m:
            return None
        return (
            f"Note: with {self.m} data sets, the Monte Carlo error is up to "
            f"{np.sqrt(most / self.m):.2f} of a standard error. About {enough} would bring it to "
            f"{_MONTE_CARLO:.2f}."
        )

    @property
    def _design_note(self) -> str:
        """What the footnote of its tables says of the design, any subset and the intervals."""
        subset = subsets(fit._call.subset for fit in self.fits)
        return sentences(self._design, subset, self._pooling, self._imputed(self._wording))

    @property
    def _wording(self) -> Wording:
        """The labels that its tables and figures have by default."""
        return NO_LABELS

    @property
    def _caption(self) -> Caption:
        return Caption(design=self._design_note, labels=self._wording.labels)

    @property
    def _basis(self) -> str | list[str]:
        """What another study must share, for its estimates of the same name to be comparable."""
        return ""

    def _ratios(self) -> Ratios:
        """Its rows in a table or a forest of several results."""
        return self.estimates()._ratios()

    def _announcement(self) -> Report | None:
        """What the call prints, if anything, unless it is told not to."""
        return None

    def _printed(self) -> Values | None:
        """The intervals by which to judge whether the sample is small, if any."""
        return self._values

    def _interval_name(self, index: int) -> str:
        """What to call one of those."""
        return "an interval"

    @property
    def _small_note(self) -> str | None:
        """A line on the interval that `small_sample` would widen most, if that is by much."""
        printed = self._printed()
        growth = None if printed is None else printed.widening()
        if growth is None or (most := np.nanmax(growth, initial=0)) < _NOTABLE:
            return None
        which = self._interval_name(int(np.nanargmax(growth)))
        return (
            f"Note: few members carry these estimates. small_sample=True would widen {which} "
            f"by {most:.0%}."
        )

    @property
    def _note(self) -> str | None:
        """The lines on its intervals, under the printed tables."""
        last = self._resampling.note if self._resampling else self._small_note
        lines = self._pooling, self._imputed(NO_LABELS), self._monte_carlo_note, last
        return "\n".join(filter(None, lines)) or None

    @property
    def call(self) -> str:
        """The call that made the result."""
        return f"pool({self._call})" if self._pooled else str(self._call)

    @property
    def study(self) -> Study | None:
        """Always None, as this analysis has no weighted sample, and so no `Study`."""
        return None

    @property
    def warnings(self) -> tuple[NestedCohortWarning, ...]:
        """A tuple of the warnings given when the result was made, even if they were silenced."""
        return tuple(self._warnings)

    @property
    def n(self) -> int:
        """The number of members who were analysed; after `pool`, the smallest."""
        return min(fit._counts[0] for fit in self.fits)

    @property
    def nevent(self) -> int:
        """The unweighted number of their events, of the causes that were analysed."""
        return min(fit._counts[1] for fit in self.fits)

    @property
    def fits(self) -> tuple[Self, ...]:
        """A tuple of the results that `pool` combined, one for each data set; or of this alone."""
        return self._pooled or (self,)

    @property
    def m(self) -> int:
        """The number of imputed data sets that were pooled, or else 1."""
        return len(self.fits)

    @property
    def n_boot(self) -> int:
        """The number of bootstrap replicates that were run, or 0 if there was no bootstrap."""
        return len(self._resampling.usable) if self._resampling else 0

    @property
    def n_failed(self) -> int:
        """The number of bootstrap replicates that failed, and were left out."""
        return self._resampling.failed if self._resampling else 0

    def estimates(self) -> Estimates:
        """Give the estimates with their joint uncertainty, to compute with.

        Returns
        -------
        Estimates
            With the rows and the numbers of ``tidy()``, so a regression's ratios are on the log
            scale. They take arithmetic, and combine with others of the same sample.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> crude = nested.coxph("Surv(edrel, rel) ~ age", "1", nested.load_nwtco())
        >>> explained = 1 - crude.update(". ~ . + stage").estimates()["age"] / crude.estimates()
        >>> explained.tidy()[["estimate", "conf_low", "conf_high"]].round(2)
           estimate  conf_low  conf_high
        0      0.35       0.2        0.5
        """
        return Estimates(self._values.having(basis=self._basis), self._keys, self._caption)

    def variance_by_source(self) -> pd.DataFrame:
        """Split the variance of a pooled result's estimates between the data and the imputation.

        Returns
        -------
        DataFrame
            For each of the `estimates`, on the scale on which it was pooled: the variance
            ``within`` the data sets and that ``between`` them; the total ``variance``, which is
            ``within + (1 + 1/m) * between``; ``fmi``, the fraction of missing information; and
            ``mc_error``, the Monte Carlo standard error from having only `m` data sets. Add data
            sets until that is small beside the standard error.
        """
        if not self._pooled:
            raise NestedCohortError(
                "variance_by_source is for a result of pool. For the cohort's share of the "
                "variance and the sampling's, use variance_by_phase()."
            )
        rubin = self._values.rubin
        columns = {
            "variance": rubin.total,
            "within": rubin.within,
            "between": rubin.between,
            "fmi": rubin.missing_information + 0 * rubin.total,
            "mc_error": np.sqrt(rubin.between / rubin.m),
        }
        return pd.DataFrame({**self._keys.columns, **columns})

    @records_warnings
    def bootstrap(
        self,
        n_boot: int = 200,
        seed: int | None = None,
        n_jobs: int | None = None,
        *,
        verbose: bool = True,
    ) -> Self:
        """Give the same result with bootstrap standard errors and percentile intervals.

        Each replicate resamples the cohort's members, or its clusters, and estimates the weights
        afresh. If the data hold only the sample, the cohort is resampled from its counts. For
        `clogit` a replicate resamples whole sets, and for `prevcc` it resamples within the three
        groups.

        Parameters
        ----------
        n_boot : int
            The number of replicates, at least 2. A replicate fails if a sampling cell loses its
            whole sample, a group or level disappears, or a coefficient is infinite. Those that fail
            are left out with a warning, and counted in the result's ``n_failed``.
        seed : int
            Makes the bootstrap repeatable, on any number of workers.
        verbose : bool
            Whether to show a progress bar.

        Returns
        -------
        result of the same class
            With the same estimates. Its ``test()`` of curves, ``zph()``, ``basehaz()``,
            ``variance_by_phase()`` and ``predict()``, and the ``coxmod`` of `stdsurv`, do not use
            the bootstrap. The curves from ``predict()`` have a ``bootstrap()`` of their own.

        Raises
        ------
        NestedCohortError
            For a `NestedCaseControl` sample, because resampling members would part a case from the
            risk set of its controls. Also for the results of `pool`, `meta`, `dose_response`,
            `subgroups`, `scan` and `clogit_scan`, which each come from several fits.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.bootstrap(20, seed=1, verbose=False).n_boot
        20
        """
        given = {"n_boot": n_boot, "seed": seed, "n_jobs": n_jobs, "verbose": verbose}
        fit = self._bootstrapped(n_boot, seed, n_jobs, verbose)
        call, warnings = self._call.then("bootstrap", given), [*self._warnings, *warnings_so_far()]
        return replace(fit, _call=call, _warnings=warnings)

    def _bootstrapped(
        self, n_boot: int, seed: int | None, n_jobs: int | None, verbose: bool
    ) -> Self:
        if self._pooled:
            raise NestedCohortError(
                "A pooled result cannot be bootstrapped, as it cannot impute again. Bootstrap each "
                "fit, and pool those."
            )
        return replace(self, _resampling=resample(self._replicate(), n_boot, seed, n_jobs, verbose))


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampleResult(OfSample, Result):
    """An analysis of a weighted sample from a cohort."""

    _sample: SampleSummary

    @property
    def _overview(self) -> SampleSummary:
        return self._sample

    @property
    def _counts(self) -> tuple[int, int]:
        return self._sample.counts.members, self._sample.counts.events

    @property
    def _members(self) -> Membership:
        return self._sample.members

    @property
    def study(self) -> Study | None:
        """The `Study` that was given or that the call declared; None after pickling or `pool`."""
        studies = [fit._sample.study for fit in self.fits]
        if (first := studies[0]) is None or not self._pooled:
            return first
        whole = first._one_of
        return whole if whole is not None and studies == list(whole.studies) else None

    @property
    def _tally(self) -> Tally | None:
        return self._sample.imputed

    @property
    def _estimator(self) -> str:
        """The method, unless the table itself makes it plain."""
        return _ESTIMATORS.get(self._call.name, "")

    @property
    def _design(self) -> str:
        sample, method = self._sample, self._estimator
        return sentences(
            f"Design: {sample.design}.",
            sample.whose_weights
            and f"Estimates use {sample.whose_weights} weights; counts do not, unless they say so.",
            method and f"Method: {method}.",
            time_scale(sample.times, self._wording) if sample.times else None,
            sample.lag_note,
            super()._design or "Intervals are corrected for a small sample." * sample.errors.small,
        )

    def _pooled_fields(
        self, fits: Sequence[Self], level: float, dfcom: float | None
    ) -> dict[str, Any]:
        """The flow and the weights are those of the data set that has the fewest members."""
        return super()._pooled_fields(fits, level, dfcom) | {
            "_sample": min(fits, key=attrgetter("n"))._sample
        }

    def _bootstrapped(
        self, n_boot: int, seed: int | None, n_jobs: int | None, verbose: bool
    ) -> Self:
        self._sample.limits.require("bootstrap()", "resampling")
        return super()._bootstrapped(n_boot, seed, n_jobs, verbose)

    def variance_by_phase(self) -> pd.DataFrame:
        """Split each estimate's variance between the cohort and the sampling.

        The variance is that of the formulas, even after `bootstrap`. After `pool` it is the mean
        within the data sets. Measuring more specimens pays where `phase_two_share` is large.

        Returns
        -------
        DataFrame
            For each row of `tidy`: the ``variance``; ``phase_one``, which would remain if the whole
            cohort were measured; ``phase_two``, which the sampling adds; and its share,
            ``phase_two_share``. Under `FailedAssays`, ``phase_three`` and ``phase_three_share`` are
            what the failures add.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.variance_by_phase().phase_two_share.round(1).item()
        0.5
        """
        if not self.fits[0]._analytic.designs:
            raise NestedCohortError(
                "A scan keeps only each marker's whole variance. Fit one marker with coxph, and "
                "split that."
            )
        phases = self._phases(
            lambda fit, part: self._in_order(fit, fit._analytic).variances_in(part)
        )
        return pd.DataFrame({**self._keys.columns, **phases})

    def _phases(self, variance: Callable[[Self, Part], Floats]) -> dict[str, Floats]:
        """Split analytic variances between the cohort, the sampling and any failed assays."""

        def within(part: Part) -> Floats:
            return np.asarray(self._mean(lambda fit: variance(fit, part)))

        total, cohort = within(attrgetter("total")), within(attrgetter("phase_one"))
        later = {"phase_two": total - cohort}
        if self._sample.phases.assays is not None:
            drawn = within(lambda phases: phases.phase_one + phases.sampling)
            later = {"phase_two": drawn - cohort, "phase_three": total - drawn}
        for part in later.values():
            part[abs(part) < 1e-12 * total] = 0
        shares = {f"{name}_share": part / (total + (total == 0)) for name, part in later.items()}
        return {"variance": total, "phase_one": cohort} | later | shares


def announce(result: SampleResult) -> None:
    """Print what R's function prints when it is called, and the flow."""
    if (announcement := result._announcement()) is None:
        return
    blocks, flow = announcement._blocks, result._sample.flow_lines
    told = any(isinstance(block, str) and flow in block for block in blocks)
    report = Report.of(*blocks, None if told else flow)
    report._show()
    remember_printed(result, report)
