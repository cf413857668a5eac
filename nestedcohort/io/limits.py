"""Results beyond a limit of the assay, such as <0.5, ND and >ULOQ, and what they stand for."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestedcohort.errors import DataError, counted, listing
from nestedcohort.io import numerals
from nestedcohort.io.findings import Found, all_cells, named, note, note_cells, read_as_text
from nestedcohort.io.options import DIVISORS, ReadOptions

_ATTRIBUTE = "beyond_limit"
_NAME = (
    r"(?:the )?(?:[lu]?\.?l\.?o\.?[dq]\.?|[lm]?[dq]l|lld|min|max|(?:\w+ ){0,2}(?:limit|range)"
    r"(?: of \w+)?|detection)"
)
_BELOW = re.compile(
    rf"(?:[<≤]=?|below|under|less than) ?{_NAME}|oor ?<|n\.?[dq]\.?|n/d|b[dq]l|bl?lo?[dq]|"
    r"(?:not|non|un)[- ]?(?:detect|quantifi)(?:ed|[ai]ble)?",
    re.IGNORECASE,
)
_ABOVE = re.compile(rf"(?:[>≥]=?|above|over) ?{_NAME}|oor ?>|aql|au?lo?q", re.IGNORECASE)
_BOUND = re.compile(r"(?:([<≤＜])|[>≥＞])=?\s*(.+)")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Beyond(NamedTuple):
    """The side of the limit on which a result lies, and that limit if the cell has it."""

    below: bool
    bound: str = ""


@lru_cache(maxsize=1 << 15)
def beyond(cell: str) -> Beyond | None:
    """What a cell says, if it is a result beyond a limit."""
    if (found := _BOUND.fullmatch(cell)) and numerals.is_number(found[2]):
        return Beyond(bool(found[1]), found[2])
    if _BELOW.fullmatch(cell):
        return Beyond(below=True)
    return Beyond(below=False) if _ABOVE.fullmatch(cell) else None


def as_results(words: Iterable[str], *, beside_numbers: bool) -> dict[str, Beyond]:
    """What each of a column's words says, if all are results beyond a limit, and else nothing.

    With no numbers beside them, <50 and >=50 are the levels of a factor.
    """
    found = {}
    for word in words:
        if not (result := beyond(word)):
            return {}
        found[word] = result
    return found if beside_numbers or len({each.below for each in found.values()}) == 1 else {}


@dataclass(frozen=True)
class Results:
    """A column of `numbers`, which are missing in the `rows` of each cell beyond a limit."""

    numbers: pd.Series
    rows: Mapping[str, np.ndarray]
    mark: str
    """The decimal mark of the limits in the cells."""

    def __len__(self) -> int:
        return len(self.numbers)


class Substitution:
    """Gives the results beyond a limit their values, a column at a time, and keeps the record."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._record: dict[str, list[tuple[str, bool, float, float, list[int]]]] = {}
        self._lacking: Found = {}

    def fill(self, name: str, results: Results) -> np.ndarray:
        """A column's numbers, with a value in place of each result beyond a limit."""
        measured = results.numbers.to_numpy(float)
        values = measured.copy()
        cells = as_results(results.rows, beside_numbers=True)
        for cell, (below, bound) in cells.items():
            limit = (
                numerals.to_float(bound, results.mark) if bound else self._given(name, cell, cells)
            )
            if limit is None:
                self._lacking.setdefault(name, []).append(cell)
                continue
            if not bound or _THOUSANDS_OR_DECIMALS.fullmatch(bound):
                _check_limit(name, cell, limit, measured, below=below)
            _check_label(name, cell, self._options.limits_label or "")
            value = self._share(name, cell, limit) if below else limit
            if value != limit:
                _check_scale(name, cell, value, measured)
            values[results.rows[cell]] = value
            entry = (cell, below, limit, value, results.rows[cell].tolist())
            self._record.setdefault(name, []).append(entry)
        return values

    def _given(self, name: str, cell: str, cells: Mapping[str, Beyond]) -> float | None:
        """The user's limit for a cell. One number cannot be both the LOD and the LOQ."""
        limits = self._options.limits
        given = limits.get(name) if isinstance(limits, dict) else limits
        if isinstance(given, dict):
            return given.get(cell)
        kinds = {"q" in word.lower() for word, each in cells.items() if each == Beyond(below=True)}
        return given if isinstance(given, float) and cells[cell].below and len(kinds) == 1 else None

    def _share(self, name: str, cell: str, limit: float) -> float:
        rule = self._options.rule(name) or ""
        if limit <= 0 and rule != "limit":
            raise DataError(
                f"In the column {name!r}, the limit of {cell!r} is {limit:g}, so "
                f"beyond_limit={rule!r} would not give a value below it. On a log scale, use "
                "beyond_limit='limit'."
            )
        return limit / DIVISORS[rule]

    def finish(self, frame: pd.DataFrame) -> None:
        """Attach the record, or refuse the cells that were left without a limit."""
        if self._lacking:
            name, cells = next(iter(self._lacking.items()))
            raise DataError(
                f"No limit is known for {listing(map(repr, all_cells(self._lacking)), most=6)} in "
                f"the {named(self._lacking)}. Give each column's lower limit, as in "
                f"limits={{{name!r}: 0.5}}, or name the file's row of them, as in limits='LOD'. "
                "An upper limit, or an LOD beside an LOQ, goes by cell, as in "
                f"limits={{{name!r}: {{{cells[0]!r}: ...}}}}."
            )
        if self._record:
            # As text, because pandas copies attrs in depth each time that a column is taken.
            frame.attrs[_ATTRIBUTE] = json.dumps(self._record)


def _check_limit(name: str, cell: str, limit: float, measured: np.ndarray, *, below: bool) -> None:
    under, over = np.count_nonzero(measured < limit), np.count_nonzero(measured > limit)
    if under > over if below else over > under:
        note(
            "a limit among the results",
            name,
            f"In the column {name!r}, the limit given for {cell!r} is {limit:g}, but most measured "
            f"values are {'below' if below else 'above'} it. Check its units and scale, and "
            "the marks that decimal= and thousands= set.",
            code="doubtful-limit",
        )


def _check_scale(name: str, cell: str, value: float, measured: np.ndarray) -> None:
    if negative := int(np.count_nonzero(measured < 0)):
        note(
            "a share of a limit beside negative results",
            name,
            f"In the column {name!r}, {cell!r} became {value:g}, a share of its limit, but the "
            f"column has {counted(negative, 'negative result')}. If it is on a log scale, a share "
            "of the limit means nothing: use beyond_limit='limit'. If those are codes for missing "
            "values, name them in na_values=.",
            code="doubtful-limit",
        )


def _check_label(name: str, cell: str, label: str) -> None:
    if set(re.findall("lo[dq]", f"{cell} {label}".lower())) == {"lod", "loq"}:
        note(
            "another kind of limit",
            name,
            f"In the column {name!r}, {cell!r} took its limit from the row {label!r}, which is "
            "another kind of limit. Name the right row in limits=, or give the limits by column.",
            code="doubtful-limit",
        )


def note_left_as_text(name: str, cells: list[str]) -> None:
    """Note that these results beyond a limit keep a column from being numbers."""
    note_cells(_left_as_text, name, cells, code="beyond-a-limit")


def _has_its_limit(cell: str) -> bool:
    return bool((result := beyond(cell)) and result.bound)


def _left_as_text(found: Found) -> str:
    bare = (name for name, cells in found.items() if not all(map(_has_its_limit, cells)))
    example = next(bare, None)
    limits = f", and give the limits, as in limits={{{example!r}: 0.5}}" if example else ""
    return (
        f"{read_as_text(found)}, because of "
        f"results beyond a limit: {listing(map(repr, all_cells(found)), most=6)}. Those members "
        "were measured. Say what a result below the limit stands for, with beyond_limit='half', "
        f"'sqrt2' or 'limit'{limits}. Making them missing with na_values= would count those "
        "members as not sampled, and bias the estimates by leaving out the lowest or highest "
        "values. If the cells are the levels of a factor, name the column in text_columns=."
    )


def cells_beyond_limit(data: pd.DataFrame) -> pd.DataFrame:
    """List the results beyond a limit to which `read_data` gave a value.

    Parameters
    ----------
    data : pandas.DataFrame
        What ``read_data(..., beyond_limit=...)`` returned. Its rows may since have been sorted,
        and its rows and columns selected, but it must keep its index and its values.

    Returns
    -------
    pandas.DataFrame
        A row for each such result: its `row` in the index of `data`, its `column`, the `cell` as
        the laboratory wrote it, its `side` ("below" or "above"), the `limit`, and the `value`
        that stands for it. It is empty if there were none, or if pandas has dropped the record,
        as ``merge`` and ``join`` do.

    Raises
    ------
    DataError
        If the index or the values have changed, so that the record no longer fits.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from nestedcohort import cells_beyond_limit, read_data
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "laboratory.csv")
    ...     _ = file.write_text("id,crp\\n1,<0.5\\n2,3.1\\n3,>200\\n")
    ...     laboratory = read_data(file, beyond_limit="half")
    >>> cells_beyond_limit(laboratory)
       row column  cell   side  limit   value
    0    0    crp  <0.5  below    0.5    0.25
    1    2    crp  >200  above  200.0  200.00
    """
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"data must be a DataFrame from read_data, not a {type(data).__name__}.")
    entries = [
        (row, name, cell, "below" if below else "above", limit, value)
        for name, cells in json.loads(data.attrs.get(_ATTRIBUTE, "{}")).items()
        if name in data
        for cell, below, limit, value, rows in cells
        for row in rows
    ]
    record = pd.DataFrame(entries, columns=["row", "column", "cell", "side", "limit", "value"])
    if record.empty:
        return record
    if data.index.name is None and data.index.dtype.kind == "i" and data.index.is_unique:
        record = record[record["row"].isin(data.index)].reset_index(drop=True)
        now = data[record["column"].unique()]
        places = now.index.get_indexer(record["row"]), now.columns.get_indexer(record["column"])
        if np.array_equal(now.to_numpy()[places], record["value"]):
            return record
    raise DataError(
        "The index or the values of data have changed since it was read, so the record of results "
        "beyond a limit no longer fits. Call cells_beyond_limit on what read_data returned."
    )
