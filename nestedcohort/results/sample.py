"""What a study and the results of its analyses both show of their sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from html import escape
from typing import Any, ClassVar

import pandas as pd

from nestedcohort.errors import DesignError
from nestedcohort.results.parameters import documented
from nestedcohort.results.tables.balance import BalanceTable
from nestedcohort.results.tables.flow import FlowTable
from nestedcohort.results.tables.report import Grid, for_notebook
from nestedcohort.results.tables.wording import Wording
from nestedcohort.study.overview import Overview

_MOST_ROWS = 60


class SamplingTable(pd.DataFrame):
    """A DataFrame that shows who was sampled, with 'sampled / total' in each cell of the design.

    Attributes
    ----------
    weight_range : pair of float
        The smallest and the largest weight.
    effective_size : float
        The effective size of the sample, (Σw)²/Σw².
    """

    _metadata: ClassVar[list[str]] = ["weight_range", "effective_size", "_failed"]
    weight_range: tuple[float, float]
    effective_size: float
    _failed: int

    @property
    def _footer(self) -> str:
        low, high = self.weight_range
        failed = f"{self._failed:,} of the sampled were not measured. " if self._failed else ""
        size = f"effective sample size {self.effective_size:,.1f}"
        return f"{failed}Weights {low:.3g} to {high:.4g}; {size}"

    def _blocks(self) -> tuple[Grid, str]:
        """The table within a report. A long one shows its first rows and its totals."""
        shown = self if len(self) <= _MOST_ROWS else self.iloc[[*range(_MOST_ROWS - 1), -1]]
        by = " and ".join(str(axis.name) for axis in self.axes if axis.name)
        title = "Sampled / total" + f", by {by}" * bool(by)
        title += f" ({_MOST_ROWS} of {len(self):,} rows)" * (shown is not self)
        columns = {str(name): list(shown[name]) for name in shown}
        return Grid(columns, list(shown.index), f"{title}:"), self._footer

    def __repr__(self) -> str:
        return f"{self.to_string(max_rows=_MOST_ROWS)}\n\n{self._footer}"

    def _repr_html_(self) -> str:
        return for_notebook(f"{self.to_html(max_rows=_MOST_ROWS)}<p>{escape(self._footer)}</p>")


class OfSample(ABC):
    """The weights of a sample, and the accounts and checks that go with them."""

    @property
    @abstractmethod
    def _overview(self) -> Overview: ...

    @property
    def _wording(self) -> Wording:
        return Wording.of(None, (), self._overview.labels)

    def flow(self) -> FlowTable:
        """Count the members at each step from the data to the sample, and say why the others left.

        Returns
        -------
        FlowTable
            A DataFrame with a row for each step: ``rows`` (all the members in the data),
            ``eligible``, ``cohort`` (those who have what the design needs), ``drawn`` and
            ``measured``. A result's goes on to ``subset`` and ``analysed``. The columns count the
            ``members`` and the study's ``cases`` who reach the step, and those who were
            ``left_out`` on the way to it, with the ``reason``. Its ``plot()`` draws the flow
            diagram.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula, data = "Surv(edrel, rel) ~ histol", nested.load_nwtco()
        >>> nested.coxph(formula, "rel*instit", data, subset="study == 4").flow().members.tolist()
        [4028, 4028, 4028, 1154, 1154, 600, 600]
        """
        return FlowTable._of(self._overview.flow, self._wording)

    @property
    def weights(self) -> pd.Series[float]:
        """A Series of the weight of each row of the data, which is 0 for those not sampled."""
        return self._overview.row_weights()

    @property
    def sampling(self) -> SamplingTable:
        """A table of who was sampled, with the `weight_range` and the `effective_size`."""
        cells, weights = self._overview.tally.table(), self._overview.weights
        table = SamplingTable(cells)
        table._failed = self._overview.tally.failed
        table.weight_range = float(weights.min()), float(weights.max())
        table.effective_size = float(weights.sum() ** 2 / (weights @ weights))
        return table

    @documented
    def balance(self, formula: str | None = None) -> BalanceTable:
        """Compare the weighted sample with the whole cohort, as a check on the declared design.

        If the design is right, the weighted mean of any variable that everyone has is near the
        cohort's. The data must hold the whole cohort. Members who could never have been sampled are
        left out.

        Parameters
        ----------
        formula : str
            The variables to compare, which everyone must have, such as ``"age + centre"``. By
            default they are the number of members, the share of cases, the follow-up times, and
            those of an analysis's variables that everyone has.

        Returns
        -------
        BalanceTable
            A DataFrame with a row for each ``variable``: its mean in the ``cohort``, its
            ``weighted`` mean in the sample, the ``std_error`` that sampling gives their difference,
            and ``z``, which is the difference over that. A ``z`` beyond ±4 casts doubt on the
            design. Its ``plot()`` draws each ``z``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.balance("age").round(1)
          variable  cohort  weighted  std_error    z
        0      age    42.6      44.1        1.0  1.5
        """
        if (balance := self._overview.balance) is None:
            raise DesignError(
                "balance compares the sample with the whole cohort, and the design says that data "
                "holds only the sample. Pass the whole cohort, if you have it."
            )
        own = balance if formula is None else balance.on(formula)
        table = BalanceTable(own.table(total=formula is None))
        table._wording = self._wording
        return table

    @cached_property
    def samplingmod(self) -> Any:
        """The fitted sampling model, as a statsmodels result, or None if the design has none."""
        return None if self._overview.model is None else self._overview.model()
