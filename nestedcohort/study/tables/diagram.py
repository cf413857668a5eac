"""The flow diagram: who reached each step, and beside the arrows who was left out, and why."""

import textwrap
from typing import TYPE_CHECKING

from nestedcohort.errors import counted
from nestedcohort.report.plots import PlotOptions
from nestedcohort.report.wording import squeezed
from nestedcohort.study.flow import Flow, Step

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WORDS = {
    "rows": ("members", ""),
    "eligible": ("eligible", "not eligible"),
    "cohort": ("in the cohort", "left out of the cohort"),
    "drawn": ("drawn", "not drawn"),
    "measured": ("measured", "not measured"),
    "subset": ("in the subset", "outside the subset"),
    "analysed": ("analysed", "not analysed"),
}
"""What is said of those who reach each step, and of those who do not."""

# Lengths are in points.
_FONT, _LINE, _PAD, _ARROW = 9.5, 13, 7, 9
_MAIN, _SIDE, _BETWEEN = 165, 235, 28
_CHARACTERS, _MOST_REASONS = 40, 8


def draw_flow(flow: Flow, options: PlotOptions) -> "Axes":
    """Draw a box for each step that loses anyone. A step that loses nobody joins the one above."""
    boxes = _boxes(flow, options)
    height = sum(_height(main) + (_height(side) + 2 * _ARROW) * bool(side) for side, main in boxes)
    width = _MAIN + (_BETWEEN + _SIDE) * (len(boxes) > 1)
    ax = options.axes((width / 72 + 0.15, height / 72 + 0.15 + 0.35 * bool(options.main)))
    top, centre = 0.0, _MAIN / 2
    for side, main in boxes:
        if side:
            bottom, middle = top + _height(side) + 2 * _ARROW, top + _ARROW + _height(side) / 2
            _arrow(ax, (centre, top), (centre, bottom))
            _arrow(ax, (centre, middle), (_MAIN + _BETWEEN, middle))
            _box(ax, side, _MAIN + _BETWEEN, top + _ARROW, beside=True)
            top = bottom
        _box(ax, main, 0, top, beside=False)
        top += _height(main)
    ax.set(xlim=(-1, width + 1), ylim=(height + 1, -1))
    ax.set_axis_off()
    if options.main:
        ax.set_title(options.main, parse_math=False)
    return ax


def _boxes(flow: Flow, options: PlotOptions) -> list[tuple[list[str], list[str]]]:
    """The lines on those who are lost before each box, and the lines of the box itself."""
    losses = [(step, lost) for step, lost in zip(flow.steps, flow.left_out, strict=True) if lost]
    heads = [flow.steps[0], *(step for step, _ in losses)]
    boxes = []
    for number, step in enumerate(heads):
        until = flow.steps.index(heads[number + 1]) if number + 1 < len(heads) else None
        joined = [each.name for each in flow.steps[flow.steps.index(step) + 1 : until]]
        also = " and ".join(name for name in joined if name in ("measured", "analysed"))
        main = [f"{step.members:,} {_WORDS[step.name][0]}"]
        main += [] if step.cases is None else [f"({counted(step.cases, 'case')})"]
        main += [f"all {also}"] if also else []
        main += [flow.steps[-1].partly] if until is None and flow.steps[-1].partly else []
        boxes.append((_lost(heads[number - 1], step, options) if number else [], main))
    return boxes


def _lost(before: Step, step: Step, options: PlotOptions) -> list[str]:
    words, labels = _WORDS[step.name][1], options.wording.labels
    lines = [f"{before.members - step.members:,} {words}"]
    if before.cases is not None and step.cases is not None and before.cases > step.cases:
        lines[0] += f" ({counted(before.cases - step.cases, 'case')})"
    reasons = [f"{labels.get(squeezed(name), name)} {said}".strip() for name, said in step.reasons]
    reasons = [reason for reason in reasons if reason != words]
    if more := reasons[_MOST_REASONS:]:
        reasons[_MOST_REASONS:] = [f"and {counted(len(more), 'more reason')}"]
    for reason in reasons:
        lines += textwrap.wrap(reason, _CHARACTERS, initial_indent="• ", subsequent_indent="   ")
    return lines


def _height(lines: list[str]) -> float:
    return len(lines) * _LINE + 2 * _PAD


def _box(ax: "Axes", lines: list[str], left: float, top: float, *, beside: bool) -> None:
    from matplotlib.patches import Rectangle

    width, fill = (_SIDE, "white") if beside else (_MAIN, "0.94")
    ax.add_patch(Rectangle((left, top), width, _height(lines), fc=fill, ec="0.2", linewidth=0.8))
    for number, line in enumerate(lines):
        ax.text(
            left + (_PAD if beside else width / 2),
            top + _PAD + (number + 0.5) * _LINE,
            line,
            ha="left" if beside else "center",
            va="center_baseline",
            fontsize=_FONT,
            fontweight="normal" if beside or number else "bold",
            parse_math=False,
        )


def _arrow(ax: "Axes", start: tuple[float, float], end: tuple[float, float]) -> None:
    style = {"arrowstyle": "-|>", "color": "0.2", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", end, start, arrowprops=style)
