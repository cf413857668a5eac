"""R's .RData, .rda and .rds files.

rdata parses the file. Its tree is converted here, and only for the table that is wanted, so that
the fitted models and functions of a saved workspace are never in the way.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from nestedcohort.errors import DataError, warn
from nestedcohort.io.columns import Labels, assemble
from nestedcohort.io.options import Options

_LATIN1, _UTF8 = 1 << 2, 1 << 3
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


@dataclass(frozen=True)
class _Object:
    """A node of rdata's tree, with the encoding of strings that do not mark their own."""

    node: Any
    encoding: str | None

    @property
    def type(self) -> str:
        return str(self.node.info.type.name)

    def child(self, node: Any) -> Self:
        return replace(self, node=node.referenced_object or node)

    def pairs(self) -> dict[str, Self]:
        """The entries of a pairlist, which is how R stores attributes and workspaces."""
        found, rest = {}, self
        while rest.type == "LIST":
            name = self.text(self.child(rest.node.tag).node.value)
            found[str(name)] = self.child(rest.node.value[0])
            rest = self.child(rest.node.value[1])
        return found

    def attribute(self, name: str) -> Self | None:
        attributes = self.node.attributes
        return None if attributes is None else self.child(attributes).pairs().get(name)

    def listed(self, attribute: str) -> list[Any]:
        """An attribute's values, or none if it is absent."""
        found = self.attribute(attribute)
        return [] if found is None else found.values()

    def values(self) -> list[Any]:
        if self.type == "STR":
            return [self.text(item) for item in self.node.value]
        if self.type == "VEC":
            return [self.child(item) for item in self.node.value]
        return [] if self.node.value is None else list(self.node.value.tolist())

    def text(self, char: Any) -> str | None:
        raw: bytes | None = char.value
        if raw is None:
            return None
        marked = "utf-8" if char.info.gp & _UTF8 else "cp1252" if char.info.gp & _LATIN1 else None
        try:
            return raw.decode(marked or self.encoding or "utf-8")
        except (UnicodeDecodeError, LookupError):
            pass
        try:
            return raw.decode("utf-8")
        except UnicodeDecodeError:
            raise DataError(
                f"It does not say how the text {raw!r} is encoded. Name the encoding, as in "
                "encoding='cp1252'."
            ) from None


def read_r(path: Path, options: Options) -> pd.DataFrame:
    """Read one data frame from a saved workspace or object."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    constructors = {**DEFAULT_ALTREP_MAP, b"deferred_string": _deferred_strings}
    parsed = parse_data(path.read_bytes(), altrep_constructor_dict=constructors)
    root = _Object(parsed.object, options.encoding or parsed.extra.encoding)
    tables = dict(_tables(root.pairs() if root.type == "LIST" else {"": root}))
    if "" in tables:
        tables = {path.stem: tables[""]}
    columns, labels = [], {}
    for name, vector in _members(tables[options.choose(list(tables), "data frame")]):
        columns += _columns(name, vector)
        labels[name] = _labels(vector)
    return assemble(columns, options, labels)


def _deferred_strings(state: Any) -> Any:
    """Expand as.character(numbers), which R saves unevaluated. rdata alone spells NA as 'nan'."""
    from rdata.parser import DEFAULT_ALTREP_MAP

    numbers = _floats(state.value[0].value)
    state.value[0].value = np.array([float(f"{number:.15g}") for number in numbers])
    info, strings = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for position in np.flatnonzero(np.isnan(numbers)):
        strings[position].value = None
    return info, strings


def _members(vector: _Object) -> list[tuple[str, _Object]]:
    items = vector.values()
    names = vector.listed("names") or [None] * len(items)
    return [(name or f"V{i + 1}", items[i]) for i, name in enumerate(names)]


def _tables(objects: dict[str, _Object]) -> Iterator[tuple[str, _Object]]:
    """The data frames among named objects, those inside plain lists included."""
    for name, item in objects.items():
        classes = item.listed("class")
        if "data.frame" in classes:
            yield name, item
        elif item.type == "VEC" and not classes:
            prefix = f"{name}$" if name else ""
            yield from _tables({prefix + inner: member for inner, member in _members(item)})


def _columns(name: str, vector: _Object) -> list[tuple[str, pd.Series]]:
    """One column, or several for a matrix such as a stored Surv object."""
    if vector.type not in ("LGL", "INT", "REAL", "STR"):
        warn(f"The column {name!r} is left out: it holds lists or complex numbers.")
        return []
    column, shape = _series(vector), vector.listed("dim")
    if len(shape) != 2 or shape[1] == 1:
        return [(name, column)]
    rows, width = shape
    dimnames = vector.listed("dimnames")
    parts = (dimnames[1].values() if dimnames else []) or range(1, width + 1)
    return [
        (f"{name}.{part}", column.iloc[i * rows : (i + 1) * rows].reset_index(drop=True))
        for i, part in enumerate(parts)
    ]


def _series(vector: _Object) -> pd.Series:
    classes, stored = vector.listed("class"), vector.node.value
    if vector.type == "STR":
        text = pd.Series(vector.values())
        return text.mask(text.isna() | text.isin(vector.listed("na_values")))
    if "integer64" in classes:
        stored = np.ma.masked_equal(stored.view(np.int64), np.iinfo(np.int64).min)
    numbers = pd.Series(_floats(stored))
    if "factor" in classes:
        levels = vector.listed("levels")
        categories = pd.Index([level for level in dict.fromkeys(levels) if level is not None])
        positions = np.append(-1, categories.get_indexer(pd.Index(levels)))
        codes = positions[numbers.fillna(0).to_numpy(np.int64)]
        return pd.Series(pd.Categorical.from_codes(codes, categories, "ordered" in classes))
    if "Date" in classes:
        return _duration(numbers * _SECONDS["days"]) + np.datetime64(0, "us")
    if "POSIXct" in classes:
        instants = _duration(numbers) + np.datetime64(0, "us")
        zone = (vector.listed("tzone") or [""])[0]
        if zone in ("", "UTC", "GMT"):
            return instants
        return instants.dt.tz_localize("UTC").dt.tz_convert(zone)
    if "difftime" in classes:
        return _duration(numbers * _SECONDS[vector.listed("units")[0]])
    # haven keeps SPSS's user-defined missing values in the data, and lists them here.
    missing = numbers.isna() | numbers.isin(vector.listed("na_values"))
    if bounds := vector.listed("na_range"):
        missing |= numbers.between(*bounds)
    if vector.type == "LGL":
        return numbers.astype("boolean" if missing.any() else "bool")
    if stored.dtype.kind == "i" and not missing.any():
        return pd.Series(np.asarray(stored, np.int64))
    return numbers.mask(missing)


def _floats(stored: Any) -> Any:
    """Floats with plain NaN for NA: R's own is a signalling NaN, on which NumPy warns."""
    values = np.ma.filled(stored.astype(np.float64), np.nan)
    return np.where(np.isnan(values), np.nan, values)


def _duration(seconds: pd.Series) -> pd.Series:
    finite = seconds.where(np.isfinite(seconds)).to_numpy()
    return pd.Series(np.round(finite * 1e6).astype("timedelta64[us]"))


def _labels(vector: _Object) -> Labels:
    """The value labels of a column that haven imported, without those of missing codes."""
    labels = vector.attribute("labels")
    if labels is None or labels.type not in ("INT", "REAL", "STR"):
        return {}
    if "factor" in vector.listed("class"):
        return {}
    declared, bounds = vector.listed("na_values"), vector.listed("na_range")
    return {
        code: label
        for code, label in zip(labels.values(), labels.listed("names"), strict=False)
        if pd.notna(code) and code not in declared
        if not (bounds and bounds[0] <= code <= bounds[1])
    }
