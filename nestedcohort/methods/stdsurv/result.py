"""The result of `stdsurv`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd

from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, collecting, require_choice
from nestedcohort.inference.arithmetic import complement, divide
from nestedcohort.inference.values import Values
from nestedcohort.methods.cox.result import CoxRegression
from nestedcohort.methods.curves.comparison import Comparison
from nestedcohort.methods.curves.result import Curves
from nestedcohort.methods.stdsurv.exposure import Marker
from nestedcohort.methods.stdsurv.plot import draw_marker
from nestedcohort.methods.stdsurv.populations import Description
from nestedcohort.report.footnotes import in_words, sentences
from nestedcohort.report.plots import CurveOptions, PlotOptions
from nestedcohort.report.printing import Grid, Report, r_table
from nestedcohort.report.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_FEW_VALUES = 5  # With Crude, as many curves as there are line types.


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StandardizedSurvival(Comparison):
    """Standardized survival or risk at each level of an exposure, as `stdsurv` returns it.

    There is a group for each level, and a last one, Crude. ``fit[label]`` picks out one group. The
    estimates are of risk if `stdsurv` was given a `cause`, and otherwise of survival.

    Crude is the mean of the model's predictions at each member's own exposure, and is not the
    observed risk, which `km` or `cuminc` gives. The two differ if the model fits poorly, or if
    censoring depends on its variables, as death from other causes does on age.

    Attributes
    ----------
    coxmod : CoxRegression
        The fitted Cox model. With competing causes, it is that of the chosen cause's own hazard.
    """

    coxmod: CoxRegression
    _counterfactual: int  # The series that the attributable risk compares with Crude.
    _population: Description
    _marker: Marker | None
    _plot_defaults: Mapping[str, Any]

    def _only(self, shown: tuple[int, ...]) -> Curves:
        fits = tuple(fit._only(shown) for fit in self._pooled)
        return replace(self._as_curves(), _shown=shown, _pooled=fits)

    def _pooled_fields(
        self, fits: Sequence[Self], level: float, dfcom: float | None
    ) -> dict[str, Any]:
        coxmod = self.coxmod._pool([fit.coxmod for fit in fits], level, dfcom)
        return super()._pooled_fields(fits, level, dfcom) | {"coxmod": coxmod}

    @property
    def survtable(self) -> pd.DataFrame:
        """A DataFrame of each group's standardized survival or risk at `timeofinterest`."""
        found = self._of_interest.intervals(as_r=True)
        return r_table(found, self.groups, self._measure.capitalize(), self.level)

    @property
    def riskdifftable(self) -> pd.DataFrame:
        """A DataFrame of the reference level's row of `survtable` minus each other row."""
        return self._difference_table()

    @property
    def _tabled(self) -> str:
        return "risk" if self._plot_defaults["fun"] == "event" else self._measure

    @property
    def _compared(self) -> list[tuple[int, int]]:
        return [(i, j) for i, j in self._pairs if j != self._indices[-1]]

    def _warn_of_differences(self, values: Values, pairs: Sequence[tuple[int, int]]) -> None:
        """These curves come from a regression, which was judged by its coefficients."""

    @property
    def _counted(self) -> bool:
        """Values that `at` sets do not divide the sample between them."""
        *levels, crude = (len(series.member) for series in self._series)
        return self._marker is None and sum(levels) == crude

    def _adjustment(self, wording: Wording) -> str:
        terms = [
            wording.name(variable.label) for variable in self.coxmod._fitted.variables.variables
        ]
        return sentences(
            f"Standardized by a Cox model of {in_words(terms)}.",
            "Crude is that model's mean prediction at each member's own exposure, and not the "
            "observed value.",
            self._population.footnote,
        )

    @property
    def PARtable(self) -> pd.DataFrame:
        """A DataFrame of the population attributable risk by `timeofinterest`.

        This is the share of the cohort's risk that would go if everyone had the reference level.
        """
        points = [(i, self.timeofinterest) for i in (self._counterfactual, self._indices[-1])]
        remaining, crude = map(self._of("risk", points).take, np.arange(2)[:, None])
        with collecting():  # The call has warned if there is no event by then.
            attributable = complement(divide(remaining, crude, ([""], [""])))
        estimates = attributable.intervals(as_r=True)
        return r_table(estimates, ["PAR"], "Estimate", self.level, of="PAR ")

    @property
    def plotdata(self) -> pd.DataFrame:
        """A DataFrame of the curves, with a column `time`, from 0, and one for each group."""
        time = np.append(0, self._all[0].time[1:])
        table = np.column_stack([time, *(series.estimate for series in self._series)])
        return pd.DataFrame(table, columns=["time", *self.groups])

    def plot(self, kind: str | None = None, **options: Unpack[CurveOptions]) -> Axes:
        """Draw the curves over time, or the risk by `timeofinterest` against a continuous marker.

        Parameters
        ----------
        kind : {"time", "marker"}
            "time" draws each group's curve, with confidence bars at `timeofinterest`. "marker"
            draws the risk against the values that `stdsurv` was given as `at`, with a pointwise
            band, above a histogram of the weighted marker. Each level of any other exposure has a
            line. The default is "marker" if there are more than five such values.
        **options
            Any of the options below. Against a marker, ``fun="surv"`` draws survival, and
            `mark_time` and `at_risk` do not apply.
        conf_int : bool, optional
            True draws pointwise confidence bands, and False neither bands nor bars.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.stdsurv(
        ...     "Surv(edrel, rel)", "sqrt(age)", "histol", "rel*instit", nested.load_nwtco(),
        ...     timeofinterest=1826, at={"age": range(6, 121, 6)}, standardize="cohort",
        ...     verbose=False,
        ... )
        >>> fit.plot().get_xlabel(), fit.plot("time").get_xlabel()
        ('age', 'Time')
        """
        chosen, marker = (
            PlotOptions.of({**self._plot_defaults, **options}, "curves", self._wording),
            self._marker,
        )
        count = 0 if marker is None else len(np.unique(marker.at))
        if kind is None:
            kind = "marker" if count > _FEW_VALUES else "time"
        require_choice("kind", kind, ("time", "marker"))
        if kind == "time":
            return self._plot(chosen, self.timeofinterest)
        if marker is None or count < 2:
            raise NestedCohortError(
                'plot("marker") needs two or more values of a continuous exposure. Give them to '
                'stdsurv, as at={"marker": [1, 2, 4]}.'
            )
        estimates = self._of_interest.intervals()
        return draw_marker(marker, estimates, self._measure, self._by_time, chosen)

    def _report(self) -> Report:
        return Report.of(*self._announcement()._blocks, self._sample.description())

    def _announcement(self) -> Report:
        title, cause = self._curves.title, self._all[0].cause
        reference = f"{title} = {self.exposureofinterest}"
        of_cause = "" if cause is None else f" of cause {cause}"
        titles = (
            f"Standardized {self._measure.capitalize()}{of_cause} for {title} {self._by_time}",
            f"Standardized Risk Differences vs. {reference} {self._by_time}\n{self._subtraction}",
            f"PAR if everyone had {reference}",
        )
        tables = zip((self.survtable, self.riskdifftable, self.PARtable), titles, strict=True)
        grids = (Grid.of(table, 4, title) for table, title in tables)
        return Report.of(*grids, self._population.line, self._note)
