"""The term algebra: a right-hand side to its variables and its terms, in R's order."""

from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from operator import mul
from typing import Any

from nestedcohort.errors import FormulaError
from nestedcohort.formula.limits import MAX_PRODUCTS, MAX_TERMS
from nestedcohort.formula.parser import Node

_OPERATORS = {"+", "-", "*", "/", ":", "^", "%in%"}


@dataclass(frozen=True)
class Terms:
    """The structure of a right-hand side. Variables are known by their labels."""

    products: tuple[tuple[str, ...], ...]  # by degree, each in the order of first appearance
    intercept: bool
    strata: tuple[str, ...]
    offsets: tuple[str, ...]
    removed: tuple[str, ...]  # in no term; as in R, they still decide which rows are complete


@dataclass(frozen=True)
class Expansion:
    """A right-hand side, expanded."""

    nodes: tuple[Node, ...]  # its variables, in order of first appearance
    terms: Terms
    clusters: tuple[Node, ...]  # its cluster() terms, which are not among the variables
    idle_powers: tuple[str, ...]  # variables raised to a power outside I(), which does nothing


@lru_cache(maxsize=256)
def expand(parts: tuple[Node, ...], argument: str) -> Expansion:
    """Expand the sum of some right-hand sides, each as if in brackets."""
    algebra = _Algebra(argument)
    total = algebra.empty
    for part in parts:
        total = algebra.apply("+", total, algebra.terms(part, True))
    nodes = algebra.nodes
    found = [sorted(int(factor.expr) for factor in term.factors) for term in total]
    products = [tuple(nodes[i].label for i in term) for term in sorted(found, key=len)]
    used = {label for product in products for label in product}
    strata = tuple(node.label for node in nodes if node.calls("strata") and node.label in used)
    offsets = tuple(node.label for node in nodes if node.calls("offset"))
    clusters = tuple(node for node in nodes if node.calls("cluster"))
    apart = (*offsets, *(node.label for node in clusters))
    for label in apart:
        if [product for product in products if label in product] != [(label,)]:
            raise FormulaError(
                f"{label} in {argument} can only be added as a term of its own. "
                f"Do any arithmetic inside {label.partition('(')[0]}()."
            )
    kept = tuple(product for product in products if product[0] not in apart)
    removed = tuple(node.label for node in nodes if node.label not in used)
    terms = Terms(kept, algebra.intercept, strata, offsets, removed)
    variables = tuple(node for node in nodes if node not in clusters)
    return Expansion(variables, terms, clusters, tuple(algebra.idle_powers))


@cache
def _operators() -> dict[str, Any]:
    from formulaic.parser import DefaultOperatorResolver  # type: ignore[import-untyped]

    return {op.symbol: op for op in DefaultOperatorResolver().operators if op.arity == 2}


class _Algebra:
    """Applies formulaic's operators one at a time, so that each step's size is known first.

    Its sets of terms have the variables' positions as names. Powers, %in% and the intercept are
    done here: formulaic's power takes exponential time, and the other two differ from R's.
    """

    def __init__(self, argument: str) -> None:
        from formulaic.parser import types

        self.types: Any = types
        self.empty = self.types.OrderedSet()
        self.argument, self.intercept, self.products = argument, True, 0
        self.nodes: list[Node] = []
        self.positions: dict[str, int] = {}
        self.idle_powers: list[str] = []

    def terms(self, node: Node, adding: bool, summand: bool = True) -> Any:
        """The terms of `node`. `adding` is false under a minus, and `summand` in a product."""
        if node.kind == "brackets":
            return self.terms(node.args[0], adding, summand)
        if node.kind == "prefix" and node.text != "!":
            inner = self.terms(node.args[0], adding == (node.text == "+"), summand)
            return inner if node.text == "+" else self.empty
        if node.kind == "chain" and _OPERATORS.issuperset(node.tags):
            return self.chain(node, adding)
        if node.kind == "number" and node.label in ("0", "1") and summand:
            self.intercept = adding == (node.label == "1")
            return self.empty
        if node.kind in ("number", "string", "reserved"):
            remedy = (
                "Write a column's name without quotes, or in backquotes."
                if node.kind == "string"
                else "Arithmetic goes inside I(), as in I(age/12)."
            )
            raise FormulaError(f"{node.label} in {self.argument} is not a term. {remedy}")
        if node.label not in self.positions:
            self.positions[node.label] = len(self.nodes)
            self.nodes.append(node)
        factor = self.types.Factor(str(self.positions[node.label]))
        return self.types.OrderedSet([self.types.Term([factor])])

    def chain(self, node: Node, adding: bool) -> Any:
        is_sum = node.tags[0] in "+-"
        left = self.terms(node.args[0], adding, is_sum)
        if node.tags == ("^",):
            return self.power(left, node)
        for operator, arg in zip(node.tags, node.args[1:], strict=True):
            right = self.terms(arg, adding != (operator == "-"), is_sum)
            if not (is_sum or (left and right)):
                raise FormulaError(
                    f"{node.label} in {self.argument} has no terms on one side of '{operator}'. "
                    "Remove that side."
                )
            if operator == "%in%":
                operator, right = ":", self.types.OrderedSet([reduce(mul, right)])
            left = self.apply(operator, left, right)
        return left

    def power(self, base: Any, node: Node) -> Any:
        exponent = float(node.args[1].text) if node.args[1].kind == "number" else 0.0
        if exponent < 1 or not exponent.is_integer():
            raise FormulaError(
                f"The power in {node.label} in {self.argument} must be a whole number above 0. "
                f"For arithmetic, write I({node.label})."
            )
        if len(base) == 1 and exponent > 1:
            self.idle_powers.append(node.label)
        result = base
        for _ in range(min(int(exponent), len(base)) - 1):
            result = self.apply(":", base, result)
        return result

    def apply(self, operator: str, left: Any, right: Any) -> Any:
        if operator in "*:":
            self.products += len(left) * len(right)
        if self.products <= MAX_PRODUCTS:
            result = _operators()[operator].to_terms(left, right)
            if len(result) <= MAX_TERMS:
                return result
        raise FormulaError(
            f"{self.argument} expands to too many terms: the limit is {MAX_TERMS:,}. "
            "Use fewer variables, or interactions of a lower order."
        )
