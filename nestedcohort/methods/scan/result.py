"""The results of `scan` and `clogit_scan`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.core.variance.intervals import adjusted_p, chi_squared
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, counted, require_choice
from nestedcohort.inference.arithmetic import mapped
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.estimates import Caption, Estimates
from nestedcohort.inference.imputation import pooled_statistics
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.members import Membership
from nestedcohort.inference.scales import Exp
from nestedcohort.inference.sources import Variances
from nestedcohort.inference.values import Values
from nestedcohort.methods.clogit.sets import SetCounts
from nestedcohort.methods.result import Result, SampleResult
from nestedcohort.methods.scan.plot import DISCOVERY, draw_quantiles, draw_volcano
from nestedcohort.report.coefficients import exponentiated
from nestedcohort.report.footnotes import MATCHED, adjustment, sentences
from nestedcohort.report.plots import ForestOptions, PlotOptions
from nestedcohort.report.printing import Grid, Report
from nestedcohort.report.ratios import Ratios
from nestedcohort.report.rows import Setting
from nestedcohort.report.tables import (
    PaperTable,
    check_digits,
    fixed,
    interval_text,
    p_text,
    ratio_text,
)
from nestedcohort.report.wording import NO_LABELS, Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scan(Result):
    """A log ratio and a score test for each of many markers."""

    _ratio: ClassVar[str]

    _found: pd.DataFrame
    _scaled: bool
    _adjusted_for: tuple[str, ...]

    @cached_property
    def _keys(self) -> Keys:
        names = ["marker", "reference", "level"][: 3 if (self._found["level"] != "").any() else 1]
        return Keys({name: self._found[name].tolist() for name in names})

    @cached_property
    def _analytic(self) -> Values:
        found = self._found
        df = found["df"].to_numpy() if "df" in found else None
        return Values.of(
            found["estimate"].to_numpy(),
            Variances.of(found["variance"].to_numpy(), df, self._members),
            self.level,
            null=0,
            remark=found["note"].to_numpy(object),
            complete_df=max(self.nevent - len(self._adjusted_for) - 1, 1),
            deviate=found["deviate"].to_numpy(),
            events=found["nevent"].to_numpy(),
        )

    @property
    def _kind(self) -> str:
        return f"{self._call.name}, {self._unit}"

    @property
    def _caption(self) -> Caption:
        rows = self._found[["marker", "level"]].to_numpy()
        stubs = [(Setting(marker, marker, level or None),) for marker, level in rows]
        caption = super()._caption.of_effect(self._ratio, additive=False)
        return replace(
            caption, unit=self._unit, stubs=dict(zip(self._keys.keys, stubs, strict=True))
        )

    def _printed(self) -> None:
        return None

    def _ratios(self) -> Ratios:
        """By default a table has the markers that its own shows."""
        caption, table = replace(self._caption, title=self._ratio), self._table
        ratios = Estimates(mapped(self._values, Exp()), self._keys, caption)._ratios()
        rows = [
            replace(row, level=replace(row.level, members=n, events=events), p_value=p)
            for row, (n, events, p) in zip(
                ratios.rows, table[["n", "nevent", "p_value"]].to_numpy(), strict=True
            )
        ]
        note = sentences(
            adjustment(self._adjusted_for, self._wording),
            f"Ratios of numbers are {self._unit}.",
            "Each marker is fitted alone, and p is from the score test.",
        )
        notable = list(self._best(self._notable)["marker"].unique())
        return replace(ratios, rows=rows, note=note, notable=notable)

    @cached_property
    def _table(self) -> pd.DataFrame:
        """A row for each coefficient. A marker is one test, however many levels it has."""
        found, values = self._found, self._values
        intervals, p, wald = (
            values.intervals(),
            found["p_value"].to_numpy(),
            found["p_wald"].to_numpy(),
        )
        if self._pooled:
            p, wald = values.p_values(), values.having(deviate=np.nan).p_values()
            for rows in found.groupby("marker").indices.values():
                if len(rows) > 1:
                    p[rows], wald[rows] = (
                        self._pooled_p(name, np.asarray(rows)) for name in ("p_value", "p_wald")
                    )
        marker = pd.factorize(found["marker"])[0]
        each = p[np.unique(marker, return_index=True)[1]]
        q, holm, bonferroni = (
            adjusted_p(each, x)[marker] for x in ("fdr_bh", "holm", "bonferroni")
        )
        counts = {x: np.min([fit._found[x] for fit in self.fits], axis=0) for x in ("n", "nevent")}
        numbers: dict[str, Any] = intervals.columns()
        last = {"df": numbers.pop("df")} if "df" in numbers else {}
        return pd.DataFrame(
            {"marker": found["marker"], **numbers, "p_value": p, "q_value": q, **counts}
            | {"note": pd.Index(values.traits.remark, dtype=str), "p_wald": wald}
            | {"p_holm": holm, "p_bonferroni": bonferroni}
            | {"reference": found["reference"], "level": found["level"], **last}
        )

    def _pooled_p(self, name: str, rows: Ints) -> float:
        """The test of a marker's several levels has no sign, so its χ² is pooled."""
        each = special.chdtri(
            len(rows), [max(fit._found[name].iloc[rows[0]], 1e-300) for fit in self.fits]
        )
        return pooled_statistics([chi_squared(own, len(rows)) for own in each])["p_value"]

    def _replicate(self) -> Replicate:
        raise NestedCohortError(
            "A scan has no bootstrap, which could not reach its small p-values. Fit the markers "
            "of interest one by one, and bootstrap those fits."
        )

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """Give the results as a table, with a row for each ratio, in the order of the markers.

        Parameters
        ----------
        exponentiate : bool
            Give ratios and their limits. `std_error` stays that of the log.

        Returns
        -------
        DataFrame
            The columns are:

            - ``marker``, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``: the marker's
              ratio, with Wald's limits.
            - ``p_value``: that of the score test, which is the one to report.
            - ``q_value``, ``p_holm``, ``p_bonferroni``: that p-value with the adjustments of
              Benjamini and Hochberg, Holm, and Bonferroni, among the markers that have a result.
            - ``n``, ``nevent``: the members who have the marker, and their events.
            - ``note``: empty, or why the numbers are NaN: "all missing", "constant", "no events",
              "determined by the other terms" or "did not converge".
            - ``p_wald``: Wald's p-value, for comparison with other programs.
            - ``reference``, ``level``: the two levels that a categorical marker's row compares.
              Its p-values and counts are those of the whole marker, repeated on each of its rows.
            - ``df``: with ``small_sample``, the degrees of freedom of the limits.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> found = nested.scan("Surv(edrel, rel) ~ age", "rel*instit", data, markers=["histol"])
        >>> found.tidy(exponentiate=True)[["marker", "level", "estimate"]].round(2)
           marker level  estimate
        0  histol    UH      4.57
        """
        return exponentiated(self._table) if exponentiate else self._table.copy()

    def table(
        self, top: int | None = None, *, labels: Mapping[str, str] | None = None, digits: int = 2
    ) -> PaperTable:
        """Tabulate the markers with the smallest p-values, for a paper.

        Parameters
        ----------
        top : int, optional
            How many markers. By default all with q < 0.05, or at least ten.
        labels : dict, optional
            Text for markers, levels and headings, as ``{"il6": "Interleukin 6"}``.
        digits : int
            The decimals of the ratios and their limits.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> found = nested.scan("Surv(edrel, rel) ~ age", "rel*instit", data, markers=["histol"])
        >>> found.table()["Hazard ratio (95% CI)"].tolist()
        ['1.00 (reference)', '4.57 (3.54 to 5.90)']
        """
        top = self._notable if top is None else top
        if isinstance(top, bool) or not isinstance(top, Integral) or top < 1:
            raise NestedCohortError(f"top={top!r} must be a number of markers, 1 or more.")
        if (best := self._best(top)).empty:
            raise NestedCohortError("No marker has a result to show. See tidy()'s note.")
        wording = Wording.of(labels, (), self._wording.labels)
        wording = replace(wording, variables=wording.variables | set(self._table["marker"]))
        heading = f"{self._ratio} ({100 * self.level:g}% CI)"
        tests = counted(self._tested["marker"].nunique(), "marker")
        return marker_table(best, heading, wording, digits)._noted(
            self._design_note,
            adjustment(self._adjusted_for, wording),
            f"Ratios of numbers are {self._unit}." * bool((best["level"] == "").any()),
            "Each marker is fitted alone. p is from the score test, and q is Benjamini and "
            f"Hochberg's, among {tests}.",
        )

    def plot(self, kind: str = "volcano", **options: Unpack[ForestOptions]) -> Axes:
        """Draw every marker's p-value. Markers with q < 0.05 are coloured.

        Parameters
        ----------
        kind : {"volcano", "qq"}
            A volcano plot sets the p-values against the ratios, and names the five strongest
            discoveries. A QQ plot sets them against the p-values expected if no marker had an
            effect, with a pointwise 95% band.
        **options
            Any of the options below.
        col : colour, optional
            The colour of the discoveries.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> found = nested.scan("Surv(edrel, rel) ~ age", "rel*instit", data, markers=["histol"])
        >>> found.plot().get_xlabel()
        'Hazard ratio per unit'
        """
        require_choice("kind", kind, ("volcano", "qq"))
        tested, chosen = self._tested, PlotOptions.of(options, "forest", self._wording)
        if tested.empty:
            raise NestedCohortError("No marker has a result to plot. See tidy()'s note.")
        if kind == "qq":
            return draw_quantiles(tested.drop_duplicates("marker"), chosen)
        return draw_volcano(
            tested.assign(marker=_names(tested, chosen.wording)), self._heading, chosen
        )

    @property
    def _tested(self) -> pd.DataFrame:
        """The ratios, from the smallest p-value."""
        table = self.tidy(exponentiate=True).dropna(subset="p_value")
        return table.sort_values("p_value", kind="stable")

    def _best(self, top: int) -> pd.DataFrame:
        """The rows of the `top` markers."""
        tested = self._tested
        return tested[tested["marker"].isin(tested["marker"].unique()[:top])]

    @property
    def _notable(self) -> int:
        """The number of markers with q < 0.05, or at least ten."""
        return max(self._table["marker"][self._table["q_value"] < DISCOVERY].nunique(), 10)

    @property
    def _heading(self) -> str:
        return f"{self._ratio} {self._unit}"

    @property
    def _unit(self) -> str:
        return f"per {'standard deviation' if self._scaled else 'unit'}"

    @property
    @abstractmethod
    def _size(self) -> str:
        """A line on what was analysed."""

    def _report(self, top: int = 10) -> Report:
        tested, total = self._tested.drop_duplicates("marker"), self._table["marker"].nunique()
        counts = f"  {counted(total, 'marker')}: "
        counts += f"{(tested['q_value'] < DISCOVERY).sum():,} with q < {DISCOVERY}"
        counts += f", and {total - len(tested):,} without a result" if len(tested) < total else ""
        head = f"Call:\n{self.call}", f"{self._size}\n{counts}"
        if tested.empty:
            return Report.of(*head, self._note)
        best, percent = self._best(top), f"{self.level:g}".lstrip("0")
        ratios = {"exp(coef)": "estimate", f"lower {percent}": "conf_low"}
        ratios[f"upper {percent}"] = "conf_high"
        columns = {name: digits.column(best[c].to_numpy(), 3) for name, c in ratios.items()}
        columns |= {name: [f"{p:.2g}" for p in best[f"{name}_value"]] for name in "pq"}
        columns["n"] = [str(n) for n in best["n"]]
        title = f"{self._heading}, for the smallest p-values of the score test:"
        return Report.of(*head, Grid(columns, _names(best, NO_LABELS), title), self._note)

    def summary(self) -> Report:
        """The counts, and every marker with q < 0.05, or at least the ten smallest p-values.

        Returns
        -------
        Report
            It prints as text, and a notebook shows it as a table.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> found = nested.scan("Surv(edrel, rel) ~ age", "rel*instit", data, markers=["histol"])
        >>> "1 with q < 0.05" in str(found.summary())
        True
        """
        return self._report(self._notable)


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxScan(SampleResult, Scan):
    """Log hazard ratios of many markers, as `scan` returns them."""

    _ratio = "Hazard ratio"

    @property
    def _size(self) -> str:
        return self._sample.description("  ")


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClogitScan(Scan):
    """Log odds ratios of many markers within matched sets, as `clogit_scan` returns them.

    `n` counts the complete rows that have any marker, and `nevent` the cases among them.
    """

    _ratio = "Odds ratio"

    _sets: SetCounts
    _membership: Membership

    @property
    def _design(self) -> str:
        return sentences(
            MATCHED, "Intervals are corrected for a small sample." * ("df" in self._found)
        )

    @property
    def _counts(self) -> tuple[int, int]:
        return self._sets.rows, self._sets.cases

    @property
    def _members(self) -> Membership:
        return self._membership

    @property
    def _size(self) -> str:
        counts = self._sets
        size = f"  n={self.n}, number of events={self.nevent}, in {counted(counts.sets, 'set')}"
        idle = counts.caseless + counts.controlless
        return size + (f", {idle:,} of them without a case or a control" if idle else "")


def _names(table: pd.DataFrame, wording: Wording) -> list[str]:
    """Each row's marker, with the levels that it compares if it has any."""
    rows = table[["marker", "level", "reference"]].to_numpy()
    return [
        wording.name(marker)
        + f": {wording.group(marker, level)} vs. {wording.group(marker, reference)}" * bool(level)
        for marker, level, reference in rows
    ]


def marker_table(ratios: pd.DataFrame, heading: str, wording: Wording, digits: int) -> PaperTable:
    """From some rows of a scan's `tidy`. A marker's counts and tests stand on its first line."""
    digits, rows = check_digits(digits), []
    for marker, own in ratios.groupby("marker", sort=False):
        name, first = str(marker), own.iloc[0]
        lines = [(first["reference"], f"{fixed(1, digits)} (reference)")] * bool(first["level"])
        numbers = own[["level", "estimate", "conf_low", "conf_high"]].to_numpy()
        for level, ratio, low, high in numbers:
            lines.append((level, interval_text(ratio, low, high, digits, ratio_text)))
        counts = [f"{first['n']:,}", f"{first['nevent']:,}"]
        tests = [_small_p(first["p_value"]), _small_p(first["q_value"])]
        for level, interval in lines:
            level = level and wording.group(name, level)
            rows.append((wording.name(name), level, [*counts, interval, *tests]))
            counts = tests = ["", ""]
    table = PaperTable._of_rows(rows, ["Members", "Events", heading, "p", "q"])
    return table._headed(wording)


def _small_p(p: float) -> str:
    """Among many tests, it matters how far below 0.001 a p-value lies."""
    return p_text(p) if p >= 0.001 else f"{p:.1e}" if p >= 1e-300 else "<1e-300"
