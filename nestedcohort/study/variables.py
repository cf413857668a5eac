"""An analysis's formula, evaluated on the rows of a study."""

from dataclasses import dataclass

from nestedcohort.formula import DataSource, ModelFrame, Outcome


@dataclass(frozen=True)
class Variables:
    """The outcome and the covariates on every row. `cluster` is the x of any cluster(x)."""

    source: DataSource
    outcome: Outcome
    covariates: ModelFrame
    cluster: str | None = None
