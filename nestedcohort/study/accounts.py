"""What a study and the results of its analyses both show of their sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from nestedcohort.docstrings import documented
from nestedcohort.errors import DesignError
from nestedcohort.report.wording import Wording
from nestedcohort.study.overview import Overview
from nestedcohort.study.tables.balance import BalanceTable
from nestedcohort.study.tables.base import Account
from nestedcohort.study.tables.flow import FlowTable
from nestedcohort.study.tables.sampling import SamplingTable

A = TypeVar("A", bound=Account)


class OfSample(ABC):
    """The weights of a sample, and the accounts and checks that go with them."""

    @property
    @abstractmethod
    def _overview(self) -> Overview: ...

    @property
    def _wording(self) -> Wording:
        return Wording.of(None, (), self._overview.labels)

    def _told(self, table: A) -> A:
        """A table that has been told this sample's labels and design."""
        table._wording, table._design = self._wording, self._overview.design
        return table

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
        return self._told(FlowTable._of(self._overview.flow))

    @property
    def weights(self) -> pd.Series[float]:
        """A Series of the weight of each row of the data, which is 0 for those not sampled."""
        return self._overview.row_weights()

    @property
    def sampling(self) -> SamplingTable:
        """A table of who was sampled, with the `weight_range` and the `effective_size`."""
        cells, weights = self._overview.tally.table(), self._overview.weights
        table = self._told(SamplingTable(cells))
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
        return self._told(BalanceTable(own.table(total=formula is None)))

    @cached_property
    def samplingmod(self) -> Any:
        """The fitted sampling model, as a statsmodels result, or None if the design has none."""
        return None if self._overview.model is None else self._overview.model()
