"""What calamine needs help with in an old .xls file, which is a stream of records in sectors."""

import re
import struct
from collections.abc import Iterator

import numpy as np

from nestedcohort.io.xlsx import closing

_DIMENSIONS, _MERGED, _PASSWORD, _BEGIN, _END = 0x200, 0xE5, 0x2F, 0x809, 0x0A
# Formulas, runs of numbers, three kinds of text, numbers, and logicals. Each starts with its row.
_CELLS = {0x06, 0xBD, 0xD6, 0xFD, 0x204, 0x203, 0x27E, 0x205}
_EXTENT = re.compile(rb"\x00\x02\x0e\x00.{4}(.{4})..(..)\0\0", re.DOTALL)
_SMALL_STREAM, _SMALL_SECTOR = 4096, 64
_CHEAP_CELLS = 500_000


def without_gaps(data: bytes) -> tuple[bytes, dict[int, int]]:
    """A workbook with its long runs of empty rows shortened, and each row's true number.

    calamine allocates the whole rectangle around a sheet's cells, which takes a gigabyte for a
    stray space in the last corner. A file that is not understood here is left for it to judge.
    """
    try:
        file = np.frombuffer(data, np.uint8).copy()
        places = _workbook_places(data)
        stream = bytearray(file[places])
        areas = [
            int.from_bytes(rows, "little") * int.from_bytes(columns, "little")
            for rows, columns in _EXTENT.findall(stream)
        ]
        if max(areas, default=0) < max(_CHEAP_CELLS, len(stream)):
            return data, {}
        rows = [(at, struct.unpack_from("<H", stream, at)[0] + 1) for at in _row_fields(stream)]
    except (IndexError, ValueError, struct.error):
        return data, {}
    used = {row for _, row in rows}
    moved = closing(used) or int
    for at, row in rows:
        struct.pack_into("<H", stream, at, moved(row) - 1)
    file[places] = np.frombuffer(stream, np.uint8)
    return file.tobytes(), {moved(row): row for row in used}


def _row_fields(stream: bytearray) -> Iterator[int]:
    """Where the records of cells and of merged ranges hold the number of a row."""
    at = depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        at += 4
        depth += (kind == _BEGIN) - (kind == _END)
        if kind == _PASSWORD:
            raise ValueError("The records are encrypted.")
        if depth and kind in _CELLS:
            yield at
        elif depth and kind == _MERGED:
            yield from (span + side for span in range(at + 2, at + size, 8) for side in (0, 2))
        elif depth and kind == _DIMENSIONS:
            stream[at : at + size] = bytes(size)  # calamine would reserve room for all of it.
        at += size


def _workbook_places(data: bytes) -> np.ndarray:
    """The position in the file of each byte of the workbook's stream (Microsoft's MS-CFB)."""
    file = np.frombuffer(data, np.uint8)
    (shift,) = struct.unpack_from("<H", data, 30)
    tables, directory, _, _, small_table, _, more, extra = struct.unpack_from("<8i", data, 44)
    if shift not in (9, 12) or not 0 <= extra <= tables <= len(data) >> shift:
        raise ValueError("The header is damaged.")

    def places(sectors: list[int], size: int = 1 << shift, first: int = 1) -> np.ndarray:
        return np.ravel((np.array(sectors, int)[:, None] + first) * size + np.arange(size))

    def links(sectors: list[int]) -> list[int]:
        return list(file[places(sectors)].view("<i4").tolist())

    index = list(struct.unpack_from("<109i", data, 76))
    for _ in range(extra):
        *listed, more = links([more])
        index += listed
    table = links(index[:tables])
    entries = file[places(_chain(table, directory))].tobytes()
    start, size = struct.unpack_from(
        "<iI", entries, entries.index("Workbook\0".encode("utf-16-le")) + 116
    )
    if size >= _SMALL_STREAM:
        return places(_chain(table, start))[:size]
    container = places(_chain(table, struct.unpack_from("<i", entries, 116)[0]))
    small = _chain(links(_chain(table, small_table)), start)
    return np.asarray(container[places(small, _SMALL_SECTOR, 0)[:size]])


def _chain(table: list[int], sector: int) -> list[int]:
    """The sectors of a stream. The table gives the one that follows each."""
    chain: list[int] = []
    while sector >= 0:
        chain.append(sector)
        sector = table[sector]
        if len(chain) > len(table):
            raise ValueError("The sectors form a loop.")
    return chain
