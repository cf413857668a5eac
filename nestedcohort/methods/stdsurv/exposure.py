"""The exposures of `stdsurv`, and the levels or values that they are set to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats, Ints, split_by
from nestedcohort.errors import (
    DataError,
    FitWarning,
    FormulaError,
    NestedCohortError,
    listing,
    suggestion,
    warn,
)
from nestedcohort.formula import DataSource, ModelFrame, Variable
from nestedcohort.formula.limits import MAX_GROUPS
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.encoding import complete

Values = Mapping[str, Floats]
"""The checked `at=`: the values of some of the data's columns."""


def read_values(at: object) -> Values:
    """Check `at=` by itself."""
    if at is None:
        return {}
    if not isinstance(at, Mapping) or not at:
        raise NestedCohortError(
            f'at={at!r:.60} must be a dict from a column to its values, as {{"marker": [1, 2, 4]}}.'
        )
    return {str(name): _numbers(str(name), given) for name, given in at.items()}


def _numbers(name: str, given: object) -> Floats:
    cells = np.atleast_1d(np.asarray(given, dtype=object))
    usable = all(
        isinstance(cell, int | float | np.integer | np.floating) and not isinstance(cell, bool)
        for cell in cells.flat
    )
    if not usable or cells.ndim > 1 or not len(cells) or not np.isfinite(cells.astype(float)).all():
        raise NestedCohortError(
            f"at= must give {name} a list of finite numbers, not {given!r:.60}. A categorical "
            "exposure needs no at=: it is set to each of its levels."
        )
    values: Floats = cells.astype(float) + 0.0  # No negative zero.
    labels = pd.Index(_labels(values))
    if labels.has_duplicates:
        repeated = listing(labels[labels.duplicated()].unique())
        raise NestedCohortError(f"at= gives {name} the value {repeated} twice. Give each once.")
    return values


def _labels(values: Floats) -> tuple[str, ...]:
    """Spelt as `find_level` spells a number, so that each value finds its own group."""
    return tuple(f"{value:.15g}" for value in values)


def with_settable_exposures(
    frame: ModelFrame, exposures: Sequence[str], at: Values, source: DataSource
) -> ModelFrame:
    """Check that each exposure can be set by itself, and make factors of those without values."""
    if not exposures or set(exposures) & set(frame.terms.offsets):
        raise FormulaError(
            'exposures must name one or more variables, such as "quartile". '
            "An offset() belongs in confounders."
        )
    variables = [frame[label] for label in exposures]
    _require_numeric_exposures(at, variables, source)
    valued = [variable.label for variable in variables if _has_values(variable, at)]
    for variable, other in product(variables, frame.variables):
        label, shared = variable.label, set(variable.columns) & set(other.columns)
        if shared and other.label != label and not (label in valued and other.label in valued):
            raise FormulaError(
                f"{other.label} and the exposure {label} both use {listing(shared)}, so one cannot "
                f"be set without the other. Write an interaction as {label}:variable instead"
                + (f", or put {other.label} in exposures." if label in valued else ".")
            )
    return frame.replace(*(_as_factor(v) for v in variables if v.label not in valued))


def _require_numeric_exposures(
    at: Values, variables: Sequence[Variable], source: DataSource
) -> None:
    columns = dict.fromkeys(name for variable in variables for name in variable.columns)
    for name in at:
        if name not in columns:
            raise FormulaError(
                f"at= names {name!r}, which is not a column that exposures uses."
                f"{suggestion(name, columns)} Give values of {listing(columns)}, before any "
                "transformation, or add the variable to exposures."
            )
        if source.cleaned(name).kind != "number":
            raise DataError(
                f"at= gives values of {name}, which is not a numeric column. Leave it out of at=: "
                "a categorical exposure is set to each of its levels."
            )


def _has_values(variable: Variable, at: Values) -> bool:
    lacking = [name for name in variable.columns if name not in at]
    if 0 < len(lacking) < len(variable.columns):
        raise FormulaError(
            f"The exposure {variable.label} also uses {listing(lacking)}, which at= does not give. "
            "Give values of each of its columns, or make it a column of the data."
        )
    return len(lacking) < len(variable.columns)


def _as_factor(variable: Variable) -> Variable:
    try:
        return variable.as_factor()
    except DataError as error:
        example = ", ".join(f'"{name}": [...]' for name in variable.columns)
        raise DataError(f"{error} Or give the values to compare, as at={{{example}}}.") from None


@dataclass(frozen=True)
class Marker:
    """The value that a column, `name`, has for each curve, `at`; and in the sample, `observed`.

    Each curve is on a `line`, named by the levels of any `others` among the exposures. The
    sampled members have `weights`.
    """

    name: str
    at: Floats
    line: tuple[str, ...]
    others: str
    observed: Floats
    weights: Floats


@dataclass(frozen=True)
class Exposure:
    """Every combination of the sampled levels and the given values, the first varying slowest.

    `axes` has the labels of each factor, and of each column of `at`. The `settings` have a row
    for each combination, whose at-risk table counts some `records`.
    """

    axes: Mapping[str, Sequence[str]]
    settings: ModelFrame
    records: Sequence[Ints | slice]
    marker: Marker | None

    @classmethod
    def of(cls, analysed: Analysed, exposures: Sequence[str], at: Values) -> "Exposure":
        frame = analysed.covariates.select(exposures)
        factors = [variable for variable in frame.variables if not _has_values(variable, at)]
        codes = {v.label: np.flatnonzero(np.bincount(v.values)) for v in factors}
        axes: dict[str, Sequence[str]] = {}
        for variable in frame.variables:
            if variable.label in codes:
                levels = variable.group_levels or variable.levels or ()
                axes[variable.label] = [levels[code] for code in codes[variable.label]]
            else:
                axes |= {name: _labels(at[name]) for name in variable.columns}
        sizes = [len(labels) for labels in axes.values()]
        if prod(sizes) > MAX_GROUPS:
            raise DataError(
                f"exposures has {prod(sizes):,} combinations of levels, and the limit is "
                f"{MAX_GROUPS:,}. "
                + ("Give at= fewer values" if at else "Merge levels")
                + ", or move variables to confounders."
            )
        place = dict(zip(axes, np.indices(sizes).reshape(len(sizes), -1), strict=True))

        # Each record's, and each combination's, number among the combinations of the factors.
        cell, wanted = np.zeros(frame.size, dtype=int), np.zeros(prod(sizes), dtype=int)
        settings = replace(frame, size=prod(sizes), variables=())
        for factor in factors:
            own, places = codes[factor.label], place[factor.label]
            cell = cell * len(own) + np.searchsorted(own, factor.values)
            wanted = wanted * len(own) + places
            values = own[places].astype(factor.values.dtype)
            settings = settings.replace(replace(factor, values=values))
        cells: Sequence[Ints | slice] = split_by(cell, wanted[-1] + 1) if factors else [slice(None)]
        records = [cells[number] for number in wanted]
        if not at:
            return cls(axes, settings, records, None)

        table = pd.DataFrame({name: values[place[name]] for name, values in at.items()})
        valued = frame.select(label for label in exposures if label not in codes)
        _warn_of_extrapolation(analysed, at)
        settings = settings.replace(*complete(valued.on(DataSource(table, "at")), "at").variables)
        return cls(axes, settings, records, _marker(analysed, axes, place, at))

    @property
    def title(self) -> str:
        return ",".join(self.axes)

    @cached_property
    def labels(self) -> list[str]:
        return [",".join(combination) for combination in product(*self.axes.values())]

    def set_to(self, setting: int, size: int) -> Sequence[Variable]:
        """The exposures of `size` rows that all have one of the combinations."""
        return self.settings.take(np.full(size, setting)).variables


def _observed(analysed: Analysed, column: str) -> Floats:
    return analysed.members.source.cleaned(column).floats()[analysed.records.rows]


def _warn_of_extrapolation(analysed: Analysed, at: Values) -> None:
    for name, values in at.items():
        observed = _observed(analysed, name)
        low, high = np.fmin.reduce(observed), np.fmax.reduce(observed)
        rounding = 1e-9 * (high - low)
        if len(outside := values[(values < low - rounding) | (values > high + rounding)]):
            warn(
                FitWarning,
                f"at= gives {name} the value {listing(map(digits.number, outside), 5)}, outside "
                f"the sample's range of {digits.number(low)} to {digits.number(high)}. The results "
                "there are extrapolated, not observed. Keep to that range, in the column's units.",
                code="outside-the-range",
                subject=name,
            )


def _marker(
    analysed: Analysed, axes: Mapping[str, Sequence[str]], place: Mapping[str, Ints], at: Values
) -> Marker:
    """The column with the most values is the marker, and the rest divide the curves into lines."""
    name = max(at, key=lambda name: len(at[name]))
    others = [axis for axis in axes if axis != name]
    lines = tuple(
        ",".join(axes[axis][place[axis][row]] for axis in others) for row in range(len(place[name]))
    )
    first = analysed.records.first
    observed, weights = _observed(analysed, name)[first], analysed.weights[first]
    return Marker(name, at[name][place[name]], lines, ",".join(others), observed, weights)
