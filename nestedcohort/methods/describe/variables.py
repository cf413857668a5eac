"""The variables that `describe` is given."""

from collections.abc import Container, Iterable

import numpy as np

from nestedcohort.errors import DataError, FormulaError
from nestedcohort.formula import DataSource, Formula, ModelFrame
from nestedcohort.formula.labels import name_label
from nestedcohort.study.variables import Variables

MOST_LEVELS = 100
Names = str | Iterable[str]


def parse_names(given: Names, columns: Container[str], argument: str) -> Formula:
    """'age + sex', or a list of `columns` and expressions."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed or not all(isinstance(each, str) for each in listed):
        raise FormulaError(f'{argument}={given!r} must name variables, as "age + sex" or a list.')
    text = " + ".join(name_label(each) if each in columns else each for each in listed)
    if text.partition("~")[0].strip() and "~" in text and argument == "variables":
        raise FormulaError('variables takes no "~". For groups, give by=, as in by="sex".')
    formula = Formula.parse(text, argument, response=False)
    terms = formula.expansion.terms
    crossed = [":".join(term) for term in terms.products if len(term) > 1 and argument != "by"]
    if odd := [*crossed, *terms.offsets, *terms.strata, *terms.removed]:
        raise FormulaError(
            f"{odd[0]} in {argument} is not a variable. Join the variables with +, put arithmetic "
            "inside I(), and cross factors with interaction()."
        )
    if not formula.labels:
        raise FormulaError(f'{argument}={given!r} names no variable. Write it as "age + sex".')
    return formula


def read(
    variables: Names, by: Names | None, source: DataSource, subset: str | None
) -> tuple[Variables, tuple[str, ...], tuple[str, ...]]:
    """Evaluate both, and give the labels of each. A row needs only those of `by`."""
    frame = _evaluate(variables, source, "variables", subset)
    labels = tuple(variable.label for variable in frame.variables)
    groups = () if by is None else _evaluate(by, source, "by", subset).variables
    grouped = tuple(variable.label for variable in groups)
    optional = tuple(label for label in labels if label not in grouped)
    return Variables(source, None, frame.replace(*groups), None, optional), labels, grouped


def _evaluate(given: Names, source: DataSource, argument: str, subset: str | None) -> ModelFrame:
    frame = parse_names(given, source, argument).evaluate(source, subset)
    for variable in frame.variables:
        if np.ndim(variable.values) > 1:
            raise FormulaError(
                f"{variable.label} in {argument} has several columns. Name the variable itself."
            )
        if len(levels := variable.levels or ()) > MOST_LEVELS:
            raise DataError(
                f"{variable.label} in {argument} has {len(levels):,} levels, such as "
                f"{levels[0]!r}, and the limit for a table is {MOST_LEVELS}. Drop it if it is an "
                "identifier or free text; otherwise merge levels, or convert it to numbers."
            )
    return frame
