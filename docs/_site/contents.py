"""The site's navigation, read from index pages that stay plain Markdown.

On a page named index.md, each list item that starts with a link to a page adds that page to the
navigation, under the `##` heading above it.
"""

import re
from collections.abc import Iterator

from sphinx.application import Sphinx

ITEM = re.compile(r"^- \[(.+?)\]\(([\w./]+)\.md\)", re.MULTILINE)


def sections(text: str) -> Iterator[tuple[str, str]]:
    """Each `##` heading of a page, with the text under it."""
    parts = re.split(r"^## (.+)$", text, flags=re.MULTILINE)
    return zip(parts[1::2], parts[2::2], strict=True)


def toctree(caption: str, entries: list[str]) -> str:
    lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```"]
    return "\n".join(lines) + "\n\n" if entries else ""


def with_toctrees(text: str, toctrees: list[str]) -> str:
    """They go above the first section, or the navigation would nest their pages in the last."""
    return text.replace("\n## ", "\n" + "".join(toctrees) + "## ", 1)


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    if page.rpartition("/")[2] == "index":
        toctrees = [
            toctree(heading, [f"{title} <{target}>" for title, target in ITEM.findall(text)])
            for heading, text in sections(source[0])
        ]
        source[0] = with_toctrees(source[0], toctrees)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_navigation)
    return {"parallel_read_safe": True}
