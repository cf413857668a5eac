"""The subgroups of a regression's rows, and the model in each."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.errors import DataError, FormulaError
from nestedcohort.formula import Formula, Variable
from nestedcohort.formula.rewriting import ModelText
from nestedcohort.formula.variable import plain_name
from nestedcohort.methods.regression.origin import Origin
from nestedcohort.report.rows import Setting
from nestedcohort.study.checks.cuts import note_on_cuts
from nestedcohort.study.checks.gaps import warn_of_gaps

_USAGE = 'Name one or more variables, as in ["sex", "age > 60"].'


@dataclass(frozen=True)
class Division:
    """A `variable`, written as `text`, whose levels divide the rows that a regression analysed.

    It has a `note` if it cuts at the sample's own quantiles.
    """

    origin: Origin
    variable: Variable
    text: str
    numeric: bool
    note: str

    @classmethod
    def each(cls, origin: Origin, by: object) -> list["Division"]:
        """One for each variable in a name, a sum of names, or a list."""
        if isinstance(by, pd.Series | pd.DataFrame):
            raise FormulaError(f"by takes the names of variables, not their values. {_USAGE}")
        given: list[Any] = (
            list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
        )
        found = {}
        for text in map(origin.quoted, given):
            frame = Formula.parse(text, "by", response=False).evaluate(
                origin.source, origin.call.subset
            )
            if any(len(product) > 1 for product in frame.terms.products):
                raise FormulaError(
                    f"by has the product {text}, but takes each variable by itself. For a subgroup "
                    "at each combination of levels, write interaction(a, b)."
                )
            texts = ModelText.of(text).texts
            for whole in frame.variables:
                own = whole.take(origin.rows)
                if not own.present().any():
                    raise DataError(
                        f"{own.label} is missing for everyone who was analysed. Leave it out of by."
                    )
                factor, note = own.as_factor(), _note_on_cuts(origin, whole)
                found[own.label] = cls(origin, factor, texts[own.label], own.levels is None, note)
        if not found:
            raise FormulaError(f"by is empty. {_USAGE}")
        return list(found.values())

    @property
    def levels(self) -> dict[str, Bools]:
        """The analysed rows of each level that has any."""
        codes, names = self.variable.values, self.variable.levels or ()
        return {names[code]: codes == code for code in np.unique(codes[codes >= 0])}

    def setting(self, level: str) -> Setting:
        return Setting(self.variable.label, plain_name(self.variable), level)

    def counts(self, rows: Bools) -> tuple[int, float]:
        """The members on some rows, and their events if the model has any."""
        event = self.origin.event
        members = len(np.unique(self.origin.member[rows]))
        return members, np.nan if event is None else int(event[rows].sum())

    @property
    def missing(self) -> int:
        """The number of members who lack the variable on some row."""
        return self.counts(~self.variable.present())[0]

    def warn_of_missing_values(self) -> None:
        """Judge them once, against everyone who was analysed and not against each level."""
        origin, lost = self.origin, ~self.variable.present()
        if origin.study is None or not (origin.arguments["missvarwarn"] and lost.any()):
            return
        weights = origin.study._weighted.weighting.standing.weights
        event = np.zeros_like(lost) if origin.event is None else origin.event > 0
        warn_of_gaps(origin.member, weights, event, lost, ((self.variable.label, self.missing),))

    def subset(self, level: str) -> str:
        """The fit's own subset, narrowed to one level."""
        own = f"factor({self.text}) == {json.dumps(level, ensure_ascii=False)}"
        before = self.origin.arguments.get("subset")
        return own if before is None else f"({self.origin.quoted(before)}) & {own}"

    def constants(self, rows: Bools) -> dict[str, bool]:
        """The covariates that have one value on some rows, and whether that is the number 0."""
        frame, found = self.origin.frame, {}
        for variable in frame.variables:
            values = variable.values[rows]
            if (values == values[0]).all():
                found[variable.label] = variable.levels is None and not values.any()
        apart = (*frame.terms.strata, *frame.terms.offsets)
        return {label: zero for label, zero in found.items() if label not in apart}

    def model_within(self, rows: Bools) -> ModelText:
        """Without what is constant on some rows. Among women, sex:age is age."""
        model, constants = self.origin.model, self.constants(rows)
        products = [
            tuple(label for label in product if label not in constants)
            for product in model.products
            if not any(map(constants.get, product))
        ]
        # In "x + sex - 1", the levels of sex are the intercepts.
        model = replace(model, intercept=model.intercept or () in products)
        return self._same_rows(model.with_products(products))

    def _same_rows(self, model: ModelText) -> ModelText:
        """A variable that has left the model still keeps out the rows that lack it."""
        before, now = ({x for own in m.products for x in own} for m in (self.origin.model, model))
        return replace(model, removed=tuple(dict.fromkeys([*model.removed, *sorted(before - now)])))

    @property
    def splits_sets(self) -> bool:
        """Whether the rows are matched sets, and some set has more than one level."""
        if self.origin.study is not None:
            return False
        known = self.variable.present()
        sets = [variable.values[known] for variable in self.origin.frame.strata]
        return bool(pd.Series(self.variable.values[known]).groupby(sets).nunique().max() > 1)

    def model_across(self, term: str) -> tuple[ModelText, str]:
        """One model in which a term has an effect at each level, and the label of the levels."""
        model, label = self.origin.model, self.variable.label
        label, text = (
            (f"factor({label})", f"factor({self.text})") if self.numeric else (label, self.text)
        )
        implied = set.intersection(*({*self.constants(rows)} for rows in self.levels.values()))
        model = model.without([term, *implied]).replacing(label, text)
        model = model.with_products([(label,), (label, term), *model.products])
        return self._same_rows(model), label


def _note_on_cuts(origin: Origin, variable: Variable) -> str:
    if origin.study is None or origin.members is None:
        return ""
    return note_on_cuts([variable], origin.members, origin.study._weighted.weighting)
