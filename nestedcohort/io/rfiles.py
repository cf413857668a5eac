"""R's .RData, .rda and .rds files: finding the data frame among the other objects."""

from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path

import pandas as pd

from nestedcohort.errors import DataWarning, warn
from nestedcohort.io.codes import without_dated
from nestedcohort.io.columns import assemble
from nestedcohort.io.names import numbered
from nestedcohort.io.options import ReadOptions
from nestedcohort.io.packing import unpack
from nestedcohort.io.rcolumns import flattened, labels, series
from nestedcohort.io.robjects import RObject
from nestedcohort.io.rstream import RType, unserialize


class _Place(IntEnum):
    """Where a data frame lies. Those in the first place that has any are taken to be the data."""

    OPEN = 0
    CLASSED_LIST = 1
    FIT = 2


def read_r(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read one data frame from a saved workspace or object."""
    node, native = unserialize(unpack(path.read_bytes()))
    table = _choose(RObject(node, options.encoding or native), path.stem, options)
    parts = [part for name, vector in table.members() for part in flattened(name, vector)]
    names = numbered([part.name for part in parts], options)
    options.check_columns(names)
    columns, codes = [], {}
    for name, part in zip(names, parts, strict=True):
        if options.wants(name) and (column := series(part)) is not None:
            if column.dtype.kind in "mM" and not part.vector.is_list:
                stored = pd.Series(part.vector.floats(part.rows))
                column = without_dated(name, column, stored, options)
            columns.append((name, column))
            codes[name] = labels(part.vector)
    return assemble(columns, options, codes)


def _choose(root: RObject, stem: str, options: ReadOptions) -> RObject:
    objects = root.entries() if root.node.type is RType.PAIRLIST else {"": root}
    found = sorted(_frames(objects), key=lambda each: each[0])
    names = numbered([name or stem for _, name, _ in found])
    likely = sum(place == found[0][0] for place, _, _ in found)
    name = options.choose(names[:likely] if options.table is None else names, "data frame")
    place, _, frame = found[names.index(name)]
    if place is _Place.FIT and options.table is None:
        warn(
            DataWarning,
            f"The only data frame, {name!r}, is part of a fitted model, and may lack the members "
            f"that the model left out. Set table={name!r} if it is the whole cohort.",
            code="data-from-a-model",
            subject=name,
        )
    return frame


def _frames(objects: dict[str, RObject]) -> Iterator[tuple[_Place, str, RObject]]:
    """The data frames among named objects and in their lists, however deep, in the file's order."""
    pending = [(_Place.OPEN, name, item) for name, item in reversed(objects.items())]
    while pending:
        place, name, item = pending.pop()
        if not item.is_list:
            continue
        classes = item.listed("class") + item.listed(".S3Class")
        if "data.frame" in classes:
            yield place, name, item
            continue
        members = item.members(strict=False)
        if classes:
            is_fit = any(inner in ("call", "terms") for inner, _ in members)
            place = max(place, _Place.FIT if is_fit else _Place.CLASSED_LIST)
        prefix = f"{name}$" if name else ""
        pending += [(place, prefix + inner, member) for inner, member in reversed(members)]
