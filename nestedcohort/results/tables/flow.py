"""The table of `flow`."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Unpack

import pandas as pd

from nestedcohort.results.plots.flow import draw_flow
from nestedcohort.results.plots.options import DiagramOptions, PlotOptions
from nestedcohort.results.tables.report import Grid
from nestedcohort.results.tables.wording import Wording
from nestedcohort.study.flow import Flow, in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FlowTable(pd.DataFrame):
    """For each step: its `members` and `cases`, how many were `left_out`, and the `reason`."""

    _metadata: ClassVar[list[str]] = ["_flow", "_wording"]
    _flow: Flow
    _wording: Wording

    @classmethod
    def _of(cls, flow: Flow, wording: Wording) -> FlowTable:
        steps, cases = flow.steps, [step.cases for step in flow.steps]
        reasons = zip(steps, flow.left_out, strict=True)
        columns = {
            "members": [step.members for step in steps],
            "cases": pd.array(cases, "Int64") if None in cases else cases,
            "left_out": flow.left_out,
            "reason": [
                "; ".join(filter(None, [in_words(step.reasons) if lost else "", step.partly]))
                for step, lost in reasons
            ],
        }
        table = cls(columns, pd.Index([step.name for step in steps], name="step"))
        table._flow, table._wording = flow, wording
        return table

    def _grid(self) -> Grid:
        numbers = self[["members", "cases", "left_out"]].dropna(axis="columns", how="all")
        columns = {
            str(name): ["" if pd.isna(n) else f"{n:,}" for n in self[name]] for name in numbers
        }
        width = max(len("reason"), *map(len, self["reason"]))
        reasons = {" reason".ljust(width + 1): [f" {text:{width}}" for text in self["reason"]]}
        return Grid(columns | reasons, list(self.index))

    def __repr__(self) -> str:
        whole = {"members", "cases", "left_out", "reason"} == set(self.columns) and len(self)
        return self._grid().text() if whole else super().__repr__()

    def plot(self, **options: Unpack[DiagramOptions]) -> Axes:  # type: ignore[override]
        """Draw the flow as the diagram that STROBE asks for; with `main` and `ax`."""
        return draw_flow(self._flow, PlotOptions.of(options, "diagram", self._wording))
