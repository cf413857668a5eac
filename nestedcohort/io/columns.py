"""What every format shares: checked names, plain types, declared missings and value labels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from nestedcohort.errors import DataError, listing, warn
from nestedcohort.io.options import Options

Labels = Mapping[Any, str]
"""A column's value labels, by code."""

LARGEST_EXACT_INTEGER = 2**53


def require_distinct(names: Sequence[str]) -> None:
    """Refuse a header that repeats a name, since a formula could then mean either column."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise DataError(
            f"More than one column is named {listing(map(repr, repeated))}. Give each column "
            "its own name in the header."
        )


def whole_as_integers(column: pd.Series) -> pd.Series:
    """Turn floats into int64 if all are whole, for formats that have one type of number."""
    if column.dtype.kind != "f" or not column.abs().le(LARGEST_EXACT_INTEGER).all():
        return column
    return column.astype("int64") if column.mod(1).eq(0).all() else column


def _without_declared(column: pd.Series, name: str, labels: Labels, options: Options) -> pd.Series:
    """Blank the values that `na_values` declares missing, themselves or by their label."""
    markers = options.missing(name)
    if not markers:
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        kept = [level for level in column.cat.categories if str(level) not in markers]
        return column.cat.set_categories(pd.Index(kept))
    if column.dtype.kind == "M":
        dates = pd.to_datetime(pd.Series(markers), format="%Y-%m-%d", errors="coerce")
        return column.mask(column.isin(dates))
    if column.dtype.kind not in "iufO":
        return column
    declared = markers if column.dtype.kind == "O" else options.missing_numbers(name)
    codes = [code for code, label in labels.items() if label in markers]
    return column.mask(column.isin([*declared, *codes]))


def assemble(
    columns: Sequence[tuple[str, pd.Series]],
    options: Options,
    labels: Mapping[str, Labels] | None = None,
) -> pd.DataFrame:
    """Build the frame that `read_data` returns from typed columns and their value labels."""
    names = [name for name, _ in columns]
    if not names or not len(columns[0][1]):
        raise DataError("It has no rows of data.")
    require_distinct(names)
    options.check_columns(names)
    finished, codes = {}, {}
    for name, column in columns:
        own = (labels or {}).get(name, {})
        column = _without_declared(column, name, own, options)
        levels = _levels(column, name, own, options)
        if levels:
            positions = pd.Index(list(levels.values())).get_indexer(pd.Index(column))
            if column.dtype.kind in "iuf":
                codes[name] = levels
            column = pd.Series(pd.Categorical.from_codes(positions, pd.Index(list(levels))))
        finished[name] = column
    frame = pd.DataFrame(finished, copy=False)
    if codes:
        frame.attrs["value_labels"] = codes
    return frame


def _levels(column: pd.Series, name: str, labels: Labels, options: Options) -> dict[str, Any]:
    """Each label's code, in code order; nothing unless the labels cover every value."""
    if not labels:
        return {}
    declared = {*options.missing(name), *options.missing_numbers(name)}
    labels = {
        _plain(code): label for code, label in labels.items() if declared.isdisjoint([code, label])
    }
    present = {_plain(value) for value in column.dropna().unique().tolist()}
    used = sorted(present & labels.keys())
    if not used:
        return {}
    if len(used) < len(present):
        shown = listing(f"{code!r} = {labels[code]!r}" for code in used)
        warn(
            f"Only some values of {name!r} have labels ({shown}), so the column keeps its values "
            "and is not a factor. If a labelled code means missing, declare it, as in "
            f"na_values={{{name!r}: [{used[-1]!r}]}}."
        )
        return {}
    counts = Counter(labels.values())
    return {
        label if label and counts[label] == 1 else f"{label} ({code})".strip(): code
        for code, label in sorted(labels.items())
    }


def _plain(code: Any) -> Any:
    return code if isinstance(code, str) else int(code) if code % 1 == 0 else float(code)
