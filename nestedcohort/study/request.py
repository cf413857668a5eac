"""What an analysis is given: a declared study, or a design and data from which to guess one."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from numbers import Real

import numpy as np

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.risksets import after
from nestedcohort.designs import Design, GlmOptions
from nestedcohort.errors import DataError, FormulaError, NestedCohortError, warnings_so_far
from nestedcohort.formula import DataSource, Formula, Outcome, Variable, condition, outcome
from nestedcohort.formula.surv import surv_parts
from nestedcohort.study.declaration import Declaration, require_flag
from nestedcohort.study.guess import guess
from nestedcohort.study.records.selection import empty_subset
from nestedcohort.study.sample import WeightedSample
from nestedcohort.study.study import Study
from nestedcohort.study.variables import Variables


@dataclass(frozen=True)
class Request:
    """The arguments that every analysis of a sample takes."""

    samplingmod: str | Design | Study
    data: object
    glm: GlmOptions = field(default_factory=GlmOptions)
    missvarwarn: bool = True
    id: str | None = None
    cluster: str | None = None
    subset: str | None = None
    small_sample: bool = False
    start: float | None = None
    lag: float = 0

    def __post_init__(self) -> None:
        require_flag("small_sample", self.small_sample)
        lag: object = self.lag
        if isinstance(lag, bool) or not isinstance(lag, Real) or not 0 <= float(lag) < np.inf:
            raise NestedCohortError(
                f"lag={lag!r} is not a length of time. Give one number, 0 or more, in the "
                "outcome's units."
            )

    @property
    def declared(self) -> WeightedSample | None:
        return self.samplingmod._weighted if isinstance(self.samplingmod, Study) else None

    @cached_property
    def source(self) -> DataSource:
        """The rows on which the formula is evaluated."""
        if self.declared is not None:
            return self.declared.source
        if isinstance(self.data, Study):
            raise DataError(
                "A study takes the place of samplingmod. Give the study as samplingmod, and leave "
                "data out."
            )
        if self.data is None:
            raise DataError("data is missing. Give the cohort, or a Study in place of samplingmod.")
        return DataSource.frozen(self.data)

    def read(
        self, text: str, argument: str, *, competing: bool = False, censored: object = None
    ) -> Variables:
        """Evaluate 'Surv(...) ~ variables'."""
        formula, cluster = Formula.parse(text, argument, response=True).without_cluster()
        times = self.outcome(formula.response or "", argument, competing, censored)
        return Variables(self.source, times, formula.evaluate(self.source, self.subset), cluster)

    def outcome(self, text: str, argument: str, competing: bool, censored: object) -> Outcome:
        """Evaluate a Surv(...). Its status has the study's `censored`, if it is the study's.

        A `start` makes it a landmark's.
        """
        source, own = self.source, self.declared and self.declared.declaration
        if own and own.outcome and competing and censored is None:
            mine, theirs = (
                surv_parts(each, source, argument).status for each in (text, own.outcome)
            )
            censored = own.censored if mine and theirs and mine.label == theirs.label else None
        read = partial(outcome, competing=competing, censored=censored, subset=self.subset)
        found = read(text, source, argument)
        if self.start is None:
            return found
        require_follow_up_after(self.start, found.exit, found.label)
        _, entry, exit, status = surv_parts(text, source, argument)
        start = f"{self.start!r}".removesuffix(".0")
        start = start if entry is None else f"pmax({entry.label}, {start})"
        landmark = f"Surv({start}, {exit.label}, {status.label if status else 'TRUE'})"
        return read(landmark, source, argument)

    @property
    def chosen(self) -> Variable | None:
        """The subset, on every row."""
        if self.subset is None:
            return None
        chosen = condition(self.subset, self.source, "subset")
        if not (chosen.values == 1).any():
            raise empty_subset(chosen, "row")
        return chosen

    def study(self, variables: Variables) -> Study:
        """The study that was given, or else the one that this call declares for itself."""
        if isinstance(self.samplingmod, Study):
            if variables.cluster is not None:
                raise FormulaError(
                    f"The formula has cluster({variables.cluster}), but a study fixes its "
                    "clusters. Give cluster= or id= to Study, and take it out of the formula."
                )
            return self.samplingmod
        if self.cluster is not None and variables.cluster not in (None, self.cluster):
            raise FormulaError(
                f"The formula has cluster({variables.cluster}), and cluster={self.cluster!r} is "
                "given too. Keep one."
            )
        given = Declaration(
            self.samplingmod,
            id=self.id,
            cluster=variables.cluster if self.cluster is None else self.cluster,
            small_sample=self.small_sample,
            glm=self.glm,
        )
        sample = guess(given, variables, self.chosen, self.lag, self.missvarwarn)
        return Study._of(sample, tuple(warnings_so_far()))

    @property
    def shown(self) -> dict[str, object]:
        """The arguments that the head of a printed result shows."""
        return {
            "samplingmod": self.declared.declaration if self.declared else self.samplingmod,
            "id": self.id,
            "cluster": self.cluster,
            "subset": self.subset,
            "start": self.start,
            "lag": self.lag or None,
            "small_sample": self.small_sample or None,
        }


def require_follow_up_after(start: float, exit: Floats, where: str) -> None:
    if not after(exit, start).any():
        raise DataError(
            f"Nobody is followed beyond start={start:g} in {where}. Give an earlier time, in the "
            "outcome's units."
        )
