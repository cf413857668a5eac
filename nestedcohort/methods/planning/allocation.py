"""How many to assay in each stratum, and the draw of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.core.sampling.drawing import draw_within
from nestedcohort.designs import Stratified
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortWarning
from nestedcohort.methods.planning.schemes import Allocations
from nestedcohort.report.printing import Grid, Printed, Report
from nestedcohort.study.arguments import generator


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Allocation(Printed):
    """The best number to assay in each stratum, as a plan's `allocate` returns it.

    Attributes
    ----------
    assays : int
        The number of assays in all, including those of any pilot.
    std_error : float
        The expected standard error of the marker's log hazard ratio.
    power : float
        The power of its Wald test.
    efficiency : float
        The variance if everyone were assayed, divided by this allocation's.
    detectable : float
        The hazard ratio nearest to 1 for which the power is 80%, or NaN if there is none within a
        factor of 20.
    warnings : tuple
        The warnings given when the allocation was made, even if they were silenced.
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
        """A DataFrame of each stratum's `members`, its `assays`, and the `weight` of each assay.

        With a pilot, it also splits the assays into those in the `pilot` and those that are `new`.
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
        """The `Stratified` design with which to declare the `Study`, after the assays."""
        return Stratified(self._scheme.strata)

    @property
    def outcome(self) -> str:
        """The plan's outcome, as the text ``"Surv(...)"``, with which to declare the `Study`."""
        return self._scheme.forecast.cohort.outcome.label

    def draw(self, seed: int | np.random.Generator | None = None) -> pd.Series[bool]:
        """Draw the sample at random within each stratum. The members of any pilot are part of it.

        Parameters
        ----------
        seed : int or numpy.random.Generator
            Makes the draw repeatable, on the same rows in the same order and with the same versions
            of this package and of NumPy. So save the sample too.

        Returns
        -------
        Series
            True for those who were drawn, with the index of the plan's data.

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


def precision_in_words(std_error: float, power: float, detectable: float) -> str:
    least = "no ratio" if np.isnan(detectable) else f"a ratio of {detectable:.2f}"
    percent = "over 99.9%" if power > 0.999 else f"{power:.1%}"
    return f"Standard error {std_error:#.3g}; power {percent}; 80% power for {least}"
