"""What all results share: printing, the bootstrap, and their study."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.inference import Estimates
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortWarning, records_warnings, warnings_so_far
from nestedcohort.inference.bootstrap import Replicate, Resampling, resample
from nestedcohort.report.footnotes import sentences
from nestedcohort.report.printing import Report, remember_printed, without_printed
from nestedcohort.report.wording import NO_LABELS, Wording
from nestedcohort.study.accounts import OfSample
from nestedcohort.study.records.summary import SampleSummary
from nestedcohort.study.study import Study

_NOTABLE = 0.25  # A widening of an interval that is worth a line under the table.


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """The result of an analysis.

    Results cannot be changed. They print as in R, and show as HTML in a notebook.

    Attributes
    ----------
    call : str
        The call that made the result.
    level : float
        The confidence level of its intervals.
    """

    call: str
    level: float
    _resampling: Resampling | None = None
    _warnings: Sequence[NestedCohortWarning] = field(default_factory=warnings_so_far)

    @abstractmethod
    def _report(self) -> Report:
        """What printing the result shows."""

    @abstractmethod
    def _replicate(self) -> Replicate:
        """How to compute every estimate on one resample."""

    def _announcement(self) -> Report:
        """What the call prints, unless it is told not to."""
        return self._report()

    def _display(self) -> Report:
        """What a notebook shows, which has room for more."""
        return self._report()

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return without_printed(self, self._display())._repr_html_()

    @property
    def _note(self) -> str | None:
        return self._resampling.note if self._resampling else None

    @property
    def _design_note(self) -> str:
        """What the footnote of its tables says of the design and of the intervals."""
        if self._resampling is None:
            return ""
        return f"Intervals are percentiles of {len(self._resampling.draws):,} bootstrap replicates."

    @property
    def _wording(self) -> Wording:
        """The labels that its tables and figures have by default."""
        return NO_LABELS

    @property
    def study(self) -> Study | None:
        """Always None, as this analysis has no weighted sample, and so no `Study`."""
        return None

    @property
    def warnings(self) -> tuple[NestedCohortWarning, ...]:
        """A tuple of the warnings given when the result was made, even if they were silenced."""
        return tuple(self._warnings)

    @property
    def n_boot(self) -> int:
        """The number of bootstrap replicates that were run, or 0 if there was no bootstrap."""
        return len(self._resampling.draws) + self.n_failed if self._resampling else 0

    @property
    def n_failed(self) -> int:
        """The number of bootstrap replicates that failed, and were left out."""
        return self._resampling.failed if self._resampling else 0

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
            risk set of its controls. Also for the results of `pool`, `dose_response`, `subgroups`,
            `scan` and `clogit_scan`, which each come from several fits.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.bootstrap(20, seed=1, verbose=False).n_boot
        20
        """
        resampling = resample(self._replicate(), n_boot, seed, n_jobs, verbose)
        return replace(
            self, _resampling=resampling, _warnings=[*self._warnings, *warnings_so_far()]
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampleResult(OfSample, Result):
    """An analysis of a weighted sample from a cohort."""

    _sample: SampleSummary

    @property
    def _overview(self) -> SampleSummary:
        return self._sample

    @property
    def study(self) -> Study | None:
        """The `Study` that was given, or that the call declared for itself; None after pickling."""
        return self._sample.study

    @property
    def _design_note(self) -> str:
        sample = self._sample
        weighted = (sample.weights != 1).any()
        return sentences(
            f"Design: {sample.design}.",
            "Estimates use its weights; counts do not, unless they say so." * bool(weighted),
            super()._design_note
            or "Intervals are corrected for a small sample." * sample.errors.small,
        )

    def _corrected(self) -> Self:
        """The same result as with `small_sample=True`, without fitting again."""
        return replace(self, _sample=self._sample.corrected())

    def _printed_intervals(self) -> Estimates | None:
        """The intervals by which to judge whether the sample is small, if any."""
        return None

    def _interval_name(self, index: int) -> str:
        """What to call one of `_printed_intervals`."""
        return "an interval"

    @property
    def _note(self) -> str | None:
        """The bootstrap's note, or else a line if `small_sample` would matter."""
        if (growth := self._widening()) is None:
            return super()._note
        return note_on_widening(growth, self._interval_name)

    def _widening(self) -> Floats | None:
        """The share by which `small_sample` would widen each printed interval, if it could."""
        if self._resampling or self._sample.errors.small:
            return None
        plain = self._printed_intervals()
        if plain is None or (small := self._corrected()._printed_intervals()) is None:
            return None
        with np.errstate(invalid="ignore"):
            return ratio(small.conf_high - small.conf_low, plain.conf_high - plain.conf_low) - 1

    @property
    def n(self) -> int:
        """The number of sampled members who were analysed."""
        return self._sample.counts.members

    @property
    def nevent(self) -> int:
        """The unweighted number of events in the analysis, of the causes that were analysed."""
        return self._sample.counts.events

    def _phases(self, variance: Callable[[Covariance], Floats]) -> dict[str, Floats]:
        """Split analytic variances between the cohort, the sampling and any failed assays."""
        phases = self._sample.phases
        total, cohort = variance(phases.total), variance(phases.phase_one)
        later = {"phase_two": total - cohort}
        if phases.assays is not None:
            drawn = variance(phases.phase_one + phases.sampling)
            later = {"phase_two": drawn - cohort, "phase_three": total - drawn}
        for part in later.values():
            part[abs(part) < 1e-12 * total] = 0
        shares = {f"{name}_share": part / (total + (total == 0)) for name, part in later.items()}
        return {"variance": total, "phase_one": cohort} | later | shares


def note_on_widening(growth: Floats, name: Callable[[int], str]) -> str | None:
    """A line on the interval that `small_sample` would widen most, if that is by much."""
    if (most := np.nanmax(growth, initial=0)) < _NOTABLE:
        return None
    which = name(int(np.nanargmax(growth)))
    return (
        f"Note: few members carry these estimates. small_sample=True would widen {which} "
        f"by {most:.0%}."
    )


def announce(result: SampleResult) -> None:
    """Print what R's function prints when it is called, and the flow."""
    blocks, flow = result._announcement()._blocks, result._sample.flow_lines
    told = any(isinstance(block, str) and flow in block for block in blocks)
    report = Report.of(*blocks, None if told else flow)
    report._show()
    remember_printed(result, report)
