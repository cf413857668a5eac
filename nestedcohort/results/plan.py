"""A study that is still to be drawn."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from nestedcohort import digits
from nestedcohort.analysis.planning.checks import Checks
from nestedcohort.analysis.planning.curves import controls_table, power_curves, subcohort_table
from nestedcohort.analysis.planning.forecast import Forecast
from nestedcohort.analysis.planning.schemes import (
    Allocations,
    Controls,
    Scheme,
    Sets,
    Subcohorts,
    each_size,
)
from nestedcohort.errors import (
    NestedCohortError,
    NestedCohortWarning,
    counted,
    records_warnings,
    require_choice,
    warnings_so_far,
)
from nestedcohort.results.allocation import Allocation, precision_in_words
from nestedcohort.results.plots.options import PlotOptions, ValidationOptions
from nestedcohort.results.tables.report import Grid, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Size = float | Mapping[Any, float]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudyPlan:
    """A cohort and what is assumed of its marker, from which each design's precision follows.

    Attributes
    ----------
    call : str
        The call that made it.
    hazard_ratio, level : float
        As they were given.
    warnings : tuple
        The warnings that were given when it was made, even if they were silenced.
    """

    call: str
    hazard_ratio: float
    level: float
    warnings: tuple[NestedCohortWarning, ...]
    _forecast: Forecast

    @property
    def prevalence(self) -> float | None:
        """A binary marker's, as it was given or as the pilot estimates it for the cohort."""
        return self._forecast.marker.prevalence

    @property
    def related(self) -> pd.Series[float]:
        """The marker's slopes or log odds ratios, as they were given or fitted to the pilot."""
        return self._forecast.marker.slopes.copy()

    @property
    def unit(self) -> float:
        """The change in the marker that the plan's ratios and standard errors are for.

        It is the cohort's SD, as a pilot of a continuous marker estimates it, and otherwise 1.
        """
        pilot = self._forecast.marker.pilot
        return float(pilot.fit.sd) if pilot and self.prevalence is None else 1.0

    def power(
        self,
        subcohort: _Size | Iterable[_Size] | None = None,
        strata: str | None = None,
        *,
        controls: int | Iterable[int] | None = None,
        match: str | None = None,
    ) -> pd.DataFrame:
        """The precision from assaying all the cases, and a subcohort or matched controls.

        Parameters
        ----------
        subcohort : int, float, dict, or a sequence of them
            Sizes as `draw_subcohort` takes them: a number, a fraction, or either by stratum.
        strata : str, optional
            The variables by which the subcohort is stratified.
        controls : int or sequence of int
            In the place of `subcohort`, the controls for each case, as `draw_controls` draws them.
        match : str, optional
            The variables on which they are matched exactly.

        Returns
        -------
        DataFrame
            A row for each size: the expected `assays`; the `std_error` of the marker's log hazard
            ratio in `coxph`; the `power` of its test; the `efficiency`, which is the whole cohort's
            variance over this one; and the ratio nearest to 1 that is `detectable` with a power of
            80%. Controls also have `clogit_std_error` and `clogit_power`.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> plan = nested.plan("Surv(edrel, rel) ~ stage", nested.load_nwtco(), hazard_ratio=1.2)
        >>> plan.power(subcohort=[300, 600]).round(2)
           subcohort   assays  std_error  power  efficiency  detectable
        0        300   828.47       0.08   0.68        0.31        1.24
        1        600  1085.95       0.06   0.86        0.49        1.18
        """
        if (subcohort is None) == (controls is None):
            raise NestedCohortError(
                "power takes either subcohort= or controls=, as subcohort=500 or controls=[1, 2]."
            )
        if controls is None:
            _refuse_unused("match", match, "a subcohort", "strata")
            sizes = each_size(subcohort, "subcohort")
            return subcohort_table(Subcohorts(self._forecast, strata), sizes)
        _refuse_unused("strata", strata, "controls", "match")
        return controls_table(Controls(self._forecast, match), each_size(controls, "controls"))

    def size(
        self,
        power: float = 0.8,
        design: str = "subcohort",
        strata: str | None = None,
        match: str | None = None,
    ) -> int:
        """The least size that has some power. It is an error if the whole cohort falls short.

        Parameters
        ----------
        power : float
            The power that is wanted.
        design : {"subcohort", "controls", "clogit", "allocation"}
            What to count: the subcohort's members; the controls for each case, in a weighted
            analysis or in `clogit`; or the assays, if `allocate` spends them.
        strata : str, optional
            The variables by which a subcohort or an allocation is stratified.
        match : str, optional
            The variables on which controls are matched exactly.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> plan = nested.plan("Surv(edrel, rel) ~ stage", nested.load_nwtco(), hazard_ratio=1.2)
        >>> plan.size(0.8), plan.size(0.9, "controls")
        (454, 2)
        """
        require_choice("design", design, ("subcohort", "controls", "clogit", "allocation"))
        scheme: Scheme
        if design in ("controls", "clogit"):
            _refuse_unused("strata", strata, "controls", "match")
            scheme = (Sets if design == "clogit" else Controls)(self._forecast, match)
        else:
            _refuse_unused("match", match, f"design={design!r}", "strata")
            scheme = (Subcohorts if design == "subcohort" else Allocations)(self._forecast, strata)
        size, checks = scheme.least_size(power), Checks(scheme)
        checks.judge(size, scheme.draw(size), scheme.std_error(size))
        checks.warn()
        return size

    @records_warnings
    def allocate(self, assays: float, strata: str | None = None) -> Allocation:
        """Share some assays among strata so that the marker's standard error is least.

        Parameters
        ----------
        assays : int or float
            How many members to assay in all, or which fraction of them. A pilot's count among them.
        strata : str, optional
            The variables whose combinations are the strata. Those that predict the marker or the
            outcome gain most. The cases always get strata of their own, and not all need be drawn.

        Returns
        -------
        Allocation
            Its `table`, `std_error` and `power`; `draw()`; and the `design` to analyse it with.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> plan = nested.plan(
        ...     "Surv(edrel, rel) ~ stage", nested.load_nwtco(), hazard_ratio=2, prevalence=0.1,
        ...     related={"institUH": 4},
        ... )
        >>> plan.allocate(1000, "rel + instit").table.round(1)
                    members  assays  weight
        rel instit
        0   FH         3207     464     6.9
            UH          250     119     2.1
        1   FH          415     261     1.6
            UH          156     156     1.0
        """
        scheme = Allocations(self._forecast, strata)
        draw, checks = scheme.draw(assays), Checks(scheme)
        precision = scheme.precision(draw)
        total = round(precision.pop("assays"))
        checks.judge(total, draw, precision["std_error"])
        checks.warn()
        return Allocation(
            assays=total,
            **precision,
            warnings=tuple(warnings_so_far()),
            _scheme=scheme,
            _sizes=draw.sampled.astype(int),
        )

    def plot(
        self,
        strata: str | None = None,
        match: str | None = None,
        **options: Unpack[ValidationOptions],
    ) -> Axes:
        """Draw power against the number of assays, for each design.

        Parameters
        ----------
        strata : str, optional
            The variables by which the subcohort and the allocation are stratified.
        match : str, optional
            The variables on which the controls are matched. A dot marks each number of them.
        main, xlab, ylab, xlim, ylim, col, lty, lwd, legend_text, legend_pos, ax
            As in the plots of curves.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> plan = nested.plan("Surv(edrel, rel) ~ stage", nested.load_nwtco(), hazard_ratio=1.2)
        >>> plan.plot(strata="stage").get_xlabel()
        'Assays'
        """
        from nestedcohort.results.plots.power import draw_power

        checked, forecast = PlotOptions.of(options, "power"), self._forecast
        curves = power_curves(forecast, strata, match, checked.xlim and max(checked.xlim))
        label = f"Power for a hazard ratio of {self._ratio_in_words()}"
        return draw_power(curves, forecast.power(forecast.std_error(None)), label, checked)

    def _ratio_in_words(self) -> str:
        return digits.number(self.hazard_ratio, 3) + " per SD" * (self.prevalence is None)

    def _report(self) -> Report:
        forecast = self._forecast
        cohort, pilot = forecast.cohort, forecast.marker.pilot
        if self.prevalence is None:
            marker, slopes = f"normal, with an SD of {digits.number(self.unit, 3)}", "slope"
        else:
            marker = f"binary, with a prevalence of {digits.number(self.prevalence, 3)}"
            slopes = "log odds ratio"
        if pilot:
            name = pilot.label if pilot.exposed is None else f"{pilot.label}={pilot.exposed}"
            marker = f"{name}, {marker}, by a pilot of {pilot.measured.sum():,}"
        lines = [
            self.call,
            f"Cohort: {counted(len(cohort), 'member')}, {counted(int(cohort.case.sum()), 'case')}",
            f"Marker: {marker}",
            f"Hazard ratio: {self._ratio_in_words()}, tested at {100 * (1 - self.level):g}%",
        ]
        related = None if self.related.empty else Grid.of(self.related.to_frame(slopes), 3)
        whole = forecast.std_error(None)
        best = precision_in_words(whole, forecast.power(whole), forecast.detectable(None))
        return Report.of("\n".join(lines), related, f"If everyone were assayed:\n{best}")

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()


def _refuse_unused(argument: str, value: str | None, design: str, instead: str) -> None:
    if value is not None:
        raise NestedCohortError(f"{argument}= has no meaning for {design}. Give {instead}=.")
