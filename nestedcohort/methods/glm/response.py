"""The left side of a linear model's formula, and whether its family can have such values."""

from dataclasses import dataclass

import numpy as np

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.digits import number
from nestedcohort.errors import DataError, DataWarning, FormulaError, counted, listing, warn
from nestedcohort.formula import DataSource, Formula, Variable
from nestedcohort.formula.surv import reads_as_censoring
from nestedcohort.formula.variable import response
from nestedcohort.methods.glm.families import GlmFamily
from nestedcohort.study.variables import Variables

_USAGE = '"marker ~ age + sex"'
_INSTEAD = {
    "Surv": 'glm takes no Surv(). For hazard ratios use coxph; for rate ratios, "case ~ x + '
    'offset(log(time))" with family="poisson".',
    "cbind": "glm takes no cbind(). Give each trial a row, with the member's id=; or model the "
    'successes with family="poisson" and offset(log(trials)).',
}
_NOT_THE_EVENT = ("control", "negative", "normal", "non", "absent", "never", "unexposed")


def read(text: str, source: DataSource, subset: str | None) -> tuple[Variables, str]:
    """Evaluate 'response ~ terms'. The response is among the variables, by the label returned."""
    if isinstance(text, str) and not text.rpartition("~")[0].strip():
        raise FormulaError(f"formula needs a response on its left, as in {_USAGE}.")
    formula, cluster = Formula.parse(text, "formula", response=True).without_cluster()
    left, terms = formula.response or "", formula.expansion.terms
    function, bracket, _ = left.partition("(")
    if bracket and (advice := _INSTEAD.get(function.rpartition(":")[2].strip())):
        raise FormulaError(advice)
    if terms.strata:
        raise FormulaError(
            f"{terms.strata[0]} has no meaning in glm. Adjust for the variable itself; or, for "
            "matched sets, use clogit."
        )
    y = response(left, source, "formula", subset)
    if y.label in formula.labels:
        raise FormulaError(f"{y.label} is on both sides of formula. Take it off the right.")
    return Variables(source, None, formula.evaluate(source, subset).replace(y), cluster), y.label


@dataclass(frozen=True)
class Response:
    """The records' `values`, and a `name` that says which level of a factor counts as 1."""

    name: str
    values: Floats

    @classmethod
    def of(cls, variable: Variable, family: GlmFamily) -> "Response":
        if variable.levels in (None, ("FALSE", "TRUE")):
            found = cls(variable.label, variable.values.astype(float, copy=False))
        else:
            found = cls._of_levels(variable, family)
        found._require_range(family)
        return found

    @classmethod
    def _of_levels(cls, variable: Variable, family: GlmFamily) -> "Response":
        """As in R, the second of two levels is the event."""
        label, levels = variable.label, variable.levels or ()
        if len(levels) != 2 or family.name != "binomial":
            raise DataError(
                f"The response {label} has the levels {listing(map(repr, levels))}, and must be a "
                f'number, or have two levels with family="binomial". Name the event, as in '
                f'I({label} == "{levels[-1]}").'
            )
        if reads_as_censoring(levels[1]) or levels[1].casefold().startswith(_NOT_THE_EVENT):
            warn(
                DataWarning,
                f"The model is of {label} being {levels[1]!r}, its second level, as in R. If the "
                f'event is the other, write I({label} == "{levels[0]}").',
                code="doubtful-event-level",
                subject=label,
            )
        return cls(f"{label} == {levels[1]!r}", variable.values.astype(float))

    def _require_range(self, family: GlmFamily) -> None:
        y, name = self.values, self.name
        if family.name == "gaussian":
            return
        wrong, allowed, remedy = {
            "binomial": (
                (y < 0) | (y > 1),
                "lie from 0 to 1",
                f"Name the event, as in I({name} == {number(y.max())}), or use another family.",
            ),
            "poisson": (y < 0, "not be negative", "Correct those values, or make them missing."),
            "gamma": (y <= 0, "be above 0", 'For a ratio of means with zeros, use "poisson".'),
        }[family.name]
        if wrong.any():
            raise DataError(
                f"The response of the {family.name} family must {allowed}, but {name} is "
                f"{listing(map(number, np.unique(y[wrong])), 5)} in "
                f"{counted(int(wrong.sum()), 'analysed row')}. {remedy}"
            )

    def require_variation(self, family: GlmFamily, has_offset: bool) -> None:
        """Only a rate can vary when its count does not, as when everyone has died."""
        y = self.values
        if not np.ptp(y) and not (has_offset and y[0] and family.name != "binomial"):
            raise DataError(
                f"There is nothing to model: the response {self.name} is {number(y[0])} in every "
                "analysed row. Check how it is coded, and any subset."
            )

    def events(self, family: GlmFamily) -> Floats | None:
        """Each record's events, if the response counts any."""
        whole = family.counts and (self.values == self.values.round()).all()
        return self.values if whole else None
