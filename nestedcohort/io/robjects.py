"""R objects as Python values: decoded strings, attributes, and vectors that R saved unexpanded."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nestedcohort.errors import DataError
from nestedcohort.io.rstream import NA_INTEGER, RString, RType, StreamNode

_SEQUENCES = {"compact_intseq": RType.INTEGER, "compact_realseq": RType.REAL}
_SIGNIFICANT_DIGITS = 15


@dataclass(frozen=True)
class RObject:
    """A node of a file, with the encoding of strings that do not mark their own."""

    node: StreamNode
    encoding: str | None

    @property
    def type(self) -> RType:
        return self._plain.type

    @property
    def is_list(self) -> bool:
        """Whether it is a list, found without expanding what may be a billion numbers."""
        return self._unwrapped.type is RType.LIST

    def entries(self) -> dict[str, "RObject"]:
        """Those of a pairlist, which is how R stores attributes and workspaces."""
        pairs = self.node.value if self.node.type is RType.PAIRLIST else ()
        return {self._name(tag.value): RObject(node, self.encoding) for tag, node in pairs if tag}

    def members(self, *, strict: bool = True) -> list[tuple[str, "RObject"]]:
        """Those of a list, with V3 for a third that has no name. A `strict` name must decode."""
        items, names = self.values(), self.attribute("names")
        decode = self._text if strict else self._name
        given = (
            list(map(decode, names._plain.value)) if names and names.type is RType.STRINGS else []
        )
        given += [None] * (len(items) - len(given))
        return [(given[i] or f"V{i + 1}", item) for i, item in enumerate(items)]

    def attribute(self, name: str) -> "RObject | None":
        return self._attributes.get(name)

    def listed(self, attribute: str) -> list[Any]:
        """An attribute's values, or none if it is absent."""
        found = self.attribute(attribute)
        return [] if found is None else found.values()

    def values(self, rows: slice = slice(None)) -> list[Any]:
        """The strings, numbers or members of a vector, and nothing for any other object."""
        if self.type not in (RType.STRINGS, RType.LIST, RType.INTEGER, RType.LOGICAL, RType.REAL):
            return []
        value = self._plain.value[rows]
        if self.type is RType.STRINGS:
            texts = {string: self._text(string) for string in set(value)}
            return [texts[string] for string in value]
        if self.type is RType.LIST:
            return [RObject(node, self.encoding) for node in value]
        if self.type in (RType.INTEGER, RType.LOGICAL):
            return [None if number == NA_INTEGER else number for number in value.tolist()]
        return list(value.tolist())

    def stored(self, rows: slice = slice(None)) -> np.ndarray:
        """The numbers of a vector as R holds them, in this machine's byte order."""
        value: np.ndarray = self._plain.value[rows]
        return value.astype(value.dtype.newbyteorder("="))

    def floats(self, rows: slice = slice(None)) -> np.ndarray:
        """The numbers with plain NaN for NA: R's own is a signalling NaN, on which NumPy warns."""
        stored = self.stored(rows)
        missing = stored == NA_INTEGER if stored.dtype.kind == "i" else np.isnan(stored)
        return np.where(missing, np.nan, stored)

    @cached_property
    def _attributes(self) -> dict[str, "RObject"]:
        found = self.node.attributes
        return RObject(found, self.encoding).entries() if found else {}

    @cached_property
    def _unwrapped(self) -> StreamNode:
        node = self.node
        while node.type is RType.ALTREP and _altrep_class(node).startswith("wrap_"):
            node = _parts(node.value[1])[0]
        return node

    @cached_property
    def _plain(self) -> StreamNode:
        """The node expanded, unless its class belongs to a package."""
        node = self._unwrapped
        if node.type is not RType.ALTREP:
            return node
        name, state = _altrep_class(node), node.value[1]
        if name in _SEQUENCES:
            length, first, step = state.value
            numbers = first + step * np.arange(length)
            return StreamNode(_SEQUENCES[name], numbers.astype("i4" if "int" in name else "f8"))
        if name == "deferred_string":
            source, penalty = (RObject(part, None) for part in _parts(state))
            scipen = penalty.values()[0]
            texts = (_as_character(number, scipen) for number in source.stored())
            return StreamNode(
                RType.STRINGS, [(text.encode(), None) if text else None for text in texts]
            )
        return node

    def _name(self, string: RString) -> str:
        """A guess will do for the name of an object, which must not keep the others from view."""
        try:
            return self._text(string) or ""
        except DataError:
            return string[0].decode("latin-1") if string else ""

    def _text(self, string: RString) -> str | None:
        if string is None:
            return None
        raw, marked = string
        for encoding in (marked or self.encoding or "utf-8", "utf-8"):
            try:
                return raw.decode(encoding)
            except (UnicodeDecodeError, LookupError):
                continue
        raise DataError(
            f"It does not say how the text {raw!r} is encoded. Name the encoding, as in "
            "encoding='cp1252'."
        )


def _parts(state: StreamNode) -> list[StreamNode]:
    return [node for _, node in state.value] if state.type is RType.PAIRLIST else list(state.value)


def _altrep_class(node: StreamNode) -> str:
    return str(_parts(node.value[0])[0].value[0].decode("latin-1"))


def _as_character(number: Any, scipen: float) -> str | None:
    """A number as R writes it: with an exponent if that saves more than `scipen` characters."""
    if isinstance(number, np.integer):
        return None if number == NA_INTEGER else str(number)
    if math.isnan(number):
        # NA is the NaN whose low word is 1954.
        return None if int(number.view(np.int64)) % 2**32 == 1954 else "NaN"
    if math.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number + 0:.{_SIGNIFICANT_DIGITS - 1}e}".split("e")
    mantissa = mantissa.rstrip("0")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed, scientific = f"{number + 0:.{max(decimals, 0)}f}", f"{mantissa.rstrip('.')}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific
