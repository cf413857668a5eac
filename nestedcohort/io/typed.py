"""Formats that store each column's type: Stata, SAS, SPSS and Parquet."""

import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from nestedcohort.errors import DataError
from nestedcohort.io.columns import Labels, assemble, whole_as_integers
from nestedcohort.io.options import Options

_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(  |V8)   HEADER RECORD")
_CUT_SHORT = "It ends in the middle of its data. Save or copy it again."


def read_stata(path: Path, options: Options) -> pd.DataFrame:
    """Read a .dta file."""
    frame, meta = _readstat("read_dta", path, options)
    # The value labels come last, and pyreadstat does not notice that they are cut off.
    data = path.read_bytes()
    if data.startswith(b"<stata_dta>") and b"</stata_dta>" not in data[-_RECORD:]:
        raise DataError(_CUT_SHORT)
    return _finish(frame, meta.variable_value_labels, options)


def read_spss(path: Path, options: Options) -> pd.DataFrame:
    """Read a .sav file. User-defined missing values are missing, and their labels no levels."""
    frame, meta = _readstat("read_sav", path, options, user_missing=True)
    labels = dict(meta.variable_value_labels)
    for name, ranges in meta.missing_ranges.items():
        for bounds in ranges:
            low, high = bounds["lo"], bounds["hi"]
            column = frame[name].dropna()
            frame[name] = column[~column.between(low, high)]
            kept = labels.get(name, {}).items()
            labels[name] = {code: label for code, label in kept if not low <= code <= high}
    return _finish(frame, labels, options)


def read_sas(path: Path, options: Options) -> pd.DataFrame:
    """Read a .sas7bdat file, with the value labels of a catalogue that lies beside it."""
    frame, meta = _readstat("read_sas7bdat", path, options)
    labels = {}
    for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalogue.is_file():
            formats = _readstat("read_sas7bcat", catalogue, options)[1].value_labels
            labels = {name: formats.get(used, {}) for name, used in meta.variable_to_label.items()}
            break
    return _finish(frame, labels, options)


def read_xport(path: Path, options: Options) -> pd.DataFrame:
    """Read one member of a SAS transport file."""
    data = path.read_bytes()
    starts = [found for found in _MEMBER.finditer(data) if found.start() % _RECORD == 0]
    if not starts:
        raise DataError(
            "It is damaged, or not in SAS's XPORT format. Save or copy it again, with the XPORT "
            "engine and not with PROC CPORT."
        )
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
        frame, meta = _readstat("read_xport", single, options)
    # The format keeps no count of rows, so a part of a row is the only sign of a cut.
    observations = _OBSERVATIONS.search(member)
    size = len(frame) * sum(meta.variable_storage_width.values())
    if observations is None or member[observations.start() + _RECORD + size :].strip(b" \0"):
        raise DataError(_CUT_SHORT)
    return _finish(frame, {}, options)


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    """Read a Parquet file. A named index becomes columns."""
    with path.open("rb") as file:
        stored = pd.read_parquet(file, engine="pyarrow")
    levels = [name for name in stored.index.names if name is not None and name not in stored]
    stored = (stored.reset_index(levels) if levels else stored).reset_index(drop=True)
    frame = assemble([(str(name), _plain(column)) for name, column in stored.items()], options)
    frame.attrs = stored.attrs
    return frame


def _readstat(reader: str, path: Path, options: Options, **arguments: Any) -> tuple[Any, Any]:
    import pyreadstat

    read = getattr(pyreadstat, reader)
    try:
        frame, meta = read(str(path), encoding=options.encoding, **arguments)
    except UnicodeDecodeError:
        if options.encoding:
            raise
        frame, meta = read(str(path), encoding="windows-1252", **arguments)
    if (meta.number_rows or 0) > len(frame):
        raise DataError(_CUT_SHORT)
    return frame, meta


def _finish(frame: pd.DataFrame, labels: dict[str, Labels], options: Options) -> pd.DataFrame:
    columns, usable = [], {}
    for name in frame.columns:
        column = whole_as_integers(_plain(frame[name]))
        is_text = column.dtype.kind == "O"
        if is_text:
            # These programs have no missing string but the blank one.
            column = column.mask(column.astype(str).str.strip().eq(""))
        # The labels of special missings, such as .a, come with letters for codes.
        given = labels.get(name, {}).items()
        usable[name] = {code: label for code, label in given if isinstance(code, str) == is_text}
        columns.append((name, column))
    return assemble(columns, options, usable)


def _plain(column: pd.Series) -> pd.Series:
    """The column in the type that the other readers would give it."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "mM":
        return column
    if column.isna().all():
        return pd.Series(float("nan"), index=column.index)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else "bool")
    if kind == "integer" and not column.hasnans:
        return column.astype("int64") if column.max() < 2**63 else column
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return column.astype("float64")
    if kind in ("date", "datetime"):
        return column.astype("datetime64[us]")
    if kind == "string":
        return pd.Series(column.to_numpy(object, na_value=float("nan")), index=column.index)
    return column
