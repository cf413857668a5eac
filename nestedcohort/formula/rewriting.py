"""A model's formula written out again, with other terms."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from nestedcohort.errors import DataWarning, FormulaError, listing, warn
from nestedcohort.formula.parser import Node, parse
from nestedcohort.formula.terms import expand

Product = tuple[str, ...]


def written(node: Node, dot: str = ".") -> str:
    """An expression with `dot` for each '.'. Unlike its label, this keeps every digit."""
    args = [written(arg, dot) for arg in node.args]
    match node.kind:
        case "number" if float(node.label) != float(node.text):
            return node.text
        case "name" if node.text == ".":
            return dot
        case "brackets":
            return f"({args[0]})"
        case "prefix":
            return node.text + args[0]
        case "chain":
            rest = (f" {tag} {arg}" for tag, arg in zip(node.tags, args[1:], strict=True))
            return args[0] + "".join(rest)
        case "call":
            given = (f"{t} = {a}" if t else a for t, a in zip(node.tags, args, strict=True))
            return f"{node.label.partition('(')[0]}({', '.join(given)})"
    return node.label


def _as_term(node: Node) -> str:
    return f"({written(node)})" if node.kind in ("chain", "prefix") else written(node)


@dataclass(frozen=True)
class ModelText:
    """A formula as a sum of `products` of variables, among them any offset() and cluster().

    The variables go by their labels, and `texts` says how to write each. The `removed` ones are in
    no term, but still decide which rows are complete.
    """

    left: str
    products: tuple[Product, ...]
    intercept: bool
    removed: tuple[str, ...]
    clusters: tuple[str, ...]
    texts: Mapping[str, str]

    @classmethod
    def of(cls, text: str) -> "ModelText":
        _, left, right = parse(text, "formula")
        found = expand((right,) if right else (), "formula")
        terms, clusters = found.terms, tuple(node.label for node in found.clusters)
        products = (*terms.products, *((label,) for label in (*terms.offsets, *clusters)))
        texts = {node.label: _as_term(node) for node in (*found.nodes, *found.clusters)}
        return cls(left, products, terms.intercept, terms.removed, clusters, texts)

    @property
    def right(self) -> str:
        terms = (":".join(self.texts.get(x, x) for x in product) for product in self.products)
        less = [*(self.texts[label] for label in self.removed), *["1"] * (not self.intercept)]
        return " - ".join([" + ".join(terms) or "1", *less])

    def __str__(self) -> str:
        return f"{self.left} ~ {self.right}"

    def with_products(self, products: Iterable[Product]) -> "ModelText":
        return replace(self, products=tuple(dict.fromkeys(filter(None, products))))

    def without(self, labels: Iterable[str]) -> "ModelText":
        """Without the terms that are just one of these variables."""
        gone = {(label,) for label in labels}
        return self.with_products(each for each in self.products if each not in gone)

    def replacing(self, label: str, text: str) -> "ModelText":
        """With some `text` in the place of a variable."""
        return replace(self, texts={**self.texts, label: text})

    def label_of(self, label: str) -> str:
        """The label that a variable will have, once the formula is read again."""
        return next(iter(ModelText.of(self.texts[label]).texts))

    def updated(self, text: str) -> "ModelText":
        """R's update.formula, in which '.' stands for what was on that side."""
        left, _, right = parse(text, "formula")
        if "~" not in text or right is None:
            raise FormulaError(
                f"formula needs a '~', and '.' for what was there, as in \". ~ . + age\", but it "
                f"is {text!r}."
            )
        old = replace(self, removed=())
        if right.kind == "chain" and right.tags[0] in "+-":
            # The algebra of terms cannot subtract an offset() or a cluster().
            signed = list(zip(("+", *right.tags), right.args, strict=True))
            apart = [
                node
                for sign, node in signed
                if sign == "-" and node.label in self.texts
                if node.calls("offset") or node.calls("cluster")
            ]
            old = old.without(node.label for node in apart)
            tags, args = zip(*(pair for pair in signed if pair[1] not in apart), strict=True)
            right = replace(right, tags=tags[1:], args=args)
        response = self.left if left is None else written(left, self.left)
        new = ModelText.of(f"{response} ~ {written(right, f'({old.right})')}")
        if absent := [label for label in new.removed if label not in self.texts]:
            warn(
                DataWarning,
                f"formula takes out {listing(absent)}, which the model lacks. Write the term as "
                f"it stands in {self}.",
                code="doubtful-formula",
                subject=absent,
            )
        return replace(new, removed=())
