"""The result of a regression's `dose_response`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from nestedcohort import digits as numerals
from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.inference import COLUMNS
from nestedcohort.docstrings import documented
from nestedcohort.errors import FormulaError
from nestedcohort.inference.hypotheses import Score, Test
from nestedcohort.methods.regression.coefficients import coefficient_table
from nestedcohort.methods.regression.dose.plot import Spline, draw_dose
from nestedcohort.methods.regression.dose.table import DoseRows, dose_table
from nestedcohort.methods.regression.dose.term import Distribution, Dose
from nestedcohort.methods.regression.effects import (
    Effects,
    Part,
    effect_of,
    entries,
    quietly,
    ratio_row,
    remark_on,
)
from nestedcohort.report.footnotes import sentences
from nestedcohort.report.plots import DoseOptions, PlotOptions
from nestedcohort.report.printing import Report
from nestedcohort.report.rows import LevelRow
from nestedcohort.report.tables import PaperTable, RatioRow, Ratios
from nestedcohort.report.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nestedcohort.methods.regression.result import Refittable

_POINTS = 200
_DRAWN = (0.01, 0.99)  # The quantiles between which the spline is drawn.
_QUANTILES = {2: "median", 3: "tertiles", 4: "quartiles", 5: "quintiles", 10: "deciles"}
_NO_SPLINE = "There is no spline or test of nonlinearity: the term has too few distinct values."


@dataclass(frozen=True, eq=False)
class DosePart(Part):
    """A `dose`, its `groups` with their counts, and any fit of a `spline` in some `columns`."""

    dose: Dose
    groups: pd.DataFrame
    spline: Refittable | None
    columns: Sequence[int]

    @classmethod
    def of(cls, fit: Refittable, term: str, groups: object, among: str | None) -> DosePart:
        origin = fit._require_origin("dose_response")
        dose = Dose.of(origin, term, groups, among)

        def refit(text: str, name: str) -> tuple[Refittable, list[LevelRow]]:
            """The fit with some text for the term, which warnings call by a `name`; its rows."""
            model = origin.model.replacing(dose.term.label, text)
            label = model.label_of(dose.term.label)
            new = quietly(
                partial(origin.on_same_sample, model, {}),
                fit,
                label,
                lambda message: message.replace(label, name),
            )
            return new, [row for row in new._levels if row.term == label]

        name = dose.term.label
        grouped, levels = refit(dose.grouped, name)
        if levels[0].columns:
            raise FormulaError(
                f"Without an intercept, the groups of {name} have no reference. Put it back with "
                'update(". ~ . + 1").'
            )
        trend, (slope,) = refit(dose.trend, f"the trend in {name}")
        per_sd = effect_of(fit, fit._terms[name][0])
        per_sd[list(COLUMNS)] *= dose.distribution.sd
        rows = [effect_of(grouped, level.columns[0]) for level in levels[1:]]
        effects = pd.concat([*rows, effect_of(trend, slope.columns[0]), per_sd], ignore_index=True)
        effects["term"] = [*dose.groups.index[1:], "trend", "per SD"]
        counted = dose.groups.assign(
            members=[level.members for level in levels],
            events=[np.nan if level.events is None else level.events for level in levels],
        )
        sources = [(f"of {row.settings[0].level}", grouped, row.columns[0]) for row in levels[1:]]
        sources += [("of the trend", trend, slope.columns[0]), ("per SD", fit, fit._terms[name][0])]
        if dose.has_spline:
            spline, (curve,) = refit(dose.spline(dose.text), f"ns({name})")
            if all(remark_on(spline, j) != "aliased" for j in curve.columns):
                return cls(fit, effects, sources, dose, counted, spline, curve.columns)
        return cls(fit, effects, sources, dose, counted, None, ())

    @property
    def layout(self) -> list[str]:
        return [self.dose.term.label, *super().layout]

    @property
    def bends(self) -> Score:
        """The spline's departures from a line."""
        if self.spline is None:
            return Score(np.full(2, np.nan), np.eye(2))
        own = self.spline._wald.part(entries(self.spline, self.columns))
        return own.contrasts(self.dose.bends)

    def curve(self, values: Floats, reference: float) -> pd.DataFrame:
        """The spline's effect at some values, against one."""
        assert self.spline is not None
        basis, size = self.dose.basis(np.append(values, reference)), len(values)
        x = np.zeros((size, len(self.spline._coefficients.kept)))
        x[:, self.columns] = basis[:-1] - basis[-1]
        found = self.spline._combined(Covariates(x, np.zeros(size), np.zeros(size, dtype=int)))
        complete_df = self.spline._complete_df[list(self.columns)].min()
        return coefficient_table([""] * size, found).assign(complete_df=complete_df, remark="")


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DoseResponse(Effects):
    """A numeric term's effect by group, as a trend, per SD and along a spline.

    A regression's `dose_response` returns it. Use `table()` for a paper, `plot()` for the spline,
    `tidy()` for the numbers, and `nonlinearity` for the test of the spline against a line.
    """

    _parts: Sequence[DosePart]

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's `low` and `high` values, weighted `median`, `members` and `events`.

        The values are in the term's units, as `cuts` and `sd` are. The counts are of those
        analysed, and are not weighted. Pooled results give the means.
        """
        first, *others = (part.groups for part in self._parts)
        table = sum(others, first) / len(self._parts) if others else first
        return table.dropna(axis="columns")

    @property
    def cuts(self) -> list[float]:
        """The points between the groups. Each belongs to the group below it."""
        return list(map(float, np.mean([part.dose.cuts for part in self._parts], axis=0)))

    @property
    def sd(self) -> float:
        """The term's weighted standard deviation."""
        return float(np.mean([part.dose.distribution.sd for part in self._parts]))

    @cached_property
    def nonlinearity(self) -> Test:
        """The Wald test of the natural spline against a line, with `p_value` and `tidy()`.

        The spline has knots at the 5th, 35th, 65th and 95th percentiles. If two of those are equal
        there is no spline, and the p-value is NaN.
        """
        row = self._test([part.bends for part in self._parts])
        method = "Wald test of a natural spline against a line" if self._has_spline else _NO_SPLINE
        return Test(method, pd.DataFrame([row], pd.Index(["nonlinearity"], name="term")))

    @property
    def _has_spline(self) -> bool:
        return all(part.spline is not None for part in self._parts)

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
        term, groups, additive = self._parts[0].dose.term, self.groups, self._fit._additive
        events = list(groups["events"]) if "events" in groups else [None] * len(groups)
        total = self.n, self.nevent if "events" in groups else None
        counts = [*zip(groups["members"], events, strict=True), total, total]
        reference, *levels = (
            LevelRow((replace(term, level=name),), (), (k,) if k else (), *counts[k])
            for k, name in enumerate([groups.index[0], *self._effects["term"]])
        )
        *rows, trend, per_sd = (
            ratio_row(level, self._effects.iloc[k], additive) for k, level in enumerate(levels)
        )
        rows = [RatioRow(reference, additive=additive), *rows]
        adjusted = partial(self._adjustment, term.label)
        words = self._wording.labels, self._design_note, adjusted, self._grouping
        logarithm = self._parts[0].dose.logarithm
        return DoseRows(
            term, self._heading, groups, rows, trend, per_sd, self.sd, logarithm, *words
        )

    def _grouping(self, wording: Wording) -> str:
        """Sentences on how the groups were made."""
        dose = self._parts[0].dose
        name = wording.term(LevelRow((dose.term,), (), (), 0, None))
        cuts = "chosen points" if dose.given else _QUANTILES.get(len(dose.groups), "quantiles")
        made = f"Groups are of {name}, cut at {'its ' * (not dose.given)}{cuts}."
        what = "The medians and SD" if dose.given else "These, the medians and the SD"
        return sentences(made, f"{what} are from {dose.population}.", self._ties)

    @property
    def _ties(self) -> str | None:
        if (shares := self._parts[0].dose.uneven_shares) is None:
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
        rows, each = self._rows, [part.dose.distribution for part in self._parts]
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
            curve = self._combine([part.curve(values, median) for part in self._parts])
            at_first = float(curve["estimate"].iloc[-1])
            spline = Spline(curve.iloc[:-1], median, at_first, self.nonlinearity.p_value)
        return draw_dose(rows, grid, spline, everyone, chosen)

    def _report(self) -> Report:
        rows, p = self._rows, self.nonlinearity.p_value
        line = f"Nonlinearity: p={numerals.number(p, 3)}" if self._has_spline else _NO_SPLINE
        tests, ties = f"Trend: p={rows.trend_p}\n{line}", self._ties and f"Note: {self._ties}"
        return Report.of(f"Call:\n{self.call}", rows.grid(), tests, ties, self._note)
