"""What a result keeps of the study behind it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort import designs
from nestedcohort.analysis.error_model import ErrorModel
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.limits import Limits
from nestedcohort.designs.refinement import Refinement
from nestedcohort.designs.tally import Tally
from nestedcohort.errors import counted
from nestedcohort.study.checks.balance import Balance

_DESIGNS: dict[type[designs.Design], str] = {
    designs.SamplingModel: "two-phase with a sampling model",
    designs.Stratified: "stratified sample",
    designs.KnownProbabilities: "known probabilities",
    designs.Weights: "given weights",
    designs.CaseCohort: "case-cohort",
    designs.NestedCaseControl: "nested case-control",
    designs.Calibrated: "calibrated",
    designs.Efficient: "augmented",
    designs.FailedAssays: "allowing for failed assays",
}


@dataclass(frozen=True)
class RowCounts:
    """The `members`, `events`, `rows` and any `clusters` that were analysed.

    The rows that were `left_out` lie outside the subset, or have no follow-up.
    """

    members: int
    events: int
    rows: int
    left_out: int
    clusters: int | None


@dataclass(frozen=True)
class SampleSummary:
    """The weighted sample behind a result. Its callables wait for use.

    `weights` are the sampled members'. Of the data's `index`, the sampled have
    some `rows`, each with its `owner` among them.
    """

    index: "pd.Index[Any]"
    rows: Ints
    owner: Ints
    weights: Floats
    errors: ErrorModel
    counts: RowCounts
    tally: Tally
    balance: Balance | None
    model: Callable[[], Any] | None
    limits: Limits
    design: designs.Design

    @property
    def phases(self) -> Phases:
        return self.errors.phases

    def with_leverage(self, leverage: Callable[[], Floats]) -> "SampleSummary":
        """For an estimator in which the records have this leverage."""
        return replace(self, errors=replace(self.errors, leverage=leverage))

    def corrected(self) -> "SampleSummary":
        """As with `small_sample=True`."""
        return replace(self, errors=replace(self.errors, small=True))

    @property
    def covariance(self) -> Covariance:
        return self.phases.total

    def row_weights(self) -> "pd.Series[float]":
        weights = np.zeros(len(self.index))
        weights[self.rows] = self.weights[self.owner]
        return pd.Series(weights, self.index.copy(), name="weights")

    def description(self, indent: str = "", events: str | None = None) -> str:
        """Lines on the members and their `events`, on the design, and on the rows."""
        size = f"n={self.counts.members}" + (f" ({self.deleted})" if self.deleted else "")
        size += f", {events or f'number of events={self.counts.events}'}"
        return "\n".join(indent + line for line in (size, self._design, self.shape) if line)

    @property
    def _design(self) -> str:
        measured, cohort = len(self.weights), float(self.tally.members.sum())
        if self.balance is not None and measured == cohort:
            return f"Design: whole cohort; all {counted(measured, 'member')} were measured"
        name = f"{_named(self.design)}; "
        if round(cohort) <= measured:
            return f"Design: {name}{counted(measured, 'measured member')}"
        about = "about " * isinstance(self.design, designs.Weights)
        return f"Design: {name}{measured:,} of {about}{cohort:,.0f} members measured, and weighted"

    @property
    def deleted(self) -> str:
        """R's line on the rows that were not measured."""
        unused = len(self.index) - self.counts.left_out - self.counts.rows
        text = counted(unused, "observation").replace(",", "")
        return f"{text} deleted due to missingness" if unused else ""

    @property
    def shape(self) -> str:
        """A line on the rows, if they are not simply the members."""
        counts = self.counts
        if counts.rows == counts.members and not counts.left_out and counts.clusters is None:
            return ""
        text = f"Analysed: {counted(counts.members, 'member')}"
        text += f" on {counts.rows:,} rows" if counts.rows > counts.members else ""
        text += "" if counts.clusters is None else f", in {counted(counts.clusters, 'cluster')}"
        left_out = (
            f"; not {counted(counts.left_out, 'row')} outside the subset or without follow-up"
        )
        return text + (left_out if counts.left_out else "")


def _named(design: designs.Design) -> str:
    name = _DESIGNS.get(type(design), type(design).__name__)
    if isinstance(design, Refinement):
        return f"{_named(designs.as_design(design.design))}, {name}"
    return name
