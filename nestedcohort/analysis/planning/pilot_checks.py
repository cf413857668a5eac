"""Signs that a pilot does not agree with the strata that are to follow it."""

import numpy as np
from scipy import special

from nestedcohort.analysis.planning.schemes import Allocations, Scheme
from nestedcohort.core.numerics.arrays import ratio, sum_by
from nestedcohort.errors import DesignWarning, listing, warn

_ALARM = 4.0  # The |z| beyond which a pilot is not taken to be random.
_IMPLAUSIBLE = 1e-4


def warn_of_a_selected_pilot(scheme: Allocations) -> None:
    """Two waves are one stratified sample only if the first was random within the strata."""
    cohort, marker = scheme.forecast.cohort, scheme.forecast.marker
    if (pilot := marker.pilot) is None:
        return
    code, measured = scheme.groups.code[cohort.analysed], pilot.measured[cohort.analysed]
    members = np.bincount(code).astype(float)
    fraction = ratio(sum_by(code, measured.astype(float), len(members)), members)[code]
    known = {"the time of exit": cohort.model.follow_up.exit}
    known |= dict(zip(marker.slopes.index, pilot.x.T, strict=True))
    selected = []
    for name, values in known.items():
        centred = values - ratio(sum_by(code, values, len(members)), members)[code]
        variance = (fraction * (1 - fraction)) @ centred**2
        # One member's own value allows for a rare level, whose count is far from normal.
        if abs(measured @ centred) > _ALARM * np.sqrt(variance) + np.ptp(values):
            selected.append(name)
    if selected:
        warn(
            DesignWarning,
            f"Within the strata {scheme.strata!r}, the pilot differs from the others in "
            f"{listing(selected)}. It was then not drawn at random from them, and the analysis of "
            "both waves will be biased. Add to strata= whatever decided who was in the pilot.",
        )


def warn_of_an_unused_predictor(scheme: Scheme) -> None:
    """Test the pilot's residuals for differences between the strata, or the matched groups."""
    forecast, groups = scheme.forecast, scheme.groups
    if (pilot := forecast.marker.pilot) is None:
        return
    cohort, fit = forecast.cohort, pilot.fit
    code = groups.code[cohort.analysed][pilot.measured[cohort.analysed]]
    missed = []
    for variable in groups.variables.variables:
        level = np.unique(variable.values, axis=0, return_inverse=True)[1].ravel()[code]
        total, variance = (sum_by(level, each, 0) for each in (fit.residuals, fit.variances))
        # The quarter is one member's greatest variance, for a level in which few are expected.
        floor = 0.25 if forecast.marker.prevalence else 0
        statistic = ratio(total**2, variance + floor).sum()
        if special.chdtrc(max(np.count_nonzero(variance) - 1, 1), statistic) < _IMPLAUSIBLE:
            missed.append(variable.label)
    if missed:
        terms = " + ".join(filter(None, [pilot.terms, *missed]))
        warn(
            DesignWarning,
            f"In the pilot, {listing(missed)} predicts {pilot.label}, but the plan takes them to "
            f"be unrelated, so its figures are off. Give pilot={f'{pilot.label} ~ {terms}'!r}.",
        )
