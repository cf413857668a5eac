"""Why a file could not be read: the file itself, its name, the machine or the reader."""

import contextlib
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nestedcohort.errors import ONE_THREAD, DataError

# How files begin, the format that reads them, and what to do if the suffix names another.
_SIGNATURES = (
    (rb"(?s)PK\x03\x04.*(?:Content_Types|xl/|docProps)", "Excel", "Rename it to .xlsx."),
    (rb"\xd0\xcf\x11\xe0", "Excel", "Rename it to .xls."),
    (rb"PK\x03\x04", "a zip archive", "Unpack it first."),
    (rb"PAR1", "Parquet", "Rename it to .parquet."),
    (rb"\$FL[23]", "SPSS", "Rename it to .sav."),
    (rb"(?s).{8}ENCRYPTEDSAV", "an encrypted SPSS file", "Save it without a password."),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "Stata", "Rename it to .dta."),
    (rb"\0{12}\xc2\xea\x81\x60", "SAS", "Rename it to .sas7bdat."),
    (rb"\0{12}\xc2\xea\x81\x63", "a SAS catalogue", "Read the .sas7bdat file beside it."),
    (rb"HEADER RECORD\*{7}LIB", "SAS transport", "Rename it to .xpt."),
    (rb"\*\*COMPRESSED\*\*", "the work of PROC CPORT", "Save it with SAS's XPORT engine."),
    (rb"RD[ABX]\d\r?\n|[BX]\n\0*[\2\3]|A\r?\n[23]\r?\n", "R", "Rename it to .RData."),
    (rb"(?i)(?:\xef\xbb\xbf)?\s*<[!?a-z]", "a web page or XML", "Save its table as .xlsx or .csv."),
    (rb"\xff\xfe|[^\0-\x08\x0e-\x19]*\n[^\0-\x08\x0e-\x19]*\Z", "text", "Rename it to .csv."),
)


class Malformed(DataError):
    """Bytes that break the rules of the format that was tried. The message is only the detail."""


class Unsupported(Malformed):
    """A version or a feature that the parser says it does not know."""


@contextlib.contextmanager
def parsing(*complaints: type[BaseException]) -> Iterator[None]:
    """Blame the file for the errors by which a parser rejects its input, and for no others."""
    try:
        yield
    except DataError:
        raise
    except BaseException as error:
        # A parser in Rust may panic, with an error that cannot be imported.
        rejected = isinstance(error, complaints) or type(error).__name__ == "PanicException"
        if rejected and getattr(error, "errno", None) is None:
            raise Malformed(brief(error)) from None
        raise


@contextlib.contextmanager
def unheard(parser: str) -> Iterator[None]:
    """Drop what a `parser`, named by its module, warns of in this thread.

    It is for a warning that the reader deals with itself, and that no argument turns off. A filter
    would hold in every thread, so the module gets a stand-in for `warnings` instead. If a later
    version warns from elsewhere, its warning is merely shown.
    """
    reader = threading.get_ident()

    class Muffled:
        def __getattr__(self, name: str) -> Any:
            if name == "warn" and threading.get_ident() == reader:
                return lambda *_, **__: None
            return getattr(warnings, name)

    names = vars(sys.modules[parser]) if parser in sys.modules else {}
    with ONE_THREAD:
        before, names["warnings"] = names.get("warnings", warnings), Muffled()
        try:
            yield
        finally:
            names["warnings"] = before


def brief(error: BaseException) -> str:
    """A library's message, on one line."""
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__


def explain(error: Exception, file: Path, expected: str) -> str:
    """The cause and the remedy of a failure to read a file in the `expected` format."""
    match error:
        case Unsupported():
            return _misnamed(file, expected) or (
                f"It is not a kind of {expected} file that can be read ({error}). Save it again, "
                "in an older version and without compression or encryption."
            )
        case Malformed():
            return _misnamed(file, expected) or (
                f"It is damaged, cut short or not in {expected} format ({error}). Save or copy it "
                "again."
            )
        case DataError():
            return str(error)
        case MemoryError():
            return "It does not fit in the free memory. Read only what you need, with columns=."
        case ImportError():
            return f"A library that reads it does not load ({brief(error)}). Install it again."
        case PermissionError():
            return "Permission is denied. Is it open in another program?"
        case OSError():
            return f"The system reports a fault ({brief(error)}). Check the disk or the network."
    return (
        f"The reader failed, although the file may be sound ({type(error).__name__}: "
        f"{brief(error)}). Save it in another format, and please report this."
    )


def _misnamed(file: Path, expected: str) -> str | None:
    with file.open("rb") as stream:
        head = stream.read(2000)
    for signature, found, remedy in _SIGNATURES:
        if re.match(signature, head):
            if found == expected:
                break
            what = f"in {found} format" if remedy.startswith("Rename") else found
            return f"It is not in {expected} format, but seems to be {what}. {remedy}"
    return None
