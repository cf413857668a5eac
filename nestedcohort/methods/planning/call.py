"""Planning a study: how many to assay, and whom."""

from __future__ import annotations

from collections.abc import Mapping

from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, records_warnings, warnings_so_far
from nestedcohort.methods.planning.cohort import PlannedCohort
from nestedcohort.methods.planning.forecast import Forecast, log_ratio
from nestedcohort.methods.planning.marker import Marker
from nestedcohort.methods.planning.pilot_checks import warn_of_unused_confounders
from nestedcohort.methods.planning.result import StudyPlan
from nestedcohort.study.arguments import check_level
from nestedcohort.study.call import Call


@documented
@records_warnings
def plan(
    formula: str,
    data: object,
    *,
    hazard_ratio: float,
    prevalence: float | None = None,
    related: Mapping[str, float] | None = None,
    pilot: str | None = None,
    level: float = 0.95,
) -> StudyPlan:
    """Work out how precisely each design would estimate a marker's effect, before any assay.

    The plan takes the real cohort, with its follow-up and confounders, and what you assume about
    the marker. It forecasts the standard error that `coxph` would give the marker when it is added
    to `formula`. Nothing is simulated, so the same call always gives the same answer.

    Parameters
    ----------
    formula : str
        The planned analysis without the marker: ``"Surv(time, status) ~ confounders"``, or ``~ 1``
        if there are none. It may have delayed entry, ``strata()`` and ``offset()``. With competing
        causes, name one, as in ``Surv(time, cause == 1)``.
    data : DataFrame
        Everyone in the cohort who could be assayed, with one row for each member and their
        follow-up so far.
    hazard_ratio : float
        The effect to detect, adjusted for the confounders. It is for one standard deviation of a
        continuous marker, or between the two values of a binary one. It is never estimated from a
        pilot.
    prevalence : float
        Give this if the marker is binary: the share of the cohort who have it. By default the
        marker is normal, with a standard deviation of 1 in the cohort.
    related : dict
        How the marker depends on variables that everyone has, which need not be confounders. For a
        continuous marker give slopes in its standard deviations, such as ``{"age": 0.03}``; a
        correlation ρ with one variable is a slope of ρ divided by that variable's standard
        deviation. For a binary marker give log odds ratios. A key is a column, an expression, or a
        factor with its level, such as ``"stageIV"`` or ``"factor(study)4"``. By default the marker
        is related to nothing, which overstates the power if a confounder predicts it.
    pilot : str
        Instead of `prevalence` and `related`: the column of a marker that some members have
        already, from which those are estimated. The marker is regressed on the confounders, or on
        the terms of a formula such as ``"zinc ~ age + diet"``. The pilot may have been chosen by
        the outcome and by those terms. A marker with two values is binary, and its higher value or
        second level is the exposed one.
    level : float
        The confidence level. The test of the marker is two-sided, at 1 − `level`.

    Returns
    -------
    StudyPlan
        Its ``power()``, ``size()`` and ``plot()`` say how many to assay, and ``allocate()`` says
        whom.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> plan = nested.plan(
    ...     "Surv(edrel, rel) ~ stage + age", nested.load_nwtco(), hazard_ratio=1.2,
    ...     related={"age": 0.01},
    ... )
    >>> plan.size(power=0.8)
    538
    """
    level, coef = check_level(level), log_ratio(hazard_ratio)
    if level < 0.5:
        raise NestedCohortError(
            f"level={level!r} is the confidence level. For a test at {100 * level:g}%, give "
            f"level={1 - level:.12g}."
        )
    if pilot is not None and (prevalence is not None or related is not None):
        raise NestedCohortError(
            "pilot= takes the place of prevalence= and related=, which are fitted to it. Leave "
            'them out, and name any predictors of the marker as in pilot="zinc ~ age + sex".'
        )
    cohort = PlannedCohort.read(formula, data)
    if pilot is None:
        marker = Marker.assumed(cohort, prevalence, related)
    else:
        marker = Marker.from_pilot(cohort, pilot, coef)
    forecast = Forecast(cohort, marker, coef, level)
    warn_of_unused_confounders(forecast)
    return StudyPlan(
        call=str(Call.of(plan, {}, formula=formula, pilot=pilot)),
        hazard_ratio=float(hazard_ratio),
        level=level,
        _forecast=forecast,
        warnings=tuple(warnings_so_far()),
    )
