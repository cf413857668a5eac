"""The records divided into groups by the right-hand variables."""

from collections.abc import Sequence
from dataclasses import dataclass

from nestedcohort.core.numerics.arrays import Ints, split_by
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.formula import ModelFrame
from nestedcohort.study.arguments import reference_level
from nestedcohort.study.records.analysed import Analysed


@dataclass(frozen=True)
class Grouping:
    """The sample divided by the right-hand variables. `headings` are R's names for the groups."""

    title: str
    code: Ints
    labels: Sequence[str]
    headings: Sequence[str]
    records: Sequence[Ints]

    @classmethod
    def of(cls, analysed: Analysed, frame: ModelFrame | None = None) -> "Grouping":
        """By all of the records' covariates, or by a `frame` of some."""
        frame = analysed.covariates if frame is None else frame
        code, labels = frame.groups()
        records = split_by(code, len(labels))
        title = ",".join(variable.label for variable in frame.variables)
        return cls(title, code, labels, [frame.describe(rows[0]) for rows in records], records)

    def ends(self, follow_up: FollowUp) -> dict[str, float]:
        """When each group's follow-up ends."""
        pairs = zip(self.labels, self.records, strict=True)
        return {label: float(follow_up.exit[rows].max()) for label, rows in pairs}

    def reference(self, exposureofinterest: object) -> str:
        """The label of the group that the others are compared with."""
        return self.labels[reference_level(exposureofinterest, self.labels, self.title)]
