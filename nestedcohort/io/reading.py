"""`read_data`: from a path to the reader of its format."""

import importlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestedcohort.errors import ONE_THREAD, DataError, collecting, issue, listing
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

    The file's suffix decides the format. The encoding, separator, header row, decimal mark and
    order of dates are worked out from the file. Where it leaves one of them in doubt, a message
    names the value and the argument that settles it. A cell that cannot be converted never becomes
    a missing value, because missing values decide who counts as measured.

    Parameters
    ----------
    path : str or path
        A local file, in one of these formats:

        - Text: .csv, .tsv, .tab, .txt, .dat or .adat, each of which may be followed by .gz.
        - Excel: .xlsx, .xlsm or .xls. These need the package python-calamine. In the old .xls
          format an error cell such as ``#REF!`` cannot be told from a blank, and is missing.
        - R: .RData, .rda or .rds.
        - Stata (.dta), SAS (.sas7bdat or .xpt) and SPSS (.sav or .zsav). These need pyreadstat.
        - Parquet: .parquet or .pq. These need pyarrow.

        A compressed text, R or .xlsx file may unpack to at most 4 GB. Other files have no limit.
    table : str or int, optional
        Which sheet, R data frame or SAS transport member to read, by name or by position from 0. It
        is needed only if the file has several. A data frame inside an R list is named as in
        ``"study$waves$first"``.
    encoding : str, optional
        The encoding of the file's text, if it is not UTF-8, UTF-16 or Windows-1252. Use Python's
        names, such as ``"latin-1"`` or ``"mac_roman"``. For Stata, SAS and SPSS files the system's
        iconv must have the encoding too. It does not apply to Excel and Parquet files.
    sep : str, optional
        The character between the columns of a text file. ``" "`` means any run of spaces and tabs.
    decimal : str, optional
        The decimal mark of a text or Excel file: ``"."`` or ``","``. With `beyond_limit` it applies
        to every format.
    thousands : str, optional
        The mark between groups of digits in a text or Excel file: ``","``, ``"."``, ``" "`` or
        ``"'"``. With `beyond_limit` it applies to every format.
    na_values : str, number, date, list or dict, optional
        Further values that mean missing: one or a list for all columns, or a dict by column, such
        as ``{"age": 999}``. A date, such as ``"9999-12-31"``, or a value label will do too. In text
        and Excel files, blanks, ``NA``, ``<NA>``, ``NaN``, ``nan``, ``NaT``, ``#N/A``, ``#NV``,
        ``.``, ``._`` and ``.a`` to ``.z`` are always missing. Do not put results such as ``<LOD``
        here: those members would count as not measured.
    dayfirst : bool, optional
        Whether 03/04/2020 in a text or Excel file is 3 April (True) or 4 March (False). By default
        a day above 12 in the column decides, or else the file's other dates do.
    columns : str or list of str, optional
        The only columns to read, in the order wanted. The others cause no warnings.
    text_columns : str or list of str, optional
        Columns of a text or Excel file to keep as they were typed, such as codes in which 250.1 and
        250.10 differ. Spaces around a cell are dropped, and cells that mean missing are still
        missing.
    header : int or list of int, optional
        The row of a text or Excel file that names the columns, counted from 1 as a spreadsheet or
        an editor shows it. The rows above it are left out. With several rows, such as ``[9, 31]``,
        each column takes its name from the first of them that has one.
    skip : int or list of int, optional
        Rows of a text or Excel file to leave out. ``3`` means the first three rows, and ``[5, 98]``
        the rows with those numbers. Units, annotations and notes at either end of the table are
        left out in any case, unless this is ``[]``.
    beyond_limit : {"half", "sqrt2", "limit"} or dict, optional
        The number to put in place of a result below a limit of detection, such as ``<0.5``,
        ``<LOD``, ``ND`` or ``BLQ``: half the limit, the limit divided by √2, or the limit itself. A
        result above a limit, such as ``>1000``, always becomes the limit. A dict, such as
        ``{"crp": "half"}``, converts only those columns. By default such columns stay text, with a
        warning. `cells_beyond_limit` lists the cells that were replaced.
    limits : number, dict, Series or str, optional
        The limit for those cells that do not state their own:

        - A number is the lower limit of all columns.
        - A dict or a Series gives the lower limit by column, such as ``{"il6": 0.8}``.
        - A column's entry may itself be a dict by cell, such as
          ``{"<LOD": 0.1, "<LOQ": 0.3, ">ULOQ": 200}``. This is needed for an upper limit, and for
          two lower ones.
        - A string, such as ``"LOD"``, is the label of the one row of a text or Excel file that
          holds the lower limits.

    Returns
    -------
    DataFrame
        A pandas DataFrame with a plain index. Whole numbers are ``int64`` and logicals ``bool``, or
        ``float64`` and ``boolean`` if some are missing. Factors are categoricals in their own
        order. A column whose values all have labels is a categorical of the labels, in the order of
        their codes. The codes are kept in ``frame.attrs["value_labels"][column]``, so that a
        labelled status works in ``Surv``.

    Raises
    ------
    DataError
        If the file is missing, damaged, ambiguous or too large, or needs a library that is not
        installed; or if an argument does not apply to its format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import nestedcohort as nested
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "cohort.csv")
    ...     _ = file.write_text("Pilot study\\ndays;case;zinc\\n163;1;0,25\\n5980;0;-99\\n")
    ...     nested.read_data(file, na_values={"zinc": -99})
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
    with ONE_THREAD, collecting() as ours, np.errstate(all="ignore"):
        try:
            _check_usable(kind, options)
            if not file.stat().st_size:
                raise DataError("It is empty.")
            with gathered():
                frame = kind.read(file, options)
        except Exception as error:
            unforeseen = None if isinstance(error, DataError | MemoryError) else error
            raise DataError(explain(error, file, kind.name)) from unforeseen
    # A file may be parsed more than once.
    for warning in {each.args: each for each in ours}.values():
        issue(warning)
    return frame
