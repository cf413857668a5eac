"""A short cut through a text file in which thousands of columns have cells such as <LOD.

To judge every cell of those columns as text takes ten times as long as to read them as numbers.
So the few cells with letters or signs are found among the file's bytes. A column that this does
not settle is judged in the ordinary way, by `cells.interpret`, which has the same outcome.
"""

from collections.abc import Set
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nestedcohort.io import delimited, limits
from nestedcohort.io.cells import MISSING, Column, tidy
from nestedcohort.io.limits import Beyond, Results
from nestedcohort.io.numerals import too_long
from nestedcohort.io.options import ReadOptions

_IN_NUMBERS = b'0123456789.,+-eE" \n'

Words = dict[str, np.ndarray]
"""The cells of a column that are not plain numbers, and the rows that hold each."""


@dataclass(frozen=True)
class Panel:
    """What the words in a table's numeric columns settle. By default, nothing."""

    texts: Set[int] = frozenset()
    """The columns that stay text, because the user has not said what their results stand for."""
    body: bytes = b""
    """The rows for pandas to read, with zeros in place of the words of the other columns."""
    words: dict[int, Words] = field(default_factory=dict)
    """Those words."""
    results: dict[int, dict[str, Beyond]] = field(default_factory=dict)
    """What they say, in the columns where all mean missing or are results beyond a limit."""

    @classmethod
    def of(
        cls,
        data: bytes,
        start: int,
        sep: str,
        names: list[str],
        numeric: dict[int, bool],
        options: ReadOptions,
    ) -> "Panel":
        """Search a regular table's `numeric` columns, of which some are known to have a number."""
        searched = np.array(
            [bool(n) and j in numeric and options.wants(n) for j, n in enumerate(names)]
        )
        if not (searched.any() and data[start : start + 1]):
            return cls()
        ruled = searched & [bool(options.rule(name)) for name in names]
        words, zeroed = _find_words(data, start, sep, searched, ruled)
        results = {}
        for j, found in words.items():
            declared = options.missing(names[j])
            given = [word for word in found if word not in MISSING and word not in declared]
            said = limits.as_results(given, beside_numbers=numeric[j])
            if len(said) == len(given):
                results[j] = said
        texts = {j for j, said in results.items() if said and not ruled[j]}
        if texts and _has_padding(data, start, sep):
            texts = set()
        for j in sorted(texts):
            limits.note_left_as_text(names[j], list(results[j]))
        replaced = {j: found for j, found in words.items() if ruled[j]}
        return cls(texts, zeroed if replaced or texts else b"", replaced, results)

    def restore(self, j: int, column: pd.Series, mark: str) -> Column | None:
        """A column that pandas has read, without the zeros. None if it must be read as text."""
        if j not in self.words:
            return column
        if j not in self.results or column.dtype.kind not in "if" or too_long(column):
            return None
        results = self.results[j]
        if any(each.bound.strip("0123456789+-eE" + mark) for each in results.values()):
            return None  # A limit such as 1,000 has the other mark.
        numbers = column.to_numpy(float, copy=True)
        for rows in self.words[j].values():
            numbers[rows] = np.nan
        places = {cell: self.words[j][cell] for cell in results}
        restored = pd.Series(numbers, copy=False)
        return Results(restored, places, mark or ".") if results else restored


def _has_padding(data: bytes, start: int, sep: str) -> bool:
    """Whether some cell may have a space at either end, which text must lose."""
    edges = (sep.encode(), b"\n", b'"')
    gaps = [gap for edge in edges for gap in (b" " + edge, edge + b" ")]
    if data.find(b"\xc2\xa0", start) >= 0:
        return True
    return data.find(b" ", start) >= 0 and any(data.find(gap, start) >= 0 for gap in gaps)


def _find_words(
    data: bytes, start: int, sep: str, searched: np.ndarray, zeroed: np.ndarray
) -> tuple[dict[int, Words], bytes]:
    """The words in the `searched` columns of a regular table that starts at byte `start`.

    Also its rows, with zeros written over the words of the `zeroed` columns.
    """
    width, passed = len(searched), 0
    is_letter = bytes(byte not in _IN_NUMBERS + sep.encode() for byte in range(256))
    blocks, places, spellings = [], [], []
    for block in delimited.blocks(data, start):
        codes = np.frombuffer(block, np.uint8)
        ends = delimited.cell_ends(codes, sep)
        starts = np.append(0, ends[:-1] + 1)
        letters = np.flatnonzero(np.frombuffer(block.translate(is_letter), bool))
        # The first of a run of letters is enough. R's NA may fill most of a file, and is no word.
        cells = np.searchsorted(ends, letters[np.diff(letters, prepend=-2) > 1])
        cells = cells[(np.diff(cells, prepend=-1) > 0) & searched[cells % width]]
        first, last = starts[cells], ends[cells]
        is_na = (last - first == 2) & (codes[first] == ord("N")) & (codes[last - 1] == ord("A"))
        cells, first, last = cells[~is_na], first[~is_na], last[~is_na]
        spellings += [block[i:j] for i, j in zip(first.tolist(), last.tolist(), strict=True)]
        places.append(cells + passed)
        passed += len(ends)
        chosen = zeroed[cells % width]
        blocks.append(_with_zeros(codes, first[chosen], last[chosen]) if chosen.any() else block)
    return _by_column(np.concatenate(places), spellings, width), b"".join(blocks)


def _with_zeros(codes: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> bytes:
    lengths = ends - starts
    written = codes.copy()
    written[np.repeat(ends - lengths.cumsum(), lengths) + np.arange(lengths.sum())] = ord("0")
    return written.tobytes()


def _by_column(places: np.ndarray, spellings: list[bytes], width: int) -> dict[int, Words]:
    which, distinct = pd.factorize(np.array(spellings, object))
    texts = [tidy(each.decode().strip().strip('"')) for each in distinct]
    same, words = pd.factorize(np.array(texts, object))
    rows, columns = np.divmod(places, width)
    keys = columns * len(words) + same[which]
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    found: dict[int, Words] = {}
    for key, held in zip(
        keys[order][firsts].tolist(), np.split(rows[order], firsts)[1:], strict=True
    ):
        column, word = divmod(key, len(words))
        found.setdefault(column, {})[words[word]] = held
    return found
