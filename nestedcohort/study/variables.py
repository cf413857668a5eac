"""An analysis's formula, evaluated on the rows of a study."""

from dataclasses import dataclass, replace

from nestedcohort.formula import DataSource, ModelFrame, Outcome


@dataclass(frozen=True)
class Variables:
    """Any Surv(...), and the other variables, on every row. `cluster` is the x of any cluster(x).

    The `covariates` include a response that is no Surv(). A row is analysed even if it lacks
    those whose labels are `optional`.
    """

    source: DataSource
    surv: Outcome | None
    covariates: ModelFrame
    cluster: str | None = None
    optional: tuple[str, ...] = ()

    @property
    def outcome(self) -> Outcome:
        """The Surv(...) of an analysis that has one."""
        assert self.surv is not None
        return self.surv

    @property
    def required(self) -> ModelFrame:
        """The covariates that a row must have."""
        labels = (variable.label for variable in self.covariates.variables)
        return self.covariates.select(label for label in labels if label not in self.optional)

    def reranked(self) -> "Variables":
        """With ranks by the weights, which a call that declares its own study has only now."""
        pairs = ((v, v.relearnt(self.source)) for v in self.covariates.variables if v.ranked)
        ranked = (new if old.levels is None else new.as_factor() for old, new in pairs)
        return replace(self, covariates=self.covariates.replace(*ranked))
