"""What calamine needs help with in an old .xls file, which is a stream of records in sectors."""

import re
import struct
from functools import cache

import numpy as np

from nestedcohort.io.xlsx import closing

_DIMENSIONS, _MERGED, _PASSWORD, _BEGIN, _END, _RUN = 0x200, 0xE5, 0x2F, 0x809, 0x0A, 0xBD
# Formulas, runs of numbers, text, numbers and logicals. Their place comes first.
_CELLS = {0x06, _RUN, 0xD6, 0xFD, 0x204, 0x203, 0x27E, 0x205}
_EXTENT = re.compile(rb"\x00\x02\x0e\x00.{4}(.{4})..(..)\0\0", re.DOTALL)
_SMALL_STREAM, _SMALL_SECTOR = 4096, 64
_CHEAP_CELLS = 500_000


def without_gaps(data: bytes) -> tuple[bytes, dict[int, int]]:
    """A workbook with its long gaps between cells shortened, and each row's true number.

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
        row_fields, column_fields = _fields(stream)
        rows, columns = (
            {at: _read(stream, at) for at in each} for each in (row_fields, column_fields)
        )
    except (IndexError, ValueError, struct.error):
        return data, {}
    # A run of numbers states only its first and its last column.
    runs = {(columns[first], columns[last]) for first, last in column_fields.items()}
    new_row = closing(set(rows.values())) or int
    new_column = closing({j for first, last in runs for j in range(first, last + 1)}) or int
    for fields, moved in ((rows, cache(new_row)), (columns, cache(new_column))):
        for at, number in fields.items():
            struct.pack_into("<H", stream, at, moved(number) - 1)
    file[places] = np.frombuffer(stream, np.uint8)
    return file.tobytes(), {new_row(row): row for row in set(rows.values())}


def _read(stream: bytearray, at: int) -> int:
    """The number of a row or a column, counted from 1."""
    return int(struct.unpack_from("<H", stream, at)[0]) + 1


def _fields(stream: bytearray) -> tuple[list[int], dict[int, int]]:
    """Where the cells and the merged ranges state a row, and where a column and its run's last."""
    rows: list[int] = []
    columns: dict[int, int] = {}
    at = depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        at += 4
        depth += (kind == _BEGIN) - (kind == _END)
        if kind == _PASSWORD:
            raise ValueError("The records are encrypted.")
        if depth and kind in _CELLS:
            last = at + size - 2 if kind == _RUN else at + 2
            rows.append(at)
            columns[at + 2] = columns[last] = last
        elif depth and kind == _MERGED:
            for span in range(at + 2, at + size, 8):
                rows += [span, span + 2]
                columns[span + 4] = columns[span + 6] = span + 6
        elif depth and kind == _DIMENSIONS:
            stream[at : at + size] = bytes(size)  # calamine would reserve room for all of it.
        at += size
    return rows, columns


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
