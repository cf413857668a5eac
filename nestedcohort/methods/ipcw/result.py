"""The result of `ipcw`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn, Self

import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.risksets import after, step_at
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, listing
from nestedcohort.inference.bootstrap import NOT_RUN
from nestedcohort.inference.values import Values
from nestedcohort.methods.curves.plot import draw_points
from nestedcohort.methods.curves.result import Curves
from nestedcohort.methods.curves.series import GroupCurve
from nestedcohort.report.plots import PlotOptions
from nestedcohort.report.printing import Grid, Report, r_table
from nestedcohort.study.arguments import as_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbsoluteRisk(Curves):
    """Each group's risk by chosen times, as `ipcw` returns it.

    The risk is estimated only at `times`, so asking `tidy`, `summary` or `contrast` for another
    time is an error. `plot` draws points with their intervals, and does not take `mark_time`. The
    standard errors come from the bootstrap alone, so `variance_by_phase` is not available.
    ``fit[label]`` picks out one group.
    """

    _method: str

    @property
    def times(self) -> tuple[float, ...]:
        """A tuple of the times by which the risk was estimated, in order."""
        return tuple(self._all[0].own_times.tolist())

    @property
    def _time(self) -> float:
        return self.times[0] if len(self.times) == 1 else super()._time

    @property
    def _note(self) -> str:
        ran = all(fit._resampling for fit in self.fits)
        return "\n".join(filter(None, [super()._note, NOT_RUN * (not ran)]))

    def _unshared(self, other: Self) -> list[str]:
        times = sorted(set(self.times) ^ set(other.times))
        return [f"time {digits.number(time)}" for time in times] or super()._unshared(other)

    def rmst(self, time: ArrayLike) -> NoReturn:
        """Not available, as `ipcw` estimates no curve between its times.

        Parameters
        ----------
        time : float or sequence of float
            Where the area under a curve would end.

        Raises
        ------
        NestedCohortError
            Always. Use `km`, `cuminc` or `stdsurv` for a restricted mean.
        """
        raise NestedCohortError(
            "rmst is the area under a curve, and ipcw estimates the risk only at its times=. Use "
            "km, cuminc or stdsurv."
        )

    def _of(self, what: str, points: Sequence[tuple[int, float]]) -> Values:
        return self.rmst(points[0][1]) if what == "rmst" else super()._of(what, points)

    def _resolve(self, times: ArrayLike, series: Sequence[GroupCurve]) -> Floats:
        values, grid = as_times(times), self._all[0].time
        if (unknown := after(values, grid[step_at(grid, values)])).any():
            raise NestedCohortError(
                f"The risk was estimated at time {listing(map(digits.number, self.times))} only, "
                f"not at {listing(map(digits.number, values[unknown]))}. Call ipcw again with "
                "that in times=."
            )
        return values

    def tidy(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Give the risks as a table, with a row for each group and time.

        Parameters
        ----------
        times : float or sequence of float
            Some of the times that `ipcw` was given. By default all are shown.

        Returns
        -------
        DataFrame
            With the columns ``group``, ``time``, ``estimate``, ``std_error``, ``conf_low`` and
            ``conf_high``. The limits are bootstrap percentiles.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula, data = "Surv(edrel, rel) ~ histol", nested.load_nwtco()
        >>> fit = nested.ipcw(
        ...     formula, "rel*instit", data, times=[365, 1826], n_boot=0, verbose=False
        ... )
        >>> fit.tidy(times=365).group.tolist()
        ['FH', 'UH']
        """
        return super().tidy(times)

    def _announcement(self) -> Report:
        by, tables = f" for {self._curves.title}" if self._curves.title else "", []
        for time in self.times:
            table = r_table(self._at_time(time).intervals(), self.groups, "Risk", self.level)
            tables.append(Grid.of(table, 4, f"Absolute Risk{by} by time {digits.number(time)}"))
        return Report.of(*tables, f"{self._method}\n{self._note}")

    def _report(self) -> Report:
        head = f"Call: {self.call}", self._sample.description()
        return Report.of(*head, *self._announcement()._blocks)

    def _plot(self, options: PlotOptions, bars_at: float | None = None) -> Axes:
        return draw_points(self._series, self._bands, self._measure, self._curves.title, options)
