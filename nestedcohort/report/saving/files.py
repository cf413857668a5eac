"""Choosing a format by a file's name, and writing the file."""

from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from nestedcohort.errors import NestedCohortError
from nestedcohort.report.saving.excel import as_excel
from nestedcohort.report.saving.latex import as_latex
from nestedcohort.report.saving.sheet import Sheet
from nestedcohort.report.saving.web import as_html
from nestedcohort.report.saving.word import as_word

_FORMATS = {
    ".docx": as_word,
    ".xlsx": as_excel,
    ".tex": as_latex,
    ".html": as_html,
    ".htm": as_html,
}
_LIBRARIES = {".docx": ("docx", "python-docx"), ".xlsx": ("openpyxl", "openpyxl")}


def save_sheet(sheet: Sheet, path: str | PathLike[str]) -> None:
    """The whole file is made first, so that a table that fails leaves an older file as it was."""
    if (
        not isinstance(path, str | PathLike)
        or (suffix := Path(path).suffix.lower()) not in _FORMATS
    ):
        raise NestedCohortError(
            f"path={path!r} must be a file's name that ends in .docx, .xlsx, .tex or .html."
        )
    if not any(row.cells for row in sheet.body):
        raise NestedCohortError("The table is empty, so there is nothing to save.")
    if suffix in _LIBRARIES and find_spec(_LIBRARIES[suffix][0]) is None:
        raise NestedCohortError(
            f"Saving as {suffix} needs the {_LIBRARIES[suffix][1]} package, which is missing. "
            "Install it with pip, or install nestedcohort's report extra."
        )
    content = _FORMATS[suffix](sheet)
    try:
        Path(path).expanduser().write_bytes(content)
    except OSError as error:
        raise NestedCohortError(
            f"{path} cannot be written: {error.strerror}. Check that its folder exists, and that "
            "no other program has it open."
        ) from error
