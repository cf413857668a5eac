import csv

import openpyxl
import pytest

from nestedcohort.io import read_data


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it."""

    def write_and_read(content, name="cohort.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return write_and_read


@pytest.fixture(params=["csv", "xlsx"])
def table(request, tmp_path):
    """Write rows to a text file or a sheet, and read it."""

    def write_and_read(rows, **options):
        path = tmp_path / f"table.{request.param}"
        if request.param == "csv":
            with path.open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows(rows)
        else:
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        return read_data(path, **options)

    return write_and_read
