"""The columns of an R data frame, by their class."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from nestedcohort.io.columns import Labels, exact_integers
from nestedcohort.io.dates import durations
from nestedcohort.io.findings import note
from nestedcohort.io.robjects import RObject
from nestedcohort.io.rstream import RType

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_EPOCH = np.datetime64(0, "us")
_READABLE = (RType.LOGICAL, RType.INTEGER, RType.REAL, RType.STRINGS)


class RColumn(NamedTuple):
    """A vector, or the `rows` of it that are one column of a matrix."""

    name: str
    vector: RObject
    rows: slice = slice(None)


def flattened(name: str, vector: RObject) -> Iterator[RColumn]:
    """One column, or several for a data frame or a matrix, such as a stored Surv object."""
    shape = vector.listed("dim")
    width = math.prod(shape[1:])
    if vector.is_list and "data.frame" in vector.listed("class"):
        for inner, member in vector.members():
            yield from flattened(f"{name}.{inner}", member)
    elif width == 1 or vector.is_list:
        yield RColumn(name, vector)
    else:
        dimnames = vector.listed("dimnames")
        parts = dimnames[1].values() if len(dimnames) == 2 else []
        for i, part in enumerate(parts or range(1, width + 1)):
            yield RColumn(f"{name}.{part}", vector, slice(i * shape[0], (i + 1) * shape[0]))


def series(column: RColumn) -> pd.Series | None:
    """A column's values, or a warning and nothing if pandas has no plain type for them."""
    name, vector, rows = column
    classes = vector.listed("class")
    if vector.is_list and "POSIXlt" in classes:
        return _clock_times(name, vector)
    if vector.type not in _READABLE:
        note(
            "no plain type",
            name,
            f"The column {name!r} is left out: it holds lists, complex numbers, bytes or a "
            "package's own kind of vector. If you need it, convert it to numbers or text in R.",
            code="column-left-out",
        )
        return None
    if vector.type is RType.STRINGS:
        text = pd.Series(vector.values(rows))
        return text.mask(text.isna() | text.isin(vector.listed("na_values")))
    if "integer64" in classes:
        whole = vector.stored(rows).view(np.int64)
        return exact_integers(pd.Series(pd.arrays.IntegerArray(whole, whole == -(2**63))))
    numbers = pd.Series(vector.floats(rows))
    if "factor" in classes:
        levels = vector.listed("levels")
        categories = pd.Index([level for level in dict.fromkeys(levels) if level is not None])
        positions = np.append(-1, categories.get_indexer(pd.Index(levels)))
        codes = positions[numbers.fillna(0).to_numpy(np.int64)]
        return pd.Series(pd.Categorical.from_codes(codes, categories, "ordered" in classes))
    if "Date" in classes:
        return durations(numbers * _SECONDS["days"]) + _EPOCH
    if "POSIXct" in classes:
        instants, zone = durations(numbers) + _EPOCH, _zone(name, vector)
        return instants.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else instants
    if "difftime" in classes:
        return durations(numbers * _SECONDS[vector.listed("units")[0]])
    # haven keeps SPSS's user-defined missing values in the data, and lists them here.
    missing = numbers.isna() | numbers.isin(vector.listed("na_values"))
    if bounds := vector.listed("na_range"):
        missing |= numbers.between(*bounds)
    if vector.type is RType.LOGICAL:
        return numbers.astype("boolean" if missing.any() else "bool")
    if vector.type is RType.INTEGER and not missing.any():
        return numbers.astype("int64")
    return numbers.mask(missing)


def _clock_times(name: str, vector: RObject) -> pd.Series:
    """What strptime() gives: a list of the seconds, minutes and so on, with years from 1900."""
    fields = [field.floats() for field in vector.values()[:9]]
    size = max(map(len, fields))
    second, minute, hour, day, month, year, _, _, summer = (np.resize(f, size) for f in fields)
    months = ((year - 70) * 12 + month).astype("timedelta64[M]") + np.datetime64(0, "M")
    within = durations(pd.Series((((day - 1) * 24 + hour) * 60 + minute) * 60 + second))
    times = pd.Series(months.astype("datetime64[us]") + within.to_numpy())
    if zone := _zone(name, vector):
        return times.dt.tz_localize(zone, ambiguous=summer > 0, nonexistent="shift_forward")
    return times


def _zone(name: str, vector: RObject) -> str | None:
    zone: str | None = (vector.listed("tzone") or [""])[0]
    if zone in (None, "", "UTC", "GMT"):
        return None
    try:
        pd.Timestamp(0, tz=zone)
    except (KeyError, ValueError):
        note(
            "time zone",
            name,
            f"The time zone {zone!r} of the column {name!r} is not known, and was taken as UTC. "
            "For local times, convert the column with .dt.tz_convert().",
            code="unknown-time-zone",
        )
        return None
    return zone


def labels(vector: RObject) -> Labels:
    """The value labels of a column that haven imported, without those of missing codes."""
    given = vector.attribute("labels")
    if given is None or given.type not in _READABLE or "factor" in vector.listed("class"):
        return {}
    declared, bounds = vector.listed("na_values"), vector.listed("na_range")
    return {
        code: label
        for code, label in zip(given.values(), given.listed("names"), strict=False)
        if pd.notna(code) and code not in declared
        if not (bounds and bounds[0] <= code <= bounds[1])
    }
