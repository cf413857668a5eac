"""R's grammar for expressions: text to a tree whose nodes carry R's spelling of themselves."""

import json
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from nestedcohort.errors import FormulaError
from nestedcohort.formula.labels import NAME, RESERVED, name_label, number_label
from nestedcohort.formula.limits import MAX_LENGTH, MAX_NESTING

_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>(?:(?:splines|survival|stats|base)::)?{NAME.pattern})
    |(?P<quoted>`(?:[^`\\]|\\.)+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%[^%\s]*%|\*\*|[=!<>]=|&&|\|\||<-|::|.)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_NOT, _COMPARISON, _SIGN, _POWER = 4, 5, 10, 11
_PRECEDENCE = {
    "|": 2,
    "&": 3,
    **dict.fromkeys(["==", "!=", "<", "<=", ">", ">="], _COMPARISON),
    **dict.fromkeys("+-", 6),
    **dict.fromkeys("*/", 7),
    **dict.fromkeys(["%in%", "%%", "%/%"], 8),
    ":": 9,
    "^": _POWER,
}
_UNSPACED = {"/", "^", ":", "%%", "%/%"}
_HINTS = {
    "=": "Compare with '=='.",
    "&&": "Write '&'.",
    "and": "Write '&'.",
    "||": "Write '|'.",
    "or": "Write '|'.",
    "in": "Write '%in%'.",
    "%": "The operators with that sign are %in%, %% and %/%.",
    "<-": "To compare with a negative number, write '< -'.",
    "$": "Name the column alone, without its data frame.",
    "[": "Name columns alone, and write a list as c(1, 2).",
    "~": "A formula has one '~', outside any brackets.",
    **dict.fromkeys("\"'`", "This quote is empty or never closed."),
}

NodeKind = Literal["number", "reserved", "string", "name", "call", "brackets", "prefix", "chain"]


@dataclass(frozen=True, eq=False)
class Node:
    """An expression. Operators of equal precedence form one chain, so long sums stay shallow."""

    kind: NodeKind
    label: str  # R's deparse
    text: str = ""  # a literal, a name, a function or a prefix operator
    args: tuple["Node", ...] = ()
    tags: tuple[str, ...] = ()  # a call's argument names ("" if none), or a chain's operators
    depth: int = 0

    def calls(self, function: str) -> bool:
        return self.kind == "call" and self.text == function


class Sides(NamedTuple):
    """A parsed text. Without a '~', all of it is the right side."""

    left: Node | None
    left_text: str
    right: Node | None


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: object, argument: str) -> Sides:
    """Parse 'left ~ right', '~ right' or 'right'."""
    if not isinstance(text, str):
        raise FormulaError(
            f"{argument} must be a string that names columns of the data, "
            f"not a value of type {type(text).__name__}. Put it in quotes."
        )
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"{argument} has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Compute long expressions as columns of the data."
        )
    return _parse(text, argument)


def column_node(name: str) -> Node:
    """The expression that reads one column."""
    return Node("name", name_label(name), name)


@lru_cache(maxsize=256)
def _parse(text: str, argument: str) -> Sides:
    return _Parser(text, argument).sides()


def _unquote(text: str) -> str:
    def unescape(match: re.Match[str]) -> str:
        code = match[1]
        return chr(int(code[1:], 16)) if code[1:] else {"n": "\n", "t": "\t"}.get(code, code)

    return _ESCAPE.sub(unescape, text[1:-1])


class _Parser:
    """Precedence climbing over a stack of tokens."""

    def __init__(self, text: str, argument: str) -> None:
        self.text, self.argument, self.open = text, argument, 0
        tokens = [
            _Token(str(match.lastgroup), "^" if match[0] == "**" else match[0], match.start())
            for match in _TOKEN.finditer(text)
            if match.lastgroup != "space"
        ]
        self.tokens = [_Token("end", "", len(text.rstrip())), *reversed(tokens)]

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def accept(self, symbol: str) -> bool:
        found = self.next.text == symbol
        if found:
            self.tokens.pop()
        return found

    def error(self, problem: str, token: _Token) -> FormulaError:
        start = max(token.start - 60, 0)
        shown = re.sub(r"\s", " ", self.text[start : token.start + 30])
        caret = " " * (token.start - start) + "^"
        return FormulaError(f"{self.argument} does not parse: {problem}\n  {shown}\n  {caret}")

    def unexpected(self, wanted: str) -> FormulaError:
        token = self.next
        found = "the end" if token.kind == "end" else repr(token.text[:30])
        hint = _HINTS.get(token.text, "")
        if not hint and token.kind == "name":
            hint = "A name with spaces or signs goes in backquotes: `my column`."
        return self.error(f"expected {wanted}, but found {found}. {hint}".rstrip(), token)

    def check_depth(self, depth: int) -> None:
        if depth > MAX_NESTING:
            problem = f"it is nested more than {MAX_NESTING} deep. Compute a part as a column."
            raise self.error(problem, self.next)

    def node(
        self, kind: NodeKind, label: str, text: str, args: list[Node], tags: list[str]
    ) -> Node:
        depth = 1 + max((arg.depth for arg in args), default=0)
        self.check_depth(depth)
        return Node(kind, label, text, tuple(args), tuple(tags), depth)

    def sides(self) -> Sides:
        first = None if self.next.text in ("~", "") else self.expression()
        before = self.text[: self.next.start].strip()
        sides = Sides(first, before, self.expression()) if self.accept("~") else None
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return sides or Sides(None, "", first)

    def expression(self, above: int = 0) -> Node:
        """An expression whose operators all bind tighter than `above`."""
        self.check_depth(self.open)
        self.open += 1
        left = self.operand()
        while (level := _PRECEDENCE.get(self.next.text, 0)) > above:
            args, operators, label = [left], list[str](), left.label
            while _PRECEDENCE.get(self.next.text) == level:
                if operators and level == _COMPARISON:
                    problem = "comparisons cannot be chained. Write 'a < x & x < b'."
                    raise self.error(problem, self.next)
                operator = self.tokens.pop().text
                operators.append(operator)
                args.append(self.expression(level - 1 if level == _POWER else level))
                label += (operator if operator in _UNSPACED else f" {operator} ") + args[-1].label
            left = self.node("chain", label, "", args, operators)
        self.open -= 1
        return left

    def operand(self) -> Node:
        token = self.next
        if token.kind == "end" or (token.kind == "symbol" and token.text not in ("(", *"+-!")):
            raise self.unexpected("a name or a value")
        kind, text, _ = self.tokens.pop()
        if text == "(":
            inner = self.expression()
            self.close("')'")
            return self.node("brackets", f"({inner.label})", "", [inner], [])
        if kind == "symbol":
            inner = self.expression(_NOT if text == "!" else _SIGN)
            return self.node("prefix", text + inner.label, text, [inner], [])
        if kind == "number":
            digits = text.removesuffix("L")
            return Node("number", number_label(float(digits)), digits)
        if kind == "string":
            return Node("string", json.dumps(_unquote(text), ensure_ascii=False), _unquote(text))
        if kind == "quoted":
            return column_node(_unquote(text))
        if self.accept("("):
            return self.call(text)
        return Node("reserved" if text in RESERVED else "name", text, text)

    def call(self, function: str) -> Node:
        args: list[Node] = []
        tags: list[str] = []
        while self.accept(",") if args else self.next.text != ")":
            named = self.next.kind == "name" and self.tokens[-2].text == "="
            tags.append(self.tokens.pop().text if named else "")
            if named:
                self.tokens.pop()
            args.append(self.expression())
        self.close("',' or ')'")
        written = ", ".join(
            f"{tag} = {arg.label}" if tag else arg.label
            for tag, arg in zip(tags, args, strict=True)
        )
        bare = re.sub(r"^(\w+::|np\.|numpy\.)", "", function)
        return self.node("call", f"{function}({written})", bare, args, tags)

    def close(self, wanted: str) -> None:
        if not self.accept(")"):
            raise self.unexpected(wanted)
