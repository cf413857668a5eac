"""The table of who was sampled, cell by cell."""

import re
from html import escape
from typing import ClassVar

import pandas as pd

from nestedcohort.report.printing import Grid, for_notebook
from nestedcohort.report.tables import PaperTable
from nestedcohort.report.wording import Wording
from nestedcohort.study.tables.base import Account

_MOST_ROWS = 60


class SamplingTable(Account):
    """A DataFrame that shows who was sampled, with 'sampled / total' in each cell of the design.

    Attributes
    ----------
    weight_range : pair of float
        The smallest and the largest weight.
    effective_size : float
        The effective size of the sample, (Σw)²/Σw².
    """

    _metadata: ClassVar[list[str]] = [
        *Account._metadata,
        "weight_range",
        "effective_size",
        "_failed",
    ]
    weight_range: tuple[float, float]
    effective_size: float
    _failed: int

    @property
    def _footer(self) -> str:
        low, high = self.weight_range
        failed = f"{self._failed:,} of the sampled were not measured. " if self._failed else ""
        size = f"effective sample size {self.effective_size:,.1f}"
        return f"{failed}Weights {low:.3g} to {high:.4g}; {size}"

    def _as_text(self, wording: Wording) -> PaperTable:
        down, across = (str(axis.name or "") for axis in self.axes)
        counts = [[re.sub(r"\d+", _with_commas, cell) for cell in row] for row in self.to_numpy()]
        index = pd.Index([wording.group(down, row) for row in self.index], name=wording.name(down))
        columns = [
            (wording.name(across) * (name != "Total"), wording.group(across, name))
            for name in self.columns
        ]
        table = PaperTable(counts, index, pd.MultiIndex.from_tuples(columns), dtype=str)
        return table._noted("Each cell is the number sampled / the total.", f"{self._footer}.")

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


def _with_commas(count: re.Match[str]) -> str:
    return f"{int(count[0]):,}"
