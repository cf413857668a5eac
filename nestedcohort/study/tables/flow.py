"""The table of `flow`."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Unpack

import pandas as pd

from nestedcohort.docstrings import documented
from nestedcohort.report.plots import DiagramOptions, PlotOptions
from nestedcohort.report.printing import Grid
from nestedcohort.report.tables import PaperTable
from nestedcohort.report.wording import Wording
from nestedcohort.study.flow import Flow, in_words
from nestedcohort.study.tables.base import Account
from nestedcohort.study.tables.diagram import draw_flow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = {
    "rows": "In the data",
    "eligible": "Eligible",
    "cohort": "In the cohort",
    "drawn": "Drawn",
    "measured": "Measured",
    "subset": "In the subset",
    "analysed": "Analysed",
}


class FlowTable(Account):
    """The count of members at each step from the data to an analysis, as ``flow()`` returns it.

    It is a DataFrame with a row for each step. Its columns count the ``members`` and ``cases`` who
    reach the step, and those who were ``left_out`` on the way to it, with the ``reason``.
    """

    _metadata: ClassVar[list[str]] = [*Account._metadata, "_flow"]
    _flow: Flow

    @classmethod
    def _of(cls, flow: Flow) -> FlowTable:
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
        table._flow = flow
        return table

    def _as_text(self, wording: Wording) -> PaperTable:
        rows = []
        for step, lost in zip(self._flow.steps, self._flow.left_out, strict=True):
            counts = [
                "" if n is None else f"{n:,}" for n in (step.members, step.cases, lost or None)
            ]
            reasons = in_words((wording.name(name), said) for name, said in step.reasons)
            why = "; ".join(filter(None, [reasons * bool(lost), step.partly]))
            rows.append([*counts, why])
        steps = pd.Index(
            [wording.heading(_STEPS[step.name]) for step in self._flow.steps], name="Step"
        )
        table = PaperTable(rows, steps, ["Members", "Cases", "Left out", "Reason"], dtype=str)
        return table.loc[:, (table != "").any()]._headed(wording)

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

    @documented
    def plot(self, **options: Unpack[DiagramOptions]) -> Axes:  # type: ignore[override]
        """Draw the flow as the diagram that STROBE asks for.

        Parameters
        ----------
        **options
            Any of the options below.
        main : str, optional
            The title.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.flow().plot().texts[0].get_text()
        '4,028 members'
        """
        return draw_flow(self._flow, PlotOptions.of(options, "diagram", self._wording))
