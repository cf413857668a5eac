"""A table as a LaTeX float, for \\input in a document that loads booktabs and graphicx."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

from nestedcohort.results.saving.sheet import Sheet

_LINE = 80  # The characters of small type that fit across a page.
_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)


def _letter(name: str) -> str:
    case = "SMALL" if name.islower() else "CAPITAL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")


# What LaTeX would obey, and the signs of science that pdflatex does not know.
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}", "`": "{`}"}
    | {
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "×": r"$\times$",
        "±": r"$\pm$",
        "−": "$-$",
        "∞": r"$\infty$",
    }
    | {_letter(name): f"$\\{name}$" for name in _GREEK.split()}
    | {"\N{MICRO SIGN}": r"$\mu$", "\N{NO-BREAK SPACE}": "~", "⁻": "$^-$", "⁺": "$^+$"}
    | {sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {sign: f"$^{digit}$" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
)


def _escaped(text: str) -> str:
    return _MINUS.sub("−", text).translate(_ESCAPES).replace("--", "-{}-")


def _wrapped(text: str, width: int, side: str, anchor: str) -> str:
    """Text on as many lines as it needs, of which the top or the bottom one is the row's."""
    lines = textwrap.wrap(
        text.replace("% CI", "%\N{NO-BREAK SPACE}CI"), width, break_long_words=False
    )
    if len(lines) < 2:
        return _escaped(text)
    stacked = r" \\ ".join(map(_escaped, lines))
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def as_latex(sheet: Sheet) -> bytes:
    widths = sheet.widths
    sides = "l" * sheet.stubs + "r" * (len(widths) - sheet.stubs)

    def row(texts: list[str], anchor: str) -> str:
        return _row(_wrapped(*cell, anchor) for cell in zip(texts, widths, sides, strict=True))

    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
    for spans in sheet.spans:
        cells = [""] * len(widths)
        for span in reversed(spans):
            text = _wrapped(span.text, sum(widths[span.start : span.stop]), "c", "b")
            cells[span.start : span.stop] = [
                rf"\multicolumn{{{span.stop - span.start}}}{{c}}{{{text}}}"
            ]
        lines += [_row(cells), " ".join(rf"\cmidrule(lr){{{s.start + 1}-{s.stop}}}" for s in spans)]
    lines += [row(sheet.headings, "b"), r"\midrule", *(row(texts, "t") for texts in sheet.body)]
    lines += [r"\bottomrule", r"\end{tabular}%"]
    if sum(widths) + 2.5 * len(widths) > _LINE:
        lines = [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%", *lines, "}"]
    footnote = rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {_escaped(sheet.footnote)}}}"
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}.",
        r"\begin{table}[htbp]",
        sheet.title and rf"\caption{{{_escaped(sheet.title)}}}\smallskip",
        r"\centering\small",
        *lines,
        sheet.footnote and footnote,
        "\\end{table}\n",
    ]
    return "\n".join(filter(None, lines)).encode()
