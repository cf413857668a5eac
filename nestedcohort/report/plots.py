"""R's plotting options, and the look that all plots share."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.errors import NestedCohortError, listing, require_choice, suggestion
from nestedcohort.report.wording import NO_LABELS, Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


_LEGEND_INSIDE = 8
# Okabe and Ito's palette for colour-blind readers, without its faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^Dv<>P"
_LINE_TYPES: dict[str, Any] = {
    "solid": "-",
    "dashed": (0, (4, 2)),
    "dotted": (0, (1, 1.4)),
    "dotdash": (0, (1, 1.5, 4, 1.5)),
    "longdash": (0, (8, 2)),
    "twodash": (0, (2, 1.5, 6, 1.5)),
}
_PLACES = {
    f"{height}{side}": f"{name} {side or 'center'}"
    for height, name in (("top", "upper"), ("bottom", "lower"), ("", "center"))
    for side in ("left", "right", "")
    if height or side
} | {"center": "center", "best": "best"}

FUNCTIONS: dict[str, tuple[str, Callable[[Floats], Floats]]] = {
    "surv": ("Survival", lambda s: s),
    "log": ("Survival", lambda s: s),
    "event": ("Cumulative incidence", lambda s: 1 - s),
    "cumhaz": ("Cumulative hazard", lambda s: -np.log(s)),
    "cloglog": ("log(−log survival)", lambda s: np.log(-np.log(s))),
    "pct": ("Survival (%)", lambda s: 100 * s),
}
"""Each `fun`'s axis label, and how it transforms survival."""

_Pair = tuple[float, float] | None


class DiagramOptions(TypedDict, total=False):
    """The options of a plot without axes."""

    main: str | None
    ax: Axes | None


class _Labels(DiagramOptions, total=False):
    xlab: str | None
    ylab: str | None


class ForestOptions(_Labels, total=False):
    """The options of a plot in one colour, along a scale."""

    xlim: _Pair
    col: Any


class ResidualOptions(_Labels, total=False):
    """The options of a plot of residuals."""

    ylim: _Pair


class DoseOptions(ForestOptions, ResidualOptions, total=False):
    """The options of a plot of dose and response."""


class ValidationOptions(ForestOptions, ResidualOptions, total=False):
    """The options of a plot of several lines."""

    lty: Any
    lwd: float | Sequence[float] | None
    legend_text: Sequence[str] | None
    legend_pos: tuple[float, float] | str | Literal[False] | None


class CurveOptions(ValidationOptions, total=False):
    """The options of a plot of curves over time, which `Curves.plot` describes."""

    xmin: float | None
    xmax: float | None
    ymin: float | None
    ymax: float | None
    conf_int: bool | None
    mark_time: bool
    at_risk: bool | ArrayLike | None
    fun: str | Callable[[Floats], Floats] | None


_ACCEPTED = {
    "diagram": DiagramOptions,
    "dose": DoseOptions,
    "forest": ForestOptions,
    "residuals": ResidualOptions,
    "validation": ValidationOptions,
    "power": ValidationOptions,
    "curves": CurveOptions,
}


@dataclass(frozen=True)
class PlotOptions:
    """The `CurveOptions`, checked and with their defaults; and the `wording` of a study."""

    main: str | None = None
    xlab: str | None = None
    ylab: str | None = None
    xmin: float | None = None
    xmax: float | None = None
    ymin: float | None = None
    ymax: float | None = None
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    lty: Any = None
    col: Any = None
    lwd: Any = None
    legend_text: Sequence[str] | None = None
    legend_pos: Any = None
    conf_int: bool | None = None
    mark_time: bool = False
    at_risk: Any = False
    fun: str | Callable[[Floats], Floats] | None = None
    ax: Axes | None = None
    wording: Wording = NO_LABELS

    @classmethod
    def of(
        cls, options: Mapping[str, Any], plot: str = "curves", wording: Wording = NO_LABELS
    ) -> PlotOptions:
        """Check the options of a kind of plot. R's dotted names will do."""
        known = list(_ACCEPTED[plot].__annotations__)
        named = {name.replace(".", "_"): value for name, value in options.items()}
        for name in named:
            if name not in known:
                raise NestedCohortError(
                    f"{name}= is not an argument here.{suggestion(name, known)} "
                    f"The plot's options are {listing(known, 30)}."
                )
        if named.get("fun") is not None and not callable(named["fun"]):
            require_choice("fun", named["fun"], FUNCTIONS)
        if isinstance(named.get("legend_pos"), str):
            require_choice("legend_pos", named["legend_pos"], {*_PLACES, *_PLACES.values()})
        return cls(**named, wording=wording)

    @property
    def legend_place(self) -> str:
        return _PLACES.get(self.legend_pos, self.legend_pos) or "best"

    def style(self, number: int) -> dict[str, Any]:
        """The colour, line type and width of a curve. As in R, short lists are recycled."""

        def pick(given: Any, default: Sequence[Any]) -> Any:
            values = default if given is None else [given] if np.isscalar(given) else list(given)
            return values[number % len(values)]

        kinds = list(_LINE_TYPES)
        kind, colour = pick(self.lty, kinds), pick(self.col, COLOURS)
        if isinstance(kind, int | np.integer):
            kind = kinds[(kind - 1) % len(kinds)]
        if isinstance(colour, int | np.integer):
            colour = COLOURS[(colour - 1) % len(COLOURS)]
        width = pick(self.lwd, [1.6])
        return {"color": colour, "linestyle": _LINE_TYPES.get(kind, kind), "linewidth": width}

    def axes(self, size: tuple[float, float]) -> Axes:
        """The user's axes, or those of a new figure."""
        if self.ax is not None:
            return self.ax
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]

    def label(self, ax: Axes, xlab: str, ylab: str) -> None:
        """Give axes their labels, which are never read as mathematics, and a plain frame."""
        ax.set_xlabel(xlab if self.xlab is None else self.xlab, parse_math=False)
        ax.set_ylabel(ylab if self.ylab is None else self.ylab, parse_math=False)
        if self.main:
            ax.set_title(self.main, parse_math=False)
        ax.spines[["top", "right"]].set_visible(False)


def plain_log_ticks(axis: Axis) -> None:
    """Label a log axis with ordinary numbers, as many as suit its range."""
    from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter

    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = (1, 1.5, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 3 else (1,)
    axis.set_major_locator(LogLocator(subs=steps) if decades > 0.5 else AutoLocator())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def row_places(rows: Iterable[Iterable[str]]) -> tuple[Floats, tuple[float, float]]:
    """Where to put rows of texts, from the top down, and the limits of their axis.

    Rows are 1 apart, and further if a text runs on to another line.
    """
    heights = np.array([1 + 0.6 * max(text.count("\n") for text in row) for row in rows])
    return heights.cumsum() - heights / 2 - 0.5, (heights.sum() - 0.4, -0.6)


def save(ax: Axes, path: str | os.PathLike[str]) -> None:
    """Save a plot's figure, unless the path is empty."""
    if not path:
        return
    try:
        ax.figure.figure.savefig(path, dpi=300)  # A subfigure's figure is the whole one.
    except (OSError, ValueError) as error:
        raise NestedCohortError(
            f"The plot cannot be saved as {os.fspath(path)!r}: {error}. Give a path in an existing "
            "folder that ends in .png, .pdf or .svg."
        ) from None


def legend_is_wide(entries: int, options: PlotOptions) -> bool:
    return entries > _LEGEND_INSIDE and options.legend_pos is None


def add_legend(
    ax: Axes, lines: Sequence[Any], names: Sequence[str], title: str, options: PlotOptions
) -> None:
    where: dict[str, Any]
    if legend_is_wide(len(lines), options):
        where = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
    elif options.legend_pos is None or isinstance(options.legend_pos, str):
        where = {"loc": options.legend_place}
    else:
        corner = tuple(options.legend_pos)
        where = {"loc": "upper left", "bbox_to_anchor": corner, "bbox_transform": ax.transData}
    length = 1 if lines[0].get_linestyle() == "None" else 3
    # The labels are set afterwards: matplotlib would drop those that start with an underscore.
    legend = ax.legend(
        lines, ["."] * len(lines), title=title or None, frameon=False, handlelength=length, **where
    )
    legend.set_alignment("left")
    legend.get_title().set_parse_math(False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
