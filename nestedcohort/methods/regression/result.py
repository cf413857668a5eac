"""What the results of `coxph`, `finegray`, `glm` and `clogit` share."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.docstrings import documented
from nestedcohort.errors import (
    FitWarning,
    NestedCohortError,
    counted,
    listing,
    records_warnings,
    require_choice,
    warn,
)
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.estimates import Caption
from nestedcohort.inference.hypotheses import Outcome, Test
from nestedcohort.inference.imputation import pooled_statistics
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.values import KNOTS, Values
from nestedcohort.methods.regression.dose.result import DoseResponse
from nestedcohort.methods.regression.fitted import Fitted, spread_out
from nestedcohort.methods.regression.origin import Origin
from nestedcohort.methods.regression.profiles import Profiles
from nestedcohort.methods.regression.ratios import mean_counts, ratio_rows, with_true_references
from nestedcohort.methods.regression.subgroups.result import Subgroups
from nestedcohort.methods.result import Result
from nestedcohort.report.coefficients import (
    coefficient_blocks,
    coefficient_table,
    exponentiated,
    overall_line,
    ratio_grid,
)
from nestedcohort.report.forest import draw_forest
from nestedcohort.report.plots import ForestOptions, PlotOptions
from nestedcohort.report.printing import Grid, Report
from nestedcohort.report.ratios import Ratios, paper_table
from nestedcohort.report.tables import PaperTable
from nestedcohort.report.wording import NO_LABELS
from nestedcohort.study.arguments import check_level
from nestedcohort.study.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


RowValues = tuple[Profiles, Callable[[Ints], Values]]
"""New rows, and how to estimate something of some of them."""

_DRAWN_ROWS, _ROWS = 4096, 2**18  # So many rows' estimates are held at once, with draws or without.


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(Result):
    """A regression whose coefficients are log ratios, or differences. The aliased ones are NaN."""

    _fitted: Fitted
    _origin: Origin | None = None

    @abstractmethod
    def _fit_report(self, full: bool, ratios: bool) -> Report:
        """What one fit prints: in `full`, or briefly with or without the table of `ratios`."""

    @property
    def _keys(self) -> Keys:
        return self._fitted.keys

    @cached_property
    def _analytic(self) -> Values:
        return self._fitted.coefficients(self.level)

    def _arranged(self, draws: Floats) -> Floats:
        return spread_out(draws, self._fitted.fit.kept)

    def _replicate(self) -> Replicate:
        return self._fitted.replicate

    @property
    def _index(self) -> pd.Index[Any]:
        return pd.Index(self._fitted.encoder.names, dtype=str)

    @property
    def _caption(self) -> Caption:
        keys, rows = self._keys.keys, self._fitted.levels
        stubs = {keys[row.columns[0]]: row.settings for row in rows if len(row.columns) == 1}
        return replace(super()._caption.of_effect(*self._fitted.effect), stubs=stubs)

    @property
    def _basis(self) -> list[str]:
        """Each coefficient's reference levels, or the knots of its spline."""
        fitted, found = self._fitted, [""] * len(self._index)
        knots, levels = _knots(fitted), fitted.encoder.levels
        for row in fitted.levels:
            bases = " × ".join(levels[x.label][0] for x in row.settings if x.label in levels)
            own = [f"{KNOTS} {own}" for name, own in knots.items() if name in row.term]
            for column in row.columns:
                found[column] = " ".join(own + [f"against {bases}"] * bool(bases))
        return found

    def _interval_name(self, index: int) -> str:
        return f"the interval of {self._index[index]}"

    def _ratios(self) -> Ratios:
        fitted, (name, additive) = self._fitted, self._fitted.effect
        rows = ratio_rows(
            self._values, mean_counts([x._fitted.levels for x in self.fits]), additive
        )
        return Ratios(
            f"{name} ({100 * self.level:g}% CI)",
            with_true_references(rows, fitted.fit.kept, fitted.fit.determines),
            self._wording.labels,
            self._design_note,
            (*fitted.variables.terms.strata, *fitted.variables.terms.offsets),
        )

    def _unshared(self, other: Self) -> list[str]:
        """Coefficients are matched by name."""
        return self._keys.unshared(other._keys)

    def _pooled_fields(
        self, fits: Sequence[Self], level: float, dfcom: float | None
    ) -> dict[str, Any]:
        _check_pooling([fit._fitted for fit in fits])
        return super()._pooled_fields(fits, level, dfcom)

    @property
    def coef(self) -> pd.Series[float]:
        """A Series of the coefficients: log ratios, or for `glm` effects on the link's scale."""
        return pd.Series(self._values.estimate.copy(), self._index, name="coef")

    @property
    def vcov(self) -> pd.DataFrame:
        """A DataFrame of the coefficients' covariance matrix."""
        return pd.DataFrame(self._values.covariance(), self._index, self._index)

    def confint(self, level: float | None = None) -> pd.DataFrame:
        """Give the confidence limits of the coefficients, on the scale of `coef`.

        Parameters
        ----------
        level : float
            The confidence level. By default it is that of the fit.

        Returns
        -------
        DataFrame
            A row for each coefficient, with its lower and upper limit under R's headings.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.confint(0.9).round(2)
                   5 %  95 %
        histolUH  1.35  1.76
        """
        level = self.level if level is None else check_level(level)
        found = replace(self._values, level=level).intervals()
        headings = [f"{50 * (1 + sign * level):.4g} %" for sign in (-1, 1)]
        return pd.DataFrame(
            np.column_stack([found.conf_low, found.conf_high]), self._index, headings
        )

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """Give the coefficients as a table.

        Returns
        -------
        DataFrame
            A row for each coefficient, with the columns ``term``, ``estimate``, ``std_error``,
            ``statistic``, ``p_value``, ``conf_low`` and ``conf_high``. It also has ``df`` if the
            limits come from Student's t.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.tidy(exponentiate=True).round(2)
               term  estimate  std_error  statistic  p_value  conf_low  conf_high
        0  histolUH      4.72       0.13      12.36      0.0      3.69       6.04
        """
        table = coefficient_table(self._fitted.encoder.names, self._values.intervals())
        return exponentiated(table) if exponentiate else table

    def hazard_ratio(self, newdata: Any, reference: Any) -> pd.DataFrame:
        """Estimate the ratio between each row of covariates and one reference row.

        Use it to read ratios off a spline or an interaction. The ratio is the model's own: of
        hazards, of subdistribution hazards, of odds, and so on. Offsets count. A bootstrapped fit
        gives percentile intervals.

        Parameters
        ----------
        newdata : DataFrame
            The covariates in the numerator, with any number of rows. A row that lacks one gets NaN,
            and so does a row of another stratum than the reference's.
        reference : dict, Series or DataFrame of one row
            The covariates in the denominator. A variable that is the same on both sides cancels, so
            it may be left out of both, unless it interacts with one that is given.

        Returns
        -------
        DataFrame
            With the index of `newdata`, and the columns ``estimate``, ``std_error``, ``statistic``,
            ``p_value``, ``conf_low`` and ``conf_high``. ``std_error`` is that of the log ratio.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> import pandas as pd
        >>> data = nested.load_nwtco()
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + ns(age, df=3)", "rel*instit", data)
        >>> ages = pd.DataFrame({"age": [24, 60, 120]})
        >>> fit.hazard_ratio(ages, {"age": 24}).estimate.round(2).tolist()
        [1.0, 1.61, 2.53]
        """
        if self._fitted.effect[1]:
            raise NestedCohortError(
                "hazard_ratio needs a model of log ratios, and this one is of differences. Compare "
                "the rows with predict, or use a log link."
            )
        profiles, found = self._by_row(
            lambda fit: fit._predictors(Profiles.against(fit._fitted, newdata, reference))
        )
        table = coefficient_table([""] * len(profiles.rows), found).drop(columns="term")
        return exponentiated(profiles.spread_out(table))

    def _predictors(self, profiles: Profiles) -> RowValues:
        """xβ plus the offset for some rows, in one data set."""
        kept, rows = self._fitted.fit.kept, profiles.covariates
        beta = self._own.take(np.flatnonzero(kept))
        return profiles, lambda some: beta.times(rows.x[some][:, kept], rows.offset[some])

    def _by_row(self, prepare: Callable[[Self], RowValues]) -> tuple[Profiles, Intervals]:
        """Estimate something of any number of new rows, in each data set with its own knots."""
        each = self._each(prepare)
        profiles, drawn = each[0][0], any(fit._resampling for fit in self.fits)
        if not all(np.array_equal(own.rows, profiles.rows) for own, _ in each):
            raise NestedCohortError(
                "Some rows of newdata have an estimate in only some of the data sets, as a "
                "coefficient is aliased. Simplify the model, or leave those rows out."
            )
        chunks = profiles.chunks(_DRAWN_ROWS if drawn else _ROWS)
        parts = [self._joined([make(some) for _, make in each]).intervals() for some in chunks]
        places = np.empty(len(profiles.rows), dtype=int)
        places[np.concatenate(chunks)] = np.arange(len(places))
        return profiles, Intervals.joined(parts).take(places)

    def table(
        self,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        *,
        terms: str | Iterable[str] | None = None,
    ) -> PaperTable:
        """Tabulate the ratios for a paper, with a row for each variable and level.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal. The members and events
            are unweighted counts of those analysed. A spline has one row, with the p-value of its
            joint test.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula = "Surv(edrel, rel) ~ histol + I(age/12)"
        >>> fit = nested.coxph(formula, "rel*instit", nested.load_nwtco())
        >>> fit.table({"histol": "Histology", "I(age/12)": "Age, per year"})
                            Members Events Hazard ratio (95% CI)       p
        Variable      Level
        Histology     FH        909    377      1.00 (reference)
                      UH        245    194   4.57 (3.54 to 5.90)  <0.001
        Age, per year         1,154    571   1.07 (1.02 to 1.12)   0.002
        """
        return paper_table([self._ratios()], None, labels, digits, terms)

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        terms: str | Iterable[str] | None = None,
        **options: Unpack[ForestOptions],
    ) -> Axes:
        """Draw the ratios of `table` as a forest plot.

        A hollow square marks a reference level, and an arrowhead an interval that `xlim` cuts
        short.

        Parameters
        ----------
        **options
            Any of the options below.
        col : colour, optional
            The colour of the estimates and their intervals.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> ax = fit.plot(labels={"histol": "Histology"}, terms="histol")
        >>> [label.get_text().strip() for label in ax.get_yticklabels()]
        ['Histology', 'FH', 'UH']
        """
        return draw_forest(self._ratios(), labels, digits, terms, PlotOptions.of(options, "forest"))

    def anova(self, *, test: str = "wald") -> Test:
        """Test each term of the model, adjusted for all the others.

        If the model has an interaction, a main effect is tested at the other variable's reference
        level.

        Parameters
        ----------
        test : {"wald", "score"}
            The score test refits the model without the term, so it is valid even if a coefficient
            is infinite. It does not use the bootstrap. For hazards it is the test that `scan` uses,
            whose p-values are accurate even when very small, and its statistic is the χ² that has
            that p-value. After `pool`, Wald's tests are pooled as D₁, and the others as D₂.

        Returns
        -------
        Test
            A test for each term, which its ``tidy()`` gives as a DataFrame.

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
        require_choice("test", test, ("wald", "score"))
        return self._anova(test, test.title())

    def _anova(self, test: str, name: str) -> Test:
        method = f"{name} test of each term, given the others"
        if test == "wald":
            columns = self._fitted.columns.items()
            tests = {term: self._values.take(own).wald_test() for term, own in columns}
        else:
            each = self._each(lambda fit: fit._fitted.refitted_tests(test))
            tests = {term: pooled_statistics([own[term] for own in each]) for term in each[0]}
        return Test.of(f"Pooled {method}" if self._pooled else method, tests)

    @property
    def _wald(self) -> Outcome:
        """The test of all the terms' coefficients, which is every one but an intercept."""
        columns = np.concatenate([np.arange(0), *self._fitted.columns.values()])
        return self._values.take(columns).wald_test()

    @property
    def _wald_line(self) -> str:
        wald = self._wald
        statistic, df, denominator = wald["statistic"], int(wald["df"]), wald.get("df_denominator")
        # R takes the p-value as 1 − CDF, whose last bits the published tables show.
        p = wald["p_value"] if denominator else 1 - float(special.chdtr(df, statistic))
        on = f"{df} and {denominator:.1f}" if denominator else df
        return overall_line("Wald", digits.number(statistic, 3), on, p)

    def _report(self, full: bool = False, ratios: bool = False) -> Report:
        if not self._pooled:
            return self._fit_report(full, ratios)
        table, additive = self.tidy(), self._fitted.effect[1]
        sources = self.variance_by_source().set_index("term").drop(columns="variance")
        size = f"  {self.m} imputations, n={_span([fit.n for fit in self.fits])}"
        if self.nevent:
            size += f", number of events={_span([fit.nevent for fit in self.fits])}"
        if not sources["between"].any():
            size += "\n  The fits are identical: no imputed value reached them."
        return Report.of(
            f"Call:\n{self.call}",
            size,
            *coefficient_blocks(table, additive=additive),
            ratio_grid(table, self.level, additive) if full or ratios else None,
            Grid.of(sources, 3) if full or ratios else None,
            self._wald_line if self._wald["df"] else None,
            self._imputed(NO_LABELS),
            self._monte_carlo_note,
            self._small_note,
        )

    def _display(self) -> Report:
        return self._report(ratios=True)

    def summary(self) -> Report:
        """Summarize the fit as R does.

        Returns
        -------
        str
            The coefficients, the ratios with their confidence limits, and the tests of all the
            terms. After `pool` it also has the sources of the variance.
        """
        return self._report(full=True)

    def _require_origin(self, method: str) -> Origin:
        if self._origin is None:
            raise NestedCohortError(
                f"{method} fits the model again, but this result does not hold its data: it was "
                "pickled or copied, or is the coxmod of stdsurv. Fit the model afresh, and call "
                f"{method} on the new result."
            )
        return self._origin

    def _to_refit(self, method: str) -> tuple[Self, Fitted, Origin]:
        """This fit without any bootstrap, and what is needed to fit it again."""
        origin = self._require_origin(method)
        if self._resampling is None:
            return self, self._fitted, origin
        remedy = "For a bootstrap interval, fit that model with update(), and bootstrap it."
        if self.study is not None:
            remedy += " To correct all the intervals for a small sample, use small_sample=True."
        warn(
            FitWarning,
            f"{method} fits the model again, so its intervals are analytic, and not the "
            f"bootstrap's. {remedy}",
            code="analytic-intervals",
        )
        return replace(self, _resampling=None), self._fitted, origin

    @records_warnings
    def update(self, formula: str | None = None, **arguments: Any) -> Self:
        """Fit again on the same study, with another formula or other arguments, as in R.

        The new model has the first one's sample and weights, even if it drops the costly variable.
        If the first call had a design and data in place of a study, some changes make that call
        afresh: a new design, `data`, `id` or `cluster`; a new `subset`, if the call had assumed
        that only some were eligible; and a new formula, if everyone had counted as sampled.

        Parameters
        ----------
        formula : str, optional
            The new formula, in which ``.`` stands for what was on that side, as in
            ``". ~ . + age - sex"``. By default the formula stays as it was.
        **arguments
            Any arguments of the function that made this fit, such as `subset` or `small_sample`.
            Each replaces that of the first call.

        Returns
        -------
        result
            A result of the same kind as this one. It is not bootstrapped, even if this one was.
            After `pool`, every data set is fitted again, and the new fits are pooled.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> crude = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> list(crude.update(". ~ . + age", subset="study == 4").coef.index)
        ['histolUH', 'age']
        """
        if isinstance(arguments.get("samplingmod"), Study):  # It has its own data sets, if any.
            return self.fits[0]._updated(formula, dict(arguments))
        return self._again(lambda fit: fit._updated(formula, dict(arguments)))

    @records_warnings
    def _updated(self, formula: str | None, arguments: dict[str, Any]) -> Self:
        origin = self._require_origin("update")
        formula = arguments.pop(origin.formula_argument, formula)
        model = origin.model if formula is None else origin.model.updated(formula)
        fit: Self
        if origin.needs_new_study(model, arguments):
            fit = origin.on_new_study(model, arguments)
            return fit
        fit = origin.on_same_sample(model, arguments)
        if not origin.guessed:
            return fit
        # A further update may still change the design or the data.
        call = replace(origin.call, arguments=origin.changed(model, arguments))
        return replace(fit, _origin=replace(fit._require_origin("update"), call=call))

    @records_warnings
    def dose_response(
        self, term: str, groups: int | Iterable[float] = 4, *, among: str | None = None
    ) -> DoseResponse:
        """Estimate a numeric term's effect by quantile, as a trend, per SD and along a spline.

        The model is fitted four more times, with each of those in the term's place. The cuts,
        medians, standard deviation (SD) and knots come from the rows that this fit analysed. They
        are weighted, so that they estimate the cohort's. After `pool`, each data set has its own.

        Parameters
        ----------
        term : str
            A numeric term of the model, such as ``"log(zinc)"``, which is in no interaction.
        groups : int or list of float
            The number of equal groups, or the points between the groups, in the term's units. A
            value at a cut belongs to the group below. Give points where quantiles tie, as at a
            limit of detection.
        among : str, optional
            An expression that is true for those who give the cuts, medians, SD and knots, as
            ``"case == 0"``. For `clogit` they are by default the controls.

        Returns
        -------
        DoseResponse
            Its ``tidy()``, ``table()`` and ``plot()`` show the effects, and ``nonlinearity`` tests
            the spline against a line.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ age + histol", "rel*instit", nested.load_nwtco())
        >>> dose = fit.dose_response("age")
        >>> dose.tidy().term.tolist()
        ['Q2', 'Q3', 'Q4', 'trend', 'per SD']
        >>> dose.nonlinearity.p_value < 0.01
        True
        """
        groups = list(groups) if isinstance(groups, Iterator) else groups
        return self._again(
            lambda fit: DoseResponse._of(*fit._to_refit("dose_response"), term, groups, among)
        )

    @records_warnings
    def subgroups(self, by: str | Iterable[str], term: str) -> Subgroups:
        """Estimate a term's effect within each level of some variables, and test for interaction.

        The model is fitted to each level with the study's weights, without any term that is
        constant there. For `clogit`, a variable that varies within the sets is instead an
        interaction in one model, which keeps the sets whole.

        Parameters
        ----------
        by : str or list of str
            Variables or expressions, as ``["sex", "age > 60"]``. Each is taken by itself, and
            a member who lacks one is left out of its subgroups alone. A number may have up to 20
            distinct values.
        term : str
            A number or a factor in the model, which is in no interaction.

        Returns
        -------
        Subgroups
            Its ``tidy()``, ``table()`` and ``plot()`` show the effects. A subgroup that has no
            estimate says why, and is left out of the test of interaction.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> fit.subgroups("stage", "histol").tidy(exponentiate=True).estimate.round(1).tolist()
        [3.8, 3.5, 3.6, 9.5]
        """
        by = list(by) if isinstance(by, Iterator) else by
        return self._again(lambda fit: Subgroups._of(*fit._to_refit("subgroups"), by, term))


def _span(counts: Sequence[int]) -> str:
    return " to ".join(map(str, sorted({min(counts), max(counts)})))


def _check_pooling(fits: Sequence[Fitted]) -> None:
    """Refuse coefficients that only some fits have, and warn of those that mean nothing."""
    names = [np.array(fitted.keys.names, dtype=object)[fitted.fit.kept] for fitted in fits]
    for number, own in enumerate(names):
        if odd := sorted(set(own) ^ set(names[0])):
            raise NestedCohortError(
                f"The fits have different terms: {listing(odd)} is aliased in only one of fits[0] "
                f"and fits[{number}]. Drop it from the model, or merge that level with another."
            )
    if not len(names[0]):
        raise NestedCohortError("The fits have no coefficients to pool. Add a covariate.")
    infinite = [
        own[x.fit.unsettled] for own, x in zip(names, fits, strict=True) if x.fit.unsettled.any()
    ]
    if terms := sorted(set().union(*infinite)):
        warn(
            FitWarning,
            f"The coefficient of {listing(terms)} may be infinite in "
            f"{len(infinite)} of {counted(len(fits), 'fit')}. Its pooled estimate means nothing, "
            "and it has no p-value or limits. Merge that level with another.",
            code="infinite-coefficient",
            subject=terms,
        )
    first, *others = map(_knots, fits)
    if moved := [name for name in first if any(own.get(name) != first[name] for own in others)]:
        warn(
            FitWarning,
            f"The knots of {listing(moved)} differ between the data sets, so its coefficients "
            "mean something else in each, and cannot be averaged. Give knots= and Boundary.knots=.",
            code="different-knots",
            subject=moved,
        )


def _knots(fitted: Fitted) -> dict[str, list[float]]:
    """Those of each ns() and bs()."""
    variables = fitted.variables.variables
    learnt = (item for v in variables if v.recipe for item in v.recipe.memory.items())
    return {
        label: list(map(float, knots))
        for label, knots in learnt
        if re.match(r"(\w+::)?[nb]s\(", label)
    }
