"""A call prints its tables, and a notebook then shows its result. Once in a cell is enough."""

import sys
from weakref import WeakKeyDictionary

from nestedcohort.results.tables.report import Report

_Cell = tuple[int, int]
_PRINTED: WeakKeyDictionary[object, tuple[_Cell, Report]] = WeakKeyDictionary()


def _running_cell() -> _Cell | None:
    """The number of IPython's cell, and where its printing goes, which may be out of sight."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    return None if shell is None else (shell.execution_count, id(sys.stdout))


def remember_printed(result: object, report: Report) -> None:
    if cell := _running_cell():
        _PRINTED[result] = cell, report


def without_printed(result: object, report: Report) -> Report:
    """A result's report, less what its call printed in this same cell."""
    cell, printed = _PRINTED.get(result, (None, report))
    if cell is None or cell != _running_cell():
        return report
    return Report.of(*(block for block in report._blocks if block not in printed._blocks))
