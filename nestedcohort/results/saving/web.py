"""A table as a web page, whose rules survive pasting into a word processor."""

from html import escape

from nestedcohort.results.saving.sheet import Sheet

_STYLE = """
body { font-family: "Times New Roman", Times, serif }
table { border-collapse: collapse }
caption { text-align: left; font-weight: bold; padding-bottom: 0.5em }
th, td { padding: 0.2em 0.6em; text-align: right; vertical-align: top }
thead { border-top: 2px solid; border-bottom: 1px solid }
thead th { vertical-align: bottom }
tbody { border-bottom: 2px solid }
tbody th { font-weight: normal }
tbody td { white-space: nowrap }
tfoot td { text-align: left; font-size: smaller; max-width: 0 }
.label { text-align: left }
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

    def row(texts: list[str], tag: str) -> str:
        labels = (f'<th class="label">{escape(text)}</th>' for text in texts[: sheet.stubs])
        others = (f"<{tag}>{escape(text)}</{tag}>" for text in texts[sheet.stubs :])
        return f"<tr>{''.join([*labels, *others])}</tr>"

    title, footnote = escape(sheet.title), escape(sheet.footnote)
    lines = [
        '<!DOCTYPE html>\n<html>\n<head>\n<meta charset="utf-8">',
        f"<title>{title or 'Table'}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<table>",
        title and f"<caption>{title}</caption>",
        *("<thead>", *head, row(sheet.headings, "th"), "</thead>"),
        *("<tbody>", *(row(texts, "td") for texts in sheet.body), "</tbody>"),
        footnote and f'<tfoot><tr><td colspan="{width}">{footnote}</td></tr></tfoot>',
        "</table>\n</body>\n</html>\n",
    ]
    return "\n".join(filter(None, lines)).encode()
