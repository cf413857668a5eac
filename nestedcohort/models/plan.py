"""Planning a study: how many to assay, and whom."""

from __future__ import annotations

from collections.abc import Mapping

from nestedcohort.analysis.arguments import call_text, check_level
from nestedcohort.analysis.planning.cohort import PlannedCohort
from nestedcohort.analysis.planning.forecast import Forecast, log_ratio
from nestedcohort.analysis.planning.marker import Marker
from nestedcohort.analysis.planning.pilot_checks import warn_of_unused_confounders
from nestedcohort.errors import NestedCohortError, records_warnings, warnings_so_far
from nestedcohort.results.plan import StudyPlan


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
    """Work out, from the cohort itself, how precisely each design would estimate a marker's effect.

    The analysis that it foresees is `coxph` with the marker added to `formula`. Nothing is
    simulated, so the same call always gives the same answer.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ confounders"``, without the marker; ``~ 1`` if there are none. It
        may have delayed entry, ``strata()`` and ``offset()``.
    data : DataFrame
        The whole cohort, with a row for each member and its follow-up so far.
    hazard_ratio : float
        The marker's effect given the confounders: for one SD of it, or between its two values.
    prevalence : float, optional
        Says that the marker is binary, and which share of the cohort has it. By default it is
        normal, with an SD of 1 over the cohort.
    related : dict, optional
        The marker's regression on variables that everyone has, which need not be confounders:
        slopes in SDs of the marker, as ``{"age": 0.03}``, or log odds ratios if it is binary. A
        key is a column, an expression, or a factor and its level, as ``"stageIV"``. By default the
        marker is related to nothing, which flatters the power.
    pilot : str, optional
        In the place of `prevalence` and `related`, the column of a marker that some members have
        already. It is regressed on the confounders, or on the terms of a formula such as
        ``"zinc ~ age + diet"``. The pilot may have been chosen by the outcome and by those terms.
    level : float
        The confidence level. The test is two-sided, at 1 − `level`.

    Returns
    -------
    StudyPlan
        With the methods `power`, `size`, `allocate` and `plot`.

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
        call=call_text("plan", formula=formula, pilot=pilot),
        hazard_ratio=float(hazard_ratio),
        level=level,
        _forecast=forecast,
        warnings=tuple(warnings_so_far()),
    )
