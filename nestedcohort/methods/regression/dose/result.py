"""The result of a regression's `dose_response`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self, Unpack

import numpy as np
import pandas as pd

from nestedcohort import digits as numerals
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.intervals import chi_squared
from nestedcohort.docstrings import documented
from nestedcohort.errors import FormulaError
from nestedcohort.inference.hypotheses import Test
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.values import Values, side_by_side
from nestedcohort.methods.regression.dose.plot import Spline, draw_dose
from nestedcohort.methods.regression.dose.table import DoseRows, dose_table
from nestedcohort.methods.regression.dose.term import Distribution, Dose
from nestedcohort.methods.regression.effects import Effects, effect_of, refitted
from nestedcohort.methods.regression.fitted import ALIASED, Fitted
from nestedcohort.methods.regression.origin import Origin
from nestedcohort.methods.regression.ratios import ratio_rows
from nestedcohort.methods.result import Result
from nestedcohort.report.footnotes import sentences
from nestedcohort.report.plots import DoseOptions, PlotOptions
from nestedcohort.report.printing import Report
from nestedcohort.report.ratios import Ratios
from nestedcohort.report.rows import LevelRow
from nestedcohort.report.tables import PaperTable
from nestedcohort.report.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_POINTS = 200
_DRAWN = (0.01, 0.99)  # The quantiles between which the spline is drawn.
_QUANTILES = {2: "median", 3: "tertiles", 4: "quartiles", 5: "quintiles", 10: "deciles"}
_NO_SPLINE = "There is no spline or test of nonlinearity: the term has too few distinct values."


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DoseResponse(Effects):
    """A numeric term's effect by group, as a trend, per SD and along a spline.

    A regression's `dose_response` returns it. Use `table()` for a paper, `plot()` for the spline,
    `tidy()` for the numbers, and `nonlinearity` for the test of the spline against a line.
    """

    # The `_bins` have each group's counts. `_spline` has any spline's coefficients.
    _dose: Dose
    _bins: pd.DataFrame
    _spline: Values | None

    @classmethod
    def _of(
        cls,
        fit: Result,
        fitted: Fitted,
        origin: Origin,
        term: str,
        groups: object,
        among: str | None,
    ) -> DoseResponse:
        dose, level = Dose.of(origin, term, groups, among), fit.level
        name = dose.term.label

        def refit(text: str, called: str) -> tuple[Fitted, list[LevelRow]]:
            """The fit with some text for the term, which warnings call otherwise; and its rows."""
            model = origin.model.replacing(name, text)
            label, again = model.label_of(name), partial(origin.on_same_sample, model, {})
            new = refitted(again, fit, label, lambda message: message.replace(label, called))
            return new, [row for row in new.levels if row.term == label]

        grouped, levels = refit(dose.grouped, name)
        if levels[0].columns:
            raise FormulaError(
                f"Without an intercept, the groups of {name} have no reference. Put it back with "
                'update(". ~ . + 1").'
            )
        trend, (slope,) = refit(dose.trend, f"the trend in {name}")
        effects = [effect_of(grouped, row.columns[0], level) for row in levels[1:]]
        effects.append(effect_of(trend, slope.columns[0], level))
        per_unit = effect_of(fitted, fitted.encoder.terms[name][0], level)
        effects.append(per_unit.times(np.array([[dose.distribution.sd]])))
        spline = None
        if dose.has_spline:
            curved, (curve,) = refit(dose.spline(dose.text), f"ns({name})")
            spline = side_by_side([effect_of(curved, column, level) for column in curve.columns])
        shown = groups if np.isscalar(groups) else dose.cuts.tolist()
        given = {"term": term, "groups": shown, "among": among}
        return cls(
            level=level,
            _call=fit._call.then("dose_response", given, **given),
            _fit=fit,
            _fitted=fitted,
            _effects=side_by_side(effects),
            _dose=dose,
            _bins=dose.groups.assign(
                members=[row.members or 0 for row in levels],
                events=[np.nan if row.events is None else row.events for row in levels],
            ),
            _spline=None if spline is None or ALIASED in spline.traits.remark else spline,
        )

    @cached_property
    def _keys(self) -> Keys:
        return Keys({"term": [*self._bins.index[1:], "trend", "per SD"]})

    @property
    def _basis(self) -> list[str]:
        grouped = f"in {len(self.groups)} groups"
        return [grouped * (name != "per SD") for name in self._keys.names]

    def _unshared(self, other: Self) -> list[str]:
        terms = {self._dose.term.label} ^ {other._dose.term.label}
        return sorted(terms)[:1] or super()._unshared(other)

    def _interval_name(self, index: int) -> str:
        name = self._keys.names[index]
        return f"the interval { {'trend': 'of the trend', 'per SD': name}.get(name, f'of {name}') }"

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's `low` and `high` values, weighted `median`, `members` and `events`.

        The values are in the term's units, as `cuts` and `sd` are. The counts are of those
        analysed, and are not weighted. Pooled results give the means.
        """
        table: pd.DataFrame = self._mean(lambda fit: fit._bins)
        return table.dropna(axis="columns")

    @property
    def cuts(self) -> list[float]:
        """The points between the groups. Each belongs to the group below it."""
        return list(map(float, self._mean(lambda fit: fit._dose.cuts)))

    @property
    def sd(self) -> float:
        """The term's weighted standard deviation."""
        return float(self._mean(lambda fit: fit._dose.distribution.sd))

    @cached_property
    def nonlinearity(self) -> Test:
        """The Wald test of the natural spline against a line, with `p_value` and `tidy()`.

        It is always corrected for a small sample, without which it rejects too often. The spline
        has knots at the 5th, 35th, 65th and 95th percentiles. If two of those are equal there is no
        spline, and the p-value is NaN.
        """
        if not self._has_spline:
            return Test.of(_NO_SPLINE, {"nonlinearity": chi_squared(np.nan, 2)})
        test = self._along_spline(lambda dose: dose.bends).corrected().wald_test()
        return Test.of("Wald test of a natural spline against a line", {"nonlinearity": test})

    def _along_spline(self, rows: Callable[[Dose], Floats]) -> Values:
        """Some combinations of the spline's coefficients, which depend on a data set's knots."""

        def combined(fit: DoseResponse) -> Values:
            assert fit._spline is not None
            return fit._spline.times(rows(fit._dose))

        return self._across(combined)

    @property
    def _has_spline(self) -> bool:
        return all(fit._spline is not None for fit in self.fits)

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """The estimates as numbers: of each group, of the trend, and per standard deviation.

        Parameters
        ----------
        exponentiate : bool
            Give the ratios and their limits. `std_error` stays that of the log.

        Returns
        -------
        DataFrame
            With the columns of a regression's `tidy`. Its rows are Q2, Q3 and so on, each against
            Q1; `trend`, the slope across the groups' medians per unit of the term; and `per SD`.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ age + histol", "rel*instit", nested.load_nwtco())
        >>> fit.dose_response("age", 3).tidy(exponentiate=True).term.tolist()
        ['Q2', 'Q3', 'trend', 'per SD']
        """
        return self._tidy(exponentiate)

    @property
    def _rows(self) -> DoseRows:
        term, groups, additive = self._dose.term, self.groups, self._fitted.effect[1]
        events = list(groups["events"]) if "events" in groups else [None] * len(groups)
        total = self.n, self.nevent if "events" in groups else None
        counts = [*zip(groups["members"], events, strict=True), total, total]
        levels = [
            LevelRow((replace(term, level=name),), (), (k - 1,) if k else (), *counts[k])
            for k, name in enumerate([groups.index[0], *self._keys.names])
        ]
        *rows, trend, per_sd = ratio_rows(self._values, levels, additive)
        adjusted = partial(self._adjustment, term.label)
        words = self._wording.labels, self._design_note, adjusted, self._grouping
        logarithm = self._dose.logarithm
        return DoseRows(
            term, self._heading, groups, rows, trend, per_sd, self.sd, logarithm, *words
        )

    def _grouping(self, wording: Wording) -> str:
        """Sentences on how the groups were made."""
        dose = self._dose
        name = wording.term(LevelRow((dose.term,), (), (), 0, None))
        cuts = "chosen points" if dose.given else _QUANTILES.get(len(dose.groups), "quantiles")
        made = f"Groups are of {name}, cut at {'its ' * (not dose.given)}{cuts}."
        what = "The medians and SD" if dose.given else "These, the medians and the SD"
        return sentences(made, f"{what} are from {dose.population}.", self._ties)

    @property
    def _ties(self) -> str | None:
        if (shares := self._dose.uneven_shares) is None:
            return None
        held = ", ".join(f"{share:.0%}" for share in shares)
        return f"Tied values make the groups unequal: they hold {held}."

    def _ratios(self) -> Ratios:
        """The rows of a forest."""
        rows = self._rows
        return Ratios(rows.heading, [*rows.ratios, rows.per_sd], rows.labels)

    def table(self, labels: Mapping[str, str] | None = None, digits: int = 2) -> PaperTable:
        """Tabulate the effects for a paper: each group, the trend, and the ratio per SD.

        Parameters
        ----------
        labels : dict, optional
            Text for the term and for any heading, as ``{"age": "Age, months", "Events": "Cases"}``.
        digits : int
            The decimals of the ratios and their limits.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal. The ranges and counts
            are of those analysed, and are not weighted. If the term is the log of a column, the
            ranges are in that column's own units. Its footnote says how the groups were made.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ age + histol", "rel*instit", nested.load_nwtco())
        >>> list(fit.dose_response("age", 3).table())
        ['Q1', 'Q2', 'Q3', 'p for trend', 'Per SD']
        """
        return dose_table([self._rows], None, labels, digits)

    def plot(
        self, *, labels: Mapping[str, str] | None = None, **options: Unpack[DoseOptions]
    ) -> Axes:
        """Draw the spline with its band, the groups at their medians, and the distribution below.

        The spline is against the median, on the left axis. The groups are against Q1, on the right
        axis, which is shifted so that Q1 lies on the spline. Each has its own line of no effect:
        dashed for the spline, and dotted for the groups.

        Parameters
        ----------
        labels : dict, optional
            Text for the term, as ``{"age": "Age, months"}``.
        **options
            Any of the options below.
        xlim : pair of float, optional
            The range of the term to draw. By default it runs from the 1st to the 99th percentile.
        col : colour, optional
            The colour of the spline and its band.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ age + histol", "rel*instit", nested.load_nwtco())
        >>> fit.dose_response("age").plot(labels={"age": "Age, months"}).get_xlabel()
        'Age, months'
        """
        rows, each = self._rows, [fit._dose.distribution for fit in self.fits]
        chosen = PlotOptions.of(options, "dose", Wording.of(labels, [], rows.labels))
        everyone = Distribution(
            np.concatenate([own.values for own in each]),
            np.concatenate([own.weights for own in each]),
        )
        medians = rows.groups["median"].to_numpy()
        ends = np.array(chosen.xlim or [*everyone.quantiles(_DRAWN), *medians])
        grid, spline = np.linspace(ends.min(), ends.max(), _POINTS), None
        if self._has_spline:
            values, median = np.append(grid, medians[0]), everyone.median
            found = self._along_spline(
                lambda dose: dose.basis(values) - dose.basis(np.array([median]))
            )
            curve = pd.DataFrame(found.intervals().columns())
            at_first = float(curve["estimate"].iloc[-1])
            spline = Spline(curve.iloc[:-1], median, at_first, self.nonlinearity.p_value)
        return draw_dose(rows, grid, spline, everyone, chosen)

    def _report(self) -> Report:
        rows, p = self._rows, self.nonlinearity.p_value
        line = f"Nonlinearity: p={numerals.number(p, 3)}" if self._has_spline else _NO_SPLINE
        tests, ties = f"Trend: p={rows.trend_p}\n{line}", self._ties and f"Note: {self._ties}"
        return Report.of(f"Call:\n{self.call}", rows.grid(), tests, ties, self._note)
