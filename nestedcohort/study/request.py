"""What an analysis of a sample is asked: its formula on the data, and how to read the rows."""

from dataclasses import dataclass, field

import numpy as np

from nestedcohort.designs import GlmOptions
from nestedcohort.errors import FormulaError, NestedCohortError
from nestedcohort.formula import DataSource, Formula, ModelFrame, Outcome, outcome


@dataclass(frozen=True)
class Variables:
    """An analysis's formula, evaluated on every row. `cluster` is the x of any cluster(x)."""

    source: DataSource
    outcome: Outcome
    covariates: ModelFrame
    cluster: str | None = None

    @classmethod
    def read(
        cls,
        text: str,
        argument: str,
        data: object,
        *,
        competing: bool = False,
        censored: object = None,
    ) -> "Variables":
        """Evaluate 'Surv(...) ~ variables' on the data."""
        formula, cluster = Formula.parse(text, argument, response=True).without_cluster()
        source, left = DataSource(data), formula.response or ""
        times = outcome(left, source, argument, competing=competing, censored=censored)
        return cls(source, times, formula.evaluate(source), cluster)


@dataclass(frozen=True)
class Options:
    """The arguments that every analysis of a sample takes."""

    samplingmod: object
    glm: GlmOptions = field(default_factory=GlmOptions)
    missvarwarn: bool = True
    id: str | None = None
    cluster: str | None = None
    subset: str | None = None
    small_sample: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.small_sample, bool | np.bool_):
            raise NestedCohortError(f"small_sample={self.small_sample!r} must be True or False.")

    def cluster_with(self, variables: Variables) -> str | None:
        """The cluster, whether the argument or the formula gives it."""
        if self.cluster is None or variables.cluster in (None, self.cluster):
            return variables.cluster if self.cluster is None else self.cluster
        raise FormulaError(
            f"The formula has cluster({variables.cluster}), and cluster={self.cluster!r} is given "
            "too. Keep one."
        )

    @property
    def shown(self) -> dict[str, object]:
        """Those that the head of a printed result shows."""
        return {
            "samplingmod": self.samplingmod,
            "id": self.id,
            "cluster": self.cluster,
            "subset": self.subset,
            "small_sample": self.small_sample or None,
        }
