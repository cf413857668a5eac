"""A study that is still to be drawn."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from nestedcohort import digits
from nestedcohort.docstrings import documented
from nestedcohort.errors import (
    NestedCohortError,
    NestedCohortWarning,
    counted,
    records_warnings,
    require_choice,
    warnings_so_far,
)
from nestedcohort.methods.planning.allocation import Allocation, precision_in_words
from nestedcohort.methods.planning.checks import Checks
from nestedcohort.methods.planning.curves import controls_table, power_curves, subcohort_table
from nestedcohort.methods.planning.forecast import Forecast
from nestedcohort.methods.planning.schemes import (
    Allocations,
    Controls,
    Scheme,
    Sets,
    Subcohorts,
    each_size,
)
from nestedcohort.report.plots import PlotOptions, ValidationOptions
from nestedcohort.report.printing import Grid, Printed, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_Size = float | Mapping[Any, float]


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudyPlan(Printed):
    """The plan of a study, as `plan` returns it.

    It holds a cohort and what is assumed about the marker, from which its methods work out the
    precision of each design.

    Attributes
    ----------
    call : str
        The call that made the plan.
    hazard_ratio : float
        The effect that is to be detected.
    level : float
        The confidence level. The test of the marker is two-sided, at 1 − `level`.
    warnings : tuple
        The warnings given when the plan was made, even if they were silenced.
    """

    call: str
    hazard_ratio: float
    level: float
    warnings: tuple[NestedCohortWarning, ...]
    _forecast: Forecast

    @property
    def prevalence(self) -> float | None:
        """A binary marker's prevalence, as given or as estimated from the pilot; otherwise None."""
        return self._forecast.marker.prevalence

    @property
    def related(self) -> pd.Series[float]:
        """A Series of the marker's slopes or log odds ratios, as given or fitted to a pilot."""
        return self._forecast.marker.slopes.copy()

    @property
    def unit(self) -> float:
        """The change in the marker to which the plan's ratios and standard errors refer.

        With a pilot of a continuous marker, it is the marker's estimated standard deviation in the
        cohort. Otherwise it is 1.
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
        """Forecast the power from assaying all the cases, and a subcohort or matched controls.

        Give either `subcohort` or `controls`. The sample is taken to be drawn afresh, without any
        pilot.

        Parameters
        ----------
        subcohort : int, float, dict or a sequence of them
            One or more sizes of the subcohort. Each is a number of members, a fraction of the
            cohort, or a dict with a number or a fraction for each stratum.
        strata : str
            The variables by which the subcohort is stratified, such as ``"sex + centre"``.
        controls : int or sequence of int
            One or more numbers of controls for each case, drawn from the case's risk set.
        match : str
            The variables on which the controls are matched exactly.

        Returns
        -------
        DataFrame
            A row for each size. Its other columns are:

            - ``assays``: the expected number of different members to assay, cases included.
            - ``std_error``, ``power``: those of the marker's log hazard ratio and its Wald test,
              from `coxph` under `CaseCohort` or `NestedCaseControl`.
            - ``efficiency``: the variance if everyone were assayed, divided by this design's.
            - ``detectable``: the hazard ratio nearest to 1, on the side of `hazard_ratio`, for
              which the power is 80%. It is NaN if there is none within a factor of 20.
            - ``clogit_std_error``, ``clogit_power``: for controls, those from `clogit`. If the
              plan's formula has ``strata()``, match on them too, as a control from another stratum
              adds nothing there.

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
        """Find the smallest sample that has a given power.

        Parameters
        ----------
        power : float
            The power that is wanted, between 0 and 1.
        design : {"subcohort", "controls", "clogit", "allocation"}
            The design, which also decides what is counted:

            - "subcohort": the members of the subcohort in a case-cohort study.
            - "controls": the controls for each case, analysed by `coxph` with weights.
            - "clogit": the controls for each case, analysed by `clogit`.
            - "allocation": all the assays, shared among strata by `allocate`.
        strata : str
            The variables by which a subcohort or an allocation is stratified.
        match : str
            The variables on which controls are matched exactly.

        Returns
        -------
        int
            The smallest such number.

        Raises
        ------
        NestedCohortError
            If even the whole cohort would not have that power.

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
        """Share a number of assays among strata, so that the marker's standard error is smallest.

        Parameters
        ----------
        assays : int or float
            How many members to assay in all, or which fraction of the cohort. The members of a
            pilot count among them, and must be a random sample within these strata.
        strata : str
            The variables whose combinations are the strata, such as ``"sex + centre"``. Those that
            predict the marker or the outcome gain most. The cases always get strata of their own,
            and need not all be assayed.

        Returns
        -------
        Allocation
            Its ``table`` has the number for each stratum, ``draw()`` draws the sample, and
            ``design`` is the design by which to analyse it.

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
        """Draw the power against the number of assays, with a line for each design.

        Parameters
        ----------
        strata : str
            The variables by which the subcohort and the allocation are stratified.
        match : str
            The variables on which the controls are matched. A dot marks each number of controls.
        **options
            Any of the options below.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> plan = nested.plan("Surv(edrel, rel) ~ stage", nested.load_nwtco(), hazard_ratio=1.2)
        >>> plan.plot(strata="stage").get_xlabel()
        'Assays'
        """
        from nestedcohort.methods.planning.curves import draw_power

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


def _refuse_unused(argument: str, value: str | None, design: str, instead: str) -> None:
    if value is not None:
        raise NestedCohortError(f"{argument}= has no meaning for {design}. Give {instead}=.")
