"""The result of `describe`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from nestedcohort.docstrings import documented
from nestedcohort.methods.describe.described import Described
from nestedcohort.methods.describe.table import characteristics
from nestedcohort.methods.describe.totals import Totals, TotalsResult
from nestedcohort.report.printing import Report
from nestedcohort.report.tables import PaperTable


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Description(TotalsResult):
    """The cohort's means and proportions, as `describe` returns them.

    No follow-up is analysed, so `nevent` is 0.
    """

    _described: Described

    @property
    def _totals(self) -> Totals:
        return self._described.totals

    @cached_property
    def _keys(self) -> pd.DataFrame:
        rows = [
            (j, k, variable.label, level, group)
            for j, variable in enumerate(self._described.variables)
            for group in self._described.grouping.labels
            for k, level in enumerate(variable.levels or [""])
        ]
        order = sorted(range(len(rows)), key=lambda place: rows[place][:2])
        return pd.DataFrame(
            [rows[place][2:] for place in order], order, ["variable", "level", "group"]
        )

    def _interval_name(self, index: int) -> str:
        return f"an interval of {self._keys['variable'][index]} in tidy()"

    def tidy(self) -> pd.DataFrame:
        """Give the means and proportions as a table, with their standard errors.

        Returns
        -------
        DataFrame
            A row for each mean, and for each level's proportion, in each group. The columns are
            ``variable``, ``level`` (empty for a mean), ``group``, ``estimate``, ``std_error``,
            ``conf_low`` and ``conf_high``, and with ``small_sample``, ``df``. A proportion is of
            those who have the variable, and its interval is symmetric on the logit scale. A
            proportion of 0 or 1 has no limits.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> nested.describe("age + histol", "rel*instit", nested.load_nwtco()).tidy().round(3)
          variable level group  estimate  std_error  conf_low  conf_high
        0      age         All    44.139      1.132    41.920     46.357
        1   histol    FH   All     0.880      0.009     0.863      0.896
        2   histol    UH   All     0.120      0.009     0.104      0.137
        """
        return self._keyed(self._estimates.columns())

    def table(
        self,
        median: str | Iterable[str] | None = None,
        cohort: bool = False,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
    ) -> PaperTable:
        """Tabulate the cohort's characteristics for a paper, with a column for each group.

        The counts are of sampled members, and everything else is weighted. The variance behind a
        standard deviation divides by the sum of the weights. A quantile is the smallest value that
        has at least that share of the weight at or below it.

        Parameters
        ----------
        median : str or list of str
            The numeric variables to show as median (quartiles), such as ``"age + zinc"``. The
            others are shown as mean (SD).
        cohort : bool
            Whether to add a column for the whole cohort, or all of it in the subset, without
            weights. It is blank for variables that only the sample has.
        digits : int
            The number of decimals of the means and medians. By default each variable has as many as
            suit its spread.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> nested.describe("age + histol", study, by="rel").table(cohort=True)
                                                rel = 0      rel = 1 Whole cohort
        Variable                Level
        Members                 Unweighted          583          571        4,028
                                Weighted          3,457          571        4,028
        age, weighted mean (SD)             42.9 (31.2)  51.8 (37.5)  42.6 (31.2)
        histol, n (weighted %)  FH           532 (91.7)   377 (66.0)
                                UH             51 (8.3)   194 (34.0)
        """
        table = characteristics(self._described, median, cohort, labels, digits)
        return table._noted(self._design_note)

    def _report(self) -> Report:
        size = self._sample.description(events="")
        return Report.of(f"Call: {self.call}", size, self.table()._grid(), self._note)
