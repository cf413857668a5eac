"""A table as a Word document. A wide one turns its page, and a long one repeats its headings."""

from io import BytesIO
from typing import Any

from nestedcohort.report.saving.sheet import Row, Sheet

# In points: the type, a character's share of its size, a cell's padding, and the page's margin.
_TYPE, _LEAST_TYPE, _CHARACTER, _PADDING, _MARGIN = 10, 6, 0.5, 14, 54
_INDENT = 9  # That of a level under its variable, in points.
_THICK, _THIN = 10, 4  # Rules, in eighths of a point.


def as_word(sheet: Sheet) -> bytes:
    from docx import Document
    from docx.shared import Pt

    document = Document()
    size, widths = _fit_page(document.sections[0], sheet.widths)
    style: Any = document.styles["Normal"]
    style.font.name, style.font.size = "Times New Roman", Pt(size)
    style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(2)
    style.paragraph_format.line_spacing = 1
    properties = document.core_properties
    properties.author = properties.comments = ""

    if sheet.title:
        caption = document.add_paragraph()
        caption.add_run(sheet.title).bold = caption.paragraph_format.keep_with_next = True
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    _fill(table, sheet)
    document.add_paragraph().add_run(sheet.footnote).font.size = Pt(size - 1)
    document.save(file := BytesIO())
    return file.getvalue()


def _fit_page(section: Any, characters: list[int]) -> tuple[float, list[float]]:
    """Turn the page if need be, and then shrink the type. Return its size and the widths."""
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    def fitting() -> float:
        room = section.page_width.pt - 2 * _MARGIN - _PADDING * len(characters)
        return float(room / (_CHARACTER * sum(characters)))

    section.left_margin = section.right_margin = Pt(_MARGIN)
    if fitting() < _TYPE - 1:
        section.orientation = WD_ORIENT.LANDSCAPE
        section.page_width, section.page_height = section.page_height, section.page_width
    # The columns share the whole line, so that the footnote is as wide as the table.
    size, unit = min(_TYPE, fitting()), _CHARACTER * max(fitting(), 1)
    widths = [_PADDING + unit * count for count in characters]
    return max(int(2 * size) / 2, _LEAST_TYPE), widths


def _fill(table: Any, sheet: Sheet) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Side
    from docx.shared import Pt

    count, head = len(sheet.headings), len(sheet.spans) + 1
    sides = [Side.LEFT if words else Side.RIGHT for words in sheet.to_the_left]
    blank = Row("", [""] * (count - 1))
    rows = [*[blank] * len(sheet.spans), Row(sheet.headings[0], sheet.headings[1:]), *sheet.body]
    for number, own in enumerate(rows):
        row, heading = table.add_row(), number < head
        _append(row._tr.get_or_add_trPr(), "cantSplit")
        if heading:
            _append(row._tr.get_or_add_trPr(), "tblHeader")
        cells = row.cells
        if not own.cells:
            cells[0].merge(cells[-1])
        entries = {k: (cells[k], text, sides[k]) for k, text in enumerate(own.texts)}
        for span in sheet.spans[number] if number < len(sheet.spans) else []:
            entries = {k: each for k, each in entries.items() if not span.start <= k < span.stop}
            merged = cells[span.start].merge(cells[span.stop - 1])
            entries[span.start] = merged, span.text, Side.CENTER
        for cell, text, side in entries.values():
            paragraph = cell.paragraphs[0]
            paragraph.add_run(text).bold, paragraph.alignment = heading, side
            underlined = number == head - 1 or side == Side.CENTER
            bottom = _THICK if number == len(rows) - 1 else _THIN * underlined
            _rule(cell, top=_THICK * (number == 0), bottom=bottom)
            if heading:
                _append(cell._tc.get_or_add_tcPr(), "vAlign", val="bottom")
        label = cells[0].paragraphs[0].paragraph_format
        label.left_indent, label.keep_with_next = Pt(_INDENT * own.indented), not own.cells


def _rule(cell: Any, **edges: int) -> None:
    if any(edges.values()):
        borders = _append(cell._tc.get_or_add_tcPr(), "tcBorders")
        for edge, size in edges.items():
            if size:
                _append(borders, edge, val="single", sz=str(size), space="0", color="000000")


def _append(parent: Any, tag: str, **attributes: str) -> Any:
    """Add an element of Word's XML, for what python-docx has no method."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): text for name, text in attributes.items()})
    parent.append(element)
    return element
