"""The table and the plot of `balance`."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Unpack

import numpy as np
import pandas as pd

from nestedcohort.results.plots.options import COLOURS, ForestOptions, PlotOptions
from nestedcohort.results.tables.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EDGE = 12.0  # A larger |z| is drawn at the edge.


class BalanceTable(pd.DataFrame):
    """For each `variable`: its mean in the `cohort`, its `weighted` mean, `std_error` and `z`."""

    _metadata: ClassVar[list[str]] = ["_wording"]
    _wording: Wording

    def tidy(self) -> pd.DataFrame:
        """The same, as a plain DataFrame."""
        return pd.DataFrame(self, copy=True)

    def plot(self, **options: Unpack[ForestOptions]) -> Axes:  # type: ignore[override]
        """Draw each z beside the band of chance; with `main`, `xlab`, `xlim` and `ax`."""
        settings = PlotOptions.of(options, "forest")
        ax, z = (
            settings.axes((6.4, 1.3 + 0.3 * len(self))),
            self["z"].to_numpy().clip(-_EDGE, _EDGE),
        )
        rows, off = np.arange(len(z)), np.abs(z) > 4
        ax.axvspan(-2, 2, color="0.88", linewidth=0)
        for limit in (-4, 4):
            ax.axvline(limit, color="0.55", linewidth=0.9, linestyle=(0, (4, 2)))
        ax.hlines(rows, 0, z, color="0.45", linewidth=1)
        ax.plot(z[~off], rows[~off], "o", color=settings.style(0)["color"])
        ax.plot(z[off], rows[off], "D", color=COLOURS[1])
        reach = max(5.0, 1.08 * np.nanmax(np.abs(z), initial=0))
        ax.set(xlim=(-reach, reach), ylim=(len(z) - 0.4, -0.6))
        ax.set_xlim(settings.xlim)
        ax.set_yticks(
            rows, [self._wording.name(name) for name in self["variable"]], parse_math=False
        )
        ax.tick_params(axis="y", length=0)
        settings.label(ax, "Weighted sample minus cohort, in standard errors", "")
        ax.spines["left"].set_visible(False)
        return ax
