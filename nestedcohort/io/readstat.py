"""Stata, SAS and SPSS files, which pyreadstat parses."""

import codecs
import contextlib
import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from nestedcohort.errors import DataError, DataWarning, listing, warn
from nestedcohort.io import displays
from nestedcohort.io.codes import SINGLE, without_dated, without_rounded
from nestedcohort.io.columns import Labels, assemble, plain_type, whole_as_integers
from nestedcohort.io.displays import Scale
from nestedcohort.io.failures import Malformed, Unsupported, brief, unheard
from nestedcohort.io.findings import note
from nestedcohort.io.names import numbered
from nestedcohort.io.options import ReadOptions

_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(  |V8)   HEADER RECORD")
_CUT_SHORT = "It ends in the middle of its data. Save or copy it again."
_REPEAT = re.compile(r"_duplicated\d+$")
# The phonetic and N'Ko letters that a Western É or ß spells in UTF-8 with a quotation mark.
_BY_CHANCE = re.compile("[\u0240-\u0258\u07c0-\u07ff]")
# pyreadstat decodes with iconv. These are its names that Python's own do not lead to.
_ICONV = {
    "utf-8-sig": "UTF-8",
    "mac-roman": "MACINTOSH",
    "mac-latin2": "MAC-CENTRALEUROPE",
    "mac-iceland": "MAC-IS",
    "mac-cyrillic": "MACCYRILLIC",
    "cp037": "IBM037",
    "kz1048": "RK1048",
    "ptcp154": "PT154",
    "shift_jis": "SHIFT_JIS",
    "shift_jisx0213": "SHIFT_JISX0213",
    "big5hkscs": "BIG5-HKSCS",
}


def read_stata(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read a .dta file."""
    frame, meta = _table("read_dta", path, options)
    # The value labels come last, and pyreadstat does not notice that they are cut off.
    with path.open("rb") as file:
        is_tagged = file.read(_RECORD).startswith(b"<stata_dta>")
        file.seek(max(path.stat().st_size - _RECORD, 0))
        if is_tagged and b"</stata_dta>" not in file.read():
            raise DataError(_CUT_SHORT)
    return _finish(frame, meta, meta.variable_value_labels, displays.stata_scale, options)


def read_spss(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read a .sav file. User-defined missing values are missing, and their labels no levels."""
    frame, meta = _table("read_sav", path, options, user_missing=True)
    labels = dict(meta.variable_value_labels)
    for name, ranges in meta.missing_ranges.items():
        for bounds in ranges:
            low, high = bounds["lo"], bounds["hi"]
            column = frame[name].dropna()
            frame[name] = column[~column.between(low, high)]
            kept = labels.get(name, {}).items()
            labels[name] = {code: label for code, label in kept if not low <= code <= high}
    return _finish(frame, meta, labels, displays.spss_scale, options)


def read_sas(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read a .sas7bdat file, with the value labels of a catalogue that lies beside it."""
    frame, meta = _table("read_sas7bdat", path, options)
    used = {name: displays.format_name(each) for name, each in meta.variable_to_label.items()}
    formats = _catalogued(path, options) if any(used.values()) else {}
    labels = {name: formats.get(each, {}) for name, each in used.items()}
    return _finish(frame, meta, labels, displays.sas_scale, options)


def _catalogued(path: Path, options: ReadOptions) -> dict[str, Labels]:
    """The formats in the data's own catalogue, or else in that of its folder."""
    for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalogue.is_file():
            try:
                formats = _parse("read_sas7bcat", catalogue, options)[1].value_labels
            except (DataError, OSError) as error:
                warn(
                    DataWarning,
                    f"The catalogue {catalogue} could not be read ({brief(error)}), so its value "
                    "labels are not used. The data are not affected. Copy it again, or remove it.",
                    code="unreadable-catalogue",
                )
            else:
                return {displays.format_name(name): labels for name, labels in formats.items()}
    return {}


def read_xport(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read one member of a SAS transport file."""
    data = path.read_bytes()
    starts = [found for found in _MEMBER.finditer(data) if found.start() % _RECORD == 0]
    if not starts:
        raise Malformed("it has no member")
    if len(data) % _RECORD:
        raise DataError(_CUT_SHORT)
    members = {}
    for found, end in zip(starts, [*(s.start() for s in starts[1:]), len(data)], strict=True):
        member = data[found.start() : end]
        name = member[2 * _RECORD + 8 :][: 8 if found[1] == b"ER" else 32]
        members[name.decode("latin-1").strip()] = member
    member = members[options.choose(list(members), "table")]
    # pyreadstat takes a file for one member, and would read the next one's header as rows.
    with tempfile.TemporaryDirectory() as folder:
        single = Path(folder, "member.xpt")
        single.write_bytes(data[: starts[0].start()] + member)
        frame, meta = _table("read_xport", single, options)
    # The format keeps no count of rows, so a part of a row is the only sign of a cut.
    observations = _OBSERVATIONS.search(member)
    size = len(frame) * sum(meta.variable_storage_width.values())
    if observations is None or member[observations.start() + _RECORD + size :].strip(b" \0"):
        raise DataError(_CUT_SHORT)
    return _finish(frame, meta, {}, displays.sas_scale, options)


def _table(reader: str, path: Path, options: ReadOptions, **arguments: Any) -> tuple[Any, Any]:
    """The wanted columns as they are stored, and the description of the file."""
    arguments["disable_datetime_conversion"] = True
    whole = None
    if wanted := options.columns:
        whole = _parse(reader, path, options, metadataonly=True, **arguments)[1]
        if whole.file_encoding == "UTF-8" and not all(map(str.isascii, whole.column_names)):
            options = replace(options, encoding=options.encoding or "utf-8")
        options.check_columns(_names(whole, options))
        if not any(map(_REPEAT.search, whole.column_names)):
            arguments["usecols"] = list(wanted)
    frame, meta = _parse(reader, path, options, **arguments)
    if (meta.number_rows or 0) > len(frame):
        raise DataError(_CUT_SHORT)
    if whole is None:
        options.check_columns(_names(meta, options))
    else:
        meta.variable_storage_width = whole.variable_storage_width
    return frame, meta


def _names(meta: Any, options: ReadOptions) -> list[str]:
    """The columns' names, with repeats numbered as in other formats and not as pyreadstat does."""
    given = meta.column_names
    known = set(given)
    stems = [stem if (stem := _REPEAT.sub("", name)) in known else name for name in given]
    if len(known) < len(given):
        lost = {stem for name, stem in zip(given, stems, strict=True) if given.count(name) > 1}
        raise DataError(
            f"Three or more columns are named {listing(map(repr, sorted(lost)))}, and pyreadstat "
            "cannot tell them apart. Save the file with distinct names."
        )
    return numbered(stems, options)


def _parse(reader: str, path: Path, options: ReadOptions, **arguments: Any) -> tuple[Any, Any]:
    """Parse a file, as UTF-8 if it holds that where its version or its header says otherwise.

    UTF-8 cannot simply be tried first: pyreadstat would take the é of café for half a character
    and drop it.
    """
    frame, meta = _decode(reader, path, options.encoding, **arguments)
    if options.encoding or meta.file_encoding == "UTF-8":
        return frame, meta
    accented = [text for text in _texts(frame, meta) if not text.isascii()]
    garbled = [text for text in accented if _is_utf8(text)]
    if garbled and garbled == accented:
        return _decode(reader, path, "utf-8", **arguments)
    if garbled:
        warn(
            DataWarning,
            f"Some of the file's text, such as {garbled[0][:40]!r}, looks like UTF-8 that was "
            "read in another encoding, but not all of it does. Set encoding='utf-8' or "
            "encoding='cp1252', and check the accents.",
            code="garbled-text",
        )
    return frame, meta


def _texts(frame: pd.DataFrame, meta: Any) -> Iterator[str]:
    """The names, the value labels and the distinct text cells."""
    yield from meta.column_names
    for labels in meta.value_labels.values():
        yield from labels.values()
    for name in frame.columns[[dtype.kind == "O" for dtype in frame.dtypes]]:
        yield from (cell for cell in frame[name].unique().tolist() if isinstance(cell, str))


def _is_utf8(text: str) -> bool:
    """Whether this is UTF-8 that was read as Western text. Its last character may be cut off."""
    for western in ("cp1252", "latin-1"):
        with contextlib.suppress(UnicodeError):
            decoded = codecs.getincrementaldecoder("utf-8")().decode(text.encode(western))
            return not (decoded.isascii() or _BY_CHANCE.search(decoded))
    return False


def _decode(reader: str, path: Path, given: str | None, **arguments: Any) -> tuple[Any, Any]:
    """Call pyreadstat, and tell a wrong encoding or an unknown version from damage."""
    import pyreadstat

    path.open("rb").close()  # So that the system, not the file, is blamed if it does not open.
    read = getattr(pyreadstat, reader)
    for encoding in [_iconv_name(given), given] if given else [None, "WINDOWS-1252", "UTF-8"]:
        try:
            with unheard("pyreadstat._readstat_parser"):  # `_names` reports repeated names.
                frame, meta = read(str(path), encoding=encoding, **arguments)
        except UnicodeDecodeError:
            fault = "byte sequence"
        except pyreadstat.ReadstatError as error:
            fault = brief(error)
            if ("character set" if given else "byte sequence") in fault:
                continue
            break
        else:
            meta.file_encoding = encoding or meta.file_encoding
            return frame, meta
    if "character set" in fault or "byte sequence" in fault:
        tried = f"as {given}" if given else "in the encoding that it declares"
        raise DataError(
            f"Its text cannot be read {tried}. Name another encoding, such as encoding='utf-8', "
            "'cp1252' or 'cp1250'."
        )
    if re.search("version .* not supported|unsupported compression", fault):
        raise Unsupported(fault)
    raise Malformed(fault)


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name
    return _ICONV.get(name) or re.sub("^ISO(?=[0-9])", "ISO-", name.upper().replace("_", "-"))


def _finish(
    frame: pd.DataFrame,
    meta: Any,
    labels: dict[str, Labels],
    scale_of: Callable[[str], Scale | None],
    options: ReadOptions,
) -> pd.DataFrame:
    columns, usable = [], {}
    for stored, name in zip(frame.columns, _names(meta, options), strict=True):
        if not options.wants(name):
            continue
        column = plain_type(frame[stored])
        is_text = column.dtype.kind == "O"
        # The labels of special missings, such as .a, come with letters for codes.
        given = labels.get(stored, {}).items()
        usable[name] = {code: label for code, label in given if isinstance(code, str) == is_text}
        display = meta.original_variable_types.get(stored) or ""
        if not is_text and (codes := options.missing_numbers(name)):
            column = _without_rounded(column, codes, meta, stored)
        if is_text:
            # These programs have no missing string but the blank one.
            column = column.mask(column.astype(str).str.strip().eq(""))
        elif scale := scale_of(display):
            column = _times(name, column.astype(float), scale, usable[name], options)
        columns.append((name, whole_as_integers(column)))
    return assemble(columns, options, usable)


def _without_rounded(column: pd.Series, codes: list[float], meta: Any, stored: str) -> pd.Series:
    """Blank the codes among Stata's floats, and among SAS's numbers of less than eight bytes."""
    kind, width = meta.readstat_variable_types[stored], meta.variable_storage_width[stored]
    if kind == "float":
        return without_rounded(column, codes, SINGLE)
    is_short = kind == "double" and 2 < width < 8
    return without_rounded(column, codes, 8 * width - 12) if is_short else column


def _times(
    name: str, numbers: pd.Series, scale: Scale, labels: Labels, options: ReadOptions
) -> pd.Series:
    """Dates or durations, unless some numbers are codes: labelled, or beyond the calendar."""
    times = scale.convert(numbers)
    is_labelled = numbers.isin(list(labels))
    is_code = is_labelled | (times.isna() & numbers.notna())
    left = is_code & ~numbers.isin(options.missing_codes(name, labels))
    if not left.any():
        return without_dated(name, times.mask(is_code), numbers, options)
    if strays := numbers[left & ~is_labelled].unique().tolist():
        note(
            "no date",
            name,
            f"The column {name!r} has the format of a date or time, but keeps its numbers, because "
            f"{strays[0]:.15g} cannot be one. For numbers that mean missing, set "
            f"na_values={ {name: strays[:6]}!r}.",
            code="possible-missing-code",
        )
    return numbers
