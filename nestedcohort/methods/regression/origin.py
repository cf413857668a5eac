"""The call that made a regression, and the rows that it analysed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.designs import Members
from nestedcohort.errors import FormulaError, listing, suggestion
from nestedcohort.formula import DataSource, Formula, ModelFrame, Variable, name_label
from nestedcohort.formula.parser import parse
from nestedcohort.formula.rewriting import ModelText
from nestedcohort.formula.variable import plain_name
from nestedcohort.study.call import OF_THE_STUDY, Arguments, Call
from nestedcohort.study.identity import learn_by_member
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.study import Study


@dataclass(frozen=True, eq=False)
class Origin:
    """A `call`, which analysed some `rows` of a `source`, each with its `member` and any `event`.

    Matched sets have no `study` and no `members`. A pickle of it is None, as it holds the whole
    cohort.
    """

    call: Call
    source: DataSource
    rows: Ints
    member: Ints
    event: Bools | Floats | None
    study: Study | None = None
    members: Members | None = None

    @classmethod
    def of(cls, call: Call, analysed: Analysed, event: Bools | Floats | None = None) -> "Origin":
        """That of an analysis of a sample. Only one without a Surv() need give each `event`."""
        rows, member = (each[analysed.inclusion.rows] for each in analysed.selection.roster.sampled)
        if (surv := analysed.selection.surv) is not None:
            event = np.isin(surv.status[rows], analysed.causes)
        source = analysed.sample.source
        return cls(call, source, rows, member, event, analysed.study, analysed.members)

    @classmethod
    def of_sets(cls, call: Call, source: DataSource, complete: Bools, case: Variable) -> "Origin":
        rows = np.flatnonzero(complete)
        return cls(call, source, rows, rows, case.values[rows] == 1)

    @property
    def arguments(self) -> Arguments:
        return self.call.arguments

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        return type(None), ()

    @property
    def formula_argument(self) -> str:
        return "coxformula" if "coxformula" in self.arguments else "formula"

    @cached_property
    def model(self) -> ModelText:
        return ModelText.of(self.arguments[self.formula_argument])

    @cached_property
    def frame(self) -> ModelFrame:
        """The model's variables on the analysed rows."""
        text = self.model.without(self.model.clusters).right
        formula = Formula.parse(text, self.formula_argument, response=False)
        frame = formula.evaluate(self.source, self.call.subset)
        frame = frame if self.members is None else learn_by_member(frame, self.members)
        return frame.take(self.rows)

    def quoted(self, text: str) -> str:
        """An expression, or a column's name as a formula must spell it."""
        return name_label(text) if text in self.source else text

    def term(self, text: str) -> Variable:
        """The variable that is a term of its own, and has a part in no other."""
        frame, right = self.frame, parse(self.quoted(text), "term").right
        apart = (*frame.terms.strata, *frame.terms.offsets, *frame.terms.removed)
        known = [v for v in frame.variables if v.label not in apart]
        found = [v for v in known if right and right.label == v.label]
        found += [v for v in known if plain_name(v) in (text, right and right.label)]
        if not found:
            labels = [v.label for v in known]
            raise FormulaError(
                f"term={text!r} is not a variable of the model.{suggestion(text, labels)} It has "
                f"{listing(map(repr, labels), 30) or 'none'}. Add another with update()."
            )
        term = found[0]
        others = [":".join(x) for x in frame.terms.products if term.label in x and len(x) > 1]
        if others:
            raise FormulaError(
                f"{term.label} is in the interaction {listing(others)}, so it has no one effect. "
                "Take the interaction out with update(); subgroups() gives the effect by level."
            )
        others = [v.label for v in known if v is not term and {*term.columns} <= {*v.columns}]
        if others:
            raise FormulaError(
                f"{term.label} also enters the model through {listing(others)}, so it has no one "
                "effect. Take that term out with update(). To hold it fixed instead, compute it as "
                "a column of the data."
            )
        if term.values.ndim > 1:
            raise FormulaError(
                f"{term.label} is a curve, which has no one effect. Put the variable itself in the "
                "model: dose_response() fits a spline of its own."
            )
        return term

    def changed(self, model: ModelText, changes: Arguments) -> dict[str, Any]:
        """The arguments as the user would now write them."""
        return self.call.changed({self.formula_argument: str(model), **changes})

    def on_same_sample(self, model: ModelText, changes: Arguments) -> Any:
        """Fit another model to the same study, or to the same matched sets."""
        if self.study is None:
            return self.call.function(
                **self.changed(model, {"data": self.source._native(), **changes})
            )
        if self.guessed:
            model = model.without(model.clusters)  # The study has them.
        given = self.changed(model, {"samplingmod": self.study, **changes})
        if "samplingmod" not in changes:
            given.setdefault("small_sample", self.arguments["small_sample"])
        return self.call.function(**given)

    @property
    def guessed(self) -> bool:
        """Whether the call had a design and data, from which it declared its own study."""
        return self.study is not None and not isinstance(self.arguments["samplingmod"], Study)

    def needs_new_study(self, model: ModelText, changes: Arguments) -> bool:
        """Whether the changes reach something from which the call declared its own study."""
        if self.study is None or not self.guessed:
            return False
        sample = self.study._weighted
        # A model of what everyone has says nothing of who was sampled, but the new one may.
        if model != self.model and len(sample.cohort.rows) == sample.cohort.size:
            return True
        narrowed = sample.declaration.eligible is not None
        fixed = {"samplingmod", *OF_THE_STUDY, *["subset", "lag"] * narrowed}
        return model.clusters != self.model.clusters or not fixed.isdisjoint(changes)

    def on_new_study(self, model: ModelText, changes: Arguments) -> Any:
        """Make the call afresh, by default on the data as they were."""
        assert self.study is not None
        given = self.changed(model, changes)
        if "data" not in changes and not isinstance(given["samplingmod"], Study):
            given["data"] = self.study._weighted.eligible.data._native()
        return self.call.function(**given)
