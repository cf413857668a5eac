"""What all results share: printing, the bootstrap, and the record of the sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from nestedcohort.analysis.resampling.bootstrap import Replicate, Resampling, resample
from nestedcohort.analysis.summary import SampleSummary
from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.inference import Estimates
from nestedcohort.errors import DesignError, NestedCohortWarning, records_warnings, warnings_so_far
from nestedcohort.results.tables.balance import BalanceTable
from nestedcohort.results.tables.report import Report, for_notebook

_NOTABLE = 0.25  # A widening of an interval that is worth a line under the table.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """An analysis, with the `call` that made it and the `level` of its intervals."""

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
        return self._display()._repr_html_()

    @property
    def _note(self) -> str | None:
        return self._resampling.note if self._resampling else None

    @property
    def warnings(self) -> tuple[NestedCohortWarning, ...]:
        """The warnings that were given when the result was made, even if they were silenced."""
        return tuple(self._warnings)

    @property
    def n_boot(self) -> int:
        """The number of bootstrap replicates that were run; 0 if the errors are analytic."""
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
        """The same result with bootstrap standard errors and percentile intervals.

        Each replicate resamples the cohort's members, or its clusters, and estimates the weights
        afresh. For `prevcc` it resamples within the three groups, and for `clogit` whole sets.

        Parameters
        ----------
        n_boot : int
            The number of replicates. Those that fail are counted in `n_failed`, with a warning.
        seed : int, optional
            Gives the same answer on any number of workers.
        n_jobs : int, optional
            The number of joblib workers. By default `joblib.parallel_config` decides.
        verbose : bool
            Whether to show a progress bar.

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


def announce(result: Result) -> None:
    """Print what R's function prints when it is called."""
    result._announcement()._show()


class SamplingTable(pd.DataFrame):
    """Cells of 'sampled / total', with `weight_range` and `effective_size`, (Σw)²/Σw²."""

    _metadata: ClassVar[list[str]] = ["weight_range", "effective_size", "_failed"]
    weight_range: tuple[float, float]
    effective_size: float
    _failed: int

    @property
    def _footer(self) -> str:
        low, high = self.weight_range
        failed = f"{self._failed:,} of the sampled were not measured. " if self._failed else ""
        size = f"effective sample size {self.effective_size:,.1f}"
        return f"{failed}Weights {low:.3g} to {high:.4g}; {size}"

    def __repr__(self) -> str:
        return f"{self.to_string(max_rows=60)}\n\n{self._footer}"

    def _repr_html_(self) -> str:
        return for_notebook(f"{self.to_html(max_rows=60)}<p>{escape(self._footer)}</p>")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampleResult(Result):
    """An analysis of a weighted sample from a cohort."""

    _sample: SampleSummary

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
        if self._resampling or self._sample.errors.small:
            return super()._note
        plain = self._printed_intervals()
        if plain is None or (small := self._corrected()._printed_intervals()) is None:
            return None
        with np.errstate(invalid="ignore"):
            growth = ratio(small.conf_high - small.conf_low, plain.conf_high - plain.conf_low) - 1
        if (most := np.nanmax(growth, initial=0)) < _NOTABLE:
            return None
        which = self._interval_name(int(np.nanargmax(growth)))
        return (
            f"Note: few members carry these estimates. small_sample=True would widen {which} "
            f"by {most:.0%}."
        )

    @property
    def n(self) -> int:
        """The number of sampled members who were analysed."""
        return self._sample.counts.members

    @property
    def nevent(self) -> int:
        """The number of their events, of the causes that were analysed. It is not weighted."""
        return self._sample.counts.events

    @property
    def weights(self) -> pd.Series[float]:
        """The design's weight on each row of the data, by its index; 0 for the unsampled."""
        return self._sample.row_weights()

    @property
    def sampling(self) -> SamplingTable:
        """Who was sampled, cell by cell; the range of the weights; the effective sample size."""
        cells, weights = self._sample.tally.table(), self._sample.weights
        table = SamplingTable(cells)
        table._failed = self._sample.tally.failed
        table.weight_range = float(weights.min()), float(weights.max())
        table.effective_size = float(weights.sum() ** 2 / (weights @ weights))
        return table

    def balance(self, formula: str | None = None) -> BalanceTable:
        """Set the weighted sample beside the cohort, as a check on the declared design.

        Parameters
        ----------
        formula : str, optional
            Variables that everyone has, as ``"age + centre"``. By default they are the number of
            members, the share of cases, the times, and the analysis's own such variables.

        Returns
        -------
        DataFrame
            `variable`, its mean in the `cohort` and its `weighted` mean, the `std_error` that the
            sampling gives their difference, and `z`. Beyond 4, doubt the design. Members who could
            never have been sampled are left out. Its `plot()` draws each z.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.balance("age").round(1)
          variable  cohort  weighted  std_error    z
        0      age    42.6      44.1        1.0  1.5
        """
        if (balance := self._sample.balance) is None:
            raise DesignError(
                "balance compares the sample with the whole cohort, and the design says that data "
                "holds only the sample. Pass the whole cohort, if you have it."
            )
        own = balance if formula is None else balance.on(formula)
        return BalanceTable(own.table(total=formula is None))

    @cached_property
    def samplingmod(self) -> Any:
        """The statsmodels result of the sampling model, or None if the design fits none."""
        return None if self._sample.model is None else self._sample.model()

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
