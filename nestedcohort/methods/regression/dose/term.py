"""A number's groups, medians, SD and knots in the cohort, and the terms that use them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.ranks import weighted_quantiles
from nestedcohort.errors import DataError, FormulaError, NestedCohortError, listing
from nestedcohort.formula import DataSource, Formula, Variable, condition
from nestedcohort.formula.variable import plain_name
from nestedcohort.methods.regression.origin import Origin
from nestedcohort.report.rows import Setting
from nestedcohort.study.checks.flags import judge_condition
from nestedcohort.study.quantiles import equal_cuts

_KNOTS = np.array([0.05, 0.35, 0.65, 0.95])
_UNEVEN = 0.25  # How far a group's share may be from its due, as a fraction of that.
_ANTILOGS: dict[str, Callable[[Floats], Floats]] = {
    "log": np.exp,
    "log2": np.exp2,
    "log10": partial(np.power, 10.0),
    "log1p": np.expm1,
}


@dataclass(frozen=True)
class Logarithm:
    """A term that is a logarithmic `function` of one `column`."""

    function: str
    column: str

    @classmethod
    def of(cls, variable: Variable) -> "Logarithm | None":
        node = variable.recipe and variable.recipe.node
        if node and any(map(node.calls, _ANTILOGS)) and [x.kind for x in node.args] == ["name"]:
            return cls(node.text, node.args[0].text)
        return None

    def undo(self, values: Floats) -> Floats:
        """The column's values, without the rounding error that would spoil whole numbers."""
        found = _ANTILOGS[self.function](values)
        return np.where(np.isclose(found, found.round(), rtol=1e-12, atol=0), found.round(), found)


@dataclass(frozen=True)
class Distribution:
    """Some members' `values`, and their `weights`."""

    values: Floats
    weights: Floats

    def quantiles(self, shares: Iterable[float]) -> Floats:
        return weighted_quantiles(self.values, self.weights, np.fromiter(shares, float))

    @property
    def median(self) -> float:
        return float(self.quantiles([0.5])[0])

    @property
    def sd(self) -> float:
        """√(Σw(x − x̄)²/Σw)."""
        mean = np.average(self.values, weights=self.weights)
        return float(np.sqrt(np.average((self.values - mean) ** 2, weights=self.weights)))


@dataclass(frozen=True)
class Dose:
    """A `term`, written as `text`, with the `distribution` that gives its `cuts`.

    Each of the `groups` has the `low` and `high` of its analysed values, and a `median`. The
    distribution is that of some `population`, in words. The cuts are its quantiles unless `given`.
    All are in the term's units, even if it is a `logarithm`.
    """

    term: Setting
    text: str
    distribution: Distribution
    cuts: Floats
    groups: pd.DataFrame
    population: str
    given: bool
    logarithm: Logarithm | None

    @classmethod
    def of(cls, origin: Origin, term: str, groups: object, among: str | None) -> "Dose":
        variable = origin.term(term)
        label, values = variable.label, variable.values
        if variable.levels is not None:
            raise FormulaError(
                f"{label} is not a number: it has the levels {listing(variable.levels)}. The fit's "
                "own table() compares them. For a dose, put the measured number in the model."
            )
        found = _distribution(origin, values, among)
        population = _population(origin, among, found)
        if given := isinstance(groups, Iterable) and not isinstance(groups, str):
            cuts = _given_cuts(groups)
        else:
            cuts = equal_cuts(label, groups, found.quantiles, "give a list of cut points")
        rows = []
        for k in range(len(cuts) + 1):
            if not (inside := np.searchsorted(cuts, found.values) == k).any():
                raise DataError(
                    f"The cuts {listing(map(digits.number, cuts))} leave Q{k + 1} empty. "
                    f"Among {population}, {label} runs from "
                    f"{digits.number(found.values.min())} to {digits.number(found.values.max())}. "
                    "Give only the points between the groups, in the units of the term."
                )
            own = values[np.searchsorted(cuts, values) == k]
            median = Distribution(found.values[inside], found.weights[inside]).median
            rows.append((own.min(), own.max(), median))
        names = pd.Index([f"Q{k + 1}" for k in range(len(rows))], name="group")
        table = pd.DataFrame(rows, names, ["low", "high", "median"])
        setting = Setting(label, plain_name(variable))
        text, logarithm = origin.model.texts[label], Logarithm.of(variable)
        return cls(setting, text, found, cuts, table, population, given, logarithm)

    @property
    def uneven_shares(self) -> Floats | None:
        """The groups' shares of the weight, if tied values keep quantiles from being equal."""
        values, weights = self.distribution.values, self.distribution.weights
        shares = np.bincount(np.searchsorted(self.cuts, values), weights) / weights.sum()
        tied = np.isin(values, self.cuts).sum() > len(self.cuts)
        uneven = np.abs(shares * len(shares) - 1).max() > _UNEVEN
        return shares if tied and uneven and not self.given else None

    def _cut(self, labels: Iterable[object]) -> str:
        names = ", ".join(f'"{label}"' for label in labels)
        return f"cut({self.text}, c(-Inf, {_exact(self.cuts)}, Inf), labels = c({names}))"

    @property
    def grouped(self) -> str:
        """The term that is each row's group."""
        return self._cut(self.groups.index)

    @property
    def trend(self) -> str:
        """The term that is the median of each row's group."""
        return f"as.numeric(as.character({self._cut(self.groups['median'].tolist())}))"

    @cached_property
    def knots(self) -> Floats:
        return self.distribution.quantiles(_KNOTS)

    @property
    def has_spline(self) -> bool:
        return bool(np.diff(self.knots).all())

    def spline(self, of: str) -> str:
        inner, outer = _exact(self.knots[1:-1]), _exact(self.knots[[0, -1]])
        return f"ns({of}, knots = c({inner}), Boundary.knots = c({outer}))"

    def basis(self, values: Floats) -> Floats:
        """The spline's columns at some values."""
        formula = Formula.parse(self.spline("x"), "term", response=False)
        return formula.evaluate(DataSource(pd.DataFrame({"x": values}))).variables[0].values

    @property
    def bends(self) -> Floats:
        """How far each column lies, at the inner knots, from its chord between the outer ones.

        A natural spline is fixed by its values at the knots, so it is a line if both are 0.
        """
        knots, at = self.knots, self.basis(self.knots)
        along = (knots[1:-1] - knots[0]) / (knots[-1] - knots[0])
        return np.asarray(at[1:-1] - at[0] - np.outer(along, at[-1] - at[0]))


def _exact(numbers: Floats) -> str:
    return ", ".join(map(repr, numbers.tolist()))


def _given_cuts(groups: Any) -> Floats:
    """The points between the groups. Infinite ends add nothing."""
    cuts = np.array(list(groups))
    if cuts.ndim == 1 and cuts.dtype.kind in "iuf":
        inner = cuts[~np.isinf(cuts)].astype(float)
        if len(inner) and (np.diff(inner, prepend=-np.inf) > 0).all():
            return np.asarray(inner)
    raise NestedCohortError(
        f"groups={groups!r} must be a number of groups, or a list of cut points that rise without "
        "ties, such as [25, 30]."
    )


def _population(origin: Origin, among: str | None, found: Distribution) -> str:
    everyone = "the controls" if origin.study is None else "those analysed"
    weighted = ", weighted to the cohort" * bool(np.ptp(found.weights))
    return (everyone if among is None else f"those with {among}") + weighted


def _distribution(origin: Origin, values: Floats, among: str | None) -> Distribution:
    """Each member once, by their first analysed row in `among`; of matched sets, the controls."""
    sample = None if origin.study is None else origin.study._weighted
    inside = np.asarray(origin.event == 0) if sample is None else np.ones(len(values), dtype=bool)
    if among is not None:
        chosen = condition(among, origin.source, "among")
        if not (inside := chosen.values[origin.rows] == 1).any():
            raise DataError(f"among={among!r} is true for nobody who was analysed. Widen it.")
        if sample is not None:
            judge_condition(sample, origin.members, chosen, "among")
    member, first = np.unique(origin.member[inside], return_index=True)
    if sample is None:
        return Distribution(values[inside], np.ones(len(member)))
    if sample.row_factor is not None:
        sample.limits.require("dose_response", "absolute risks")
    return Distribution(values[inside][first], sample.weighting.standing.weights[member])
