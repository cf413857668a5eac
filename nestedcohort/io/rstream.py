"""R's serialization format, versions 2 and 3 (R Internals, "Serialization Formats").

Objects follow each other with no index and no sizes, so every kind has to be walked to reach the
next. Only vectors and lists are kept: code, environments and pointers are passed over.
"""

import codecs
import re
import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from nestedcohort.errors import DataError
from nestedcohort.io.failures import Malformed, parsing

NA_INTEGER = -(2**31)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_LATIN1, _UTF8 = 1 << 14, 1 << 15

RString = tuple[bytes, str | None] | None
"""A string's bytes, with the encoding that it marks. NA is None."""


class RType(IntEnum):
    """The code with which each object begins."""

    NIL, SYMBOL, PAIRLIST, CLOSURE, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN = range(9)
    CHARS, LOGICAL = 9, 10
    INTEGER, REAL, COMPLEX, STRINGS, DOTS = range(13, 18)
    LIST, EXPRESSION, BYTECODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
    ALTREP, ATTRIBUTED_PAIRLIST, ATTRIBUTED_CALL, BASE, EMPTY, REPEAT, REPEATED = range(238, 245)
    PERSISTENT, PACKAGE, NAMESPACE, BASE_NAMESPACE, NO_ARGUMENT, UNBOUND = range(247, 253)
    GLOBAL, NULL, REFERENCE = range(253, 256)


_LINKED = {RType.PAIRLIST, RType.CLOSURE, RType.PROMISE, RType.CALL, RType.DOTS}
_ATTRIBUTED = {RType.ATTRIBUTED_PAIRLIST, RType.ATTRIBUTED_CALL}
_NUMBERS = {RType.LOGICAL: "i4", RType.INTEGER: "i4", RType.REAL: "f8", RType.COMPLEX: "f8"}


@dataclass(eq=False, repr=False)
class StreamNode:
    """An R object.

    `value` is an array of numbers, a list of strings or of nodes, a symbol's string, the
    (tag, node) entries of a pairlist, or the class and state of a vector saved unexpanded (ALTREP).
    """

    type: RType
    value: Any = None
    attributes: "StreamNode | None" = None


# A step yields the steps of its parts and is sent their nodes. A formula nests as deep as it has
# terms, which is beyond Python's limit on recursion.
_Step = Generator["_Step", StreamNode, StreamNode]


def unserialize(data: bytes) -> tuple[StreamNode, str | None]:
    """The object in an unpacked file, and the encoding of the session that saved it, if known."""
    if re.match(rb"RD[ABX]1\r?\n", data):
        raise DataError("It is in the format of R before 1.4. Load it in R and save it again.")
    start = re.match(rb"(?:RD[ABX][23]\r?\n)?([ABX])\r?\n", data)
    if not start:
        raise Malformed("it does not begin as R's files do")
    order = "<" if start[1] == b"B" else ">"
    source = (_Ascii if start[1] == b"A" else _Binary)(data, start.end(), order)
    with parsing(struct.error, ValueError, IndexError, OverflowError):
        version, _, _ = source.integer(), source.integer(), source.integer()
        if version not in (2, 3):
            raise Malformed(f"its version is {version}")
        encoding = source.string(source.integer()).decode() if version == 3 else None
        return _run(_Walk(source).item()), encoding


def _run(first: _Step) -> StreamNode:
    steps, result = [first], None
    while True:
        try:
            steps.append(next(steps[-1]) if result is None else steps[-1].send(result))
            result = None
        except StopIteration as finished:
            steps.pop()
            result = finished.value
            if not steps:
                return result  # type: ignore[no-any-return]


class _Binary:
    """The integers, strings and arrays of a binary file, in turn."""

    def __init__(self, data: bytes, position: int, order: str) -> None:
        self.data, self.position, self.order = data, position, order
        self._unpack = struct.Struct(f"{order}i").unpack_from

    def integer(self) -> int:
        number: int = self._unpack(self.data, self.position)[0]
        self.position += 4
        return number

    def string(self, size: int) -> bytes:
        start, self.position = self.position, self.position + size
        if size < 0 or self.position > len(self.data):
            raise Malformed("it ends in the middle of a string")
        return self.data[start : self.position]

    def array(self, kind: str, size: int) -> np.ndarray:
        values = np.frombuffer(self.data, self.order + kind, size, self.position)
        self.position += values.nbytes
        return values


class _Ascii(_Binary):
    """The same for save(ascii=TRUE), which writes a word for each, and escapes spaces."""

    _WORD = re.compile(rb"\S+(?=\s)")

    def _word(self) -> bytes:
        found = self._WORD.search(self.data, self.position)
        if not found:
            raise Malformed("it ends in the middle of an object")
        self.position = found.end()
        return found[0]

    def integer(self) -> int:
        word = self._word()
        return NA_INTEGER if word == b"NA" else int(word)

    def _real(self) -> float:
        word = self._word().decode()
        return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)

    def string(self, size: int) -> bytes:
        # The escapes are those of C, of which Python lacks only the question mark's.
        escaped = self._word().replace(b"\\?", b"?") if size else b""
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def array(self, kind: str, size: int) -> np.ndarray:
        read = self.integer if kind == "i4" else self._real if kind == "f8" else self._word
        values = [read() for _ in range(size)]
        return np.array(values, None if kind == "u1" else kind)


@dataclass
class _Walk:
    """One pass over a file. `seen` are the objects that later ones may refer to by number."""

    source: _Binary
    seen: list[StreamNode] = field(default_factory=list)

    def item(self, flags: int | None = None) -> _Step:
        source = self.source
        flags = source.integer() if flags is None else flags
        node = StreamNode(RType(flags & 0xFF))
        if node.type in _LINKED:
            return (yield self._linked(node, flags))
        match node.type:
            case RType.REFERENCE:
                return self.seen[(flags >> 8 or source.integer()) - 1]
            case RType.SYMBOL:
                node.value = self._string()
                self.seen.append(node)
            case RType.PERSISTENT | RType.PACKAGE | RType.NAMESPACE:
                source.integer()
                node.value = [self._string() for _ in range(self._length())]
                self.seen.append(node)
            case RType.ENVIRONMENT:
                self.seen.append(node)
                source.integer()  # Whether it is locked.
                for _ in ("parent", "frame", "hash table", "attributes"):
                    yield self.item()
            case RType.POINTER | RType.WEAK_REFERENCE:
                self.seen.append(node)
                for _ in ("protected", "tag") if node.type is RType.POINTER else ():
                    yield self.item()
            case RType.ALTREP:
                node.value = (yield self.item()), (yield self.item())
                node.attributes = yield self.item()
            case RType.SPECIAL | RType.BUILTIN:
                source.string(source.integer())
            case RType.CHARS:
                source.string(max(source.integer(), 0))
            case RType.LOGICAL | RType.INTEGER | RType.REAL | RType.COMPLEX:
                parts = 2 if node.type is RType.COMPLEX else 1
                node.value = source.array(_NUMBERS[node.type], parts * self._length())
            case RType.RAW:
                source.array("u1", self._length())
            case RType.STRINGS:
                node.value = [self._string() for _ in range(self._length())]
            case RType.LIST | RType.EXPRESSION:
                node.value = []
                for _ in range(self._length()):
                    node.value.append((yield self.item()))
            case RType.BYTECODE:
                source.integer()  # The number of repeated calls.
                yield self._bytecode()
        if flags & _HAS_ATTRIBUTES and node.type < RType.ALTREP:
            node.attributes = yield self.item()
        return node

    def _length(self) -> int:
        length = self.source.integer()
        if length == -1:
            length = (self.source.integer() << 32) + self.source.integer() % 2**32
        if not 0 <= length <= len(self.source.data):
            raise Malformed("a vector is longer than the file")
        return length

    def _string(self) -> RString:
        flags, size = self.source.integer(), self.source.integer()
        if flags & 0xFF != RType.CHARS:
            raise Malformed("a string is not where it should be")
        marked = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else None
        found = None if size == -1 else (self.source.string(size), marked)
        if flags & _HAS_ATTRIBUTES:  # Only in files from early versions of R.
            _run(self.item())
        return found

    def _linked(self, node: StreamNode, flags: int) -> _Step:
        node.value = []
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()) if flags & _HAS_TAG else None
            node.value.append((tag, (yield self.item())))
            flags = self.source.integer()
        last = yield self.item(flags)
        if last.type is not RType.NULL:
            node.value.append((None, last))
        return node

    def _bytecode(self) -> _Step:
        yield self.item()
        for _ in range(self._length()):
            yield self._constant()
        return StreamNode(RType.BYTECODE)

    def _constant(self) -> _Step:
        """A constant of compiled code, where calls have a layout of their own."""
        code = self.source.integer()
        if code == RType.REPEATED:
            _, code = self.source.integer(), self.source.integer()
        if code == RType.BYTECODE:
            yield self._bytecode()
        elif code == RType.REPEAT:
            self.source.integer()
        elif code in (RType.CALL, RType.PAIRLIST, *_ATTRIBUTED):
            for _ in ("attributes", "tag") if code in _ATTRIBUTED else ("tag",):
                yield self.item()
            yield self._constant()
            yield self._constant()
        else:
            yield self.item()
        return StreamNode(RType.NULL)
