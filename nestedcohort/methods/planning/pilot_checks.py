"""Signs that a pilot does not agree with its regression, or with the strata that are to follow."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.errors import DesignWarning, listing, warn
from nestedcohort.formula import Variable
from nestedcohort.methods.planning.forecast import Forecast
from nestedcohort.methods.planning.schemes import Allocations, Scheme

_IMPLAUSIBLE = 1e-4  # The p-value of an alarm.
_COIN = 0.25  # The greatest variance of one member's 0 or 1.


def warn_of_a_selected_pilot(scheme: Allocations) -> None:
    """Warn of a pilot that was not random within the strata.

    Only if it was are the two waves one stratified sample.
    """
    cohort = scheme.forecast.cohort
    if (pilot := scheme.forecast.marker.pilot) is None:
        return
    stratum = scheme.groups.code[cohort.analysed]
    measured = pilot.measured[cohort.analysed].astype(float)
    fraction, follow_up = _means(measured, stratum), cohort.model.follow_up
    times = {"the time of entry": follow_up.entry, "the time of exit": follow_up.exit}
    known = [Variable(name, (), own, None) for name, own in times.items() if own is not None]
    known += [*pilot.predictors, *cohort.confounders.take(cohort.analysed_rows).variables]
    if selected := _related(known, measured - fraction, fraction * (1 - fraction), _COIN, stratum):
        warn(
            DesignWarning,
            f"Within the strata {scheme.strata!r}, the pilot differs from the others in "
            f"{listing(selected)}. It was then not drawn at random from them, and the analysis of "
            "both waves will be biased. Add to strata= whatever decided who was in the pilot.",
            code="pilot-does-not-fit",
            subject=selected,
        )


def warn_of_unused_confounders(forecast: Forecast) -> None:
    """Warn of a confounder that predicts the marker, and that the pilot's regression lacks.

    It will cost power, which the plan does not foresee.
    """
    confounders = forecast.cohort.confounders.take(forecast.cohort.analysed_rows)
    offsets = confounders.terms.offsets
    _warn_of_unused(forecast, (own for own in confounders.variables if own.label not in offsets))


def warn_of_unused_groups(scheme: Scheme) -> None:
    """The same for the variables of the strata or the matching, each taken as a factor."""
    groups = scheme.groups

    def as_factor(variable: Variable) -> Variable:
        distinct, level = np.unique(variable.values, axis=0, return_inverse=True)
        by_member = level.ravel()[groups.code[scheme.forecast.cohort.analysed]]
        return Variable(variable.label, (), by_member, tuple(map(str, distinct)))

    _warn_of_unused(scheme.forecast, map(as_factor, groups.variables.variables))


def _warn_of_unused(forecast: Forecast, variables: Iterable[Variable]) -> None:
    """Test the pilot's residuals against some variables of the analysed."""
    if (pilot := forecast.marker.pilot) is None:
        return
    rows, fit = np.flatnonzero(pilot.measured[forecast.cohort.analysed]), pilot.fit
    own = [each.take(rows) for each in variables]
    floor = _COIN if forecast.marker.prevalence else 0
    if missed := _related(own, fit.residuals, fit.variances, floor, np.zeros_like(rows)):
        terms = " + ".join(filter(None, [pilot.terms, *missed]))
        warn(
            DesignWarning,
            f"In the pilot, {pilot.label} is related to {listing(missed)}. The plan assumes that "
            "it is not, so its standard errors and power are wrong. Give "
            f"pilot={f'{pilot.label} ~ {terms}'!r}.",
            code="pilot-does-not-fit",
            subject=missed,
        )


def _related(
    variables: Iterable[Variable], residuals: Floats, variances: Floats, floor: float, stratum: Ints
) -> list[str]:
    """The variables to which a score test relates some `residuals`, that sum to 0 in each stratum.

    A `floor` of one member's variance allows for a rare level, whose total is far from normal.
    """
    found = []
    for variable in variables:
        if variable.levels is None:
            columns = np.atleast_2d(variable.values.T)
            x = np.array([column - _means(column, stratum) for column in columns])
            total, variance = x @ residuals, x**2 @ variances + floor * np.ptp(x, axis=1) ** 2
            df = len(x)
        else:
            level = variable.values.astype(np.intp)
            total, variance = (sum_by(level, each, 0) for each in (residuals, variances))
            variance, df = variance + floor, max(int(np.count_nonzero(variance)) - 1, 1)
        if special.chdtrc(df, ratio(total**2, variance).sum()) < _IMPLAUSIBLE:
            found.append(variable.label)
    return list(dict.fromkeys(found))


def _means(values: Floats, stratum: Ints) -> Floats:
    """The mean of each member's stratum."""
    return np.asarray(sum_by(stratum, values, 0)[stratum] / np.bincount(stratum)[stratum])
