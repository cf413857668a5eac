"""A table as a web page, whose rules survive pasting into a word processor."""

from html import escape

from nestedcohort.report.saving.sheet import Row, Sheet

_STYLE = """
body { font-family: "Times New Roman", Times, serif }
table { border-collapse: collapse }
caption { text-align: left; font-weight: bold; padding-bottom: 0.5em }
th, td { padding: 0.2em 0.6em; text-align: right; vertical-align: top }
thead { border-top: 2px solid; border-bottom: 1px solid }
thead th { vertical-align: bottom; white-space: nowrap }
tbody { border-bottom: 2px solid }
tbody th { font-weight: normal; min-width: 10em }
tbody td { white-space: nowrap }
tfoot td { text-align: left; font-size: smaller; max-width: 0 }
.words { text-align: left; white-space: normal }
.level { padding-left: 1.8em }
.span { text-align: center; border-bottom: 1px solid }
"""


def as_html(sheet: Sheet) -> bytes:
    width, head = len(sheet.headings), []
    for spans in sheet.spans:
        cells = ["<td></td>"] * width
        for span in reversed(spans):
            opening = f'<th class="span" colspan="{span.stop - span.start}">'
            cells[span.start : span.stop] = [f"{opening}{escape(span.text)}</th>"]
        head.append(f"<tr>{''.join(cells)}</tr>")

    classes = [' class="words"' * words for words in sheet.to_the_left]
    headings = (
        f"<th{kind}>{escape(text)}</th>" for kind, text in zip(classes, sheet.headings, strict=True)
    )
    head.append(f"<tr>{''.join(headings)}</tr>")

    def row(own: Row) -> str:
        kind, span = "words" + " level" * own.indented, f' colspan="{width}"' * (not own.cells)
        cells = (f"<td{classes[k]}>{escape(text)}</td>" for k, text in enumerate(own.cells, 1))
        return f'<tr><th class="{kind}"{span}>{escape(own.label)}</th>{"".join(cells)}</tr>'

    title, footnote = escape(sheet.title), escape(sheet.footnote)
    lines = [
        '<!DOCTYPE html>\n<html>\n<head>\n<meta charset="utf-8">',
        f"<title>{title or 'Table'}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<table>",
        title and f"<caption>{title}</caption>",
        *("<thead>", *head, "</thead>"),
        *("<tbody>", *map(row, sheet.body), "</tbody>"),
        footnote and f'<tfoot><tr><td colspan="{width}">{footnote}</td></tr></tfoot>',
        "</table>\n</body>\n</html>\n",
    ]
    return "\n".join(filter(None, lines)).encode()
