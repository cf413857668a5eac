"""How many to assay in each stratum, and the draw of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.analysis.arguments import generator
from nestedcohort.analysis.planning.schemes import Allocations
from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.core.sampling.drawing import draw_within
from nestedcohort.designs import Stratified
from nestedcohort.errors import NestedCohortWarning
from nestedcohort.results.tables.report import Grid, Report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Allocation:
    """The numbers to assay in each stratum that make the marker's standard error least.

    Attributes
    ----------
    assays : int
        Their total, with any pilot's.
    std_error, power, efficiency, detectable : float
        As in the table of `StudyPlan.power`.
    warnings : tuple
        The warnings that were given when it was made, even if they were silenced.
    """

    assays: int
    std_error: float
    power: float
    efficiency: float
    detectable: float
    warnings: tuple[NestedCohortWarning, ...]
    _scheme: Allocations
    _sizes: Ints

    @property
    def table(self) -> pd.DataFrame:
        """Each stratum's `members`, its `assays`, and the `weight` that each of those will have.

        With a pilot, the assays are those in the `pilot` and those that are `new`.
        """
        scheme, sizes = self._scheme, self._sizes
        groups = scheme.groups
        levels = {
            v.label: [v.cell(row) for row in range(len(sizes))] for v in groups.variables.variables
        }
        index = pd.DataFrame(levels).set_index(list(levels)).index if levels else pd.Index(["All"])
        columns = {"members": groups.members, "assays": sizes}
        if scheme.forecast.marker.pilot:
            columns |= {"pilot": scheme.in_pilot, "new": sizes - scheme.in_pilot}
        return pd.DataFrame(columns, index).assign(weight=groups.members / sizes)

    @property
    def design(self) -> Stratified:
        """The design with which to declare the `Study`, once the drawn have been measured."""
        return Stratified(self._scheme.strata)

    @property
    def outcome(self) -> str:
        """The plan's Surv(...), for the `Study`."""
        return self._scheme.forecast.cohort.outcome.label

    def draw(self, seed: int | np.random.Generator | None = None) -> pd.Series[bool]:
        """Draw the sample. A pilot's members count as drawn, and the rest join them at random.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The same seed draws the same members from the same data.

        Returns
        -------
        Series
            True for those drawn, with the data's index.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> wilms = nested.load_nwtco(complete=True)
        >>> plan = nested.plan("Surv(edrel, rel) ~ stage", wilms, hazard_ratio=2, prevalence=0.1)
        >>> best = plan.allocate(1000, "stage")
        >>> wilms["histol"] = wilms["histol"].where(best.draw(seed=1))
        >>> study = nested.Study(wilms, best.design, measured="histol", outcome=best.outcome)
        >>> nested.coxph("Surv(edrel, rel) ~ histol + stage", study).n
        1000
        """
        scheme, rng = self._scheme, generator(seed)
        cohort, pilot = scheme.forecast.cohort, scheme.forecast.marker.pilot
        drawn = np.zeros(len(cohort.source), dtype=bool)
        drawn[cohort.rows] = False if pilot is None else pilot.measured
        others = np.flatnonzero(~drawn[cohort.rows])
        new = draw_within(scheme.groups.code[others], self._sizes - scheme.in_pilot, rng)
        drawn[cohort.rows[others[new]]] = True
        return pd.Series(drawn, cohort.source.index.copy(), dtype=bool, name="drawn")

    def _report(self) -> Report:
        table, groups = self.table, self._scheme.groups
        columns = {name: [f"{n:,}" for n in table[name]] for name in table.columns[:-1]}
        columns["weight"] = digits.fixed(table["weight"].to_numpy(), 1)
        labels = [groups.name(stratum) for stratum in range(len(table))]
        return Report.of(
            f"The best allocation of {self.assays:,} assays\nDesign: {self.design}",
            Grid(columns, labels),
            precision_in_words(self.std_error, self.power, self.detectable)
            + f"\nEfficiency beside the whole cohort: {self.efficiency:.0%}",
        )

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()


def precision_in_words(std_error: float, power: float, detectable: float) -> str:
    least = "no ratio" if np.isnan(detectable) else f"a ratio of {detectable:.2f}"
    percent = "over 99.9%" if power > 0.999 else f"{power:.1%}"
    return f"Standard error {std_error:#.3g}; power {percent}; 80% power for {least}"
