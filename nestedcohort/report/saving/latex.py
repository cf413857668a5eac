"""A table as a LaTeX float, for \\input in a document that loads booktabs and graphicx."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

from nestedcohort.report.saving.sheet import Row, Sheet

_PAGE = 40  # The lines of small type that fit on a page, with the headings and a footnote.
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
    | {
        "<": "$<$",
        ">": "$>$",
        "|": "$|$",
        "[": "{[}",
        "*": "{*}",
        "`": "{`}",
        '"': r"\texttt{\char34}",
    }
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
    """A float cannot break across pages, so a long table is several, under one number."""
    pages, used = [_head(sheet)], 0
    for row in sheet.body:
        # A variable's name starts a page rather than end one.
        if used + (not row.cells) >= _PAGE:
            pages.append(_head(sheet))
            used = 0
        pages[-1].append(line := _body_row(row, sheet))
        used += max(cell.count(r"\\") for cell in line.removesuffix(r" \\").split(" & ")) + 1
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for number, page in enumerate(pages):
        title = sheet.title and _escaped(sheet.title) + " (continued)" * bool(number)
        footnote = _escaped(sheet.footnote) * (number == len(pages) - 1)
        lines += [
            r"\begin{table}[htbp]",
            title
            and r"\addtocounter{table}{-1}" * bool(number) + rf"\caption{{{title}}}\smallskip",
            r"\centering\small",
            r"\sbox0{%",
            *page,
            r"\bottomrule",
            r"\end{tabular}}%",
            r"\edef\tablewidth{\the\ifdim\wd0>\linewidth\linewidth\else\wd0\fi}%",
            r"\resizebox{\tablewidth}{!}{\usebox0}",
            footnote and rf"\par\smallskip\parbox{{\tablewidth}}{{\scriptsize {footnote}}}",
            r"\end{table}",
        ]
    return ("\n".join(filter(None, lines)) + "\n").encode()


def _sides(sheet: Sheet) -> str:
    return "".join("l" if words else "r" for words in sheet.to_the_left)


def _head(sheet: Sheet) -> list[str]:
    widths, sides = sheet.widths, _sides(sheet)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
    for spans in sheet.spans:
        cells = [""] * len(widths)
        for span in reversed(spans):
            text = _wrapped(span.text, sum(widths[span.start : span.stop]), "c", "b")
            cells[span.start : span.stop] = [
                rf"\multicolumn{{{span.stop - span.start}}}{{c}}{{{text}}}"
            ]
        lines += [_row(cells), " ".join(rf"\cmidrule(lr){{{s.start + 1}-{s.stop}}}" for s in spans)]
    headings = (_wrapped(*each, "b") for each in zip(sheet.headings, widths, sides, strict=True))
    return [*lines, _row(headings), r"\midrule"]


def _body_row(row: Row, sheet: Sheet) -> str:
    widths = sheet.widths
    if not row.cells:
        label = _wrapped(row.label, sum(widths), "l", "t")
        return _row([rf"\multicolumn{{{len(widths)}}}{{l}}{{{label}}}"])
    cells = (_wrapped(*each, "t") for each in zip(row.texts, widths, _sides(sheet), strict=True))
    return r"\quad " * row.indented + _row(cells)
