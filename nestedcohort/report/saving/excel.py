"""A table as an Excel workbook, in which every cell is text."""

import textwrap
from io import BytesIO

from nestedcohort.report.saving.sheet import Sheet

_LINE = 15  # The height of a line, in points.
_UPRIGHT = 100  # The most characters that print legibly across an upright page.


def as_excel(sheet: Sheet) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    book, widths = Workbook(), [width + 3 for width in sheet.widths]
    page, count = book.active, len(widths)

    def write(
        row: int,
        start: int,
        stop: int,
        text: str,
        side: str,
        *,
        bold: bool = False,
        indent: bool = False,
    ) -> None:
        cell = page.cell(row, start + 1, text or None)
        if text:
            # The prefix keeps it text even after someone edits the cell.
            cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True
        cell.font = Font(name="Calibri", size=11, bold=bold)
        # Words that follow a column of numbers would otherwise touch it.
        indent = indent or (side == "left" and start > 0)
        cell.alignment = Alignment(
            side, "bottom" if bold else "top", wrap_text=True, indent=int(indent)
        )
        if stop > start + 1:
            page.merge_cells(start_row=row, end_row=row, start_column=start + 1, end_column=stop)
        # Excel fits a row's height to no merged cell, so all heights are set here.
        height = _LINE * len(textwrap.wrap(text, max(sum(widths[start:stop]) - 3, 1)) or [""])
        page.row_dimensions[row].height = max(height, page.row_dimensions[row].height or 0)

    def rule(row: int, edge: str, style: str, start: int = 0, stop: int = count) -> None:
        for column in range(start, stop):
            cell = page.cell(row, column + 1)
            edges = {"top": cell.border.top, "bottom": cell.border.bottom, edge: Side(style)}
            cell.border = Border(**edges)

    top = 1 + bool(sheet.title)
    headings = top + len(sheet.spans)
    if sheet.title:
        write(1, 0, count, sheet.title, "left", bold=True)
    for row, spans in enumerate(sheet.spans, start=top):
        for span in spans:
            write(row, span.start, span.stop, span.text, "center", bold=True)
            rule(row, "bottom", "thin", span.start, span.stop)
    sides = ["left" if words else "right" for words in sheet.to_the_left]
    for k, text in enumerate(sheet.headings):
        write(headings, k, k + 1, text, sides[k], bold=True)
    for row, own in enumerate(sheet.body, start=headings + 1):
        write(row, 0, 1 if own.cells else count, own.label, "left", indent=own.indented)
        for k, text in enumerate(own.cells, start=1):
            write(row, k, k + 1, text, sides[k])
    last = headings + len(sheet.body)
    rule(top, "top", "medium")
    rule(headings, "bottom", "thin")
    rule(last, "bottom", "medium")
    if sheet.footnote:
        write(last + 1, 0, count, sheet.footnote, "left")
    for column, width in enumerate(widths, start=1):
        page.column_dimensions[get_column_letter(column)].width = width
    page.title, page.sheet_view.showGridLines = "Table", False
    page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0
    page.page_setup.orientation = "landscape" if sum(widths) > _UPRIGHT else "portrait"
    page.print_title_rows = f"{top}:{headings}"
    book.save(file := BytesIO())
    return file.getvalue()
