"""The precision that the marker's coefficient will have under any draw."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.core.planning.expected import ExpectedFit, ExpectedInfluence
from nestedcohort.core.planning.power import detectable, wald_power
from nestedcohort.core.planning.sampling import RiskSetDraw, StratifiedDraw
from nestedcohort.errors import DataError, NestedCohortError
from nestedcohort.methods.planning.cohort import PlannedCohort
from nestedcohort.methods.planning.marker import Marker, is_number

Draw = StratifiedDraw | RiskSetDraw

USUAL_POWER = 0.8
_GREATEST_RATIO = 100


@dataclass(frozen=True)
class Forecast:
    """A `cohort` whose `marker` has the log hazard ratio `coef`, tested by intervals at a `level`.

    `absent` marks those of the analysed for whom nobody will stand in, and who are then in no risk
    set. It keeps the members' influence under each coefficient that it has tried.
    """

    cohort: PlannedCohort
    marker: Marker
    coef: float
    level: float
    absent: Bools | None = None
    _tried: dict[float, ExpectedInfluence] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if np.isinf(self.influence.variance):
            raise DataError(
                "No case in data has anyone else at risk beside them, so the marker's effect "
                "cannot be estimated. Check the times and any strata() in formula."
            )

    @cached_property
    def fit(self) -> ExpectedFit:
        return self._fit_at(self.coef)

    def _fit_at(self, coef: float) -> ExpectedFit:
        fit = ExpectedFit.of(self.cohort.fit, self.marker.distribution, coef)
        return fit if self.absent is None else fit.without(self.absent)

    @property
    def influence(self) -> ExpectedInfluence:
        return self._influence_at(self.coef)

    def _influence_at(self, coef: float) -> ExpectedInfluence:
        """The influence of every member, which is 0 for those who will not be analysed."""
        if coef not in self._tried:
            fit = self.fit if coef == self.coef else self._fit_at(coef)
            own, moments = fit.influence(), np.zeros((4, len(self.cohort)))
            moments[:, self.cohort.analysed] = own.moments
            self._tried[coef] = ExpectedInfluence(moments, own.variance)
        return self._tried[coef]

    def std_error(self, draw: Draw | None, coef: float | None = None) -> float:
        """The standard error under a draw, or in the whole cohort; by default at `coef`."""
        influence = self._influence_at(self.coef if coef is None else coef)
        return float(np.sqrt(influence.variance + (draw.phase_two(influence) if draw else 0)))

    def power(self, std_error: float) -> float:
        return float(wald_power(self.coef, std_error, self.level))

    def detectable(self, draw: Draw | None) -> float:
        """The hazard ratio nearest to 1 that has the usual power."""
        least = detectable(partial(self.std_error, draw), self.coef, self.level, USUAL_POWER)
        return float(np.exp(least))


def log_ratio(hazard_ratio: object) -> float:
    if not is_number(hazard_ratio) or hazard_ratio <= 0 or hazard_ratio == 1:
        raise NestedCohortError(
            f"hazard_ratio={hazard_ratio!r} must be a number above 0 other than 1: the effect that "
            "the study should detect, such as 1.5, or 0.7 for a protective one."
        )
    if not 1 / _GREATEST_RATIO <= hazard_ratio <= _GREATEST_RATIO:
        raise NestedCohortError(
            f"hazard_ratio={hazard_ratio!r} is beyond a factor of {_GREATEST_RATIO}, where no plan "
            "holds. Give the ratio for one SD of the marker, or between its two values."
        )
    return float(np.log(hazard_ratio))
