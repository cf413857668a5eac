"""Parquet files."""

import json
from pathlib import Path

import pandas as pd

from nestedcohort.io.codes import SINGLE, without_rounded
from nestedcohort.io.columns import assemble, plain_type
from nestedcohort.io.failures import Unsupported, brief, parsing
from nestedcohort.io.names import numbered
from nestedcohort.io.options import ReadOptions


def read_parquet(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read a Parquet file. A named index becomes columns."""
    import pyarrow
    from pyarrow import parquet

    with path.open("rb") as file, parsing(ValueError, OSError):
        try:
            source = parquet.ParquetFile(file)
            stored = source.schema_arrow.names
            repeats = len(set(stored)) < len(stored)
            some = None if repeats or not options.columns else list(filter(options.wants, stored))
            table = source.read(some, use_pandas_metadata=True)
        except pyarrow.ArrowNotImplementedError as error:
            raise Unsupported(brief(error)) from None
    if repeats:
        table = table.rename_columns(stored := numbered(stored, options))
    # Beside a null, pandas would otherwise round long integers to floats.
    nullable = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
    read = table.to_pandas(types_mapper=nullable.get)
    levels = [name for name in read.index.names if name is not None and name not in read]
    read = (read.reset_index(levels) if levels else read).reset_index(drop=True)
    columns = []
    for name, column in read.items():
        if column.dtype.kind == "f" and column.dtype.itemsize == 4:
            column = without_rounded(column, options.missing_numbers(str(name)), SINGLE)
        columns.append((str(name), plain_type(column)))
    unread = [name for name in stored if some is not None and name not in table.column_names]
    options.check_columns([name for name, _ in columns] + unread)
    frame = assemble(columns, options)
    saved = json.loads((source.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    frame.attrs = saved | frame.attrs
    return frame
