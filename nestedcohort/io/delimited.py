"""Splitting text into rows and cells: the separator, quotes, and rows of the wrong length."""

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from nestedcohort.errors import DataError, DataWarning, counted, warn
from nestedcohort.io.cells import is_value, tidy
from nestedcohort.io.header import ROWS_SAMPLED, Row, find_header

SPACES = " "
# Commas come late, because they also turn up in numbers and in prose.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_QUOTED = r'"((?:[^"\\]|\\"|""|\\)*+)"'
_WORD = re.compile(rf"{_QUOTED}(?!\S)|(\S+)")
_BLOCK = 1 << 18  # Bytes that stay in the processor's cache.
_CHARACTERS_SAMPLED = 1 << 19
_FEWEST_SAMPLED = 12
_MOST_ANNOTATIONS = 150  # The row by which SomaScan's header has ended.
_BAD_QUOTE = (
    "Line {} has a quotation mark that is not closed, or text after a closing one. Correct the "
    "line, and check that the file is complete."
)


@contextlib.contextmanager
def cells_of_any_length() -> Iterator[None]:
    """Lift the csv module's limit of 131,072 characters in a cell, which is a global setting."""
    limit = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def split(data: bytes, sep: str) -> Iterator[Row]:
    """Yield every row, blank ones included."""
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    return _words(lines) if sep == SPACES else _fields(lines, sep)


def _words(lines: Iterator[str]) -> Iterator[Row]:
    numbered = enumerate(lines, 1)
    for start, text in numbered:
        if '"' not in text:
            yield Row(start, start, text.split())
            continue
        end, words = start, _WORD.findall(text)
        while any(bare.startswith('"') for _, bare in words):
            end, more = next(numbered, (0, ""))
            if not more or end > start + 100:
                raise DataError(_BAD_QUOTE.format(start))
            text += more
            words = _WORD.findall(text)
        yield Row(start, end, [bare or re.sub(r'["\\]"', '"', inner) for inner, bare in words])


def _fields(lines: Iterator[str], sep: str) -> Iterator[Row]:
    edge = rf"(?={re.escape(sep)}|$)"
    padded = re.compile(rf'" +{edge}')
    # R's write.table puts a backslash before a quote in a cell. "C:\" is not such a one.
    escaped = re.compile(rf'\\"(?!"(?!{edge})){edge.replace("?=", "?!")}')
    mended = (
        escaped.sub('""', padded.sub('"', line)) if '" ' in line or '\\"' in line else line
        for line in lines
    )
    reader = csv.reader(mended, delimiter=sep, skipinitialspace=True, strict=True)
    start = 1
    try:
        for cells in reader:
            yield Row(start, reader.line_num, cells)
            start = reader.line_num + 1
    except csv.Error:
        raise DataError(_BAD_QUOTE.format(start)) from None


def head(data: bytes, sep: str, header: int = 0) -> Iterator[Row]:
    """The first rows, with their cells trimmed. They are fewer if they are very long.

    Those down to line `header` do not count, nor do annotations beside an empty corner.
    """
    size = rows = long_rows = 0
    for row in map(_trimmed, split(data, sep)):
        yield row
        length = sum(map(len, row.cells))
        size += length + len(row.cells)
        rows += bool(length) and row.start > header
        if row.start > header and (any(row.cells[:2]) or rows > _MOST_ANNOTATIONS):
            long_rows += length * ROWS_SAMPLED > _CHARACTERS_SAMPLED
        if rows == ROWS_SAMPLED or (size > _CHARACTERS_SAMPLED and long_rows >= _FEWEST_SAMPLED):
            return


def tail(data: bytes, sep: str, lines: int) -> list[Row]:
    """The rows on the last so many lines, with their cells trimmed."""
    start = len(data)
    for _ in range(lines):
        start = data.rfind(b"\n", 0, max(start - 1, 0)) + 1
    is_within_quotes = data.count(b'"', start) % 2
    before = np.count_nonzero(np.frombuffer(data, np.uint8, start) == ord("\n"))
    return [] if is_within_quotes and start else rows_from(int(before) + 1, data[start:], sep)


def rows_from(line: int, part: bytes, sep: str) -> list[Row]:
    """The rows of a part that starts on this line, or none if their quotes are not sound."""
    try:
        rows = list(map(_trimmed, split(part, sep)))
    except DataError:
        return []
    return [Row(row.start + line - 1, row.end + line - 1, row.cells) for row in rows]


def _trimmed(row: Row) -> Row:
    trim = str.strip if "".join(row.cells).isascii() else tidy
    return row._replace(cells=list(map(trim, row.cells)))


def usual_width(rows: Iterable[list[str]], expected: int = 0) -> int:
    """The commonest number of cells in a row. In a tie it is the expected, or else the larger."""
    counts = Counter(len(row) for row in rows if any(row))
    return max(
        counts, key=lambda width: (counts[width], width == expected, width), default=expected
    )


def find_separator(data: bytes) -> str:
    """The separator that gives the most convincing table. A single column is left to commas."""
    scores = {sep: score for sep in _SEPARATORS if (score := _score(data, sep))}
    return max(scores, key=scores.__getitem__, default=",")


def _score(data: bytes, sep: str) -> tuple[bool, bool, bool, int] | None:
    rows = []
    with contextlib.suppress(DataError):
        for row in head(data, sep):
            rows.append(row)
    filled = [row.cells for row in rows if any(row.cells)]
    if not filled:
        return None
    width, titled = usual_width(filled[len(filled) // 2 :]), len(filled[0]) > 1
    if width == 1 and not titled:
        return None
    if sep == SPACES and not titled and not any(map(is_value, filled[-1])):
        return None  # One column of labels, some of which have several words.
    has_header = False
    with contextlib.suppress(DataError):
        names = rows[find_header(rows, words=sep == SPACES, quiet=True)].cells
        splits_a_number = sep == "," and re.search(r"\d,\d+\b(?![,_]|$)", ",".join(names))
        has_header = min(width, len(names)) > 1 and not splits_a_number
    if sep == SPACES and not (has_header or (titled and width > 1)):
        return None
    return has_header, sep != SPACES, width > 1, sum(len(row) == width for row in filled)


def is_regular(data: bytes, start: int, sep: str, width: int, *, each: bool) -> bool:
    """Whether the lines from byte `start` have `width` cells. False may mean 'cannot tell'.

    pandas fills a short row with missing values and says nothing. It refuses a long one if it
    reads every column, and then the average tells enough. Otherwise `each` line is counted.
    """
    if sep == SPACES and any(gap in data for gap in (b"  ", b"\t", b" \n", b"\n ")):
        return False
    mark = re.escape(sep).encode()
    others = bytes(set(range(256)) - {ord(sep), *b'"\n'})
    quoted = re.compile(rb'"(?<![^%b\n]")(?:[^"\n]++|"")*+"(?![^%b\n])' % (mark, mark))
    line = sep.encode() * (width - 1) + b"\n"
    for block in blocks(data, start):
        if b'"' in block:
            if b"\\" in block and b'\\"' in block:
                return False
            # Usually no separator lies between two quotes, which is quick to see.
            skeleton = block.translate(None, others).replace(b'""', b"")
            block = quoted.sub(b"", block) if b'"' in skeleton else skeleton
            if b'"' in block:
                return False
        codes = np.frombuffer(block, np.uint8)
        if np.count_nonzero(codes == ord(sep)) != (width - 1) * np.count_nonzero(
            codes == ord("\n")
        ):
            return False
        if each and block.translate(None, others).replace(line, b""):
            return False
    return True


def zero_padded(data: bytes, start: int, sep: str, width: int) -> set[int]:
    """The columns of a regular table in which some cell may start as 042 does."""
    found: set[int] = set()
    for block in blocks(data, start):
        codes = np.frombuffer(b"\n" + block, np.uint8)
        before, after = codes[:-2], codes[2:]
        follows_edge = (before == ord(sep)) | (before <= ord('"'))
        is_padding = follows_edge & (codes[1:-1] == ord("0")) & (after - np.uint8(ord("0")) < 10)
        if is_padding.any():
            cells = np.searchsorted(cell_ends(codes[1:], sep), np.flatnonzero(is_padding))
            found.update(np.flatnonzero(np.bincount(cells % width)).tolist())
    return found


def cell_ends(codes: np.ndarray, sep: str) -> np.ndarray:
    """The positions of the separators and line ends in a block that are not within quotes."""
    ends = np.flatnonzero((codes == ord(sep)) | (codes == ord("\n")))
    quotes = np.flatnonzero(codes == ord('"'))
    return ends[np.searchsorted(quotes, ends) % 2 == 0] if len(quotes) else ends


def blocks(data: bytes, start: int) -> Iterator[bytes]:
    """Runs of whole lines, which do not end between two quotes unless one is never closed."""
    while start < len(data):
        end = data.find(b"\n", start + _BLOCK) + 1 or len(data)
        block = data[start:end]
        codes = np.frombuffer(block, np.uint8)
        is_open = b'"' in block and bool(np.count_nonzero(codes == ord('"')) % 2)
        while is_open and (closing := data.find(b'"', end)) >= 0:
            end = data.find(b"\n", closing) + 1 or len(data)
            is_open = data.count(b'"', closing, end) % 2 == 0
        yield data[start:end] if end > start + len(block) else block
        start = end


def regularized(data: bytes, sep: str, header: Row, width: int) -> bytes:
    """Write the rows below the header again as plain CSV, refusing any of the wrong length."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in split(data, sep):
        if row.start <= header.end or not tidy("".join(row.cells)):
            continue
        if len(row.cells) != width:
            raise ragged(row, width if width != len(header.cells) else None, header, sep)
        if row.end > row.start:
            _check_line_breaks(row, sep)
        writer.writerow(row.cells)
    return text.getvalue().encode()


def ragged(row: Row, usual: int | None, header: Row, sep: str) -> DataError:
    """The error for a row that is longer or shorter than the header or the `usual` row."""
    others = f"most rows have {usual}" if usual else f"the header has {len(header.cells)}"
    return DataError(
        f"Line {row.start} has {counted(len(row.cells), 'cell')}, but {others}, so values could "
        f"land in the wrong column: {sep.join(row.cells)[:80]!r}. Give every column a name and "
        "every row a cell for it (NA if missing), and put quotes around cells that hold the "
        f"separator. If the line is not a member, leave it out with skip=[{row.start}], or give "
        f"the header's line with header=. If {sep!r} is not the separator, set sep=."
    )


def _check_line_breaks(row: Row, sep: str) -> None:
    for cell in row.cells:
        if "\n" in cell and cell.count(sep) == cell.count("\n") * (len(row.cells) - 1) > 1:
            warn(
                DataWarning,
                f"Lines {row.start} to {row.end} were read as one row, because quotation marks "
                "join them. If they are separate members, delete those marks from the file.",
                code="joined-lines",
            )
