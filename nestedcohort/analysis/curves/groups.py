"""The records divided into groups by the right-hand variables."""

from collections.abc import Sequence
from dataclasses import dataclass

from nestedcohort.analysis.analysed import Analysed
from nestedcohort.analysis.arguments import reference_level
from nestedcohort.analysis.hypotheses import GroupTest
from nestedcohort.analysis.summary import SampleSummary
from nestedcohort.core.numerics.arrays import Ints, split_by
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.errors import listing
from nestedcohort.formula import ModelFrame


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

    def comparison(self, analysed: Analysed, sample: SampleSummary) -> GroupTest:
        """The test that the groups do not differ, within any strata() that stand beside them."""
        frame = analysed.covariates
        strata = frame.terms.strata
        others = [v.label for v in frame.variables if v.label not in strata + frame.terms.removed]
        if not (strata and others):
            group, labels, title, strata = self.code, self.labels, self.title, ()
        else:
            (group, labels), title = frame.select(others).groups(), ",".join(others)
        stratum = frame.select(strata).patterns()[0]
        return GroupTest(
            title,
            labels,
            listing(strata),
            analysed.follow_up,
            analysed.weights,
            group,
            stratum,
            sample,
        )
