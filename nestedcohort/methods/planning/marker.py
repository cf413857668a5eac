"""The marker of a plan, from the user's assumptions or from a pilot."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TypeGuard

import numpy as np
import pandas as pd
from scipy import stats

from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.core.planning.marker import MarkerDistribution
from nestedcohort.core.planning.pilot import PilotFit, usual_ranges
from nestedcohort.errors import (
    DataError,
    DataWarning,
    FormulaError,
    NestedCohortError,
    SmallSampleWarning,
    counted,
    listing,
    warn,
)
from nestedcohort.formula import DataSource, Encoder, Formula, ModelFrame, Variable, name_label
from nestedcohort.methods.planning.cohort import PlannedCohort

_SMALL_PILOT = 30
_FEW = 5  # The measured for each slope, or with a binary marker's rarer value.
_SKEWED = 1.5
_GREATEST_LOG_ODDS = 20  # A change, over a variable's usual range, that no real predictor makes.


@dataclass(frozen=True)
class Pilot:
    """The cohort's members who are `measured` for the marker `label`, and the `fit` to them.

    `predictors` holds the analysed members' variables in the `terms` of that regression. `exposed`
    is the value of a binary marker that counts as 1.
    """

    label: str
    measured: Bools
    terms: str
    predictors: tuple[Variable, ...]
    fit: PilotFit
    exposed: str | None


@dataclass(frozen=True)
class Marker:
    """A marker's `distribution` among the analysed, and the `slopes` and `prevalence` behind it."""

    distribution: MarkerDistribution
    slopes: "pd.Series[float]"
    prevalence: float | None
    pilot: Pilot | None = None

    @classmethod
    def assumed(cls, cohort: PlannedCohort, prevalence: object, related: object) -> "Marker":
        if prevalence is not None and not (is_number(prevalence) and 0 < prevalence < 1):
            raise NestedCohortError(
                f"prevalence={prevalence!r} must lie between 0 and 1, such as 0.2. For a "
                "continuous marker, leave it out."
            )
        given = _checked_slopes(related)
        named = [_column(cohort, key) for key in given]
        slopes = pd.Series(list(given.values()), [name for name, _ in named], dtype=float)
        x = np.column_stack([np.empty((len(cohort.analysed), 0)), *(own for _, own in named)])
        predictor = x @ slopes.to_numpy()
        if prevalence is not None:
            _warn_of_odds_ratios(slopes, x)
            return cls(MarkerDistribution.binary(predictor, prevalence), slopes, prevalence)
        if (explained := predictor.var()) > 1 - 1e-9:
            raise NestedCohortError(
                f"The slopes in related={given} explain {explained:.0%} of the marker's variance, "
                "and must leave some. Give each in SDs of the marker for one unit of the "
                "variable; a binary marker needs prevalence=."
            )
        return cls(MarkerDistribution.normal(predictor), slopes, None)

    @classmethod
    def from_pilot(cls, cohort: PlannedCohort, pilot: object, coef: float) -> "Marker":
        variable, frame = _read_pilot(cohort, pilot)
        measured = variable.present()[cohort.rows]
        values, exposed = _pilot_values(variable.take(cohort.analysed_rows))
        binary = exposed is not None
        encoder = Encoder.learn(frame, intercept=True)
        x = encoder.matrix(frame)[:, int(frame.terms.intercept) :]
        _judge_pilot(variable.label, values[~np.isnan(values)], binary, x.shape[1])

        likelihood = cohort.fit.likelihood
        event, hazard = likelihood.failures.event, likelihood.expected_events()
        fit = PilotFit.of(values, binary, x, event, hazard, coef)
        slopes = pd.Series(fit.slopes, encoder.names[int(frame.terms.intercept) :], dtype=float)
        found = Pilot(
            variable.label, measured, " + ".join(encoder.terms), frame.variables, fit, exposed
        )
        if binary:
            return cls(MarkerDistribution.binary(x @ fit.slopes, fit.mean), slopes, fit.mean, found)
        if fit.residuals.var() < 1e-4:
            raise DataError(
                f"{found.terms} explains all the variance of pilot={variable.label!r}, so an assay "
                "would add nothing. Check the column."
            )
        if abs(skewness := float(stats.skew(fit.residuals))) > _SKEWED:
            warn(
                DataWarning,
                f"{variable.label} has a long tail (skewness {skewness:.1f}), and the plan takes "
                f'it to be normal. Plan and analyse its log, as pilot="log({variable.label})".',
                code="skewed-pilot",
                subject=variable.label,
            )
        return cls(MarkerDistribution.normal(x @ fit.slopes), slopes, None, found)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def _checked_slopes(related: object) -> dict[str, float]:
    if related is None:
        return {}
    if isinstance(related, Mapping | pd.Series) and all(
        isinstance(key, str) and is_number(value) for key, value in related.items()
    ):
        return {str(key): float(value) for key, value in related.items()}
    raise NestedCohortError(
        f'related={related!r:.60} must give each variable a number, as in {{"age": 0.03}}.'
    )


def _warn_of_odds_ratios(slopes: "pd.Series[float]", x: Floats) -> None:
    if len(great := slopes[slopes.abs() * usual_ranges(x) > _GREATEST_LOG_ODDS]):
        warn(
            DataWarning,
            f"In related=, {great.to_dict()} would all but decide who has the marker. Give the log "
            "of each odds ratio, for one unit of the variable.",
            code="implausible-slope",
            subject=great.index,
        )


def _column(cohort: PlannedCohort, key: str) -> tuple[str, Floats]:
    """The name and the values of a number, a condition, or a factor's second or named level."""
    source, (term, level) = cohort.source, _term(cohort.source, key)
    frame = Formula.parse(term, "related", response=False).evaluate(source)
    variable = cohort.predictors(frame, "related").variables[0]
    if (levels := variable.levels) is None and variable.values.ndim == 1:
        return key, variable.values
    if levels is not None and level is not None:
        if level not in levels:
            raise DataError(f"related names {key}, but {term} has only {listing(levels)}.")
        return key, 1.0 * (variable.values == levels.index(level))
    if levels is not None and len(levels) == 2:
        return key + levels[1] * (key in source), 1.0 * variable.values
    named = key in source or key.startswith("factor(")
    example = f', as "{key}{levels[-1]}"' if levels and named else ""
    raise DataError(
        f"related gives {key} one slope, but it is neither a number nor a factor of two levels. "
        f"Give a slope to each level but the first{example}."
    )


def _term(source: DataSource, key: str) -> tuple[str, str | None]:
    """A key as a term, and the level if it is named as in 'stageIV' or 'factor(study)4'."""
    if key in source:
        return name_label(key), None
    for name in filter(key.startswith, source.names):
        if (level := key.removeprefix(name)) in source.cleaned(name).levels:
            return name_label(name), level
    if factor := re.fullmatch(r"(factor\(.+\))(\w.*)", key):
        return factor[1], factor[2]
    return f"I({key})", None


def _read_pilot(cohort: PlannedCohort, pilot: object) -> tuple[Variable, ModelFrame]:
    """The marker on every row, and its predictors among the analysed."""
    if not isinstance(pilot, str):
        raise NestedCohortError(
            f'pilot={pilot!r:.40} must name the marker\'s column, as "zinc", or give its '
            'regression, as "zinc ~ age + sex".'
        )
    source, name, frame = cohort.source, pilot, cohort.confounders
    if pilot in source:
        name = name_label(pilot)
    elif "~" in pilot:
        formula = Formula.parse(pilot, "pilot", response=True)
        name, frame = formula.response or "", formula.evaluate(source)
    marker = Formula.parse(name, "pilot", response=False).evaluate(source)
    if len(marker.variables) != 1 or marker.variables[0].values.ndim > 1:
        raise FormulaError(
            f"pilot={pilot!r} must name one marker. Put its predictors after a ~, and any "
            "arithmetic inside I()."
        )
    gappy = {column for column in marker.columns if source.cleaned(column).missing().any()}
    if shared := gappy & {*frame.columns, *cohort.confounders.columns}:
        raise FormulaError(
            f"{listing(shared)} is the marker of pilot=, so it cannot also be among the known "
            "variables. Take it out of the right side of formula and of pilot."
        )
    return marker.variables[0], cohort.predictors(frame, "pilot")


def _pilot_values(variable: Variable) -> tuple[Floats, str | None]:
    """The marker, NaN where it is missing, and if it is binary its higher value, which is 1."""
    present = variable.present()
    distinct = np.unique(variable.values[present])
    if len(distinct) < 2:
        found = "one value" if len(distinct) else "no values"
        raise DataError(
            f"pilot={variable.label!r} has {found}, and so says nothing of how the marker varies. "
            "Assay more, or give prevalence= or related= instead."
        )
    if len(distinct) == 2:
        higher = variable.values == distinct[1]
        return np.where(present, higher, np.nan), variable.cell(int(higher.argmax()))
    if variable.levels is not None:
        raise DataError(
            f"pilot={variable.label!r} has {len(distinct)} levels, and a plan is for a number or "
            f"for two levels. Compare one with the rest, as "
            f"pilot='{variable.label} == \"{variable.levels[-1]}\"'."
        )
    return variable.values, None


def _judge_pilot(label: str, values: Floats, binary: bool, slopes: int) -> None:
    size = f"pilot={label!r} has {counted(len(values), 'value')}"
    remedy = 'Assay more, name fewer predictors, as "marker ~ age", or give related= instead.'
    if len(values) < slopes + _FEW:
        raise DataError(
            f"{size}, too few for a regression with {counted(slopes, 'slope')}. {remedy}"
        )
    rarer = int(min(values.sum(), (1 - values).sum())) if binary else len(values)
    if len(values) < max(_SMALL_PILOT, _FEW * slopes) or rarer < _FEW:
        few = (
            f"only {rarer} of the rarer kind" if rarer < _FEW else f"for {counted(slopes, 'slope')}"
        )
        warn(
            SmallSampleWarning,
            f"{size}, {few}, so the plan's figures are rough. An allocation from it still gives a "
            f"valid analysis. {remedy}",
            code="small-pilot",
            subject=label,
        )
