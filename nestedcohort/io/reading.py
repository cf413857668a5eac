"""`read_data`: from a path to the reader of its format."""

import importlib
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from nestedcohort.errors import DataError, DataWarning, NestedCohortWarning, listing, warn
from nestedcohort.io.excel import read_excel
from nestedcohort.io.failures import explain
from nestedcohort.io.findings import gathered
from nestedcohort.io.options import Limits, NaValues, ReadOptions
from nestedcohort.io.parquet import read_parquet
from nestedcohort.io.readstat import read_sas, read_spss, read_stata, read_xport
from nestedcohort.io.rfiles import read_r
from nestedcohort.io.text import read_text


class _Format(NamedTuple):
    name: str
    suffixes: str
    read: Callable[[Path, ReadOptions], pd.DataFrame]
    arguments: str
    """Those that apply, besides those that always do."""
    library: str | None = None


_CELLS = "decimal thousands dayfirst text_columns header skip"
_ALWAYS = "na_values columns beyond_limit limits"
_TEXT = _Format("text", ".csv .tsv .tab .txt .dat .adat", read_text, f"encoding sep {_CELLS}")
_FORMATS = (
    _TEXT,
    _Format("Excel", ".xlsx .xlsm .xls", read_excel, f"table {_CELLS}", "python-calamine"),
    _Format("R", ".rdata .rda .rds", read_r, "table encoding"),
    _Format("Stata", ".dta", read_stata, "encoding", "pyreadstat"),
    _Format("SAS", ".sas7bdat", read_sas, "encoding", "pyreadstat"),
    _Format("SAS transport", ".xpt", read_xport, "table encoding", "pyreadstat"),
    _Format("SPSS", ".sav .zsav", read_spss, "encoding", "pyreadstat"),
    _Format("Parquet", ".parquet .pq", read_parquet, "", "pyarrow"),
)
_BY_SUFFIX = {suffix: kind for kind in _FORMATS for suffix in kind.suffixes.split()}


def read_data(
    path: str | os.PathLike[str],
    *,
    table: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    na_values: NaValues | None = None,
    dayfirst: bool | None = None,
    columns: str | Iterable[str] | None = None,
    text_columns: str | Iterable[str] | None = None,
    header: int | Iterable[int] | None = None,
    skip: int | Iterable[int] | None = None,
    beyond_limit: str | Mapping[str, str] | None = None,
    limits: Limits | None = None,
) -> pd.DataFrame:
    """Read a cohort from a text, Excel, R, Stata, SAS, SPSS or Parquet file.

    The suffix decides the format. The encoding, separator, header row, decimal mark and order of
    dates are worked out from the file. Where it leaves one in doubt, a message names the value
    and the argument that settles it.

    Parameters
    ----------
    path : str or path
        A local .csv, .tsv, .tab, .txt, .dat or .adat file (each may end in .gz), or a .xlsx,
        .xlsm, .xls, .RData, .rda, .rds, .dta, .sas7bdat, .xpt, .sav, .zsav or .parquet file.
    table : str or int, optional
        The sheet, R data frame or SAS transport member, by name or by position from 0. It is
        needed only if the file has several.
    encoding : str, optional
        The encoding of the file's text, if it is not UTF-8, UTF-16 or Windows-1252.
    sep : str, optional
        The character between columns; ``" "`` is any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {",", ".", " ", "'"}, optional
        The mark between groups of digits.
    na_values : str, number, date, list or dict, optional
        Further values that mean missing, for all columns or, as a dict, by column. In text and
        Excel files blanks, ``NA``, ``NaN``, ``.``, ``.a`` to ``.z`` and ``#N/A`` always do.
    dayfirst : bool, optional
        Whether 03/04/2020 is 3 April (True) or 4 March (False).
    columns : str or list of str, optional
        The only columns to read, in the order wanted.
    text_columns : str or list of str, optional
        Columns of a text or Excel file to keep as they were typed, such as codes in which 250.1
        and 250.10 differ. Cells that mean missing are still missing.
    header : int or list of int, optional
        The row of a text or Excel file that names the columns, counted from 1 as a spreadsheet or
        an editor shows it. Of several rows, the first that has a name for a column gives it.
    skip : int or list of int, optional
        Rows of a text or Excel file to leave out: so many at the top, or those with these numbers.
        Units, annotations and notes at either end of the table are left out anyway, unless this
        is ``[]``.
    beyond_limit : {"half", "sqrt2", "limit"} or dict, optional
        What a result such as ``<0.5``, ``<LOD``, ``ND`` or ``BLQ`` stands for, in all columns or,
        as a dict, by column: half the limit, the limit over √2, or the limit. A result such as
        ``>1000`` stands for the limit. `cells_beyond_limit` lists the cells that were replaced.
        Do not put such results in `na_values`: those members would count as not sampled.
    limits : number, dict, pandas.Series or str, optional
        The lower limit for cells that do not state theirs: one for all columns, one by column, or
        the label of the file's row of limits, such as ``"LOD"``. A column's entry may be a dict
        by cell, such as ``{"<LOD": 0.1, "<LOQ": 0.3, ">ULOQ": 200}``.

    Returns
    -------
    pandas.DataFrame
        Factors are categoricals in their own order. A column whose values all have labels is a
        categorical of the labels in code order, and its codes are kept in
        ``frame.attrs["value_labels"][column]``, so that a labelled status works in ``Surv``.

    Raises
    ------
    DataError
        If the file is missing, damaged, ambiguous or too large, or needs a library that is not
        installed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from nestedcohort.io import read_data
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "cohort.csv")
    ...     _ = file.write_text("Pilot study\\ndays;case;zinc\\n163;1;0,25\\n5980;0;-99\\n")
    ...     read_data(file, na_values={"zinc": -99})
       days  case  zinc
    0   163     1  0.25
    1  5980     0   NaN
    """
    options = ReadOptions(
        table,
        encoding,
        sep,
        decimal,
        thousands,
        na_values,
        dayfirst,
        columns,
        text_columns,
        header,
        skip,
        beyond_limit,
        limits,
    )
    file = _local_file(path)
    try:
        return _read(_format(file), file, options)
    except DataError as error:
        raise DataError(f"Cannot read {file}. {error}") from error.__cause__


def _local_file(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f"path must be the name of a file, not a {type(path).__name__}. A data frame can go "
            "straight to an analysis, as data=."
        )
    name = os.fsdecode(path)
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", name):
        raise DataError(f"{name} is a URL, and only local files are read. Download it first.")
    file = Path(os.path.expanduser(name))
    if os.path.isdir(file):
        raise DataError(f"{file} is a folder. Give the path of one file in it.")
    if not os.path.isfile(file):
        where = "" if file.is_absolute() else f" The working folder is {Path.cwd()}."
        raise DataError(f"There is no file {file}. Check its name and folder.{where}")
    return file


def _format(file: Path) -> _Format:
    name = file.name.lower()
    kind = _BY_SUFFIX.get(Path(name.removesuffix(".gz")).suffix)
    if name.endswith(".gz"):
        if kind not in (_TEXT, None):
            raise DataError("Only text files can be read gzipped. Unpack it first.")
        return _TEXT
    if kind is None:
        raise DataError(
            f"The suffix {file.suffix!r} names no known format. Save or rename the file as one "
            f"of {listing(_BY_SUFFIX, most=len(_BY_SUFFIX))}."
        )
    return kind


def _check_usable(kind: _Format, options: ReadOptions) -> None:
    # Results beyond a limit are text in every format, and so have a decimal mark.
    marks = "decimal thousands" if options.beyond_limit else ""
    usable = f"{kind.arguments} {_ALWAYS} {marks}".split()
    for argument, value in vars(options).items():
        if value is not None and argument not in usable:
            raise DataError(f"{argument}= does not apply to {kind.name} files. Leave it out.")
    if isinstance(options.limits, str) and "header" not in usable:
        raise DataError(f"{kind.name} files have no row of limits. Give limits= by column.")
    if kind.library:
        module = kind.library.replace("-", "_")
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            if error.name != module:
                raise
            raise DataError(
                f"{kind.name} files need a library that is not installed. "
                f"Run: pip install {kind.library}"
            ) from None


def _read(kind: _Format, file: Path, options: ReadOptions) -> pd.DataFrame:
    """Run a reader, letting through none of its library's errors and warnings."""
    with warnings.catch_warnings(record=True) as ours:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", NestedCohortWarning)
        try:
            _check_usable(kind, options)
            if not file.stat().st_size:
                raise DataError("It is empty.")
            with gathered():
                frame = kind.read(file, options)
        except Exception as error:
            unforeseen = None if isinstance(error, DataError | MemoryError) else error
            raise DataError(explain(error, file, kind.name)) from unforeseen
    for message in dict.fromkeys(str(warning.message) for warning in ours):
        warn(DataWarning, message)
    return frame
