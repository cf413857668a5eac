"""The result of `describe`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.docstrings import documented
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.scales import LINEAR, LOGIT
from nestedcohort.inference.values import Values
from nestedcohort.methods.describe.described import Described
from nestedcohort.methods.describe.table import characteristics
from nestedcohort.methods.describe.totals import quotients, refit
from nestedcohort.methods.result import SampleResult
from nestedcohort.report.printing import Report
from nestedcohort.report.tables import PaperTable


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Description(SampleResult):
    """The cohort's means and proportions, as `describe` returns them.

    No follow-up is analysed, so `nevent` is 0.
    """

    _described: Described

    @cached_property
    def _rows(self) -> list[tuple[int, int, int, tuple[str, str, str]]]:
        """Each estimate's variable, level and place among the parts', and its labels; in order."""
        described = self._described
        rows = (
            (j, k, (variable.label, level, group))
            for j, variable in enumerate(described.variables)
            for group in described.grouping.labels
            for k, level in enumerate(variable.levels or [""])
        )
        return sorted((j, k, place, labels) for place, (j, k, labels) in enumerate(rows))

    @cached_property
    def _keys(self) -> Keys:
        columns = zip(*(row[3] for row in self._rows), strict=True)
        return Keys(dict(zip(("variable", "level", "group"), columns, strict=True)))

    @property
    def _order(self) -> Ints:
        return np.array([row[2] for row in self._rows])

    @cached_property
    def _analytic(self) -> Values:
        own = self._described
        scales = [LOGIT if v.levels else LINEAR for v in own.variables for _ in own.grouping.labels]
        return quotients(own.parts, scales, own.weights, self._sample, self.level).take(self._order)

    def _arranged(self, draws: Floats) -> Floats:
        return draws[:, self._order]

    def _replicate(self) -> Replicate:
        own = self._described
        return own.resampler.replicate(partial(refit, own.parts, own.weights))

    def _interval_name(self, index: int) -> str:
        return f"an interval of {self._keys.columns['variable'][index]} in tidy()"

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
        return pd.DataFrame({**self._keys.columns, **self._values.intervals().columns()})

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
        has at least that share of the weight at or below it. After `pool`, each number is the mean
        over the data sets.

        Parameters
        ----------
        median : str or list of str
            The numeric variables to show as median (quartiles), such as ``"age + zinc"``. The
            others are shown as mean (SD). A dict in this place is taken as `labels`, which come
            first in a regression's ``table()``.
        cohort : bool
            Whether to add a column for the whole cohort, without weights. With a subset it is of
            all who lie in that, as the footnote says. It is blank for variables that only the
            sample has.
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
        if isinstance(median, Mapping) and labels is None:
            median, labels = None, median  # They come first in the tables of other results.
        each = [fit._described for fit in self.fits]
        table, note = characteristics(each, median, cohort, labels, digits), None
        if cohort and self._call.subset is not None:
            table.columns.name, note = (
                "In the subset",
                "The last column too is of the subset alone.",
            )
        return table._noted(self._design_note, note)

    def summary(self) -> Report:
        """Summarize the result.

        Returns
        -------
        str
            What printing it shows: the call, the size of the sample, and the `table`.
        """
        return self._report()

    def _report(self) -> Report:
        size = self._sample.description(events="")
        return Report.of(f"Call: {self.call}", size, self.table()._grid(), self._note)
