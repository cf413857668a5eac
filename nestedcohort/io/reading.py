"""`read_data`: from a path to the reader of its format."""

import os
import warnings
from pathlib import Path

import pandas as pd

from nestedcohort.errors import DataError
from nestedcohort.io.options import NaValues, Options
from nestedcohort.io.rfiles import read_r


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
) -> pd.DataFrame:
    """Read a data frame from an R file."""
    options = Options(table, encoding, sep, decimal, thousands, na_values, dayfirst)
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {file}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")
        return read_r(file, options)
