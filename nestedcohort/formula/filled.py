"""One imputed data set, as a view of the data that has the gaps."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Ints
from nestedcohort.formula.memo import Memo
from nestedcohort.formula.source import DataSource
from nestedcohort.formula.value import Value

Fills = Mapping[str, tuple[Ints, Ints]]
"""For each column, the rows of its gaps, and the row from which each takes its value."""


class Filled(DataSource):
    """Some `data` with `fills`. It holds only those, and makes a column when that is first read."""

    def __init__(self, data: DataSource, fills: Fills) -> None:
        vars(self).update(vars(data), _cleaned={}, _misread={}, memo=Memo())
        self._data, self._fills, self._inherited = data, fills, frozenset(data.names)

    def cells(self, name: str, argument: str = "The analysis") -> Any:
        cells = super().cells(name, argument)
        return self._filled(name, cells) if name in self._fills else cells

    def cleaned(self, name: str, argument: str = "The analysis") -> Value:
        if name not in self._inherited or self._origin is not None:
            return super().cleaned(name, argument)
        if name not in self._cleaned:
            value = self._data.cleaned(name, argument)
            if name in self._fills:
                (rows, donors), value = self._fills[name], replace(value, data=value.data.copy())
                value.data[rows] = value.data[donors]
                value.data.flags.writeable = False
            self._cleaned[name] = value
        return self._cleaned[name]

    def _filled(self, name: str, cells: Any) -> Any:
        (rows, donors), places = self._fills[name], np.arange(len(cells))
        places[rows] = donors
        if isinstance(cells, pd.Series):
            return cells.iloc[places].set_axis(cells.index)
        return cells[places]

    def _but(self, changed: Iterable[str], **attributes: object) -> DataSource:
        changed = set(changed)
        fills = {name: own for name, own in self._fills.items() if name not in changed}
        return super()._but(
            changed, _fills=fills, _inherited=self._inherited - changed, **attributes
        )

    def _native(self) -> Any:
        frame = super()._native()
        if isinstance(frame, pd.DataFrame):
            for name in self._fills:
                frame[self._keys[name]] = self.cells(name)
            return frame
        frame = self._wrap(frame)
        return frame.with_columns(self._filled(x, frame[x]) for x in self._fills).to_native()
