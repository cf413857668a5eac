"""The result of `meta`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from nestedcohort import digits as numerals
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.variance.intervals import adjusted_p, deviate_of
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, counted
from nestedcohort.inference.arithmetic import mapped
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.estimates import Caption, Estimates
from nestedcohort.inference.hypotheses import Test
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.members import Membership
from nestedcohort.inference.scales import Exp
from nestedcohort.inference.values import Values
from nestedcohort.methods.result import Result
from nestedcohort.report.coefficients import exponentiated
from nestedcohort.report.footnotes import sentences
from nestedcohort.report.forest import Line, draw_lines
from nestedcohort.report.plots import ForestOptions, PlotOptions
from nestedcohort.report.printing import Grid, Report
from nestedcohort.report.ratios import RatioRow, Ratios, choose_terms, wording_of
from nestedcohort.report.tables import PaperTable, check_digits, p_text
from nestedcohort.report.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS = {
    "reml": "Random-effects meta-analysis, by restricted maximum likelihood",
    "dl": "Random-effects meta-analysis, by DerSimonian and Laird's method",
    "fixed": "Fixed-effect meta-analysis",
}
_FEW_EVENTS = 100  # With fewer, a study's variance is uncertain enough to inflate Q.
_MANY_KEYS, _SHOWN_KEYS = 20, 10


@dataclass(frozen=True)
class StudyRows:
    """A study's `values` of the keys at some `places`, and its `members` and `events`, or NaN."""

    values: Values
    places: Ints
    members: float
    events: float


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MetaAnalysis(Result):
    """The estimates of several studies combined, as `meta` returns them.

    `n` and `nevent` are the totals of those studies that were given as results.

    Attributes
    ----------
    method : str
        "reml", "dl" or "fixed".
    """

    # `_weights` are in per cent, by key and study. Subgroups have their test of `_interaction`.
    method: str
    _overall: Estimates
    _studies: Mapping[str, StudyRows]
    _weights: Floats
    _heterogeneity: pd.DataFrame
    _interaction: Test | None

    @property
    def _keys(self) -> Keys:
        return self._overall._keys

    @property
    def _analytic(self) -> Values:
        return self._overall._values

    @property
    def _counts(self) -> tuple[int, int]:
        counts = np.nansum([(own.members, own.events) for own in self._studies.values()], axis=0)
        return round(counts[0]), round(counts[1])

    @property
    def _members(self) -> Membership | None:
        return next((x for own in self._studies.values() for x in own.values.members), None)

    @property
    def _wording(self) -> Wording:
        return Wording(self._overall._caption.labels)

    @property
    def _design(self) -> str:
        small = self._analytic.intervals().df is not None
        method = METHODS[self.method] + ", with Knapp and Hartung's intervals" * small
        return f"{method}, of {len(self._studies):,} studies."

    @property
    def _caption(self) -> Caption:
        return replace(self._overall._caption, design=self._design_note)

    def _replicate(self) -> Replicate:
        raise NestedCohortError(
            "A meta-analysis cannot be bootstrapped. Bootstrap each study's fit, and combine those."
        )

    def _unshared(self, other: MetaAnalysis) -> list[str]:
        own, theirs = (
            {(name, *rows.places) for name, rows in x._studies.items()} for x in (self, other)
        )
        return super()._unshared(other) or sorted({str(name) for name, *_ in own ^ theirs})

    @cached_property
    def _p_values(self) -> Floats:
        return self._values.p_values()

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """Give the combined estimates as a table, with a row for each key.

        Returns
        -------
        DataFrame
            The labels, and the columns of a regression's ``tidy()``. A risk or a rate has no
            ``statistic`` or ``p_value``. The others are:

            - ``studies``: how many have the estimate.
            - ``tau2``: the variance of the true effects between studies, on the scale on which they
              were combined. It is 0 for a fixed effect.
            - ``i2``: I², the per cent of the estimates' variance that is heterogeneity.
            - ``q``, ``p_heterogeneity``: Cochran's Q, and its χ² test.
            - ``q_value``: for scans, Benjamini and Hochberg's adjustment of ``p_value``, which
              combines their score tests.
        """
        values, p = self._values, self._p_values
        numbers, axis = values.intervals().columns(), values.on_axis()
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = (axis.estimate - axis.traits.null) / axis.intervals().std_error
        scored = ~np.isnan(values.traits.deviate)
        tests = {
            "statistic": np.where(scored, deviate_of(p, values.traits.deviate), statistic),
            "p_value": p,
        }
        first = {name: numbers.pop(name) for name in ("estimate", "std_error")}
        table = pd.DataFrame({**self._keys.columns, **first, **tests, **numbers})
        table = table.join(self._mean(lambda fit: fit._heterogeneity))
        if scored.any():
            table["q_value"] = adjusted_p(p, "fdr_bh")
        if exponentiate and (values.scales.least > -np.inf).any():
            raise NestedCohortError(
                "exponentiate=True is for logarithms, and these estimates are in their own units "
                "already. Leave it out."
            )
        return exponentiated(table) if exponentiate else table

    def _shown(self, values: Values, keys: Keys) -> Ratios:
        """As a paper has them, with log ratios exponentiated."""
        caption = self._caption
        if caption.ratio:
            values, caption = mapped(values, Exp()), replace(caption, title=caption.ratio)
        return Estimates(values, keys, caption)._ratios()

    def _ratios(self) -> Ratios:
        """Of many keys, as from scans, only those with the smallest p-values are shown unasked."""
        ratios = self._shown(self._values, self._keys)
        if len(ratios.rows) <= _MANY_KEYS:
            return ratios
        best = np.argsort(self._p_values, kind="stable")[:_SHOWN_KEYS]
        return replace(ratios, notable=[ratios.rows[k].level.term for k in best])

    def _blocks(
        self, labels: Mapping[str, str] | None, digits: int, terms: str | Iterable[str] | None
    ) -> tuple[Wording, str, list[tuple[str, list[Line], str]]]:
        """The words; the heading; and for each key its name, its lines and its heterogeneity."""
        ratios, digits = self._ratios(), check_digits(digits)
        wording, blocks = wording_of([ratios], labels), []
        weights, table = self._mean(lambda fit: fit._weights), self.tidy()

        def line(label: str, row: RatioRow, counts: Floats, weight: float) -> Line:
            members, events = ("" if np.isnan(n) else f"{n:,.0f}" for n in counts)
            cells = {"Members": members, "Events": events, ratios.heading: row.interval(digits)}
            cells["Weight, %"] = f"{weight:.1f}" * bool(weight)
            return Line(label, cells, row, indented=True, weight=weight)

        for row in choose_terms([ratios], terms):
            (k,), lines, total = row.level.columns, [], np.zeros(2)
            for j, name, own, counts in self._study_rows(k):
                lines.append(line(wording.name(name), own, counts, weights[k, j]))
                total = total + counts * bool(weights[k, j])
            whole = line(wording.heading("Overall"), row, total, 100)
            lines.append(replace(whole, cells={**whole.cells, "p": row.p}, diamond=True))
            name = ": ".join(filter(None, [wording.term(row.level), wording.level(row.level)]))
            blocks.append((name, lines, self._in_words(table.iloc[k])))
        return wording, ratios.heading, blocks

    def _study_rows(self, k: int) -> Iterator[tuple[int, str, RatioRow, Floats]]:
        """The number, the name, the estimate and the counts of each study that has one key."""
        for j, (name, study) in enumerate(self._studies.items()):
            if len(own := np.flatnonzero(study.places == k)):
                each = [fit._studies[name] for fit in self.fits]
                values = self._joined([rows.values.take(own) for rows in each])
                (row,) = self._shown(values, self._keys.take(np.array([k]))).rows
                yield j, name, row, np.mean([(x.members, x.events) for x in each], axis=0)

    def _in_words(self, row: pd.Series[float]) -> str:
        p = p_text(row["p_heterogeneity"])
        tau2 = f", τ² = {numerals.number(row['tau2'], 2)}" * (self.method != "fixed")
        return f"I² = {row['i2']:.0f}%{tau2}, p {'< ' + p[1:] if p[0] == '<' else '= ' + p}"

    @property
    def _cautions(self) -> list[str]:
        """Lines on how far Q can be trusted."""
        lines, events = [], [own.events for own in self._studies.values()]
        if few := sum(count < _FEW_EVENTS for count in events):
            lines.append(
                f"Note: {few:,} of the studies {'has' if few == 1 else 'have'} under {_FEW_EVENTS} "
                "events, so Q and I² may overstate the heterogeneity."
            )
        if self._interaction is not None and not self._pooled:
            p = numerals.number(self._interaction.p_value, 3)
            lines.append(f"The subgroups' corrected test of interaction has p={p}.")
        return lines

    def table(
        self,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        *,
        terms: str | Iterable[str] | None = None,
    ) -> PaperTable:
        """Tabulate each study's estimate and weight, and the overall estimate, for a paper.

        Parameters
        ----------
        terms : str or sequence of str
            The terms or markers to show. By default all are, or of over 20 the ten with the
            smallest p-values.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal. Log ratios are
            exponentiated. For the overall estimates alone, give the result to `table`.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> nested.meta(fit.subgroups("stage", "histol")).table()["Weight, %"].tolist()
        ['23.1', '26.4', '31.1', '19.4', '100.0']
        """
        wording, heading, blocks = self._blocks(labels, digits, terms)
        headings = ["Members", "Events", heading, "Weight, %", "p", "Heterogeneity"]
        rows = [
            (name, own.label, [*(own.cells.get(x, "") for x in headings[:-1]), words * own.diamond])
            for name, lines, words in blocks
            for own in lines
        ]
        table = PaperTable._of_rows(rows, headings)
        table = table.loc[:, (table != "").any()]._headed(wording)
        table.index = table.index.set_names(["Variable", "Study"])
        design = self._overall._caption.design
        return table._noted(self._design_note, design, "Heterogeneity is tested by Cochran's Q.")

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        terms: str | Iterable[str] | None = None,
        **options: Unpack[ForestOptions],
    ) -> Axes:
        """Draw `table` as a forest plot.

        Each study's square has an area in proportion to its weight. The diamond spans the overall
        estimate's interval.

        Parameters
        ----------
        terms : str or sequence of str
            The terms or markers to show. By default all are, or of over 20 the ten with the
            smallest p-values.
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
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> nested.meta(fit.subgroups("stage", "histol")).plot().get_xlabel()
        'Hazard ratio (95% CI)'
        """
        (wording, heading, blocks), lines = self._blocks(labels, digits, terms), []
        for name, own, words in blocks:
            lines += [Line(name, {}), *own, Line(words, {}, indented=True)]
        chosen = replace(PlotOptions.of(options, "forest"), wording=wording)
        headings = ["Members", "Events", heading, "Weight, %", "p"]
        return draw_lines(lines, headings, [wording.heading(heading)], chosen)

    def _report(self) -> Report:
        ratios, table = self._ratios(), self.tidy()
        rows = choose_terms([ratios], None)
        own = table.iloc[[row.level.columns[0] for row in rows]]
        columns = {ratios.heading: [row.interval(2) for row in rows]}
        if own["p_value"].notna().any():
            columns["p"] = [f"{p:.2g}" * (not np.isnan(p)) for p in own["p_value"]]
        columns["studies"] = [f"{count:.0f}" for count in own["studies"]]
        columns["tau2"] = numerals.column(own["tau2"].to_numpy(), 2)
        columns["I2"] = [f"{share:.0f}%" for share in own["i2"]]
        columns["Q"] = numerals.fixed(own["q"].to_numpy(), 2)
        columns["p for Q"] = [f"{p:.2g}" for p in own["p_heterogeneity"]]
        grid = Grid(columns, [self._keys.names[k] for k in own.index])
        more = f"tidy() has all {counted(len(table), 'row')}." * (len(rows) < len(table))
        notes = "\n".join(filter(None, [more, *self._cautions]))
        return Report.of(f"Call:\n{self.call}", sentences(self._design_note), grid, notes)

    def summary(self) -> Report:
        """Summarize the meta-analysis.

        Returns
        -------
        str
            What printing it shows: each overall estimate, with its heterogeneity.
        """
        return self._report()
