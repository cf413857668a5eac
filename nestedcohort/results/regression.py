"""The results of `coxph` and `finegray`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from nestedcohort.core.arrays import Floats
from nestedcohort.core.baseline import Baseline
from nestedcohort.core.cox import CoxFit
from nestedcohort.core.hypotheses import TIME_SCALES, scaled_schoenfeld, time_trend
from nestedcohort.core.influence import variances
from nestedcohort.core.linear import wald
from nestedcohort.errors import NestedCohortError, require_choice, warn
from nestedcohort.results import digits
from nestedcohort.results.base import SampleResult
from nestedcohort.results.coefficients import (
    CoefficientResult,
    coefficient_blocks,
    coefficient_table,
    exponentiated,
    ratio_grid,
)
from nestedcohort.results.curves import Curves
from nestedcohort.results.hypotheses import ProportionalHazardsTest, Test
from nestedcohort.results.inference import Estimates, critical_value
from nestedcohort.results.plot_options import PlotOptions
from nestedcohort.results.plot_regression import Residuals, draw_forest
from nestedcohort.results.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(SampleResult, CoefficientResult):
    """Log hazard ratios with design-based errors. Aliased coefficients are NaN.

    `_caveat` is what to warn of when the fit is asked for an absolute risk.
    """

    _ratio: ClassVar[str]

    _fit: CoxFit
    _terms: Mapping[str, Sequence[int]]
    _strata: Sequence[str]
    _predict: Callable[[Any, ArrayLike | None], Curves]
    _caveat: str | None

    def _analytic_covariance(self) -> Floats:
        return self._sample.covariance.sandwich(self._fit.influence)

    @property
    def coxmod(self) -> Self:
        """The result itself: R's name for it when `outputsamplingmod` is set."""
        return self

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each coefficient.

        Parameters
        ----------
        exponentiate : bool
            Give hazard ratios and their limits. `std_error` stays that of the log.

        Returns
        -------
        DataFrame
            `term`, `estimate`, `std_error`, `statistic`, `p_value`, `conf_low` and `conf_high`.
        """
        table = coefficient_table(list(self._index), self._estimates(self.level))
        return exponentiated(table) if exponentiate else table

    def variance_by_phase(self) -> pd.DataFrame:
        """Split each coefficient's analytic variance between the two phases.

        `phase_one` is what would remain if the whole cohort were measured, and `phase_two` what
        the sampling adds. Measuring more specimens pays where `phase_two_share` is large.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.variance_by_phase().phase_two_share.round(1).item()
        0.5
        """
        influence = self._fit.influence
        phases = self._phases(lambda omega: self._spread_out(np.diag(omega.sandwich(influence))))
        return pd.DataFrame({"term": list(self._index)} | phases)

    def _by_term(self, estimate: Floats, covariance: Floats) -> dict[str, tuple[Floats, Floats]]:
        """Cut out each term's part of an estimate that has an entry for each fitted coefficient."""
        kept, place = self._fit.kept, self._fit.kept.cumsum() - 1
        parts = {term: place[[j for j in own if kept[j]]] for term, own in self._terms.items()}
        return {term: (estimate[j], covariance[np.ix_(j, j)]) for term, j in parts.items()}

    def anova(self) -> Test:
        """A Wald test of each term, given all the others.

        Under an interaction, the test of a main effect is at the other variable's reference.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.coxph("Surv(edrel, rel) ~ stage + histol", "rel*instit", data)
        >>> fit.anova().tidy()[["term", "df"]]
             term  df
        0   stage   3
        1  histol   1
        """
        method = "Wald test of each term, given the others"
        return Test.of(method, self._by_term(self._fit.coef, self._covariance))

    def predict(self, newdata: Any, times: ArrayLike | None = None) -> Curves:
        """Curves for given covariates: survival from a Cox fit, risk from a Fine-Gray fit.

        Parameters
        ----------
        newdata : DataFrame
            A row for each curve. Its index names the groups.
        times : float or sequence of float, optional
            The times that the result shows unless asked for others; by default every event time.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> import pandas as pd
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> children = pd.DataFrame({"histol": ["FH", "UH"]})
        >>> fit.predict(children, times=1826).tidy().estimate.round(2).tolist()
        [0.89, 0.58]
        """
        curves = self._predict(newdata, times)
        if self._caveat:
            warn(self._caveat)
        return curves

    def basehaz(self) -> pd.DataFrame:
        """The cumulative hazard with every covariate at 0, as R's `basehaz(centered=FALSE)`.

        Returns
        -------
        DataFrame
            `time`, `hazard`, the analytic `std_error`, `conf_low`, `conf_high`, and any `strata`.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.basehaz().hazard.round(2).tail(1).item()
        0.12
        """
        if self._caveat:
            warn(self._caveat)
        z, tables = critical_value(self.level), []
        for stratum, label in enumerate(self._strata):
            curve, factor = Baseline.of(self._fit, [stratum]).at_zero()
            (variance,) = variances([curve.influence], self._sample.covariance)
            columns = Estimates.wald(curve.estimate, variance, "log", z).columns()
            table = pd.DataFrame(columns).iloc[1:] * factor
            table.insert(0, "time", curve.time[1:])
            tables.append(table.assign(strata=label) if len(self._strata) > 1 else table)
        return pd.concat(tables, ignore_index=True).rename(columns={"estimate": "hazard"})

    def plot(self, **options: Any) -> "Axes":
        """Draw a forest plot of the hazard ratios, with `main`, `xlab`, `xlim`, `col` and `ax`."""
        table = self.tidy(exponentiate=True)
        return draw_forest(table, self._ratio, self.level, PlotOptions.of(options, "forest"))

    def _report(self, full: bool = False) -> Report:
        deleted = self._sample.deleted
        size = f"  n={len(self._sample.weights)}" + (f" ({deleted})" if deleted else "")
        if self._index.empty:
            return Report.of(f"Call:\n{self.call}", size, "Null model")
        table = self.tidy()
        statistic, df = wald(self._fit.coef, self._covariance)
        # R takes the p-value as 1 − CDF, whose last bits the published tables show.
        p = 1 - float(special.chdtr(df, statistic))
        tail = f"p={digits.number(p, 3)}" if p else "p=<1e-16"
        test = f"Wald test            = {digits.number(statistic, 3)}  on {df} df,   {tail}"
        ratios = ratio_grid(table, self.level) if full else None
        if full:
            # Tests that rest on the likelihood are not valid under weights.
            test = (
                "Rsquare= NA   (max possible= NA )\n"
                f"Likelihood ratio test= NA  on {df} df,   p=NA\n{test}\n"
                f"Score (logrank) test = NA  on {df} df,   p=NA"
            )
        return Report.of(
            f"Call:\n{self.call}", size, *coefficient_blocks(table), ratios, test, self._note
        )

    def summary(self) -> Report:
        """R's summary: the coefficients, the hazard ratios and the Wald test."""
        return self._report(full=True)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FineGrayRegression(Regression):
    """Log subdistribution hazard ratios, as `finegray` returns them."""

    _ratio = "Subdistribution hazard ratio"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxRegression(Regression):
    """Log hazard ratios, as `coxph` returns them."""

    _ratio = "Hazard ratio"

    def zph(self, transform: str = "km") -> ProportionalHazardsTest:
        """Test proportional hazards: a score test of a trend over time in each term.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The time scale of the trend. "km" is the weighted share who have failed.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.coxph("Surv(edrel, rel) ~ stage + histol", "rel*instit", data)
        >>> list(fit.zph().tidy().term)
        ['stage', 'histol', 'GLOBAL']
        """
        require_choice("transform", transform, TIME_SCALES)
        fit, likelihood = self._fit, self._fit.likelihood
        failures = likelihood.failures
        time = failures.sets.time[failures.step]
        if not len(fit.coef) or np.ptp(time) == 0 or (transform == "log" and not time.all()):
            raise NestedCohortError(
                "zph needs a covariate and events at two or more times, none of them 0 if "
                'transform="log". Add a covariate, or choose another transform.'
            )
        timing = TIME_SCALES[transform](time, fit.follow_up, likelihood.weights)
        score, influence = time_trend(fit, timing)
        covariance = self._sample.covariance.sandwich(influence)
        residuals = Residuals(
            names=list(self._index[fit.kept]),
            coef=fit.coef,
            time=fit.follow_up.exit[failures.event],
            timing=failures.at_event(timing, failures.share)[failures.event],
            values=scaled_schoenfeld(fit),
            weights=likelihood.weights[failures.event],
        )
        return ProportionalHazardsTest.of(
            f"Test of proportional hazards on the {transform} time scale",
            self._by_term(score, covariance) | {"GLOBAL": (score, covariance)},
            _residuals=residuals,
        )
