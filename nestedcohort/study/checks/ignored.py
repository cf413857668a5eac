"""Signs that the cases of a second outcome were assayed, though the design does not say so."""

from collections.abc import Sequence

from nestedcohort.errors import DesignWarning, counted, warn
from nestedcohort.study.records.selection import Selection
from nestedcohort.study.sample import WeightedSample

_ENOUGH = 5
_MOST = 0.5
_FAVOURED = 3.0  # Stray values, or a simulation's, are as common in the cases as in the others.


def warn_of_ignored_cases(
    sample: WeightedSample, selection: Selection, causes: Sequence[int]
) -> None:
    """Warn if most of a cause's undrawn cases were measured, and few of the other undrawn.

    The undrawn include any whom the data lack.
    """
    ignored, drawn = sample.cohort.ignored, sample.cohort.drawn
    if ignored is None or drawn is None:
        return
    weighting, outcome = sample.weighting.standing, selection.by_member
    undrawn = weighting.tally.members.sum() - drawn.sum()
    for cause in causes:
        case = outcome.status == cause
        cases, found = float((case & ~drawn).sum()), int((ignored & case).sum())
        if not sample.whole:
            cases = max(cases, (weighting.weights - 1) @ case[weighting.rows])
        others = (ignored.sum() - found) / max(undrawn - cases, 1)
        if found >= _ENOUGH and found / cases > max(_MOST, _FAVOURED * others):
            warn(
                DesignWarning,
                f"The analysis ignores {counted(found, 'case')} of {outcome.label} who were "
                "measured, as the design does not count them as drawn. If they were assayed "
                "because of this outcome, name the cases of both outcomes in CaseCohort's cases=, "
                'as in "cause > 0", or declare a study for each outcome.',
                code="ignored-cases",
                subject=outcome.label,
            )
            return
