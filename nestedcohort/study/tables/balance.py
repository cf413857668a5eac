"""The table and the plot of `balance`."""

from __future__ import annotations

import re
import textwrap
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from nestedcohort.docstrings import documented
from nestedcohort.report.plots import COLOURS, ForestOptions, PlotOptions, row_places
from nestedcohort.report.tables import PaperTable, decimals_for, fixed
from nestedcohort.report.wording import Wording
from nestedcohort.study.tables.base import Account

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EDGE = 12.0  # A larger |z| is drawn at the edge.
_LABEL = 45  # The most characters on a line of a label.


class BalanceTable(Account):
    """The weighted sample beside the cohort, as ``balance()`` returns it.

    It is a DataFrame with a row for each ``variable``: its mean in the ``cohort``, its ``weighted``
    mean in the sample, the ``std_error`` of their difference, and ``z``, which is the difference
    in standard errors.
    """

    def tidy(self) -> pd.DataFrame:
        """Give the same numbers as a plain DataFrame.

        Returns
        -------
        DataFrame
            With the columns ``variable``, ``cohort``, ``weighted``, ``std_error`` and ``z``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> list(study.balance("age").tidy())
        ['variable', 'cohort', 'weighted', 'std_error', 'z']
        """
        return pd.DataFrame(self, copy=True)

    def _as_text(self, wording: Wording) -> PaperTable:
        rows = []
        for name, *numbers, z in self[["variable", "cohort", "weighted", "std_error", "z"]].values:
            places = decimals_for(max(abs(numbers[0]) / 10, numbers[2]))
            cells = [fixed(value, places) for value in numbers]
            variable, level = _variable_and_level(name, wording)
            rows.append((variable, level, [*cells, "" if np.isnan(z) else fixed(z, 1)]))
        table = PaperTable._of_rows(rows, ["Cohort", "Weighted sample", "Standard error", "z"])
        return table._headed(wording)._noted(
            "The first row is a count." * (list(self["variable"][:1]) == ["members"]),
            "Numbers have their means, and levels their shares. The standard error is that which "
            "sampling gives the difference, and z is the difference divided by it.",
        )

    @documented
    def plot(self, **options: Unpack[ForestOptions]) -> Axes:  # type: ignore[override]
        """Draw each z beside the band in which chance would mostly leave it.

        Parameters
        ----------
        **options
            Any of the options below.
        col : colour, optional
            The colour of the points that are within 4 standard errors.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> study.balance("age + stage").plot().get_xlabel()
        'Weighted sample minus cohort, in standard errors'
        """
        settings, z = PlotOptions.of(options, "forest"), self["z"].to_numpy().clip(-_EDGE, _EDGE)
        names = [textwrap.fill(self._wording.name(name), _LABEL) for name in self["variable"]]
        rows, ends = row_places([name] for name in names)
        ax = settings.axes((7.0, 1.3 + 0.3 * (ends[0] - ends[1])))
        off = np.abs(z) > 4
        ax.axvspan(-2, 2, color="0.88", linewidth=0)
        for limit in (-4, 4):
            ax.axvline(limit, color="0.55", linewidth=0.9, linestyle=(0, (4, 2)))
        ax.hlines(rows, 0, z, color="0.45", linewidth=1)
        ax.plot(z[~off], rows[~off], "o", color=settings.style(0)["color"])
        ax.plot(z[off], rows[off], "D", color=COLOURS[1])
        reach = max(5.0, 1.08 * np.nanmax(np.abs(z), initial=0))
        ax.set(xlim=(-reach, reach), ylim=ends)
        ax.set_xlim(settings.xlim)
        ax.set_yticks(rows, names, parse_math=False)
        ax.tick_params(axis="y", length=0)
        settings.label(ax, "Weighted sample minus cohort, in standard errors", "")
        ax.spines["left"].set_visible(False)
        return ax


def _variable_and_level(name: str, wording: Wording) -> tuple[str, str]:
    """The two parts of 'stage=I'. An expression such as 'age >= 60' stays whole."""
    if match := re.fullmatch(r"([^=]*[^\s=<>!])=([^\s=].*)", name):
        return wording.name(match[1]), wording.group(match[1], match[2])
    return wording.name(name), ""
