"""Evaluate a parsed expression. Nothing but the listed functions and operators can run."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from nestedcohort.errors import FormulaError, listing, suggestion
from nestedcohort.formula.functions import FUNCTIONS, REFUSED, ROWWISE, SUMMARIES, TAKE_LABELS
from nestedcohort.formula.labels import NUMBER
from nestedcohort.formula.operators import infix, prefix
from nestedcohort.formula.parser import Node
from nestedcohort.formula.scope import Scope
from nestedcohort.formula.value import FALSE, TRUE, Value, constant, logical

# As in R, a column of the same name comes first: T is often the time.
_FALLBACKS = {
    **dict.fromkeys(["T", "True"], TRUE),
    **dict.fromkeys(["F", "False"], FALSE),
    "pi": constant(np.pi),
    "np.inf": constant(np.inf),
}
_NA = logical(np.array([False]), np.array([True]), per_row=False)
_LITERALS = {"TRUE": TRUE, "FALSE": FALSE, "NA": _NA, "Inf": constant(np.inf)}


def evaluate(node: Node, scope: Scope) -> Value:
    """The value of an expression on every row of the scope's table."""
    scope = replace(scope, label=node.label)
    with np.errstate(all="ignore"):  # what overflows or is undefined gets our own message
        return scope.rows(_value(node, scope))


def _value(node: Node, scope: Scope, as_labels: bool = False) -> Value:
    return replace(_compute(node, scope, as_labels), label=node.label)


def _compute(node: Node, scope: Scope, as_labels: bool) -> Value:
    match node.kind:
        case "number":
            return constant(float(node.text))
        case "string":
            return Value("text", np.zeros(1, dtype=np.int8), (node.text,), per_row=False)
        case "reserved":
            if node.text not in _LITERALS:
                raise scope.error("has NULL where a value is needed.")
            return _LITERALS[node.text]
        case "name":
            return _lookup(node.text, scope, as_labels)
        case "brackets":
            return _value(node.args[0], scope, as_labels)
        case "prefix":
            return prefix(node.text, _value(node.args[0], scope))
        case "chain":
            # Asking for a cell such as "<0.5" shows that the user knows the column to be text.
            last = node.args[-1]
            as_labels = last.kind == "string" and not NUMBER.fullmatch(last.text)
            scope, left = replace(scope, label=node.label), _value(node.args[0], scope, as_labels)
            for operator, arg in zip(node.tags, node.args[1:], strict=True):
                label = f"{left.label} {operator} {arg.label}"
                left = replace(infix(scope, operator, left, _value(arg, scope)), label=label)
            return left
        case "call":
            return _call(node, replace(scope, label=node.label), as_labels)


def _lookup(name: str, scope: Scope, as_labels: bool) -> Value:
    is_column = f"column {name}" in scope.memory if scope.new_data else name in scope.table
    if not is_column and name in _FALLBACKS:
        return _FALLBACKS[name]
    if name not in scope.table and name == ".":
        raise FormulaError(f"{name!r} cannot be used in {scope.argument}. {REFUSED[name]}")
    return scope.column(name, as_labels)


def _call(node: Node, scope: Scope, as_labels: bool) -> Value:
    name = node.text
    if name == "Q":
        if [arg.kind for arg in node.args] != ["string"]:
            raise scope.error('needs one name in quotes, as in Q("my column").')
        return scope.column(node.args[0].text, as_labels)
    if name in REFUSED:
        raise FormulaError(f"{name}() cannot be used in {scope.argument}. {REFUSED[name]}")
    if name not in FUNCTIONS:
        remedy = suggestion(name, FUNCTIONS) or " Compute it as a column of the data."
        raise FormulaError(f"{scope.argument} calls {name}(), which is not known.{remedy}")
    if name in SUMMARIES:
        return scope.remember(lambda: _apply(node, scope))
    return _apply(node, scope)


def _apply(node: Node, scope: Scope) -> Value:
    name = node.text
    positional, keywords, required, variadic = _signature(name)
    if name == "c":
        node = replace(node, tags=("",) * len(node.args))  # the elements' names mean nothing
    named, extra = bind(node, scope, positional, keywords, required, variadic)
    if name == "C" and "contrast" in named:
        named.update(_treatment_reference(named.pop("contrast"), scope))
    inner = scope if name in ROWWISE else replace(scope, needed=None)
    values: dict[str, Value] = {}
    for parameter, arg in named.items():
        if name == "ifelse" and parameter != "test":
            inner = _branch(scope, values["test"], parameter == "yes")
        values[parameter] = _value(arg, inner, name in TAKE_LABELS)
    rest = [_value(arg, inner, name in TAKE_LABELS) for arg in extra]
    leading = [values.pop(parameter) for parameter in positional[:required]]
    options = {parameter.replace(".", "_"): value for parameter, value in values.items()}
    return FUNCTIONS[name](scope, *leading, *rest, **options)


def _treatment_reference(contrast: Node, scope: Scope) -> dict[str, Node]:
    """The reference level, if any, in the contrast given to patsy's C()."""
    if contrast.text not in ("Treatment", "contr.treatment"):
        raise scope.error(
            f"asks for the contrast {contrast.label}, but only treatment contrasts are used. "
            'Choose the reference level with relevel(x, "a") or C(x, Treatment("a")).'
        )
    given, _ = bind(contrast, scope, ["reference"], required=0)
    return {"contrast": given["reference"]} if given else {}


def _branch(scope: Scope, test: Value, taken_if: bool) -> Scope:
    """The scope of one branch of ifelse(), so that ifelse(x > 0, log(x), 0) is no error."""
    if not test.per_row:
        return scope
    return replace(scope, needed=scope.matters(test.truth() == taken_if))


@cache
def _signature(function: str) -> tuple[list[str], list[str], int, bool]:
    """R's names of the positional and keyword-only arguments, how many are required, and '...'."""
    _, *parameters = inspect.signature(FUNCTIONS[function]).parameters.values()
    names = {p: p.name.rstrip("_").replace("_", ".") for p in parameters}
    positional = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    return (
        [names[p] for p in positional],
        [names[p] for p in parameters if p.kind is p.KEYWORD_ONLY],
        sum(p.default is p.empty for p in positional),
        any(p.kind is p.VAR_POSITIONAL for p in parameters),
    )


def bind(
    node: Node,
    scope: Scope,
    positional: Sequence[str],
    keywords: Sequence[str] = (),
    required: int = 1,
    variadic: bool = False,
) -> tuple[dict[str, Node], list[Node]]:
    """Match a call's arguments as R does: by name or its beginning, and then by position.

    Returns those with a parameter, in the parameters' order and without NULLs, and the rest.
    """
    known = [*positional, *keywords]
    bound: dict[str, Node] = {}
    unnamed = []
    for given_tag, arg in zip(node.tags, node.args, strict=True):
        if not given_tag:
            unnamed.append(arg)
            continue
        tag = given_tag.replace("_", ".")  # R spells most names with dots, and a few not.
        matches = [tag] if tag in known else [name for name in known if name.startswith(tag)]
        if len(matches) != 1:
            remedy = suggestion(tag, known) or f" Its arguments are {listing(known)}."
            raise scope.error(f"has no argument {given_tag!r}.{remedy}")
        if matches[0] in bound:
            raise scope.error(f"gives {matches[0]!r} twice. Remove one.")
        bound[matches[0]] = arg
    free = [name for name in positional if name not in bound]
    bound.update(zip(free, unnamed, strict=False))
    if len(unnamed) > len(free) and not variadic:
        raise scope.error(f"has too many unnamed arguments. It takes {listing(known)}.")
    given = {name: bound[name] for name in known if name in bound and bound[name].label != "NULL"}
    for name in positional[:required]:
        if name not in given:
            raise scope.error(f"needs the argument {name!r}.")
    return given, unnamed[len(free) :]
