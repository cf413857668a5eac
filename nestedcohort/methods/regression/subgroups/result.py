"""The result of a regression's `subgroups`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from nestedcohort.docstrings import documented
from nestedcohort.errors import counted
from nestedcohort.inference.estimates import Estimates
from nestedcohort.inference.hypotheses import Interaction
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.values import side_by_side
from nestedcohort.methods.regression.effects import Effects
from nestedcohort.methods.regression.fitted import Fitted
from nestedcohort.methods.regression.origin import Origin
from nestedcohort.methods.regression.ratios import ratio_rows
from nestedcohort.methods.regression.subgroups.division import Division
from nestedcohort.methods.regression.subgroups.fits import Divided
from nestedcohort.methods.result import Result
from nestedcohort.report.footnotes import in_words, sentences
from nestedcohort.report.forest import Line, draw_lines
from nestedcohort.report.plots import ForestOptions, PlotOptions
from nestedcohort.report.printing import Report
from nestedcohort.report.ratios import RatioRow, Ratios
from nestedcohort.report.rows import LevelRow, Setting
from nestedcohort.report.tables import PaperTable, check_digits, p_text
from nestedcohort.report.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_INTERACTION = "p for interaction"


@dataclass(frozen=True)
class _Subgroup:
    """A subgroup's `ratios`, one for each coefficient. A variable's first has its `interaction`."""

    ratios: Sequence[RatioRow]
    interaction: str | None


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Subgroups(Effects):
    """A term's effect within each level of some variables, with tests of interaction.

    A regression's `subgroups` returns it. Use `table()` for a paper, `plot()` for a forest, and
    `tidy()` for the numbers.
    """

    # `_term` has the levels of the term in the whole fit.
    _term: Sequence[LevelRow]
    _variables: Sequence[Divided]

    @classmethod
    def _of(cls, fit: Result, fitted: Fitted, origin: Origin, by: object, term: str) -> Subgroups:
        label = origin.term(term).label
        levels = [row for row in fitted.levels if row.term == label]
        variables = [Divided.of(fit, fitted, levels, each) for each in Division.each(origin, by)]
        names = [each.settings[0].label for each in variables]
        return cls(
            level=fit.level,
            _call=fit._call.then("subgroups", {"by": by, "term": term}, by=names, term=term),
            _fit=fit,
            _fitted=fitted,
            _effects=side_by_side([each.effects for each in variables]),
            _term=levels,
            _variables=variables,
        )

    @cached_property
    def _settings(self) -> list[tuple[Setting, str]]:
        """The subgroup and the coefficient of each effect."""
        terms = [self._fitted.encoder.names[row.columns[0]] for row in self._term if row.columns]
        return [(x, term) for each in self._variables for x in each.settings for term in terms]

    @cached_property
    def _keys(self) -> Keys:
        rows = [(setting.name, setting.level or "", term) for setting, term in self._settings]
        return Keys(dict(zip(("variable", "level", "term"), zip(*rows, strict=True), strict=True)))

    @cached_property
    def _interaction(self) -> Interaction:
        compared = self._across(lambda fit: side_by_side([x.compared for x in fit._variables]))
        rows = [(setting.label, setting.level, term) for setting, term in self._settings]
        return Interaction(compared, *np.array(rows, dtype=object).T)

    @property
    def _basis(self) -> list[str]:
        basis = np.broadcast_to(self._fit._basis, len(self._fit._keys.names))
        of = dict(zip(self._fit._keys.names, basis.tolist(), strict=True))
        return [of.get(term, "") for _, term in self._settings]

    def _interval_name(self, index: int) -> str:
        setting = self._settings[index][0]
        return f"the interval where {setting.label} is {setting.level}"

    def estimates(self) -> Estimates:
        """Give the effects with their joint uncertainty, to compute with.

        Returns
        -------
        Estimates
            With the rows and the numbers of `tidy`, so ratios are on the log scale. A key is a
            variable, its level and a coefficient. ``test(equal=True)`` is the test of interaction.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> b = fit.subgroups("stage", "histol").estimates()["stage"]
        >>> (b["IV"] - b["I"]).tidy().estimate.round(2).item()
        0.92
        """
        return replace(super().estimates(), _interaction=self._interaction)

    def _by_level(self) -> tuple[dict[str, Estimates], dict[str, tuple[float, float]]]:
        """Of one variable: each level's estimates, as a study's own, and its members and events."""
        size, studies, counts = len(self._values) // len(self._groups), {}, {}
        keys, caption = Keys({"term": self._keys.columns["term"][:size]}), self._fit._caption
        caption = replace(caption, design=self._design_note)
        for k, (setting, members, events, _) in enumerate(self._groups.to_numpy()):
            name = self._wording.level(LevelRow((setting,), (), (), None, None))
            values = self._values.take(np.arange(k * size, (k + 1) * size))
            studies[name], counts[name] = Estimates(values, keys, caption), (members, events)
        return studies, counts

    def _ratios(self) -> Ratios:
        """Its rows beside other results: a row for each subgroup and coefficient."""
        wording, what, names = self._words(None)
        rows = []
        for group in self._subgroups:
            for row, name in zip(group.ratios, names, strict=True):
                own = [Setting(name, self._term[0].settings[0].name, name)] * (len(names) > 1)
                rows.append(
                    replace(row, level=replace(row.level, settings=(*row.level.settings, *own)))
                )
        note = sentences(self._estimated(what), self._adjustment(self._term[0].term, wording))
        return Ratios(self._heading, rows, wording.labels, self._design_note, note=note)

    def _estimated(self, what: str) -> str:
        return f"Estimates are {'' if self._is_per_unit else 'for '}{what}."

    @cached_property
    def _groups(self) -> pd.DataFrame:
        """A row for each subgroup: its `setting`, its counts and its variable's test."""
        tables, tests = [], self._interaction.tests()
        for k, each in enumerate(self._variables):
            members, events = np.mean([fit._variables[k].counts for fit in self.fits], axis=0).T
            p = tests[each.settings[0].label]["p_value"]
            columns = {"members": members, "events": events, "p_interaction": p}
            tables.append(pd.DataFrame({"setting": each.settings} | columns))
        return pd.concat(tables)

    def tidy(self, exponentiate: bool = False) -> pd.DataFrame:
        """Give the effects as a table, with a row for each subgroup and coefficient of the term.

        Parameters
        ----------
        exponentiate : bool
            Give the ratios and their limits. `std_error` stays that of the log.

        Returns
        -------
        DataFrame
            With the subgroup's ``variable`` and ``level``, the columns of a regression's `tidy`,
            ``p_interaction``, and the counts ``members`` and any ``events``. If a row has no
            interval, its ``remark`` says why.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> fit.subgroups("stage", "histol").tidy().events.tolist()
        [117, 166, 175, 113]
        """
        table, groups = self._tidy(exponentiate), self._groups
        groups = groups.iloc[np.arange(len(table)) // (len(table) // len(groups))]
        table.insert(0, "variable", [setting.name for setting in groups["setting"]])
        table.insert(1, "level", [setting.level for setting in groups["setting"]])
        table["p_interaction"] = groups["p_interaction"].to_numpy()
        for name, counts in groups[["members", "events"]].dropna(axis="columns").items():
            table[name] = counts.to_numpy(float if self._pooled else int)
        return table.assign(remark=pd.Index(self._values.traits.remark, dtype=str))

    @property
    def _subgroups(self) -> list[_Subgroup]:
        found, size = [], len(self._values) // len(self._groups)
        for k, (place, group) in enumerate(self._groups.iterrows()):
            events = None if np.isnan(group["events"]) else group["events"]
            levels = [
                LevelRow((group["setting"],), (), (j,), group["members"], events)
                for j in range(size)
            ]
            own = self._values.take(np.arange(k * size, (k + 1) * size))
            ratios = ratio_rows(own, levels, self._fitted.effect[1])
            test = p_text(group["p_interaction"])
            found.append(_Subgroup(ratios, None if place else test))
        return found

    @property
    def _is_per_unit(self) -> bool:
        term = self._term[0]
        return term.settings[0].level is None and term.exposed is None

    def _words(self, labels: Mapping[str, str] | None) -> tuple[Wording, str, list[str]]:
        """The labels; what is estimated, as 'histol, UH against FH' or 'per unit of age'; and each
        coefficient.
        """
        wording, rows = Wording.of(labels, [], self._wording.labels), self._term
        names = [wording.level(row) for row in rows if row.columns]
        what = wording.term(rows[0]) + (f", {names[0]}" if len(names) == 1 and names[0] else "")
        if self._is_per_unit:
            what = wording.per_unit(rows[0])
        elif not rows[0].columns:
            what += f"{',' * (len(names) > 1)} against {wording.level(rows[0])}"
        return wording, what, names

    def table(self, labels: Mapping[str, str] | None = None, digits: int = 2) -> PaperTable:
        """Tabulate the effects for a paper: a row for each subgroup, a column for each coefficient.

        Parameters
        ----------
        labels : dict, optional
            Text for variables, levels and headings, as ``{"stage": "Stage", "stage=1": "I"}``.
        digits : int
            The decimals of the ratios and their limits.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal. The counts are not
            weighted.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> list(fit.subgroups("stage", "histol").table())
        ['Members', 'Events', 'Hazard ratio (95% CI)', 'p for interaction']
        """
        (wording, what, names), digits = self._words(labels), check_digits(digits)
        counts, heading = ["Members", "Events"], wording.heading(self._heading)
        counts = counts[: 1 + self._groups["events"].notna().any()]
        rows = []
        for group in self._subgroups:
            first, cells = group.ratios[0], [row.interval(digits) for row in group.ratios]
            cells = [*first.counts[: len(counts)], *cells, group.interaction or ""]
            rows.append((wording.term(first.level), wording.level(first.level), cells))
        ratios = [heading] if len(names) == 1 else [f"{name}: {heading}" for name in names]
        headings = [*map(wording.heading, counts), *ratios, wording.heading(_INTERACTION)]
        return PaperTable._of_rows(rows, headings)._noted(
            self._estimated(what),
            self._design_note,
            self._adjustment(self._term[0].term, wording),
            self._method(wording),
            "Interaction is by Wald's test"
            + ", corrected for a small sample" * bool(self._values.designs)
            + ".",
            *self._missing(wording),
        )

    def _method(self, wording: Wording) -> str:
        """A sentence on how the subgroups were fitted."""
        variables = self._variables
        joined = [wording.name(own.settings[0].name) for own in variables if own.one_model]
        alone = "subgroup is fitted alone, without any variable that is constant in it."
        if not joined:
            return f"Each {alone}"
        together = f"Subgroups of {in_words(joined)} share a model, to keep the matched sets whole."
        return sentences(together, f"Each other {alone}" * (len(joined) < len(variables)))

    def _missing(self, wording: Wording) -> list[str]:
        """A sentence on each variable whose subgroups do not hold everyone."""
        return [
            f"{wording.name(each[0].settings[0].name)} is missing for {counted(lost, 'member')}."
            for each in zip(*(fit._variables for fit in self.fits), strict=True)
            if (lost := max(own.missing for own in each))
        ]

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int = 2,
        **options: Unpack[ForestOptions],
    ) -> Axes:
        """Draw `table` as a forest plot.

        Parameters
        ----------
        labels : dict, optional
            Text for variables, levels and headings, as ``{"stage": "Stage", "Events": "Cases"}``.
        digits : int
            The decimals of the ratios and their limits.
        xlim : pair of float, optional
            The range of the ratios. An arrowhead marks an interval that it cuts.
        **options
            Any of the options below.
        col : colour or sequence of colours, optional
            A colour, or one for each coefficient of the term.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> fit.subgroups("stage", "histol").plot().get_xlabel().splitlines()
        ['Hazard ratio (95% CI)', 'histol, UH against FH']
        """
        (wording, what, names), digits = self._words(labels), check_digits(digits)
        heading, lines = self._heading, []
        for group in self._subgroups:
            level = group.ratios[0].level
            if group.interaction is not None:
                lines.append(Line(wording.term(level), {_INTERACTION: group.interaction}))
            for k, row in enumerate(group.ratios):
                cells = {} if k else dict(zip(("Members", "Events"), row.counts, strict=True))
                cells |= {"": names[k] * (len(names) > 1), heading: row.interval(digits)}
                lines.append(Line("" if k else wording.level(level), cells, row, k, indented=True))
        chosen = replace(PlotOptions.of(options, "forest"), wording=wording)
        headings = ["Members", "Events", "", heading, _INTERACTION]
        return draw_lines(lines, headings, [wording.heading(heading), what], chosen)

    def _report(self) -> Report:
        wording, what, _ = self._words(None)
        grid = replace(self.table()._grid(), title=what)
        notes = [
            *self._missing(wording),
            *(own.note for own in self._variables),
            self._note,
        ]
        return Report.of(f"Call:\n{self.call}", grid, "\n".join(filter(None, notes)) or None)
