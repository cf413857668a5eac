"""What calamine needs help with in a .xlsx file, which is a zip archive of XML parts."""

import io
import itertools
import posixpath
import re
import string
import zipfile
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from xml.etree import ElementTree

from nestedcohort.io.failures import Malformed
from nestedcohort.io.packing import check_size

_WIDEST_GAP = 20
_ROW = re.compile(rb"""(<(?:\w+:)?row\s(?:[^>]*?\s)?r=["'])(\d+)""")
_CELL = re.compile(rb"""(\sr=["'])([A-Z]+)(\d+)""")
_MERGED = re.compile(rb"""(mergeCell\s+ref=["'])([A-Z]+)(\d+):([A-Z]+)(\d+)""")
_UNPLACED = rb"<(?:\w+:)?%b(?:/?>|\s(?!r=|[^>]*\sr=))"


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """Each sheet's part, found by the links from the archive's root."""
    check_size(sum(part.file_size for part in archive.infolist()))
    parts = {part.filename.replace("\\", "/").lower(): part for part in archive.infolist()}

    def root(name: str) -> ElementTree.Element:
        if name not in parts:
            raise Malformed(f"it lacks the part {name}")
        return ElementTree.fromstring(archive.read(parts[name]))

    def links(source: str, key: str) -> dict[str, str]:
        folder, name = posixpath.split(source)
        return {
            link.get(key, "").rpartition("/")[2]: posixpath.normpath(
                posixpath.join("/", folder, link.get("Target", "").lower())
            ).lstrip("/")
            for link in root(posixpath.join(folder, "_rels", f"{name}.rels"))
        }

    book = "xl/workbook.xml"
    if "_rels/.rels" in parts:
        book = links("", "Type").get("officeDocument", book)
    targets = links(book, "Id")
    return {
        sheet.get("name", ""): parts[targets[key]]
        for sheet in root(book).iterfind(".//{*}sheet")
        for attribute, key in sheet.items()
        if attribute.endswith("}id") and targets.get(key) in parts
    }


def replaced(archive: zipfile.ZipFile, parts: dict[str, bytes]) -> io.BytesIO:
    """A copy of the archive, with other contents for some parts."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as written:
        for name in dict.fromkeys(archive.namelist()):
            written.writestr(name, parts.get(name) or archive.read(name))
    copy.seek(0)
    return copy


def without_gaps(xml: bytes) -> tuple[bytes, dict[int, int]]:
    """A sheet with its long runs of absent rows and columns shortened, and each row's true number.

    calamine allocates the whole rectangle around a sheet's cells, so one stray space in a far
    corner costs gigabytes. A cell or row that states no place follows the one before, and then
    nothing in its direction can move.
    """
    has_unplaced = {tag: bool(re.search(_UNPLACED % tag, xml)) for tag in (b"row", b"c")}
    if has_unplaced[b"row"]:
        rows = {int(found[3]) for found in _CELL.finditer(xml) if not has_unplaced[b"c"]}
    else:
        rows = {int(number) for _, number in _ROW.findall(xml)}
    letters = () if has_unplaced[b"c"] else set(re.findall(rb"""r=["']([A-Z]+)\d""", xml))
    row, column = closing(rows), closing(_column_number(each.decode()) for each in letters)
    if not (row or column):
        return xml, {}
    new_row, new_column = row or int, column or int

    def place(letters: bytes, number: bytes) -> bytes:
        moved = _column_letters(new_column(_column_number(letters.decode()))) if column else letters
        return b"%b%d" % (moved, new_row(int(number)))

    xml = re.sub(rb"<(?:\w+:)?dimension\s[^>]*/>", b"", xml, count=1)
    xml = _ROW.sub(lambda m: b"%b%d" % (m[1], new_row(int(m[2]))), xml)
    xml = _CELL.sub(lambda m: m[1] + place(m[2], m[3]), xml)
    xml = _MERGED.sub(lambda m: m[1] + place(m[2], m[3]) + b":" + place(m[4], m[5]), xml)
    return xml, {new_row(number): number for number in rows}


def closing(used: Iterable[int]) -> Callable[[int], int] | None:
    """Where each row or column goes when the gaps between those used are closed, if any moves."""
    old = [0, *sorted(used)]
    new = [0, *itertools.accumulate(min(b - a, _WIDEST_GAP) for a, b in itertools.pairwise(old))]

    def moved(position: int) -> int:
        before = bisect_right(old, position) - 1
        return new[before] + min(position - old[before], _WIDEST_GAP - 1)

    return None if new == old else moved


def unvalued_cells(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of errors, and of formulas that were never calculated.

    calamine gives both as blanks, and a #REF! would then pass for 'not measured'.
    """
    if not re.search(rb't="e"|<(\w+:)?f[ >]', xml):
        return
    for cell in ElementTree.fromstring(xml).iterfind(".//{*}c[@r]"):
        value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
        is_pending = formula is not None and not value and cell.get("t") not in ("str", "inlineStr")
        if is_pending or cell.get("t") == "e":
            letters = cell.attrib["r"].rstrip(string.digits)
            row = int(cell.attrib["r"][len(letters) :])
            yield row - 1, _column_number(letters) - 1, value or f"={formula}"


def _column_number(letters: str) -> int:
    return sum(26**k * (ord(letter) - ord("A") + 1) for k, letter in enumerate(letters[::-1]))


def _column_letters(number: int) -> bytes:
    rest, last = divmod(number - 1, 26)
    return (_column_letters(rest) if rest else b"") + bytes([ord("A") + last])
