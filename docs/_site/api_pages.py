"""A page in docs/api/ for each name in the first column of a table of reference.md.

numpydoc renders the docstrings. Autodoc would name each result class by its private module, and
show a constructor that no user calls, so the directives are written here. They name no module.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path
from textwrap import indent

from contents import sections, toctree, with_toctrees
from docutils import nodes
from numpydoc.docscrape_sphinx import SphinxDocString
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import nestedcohort

HOMES = tuple(f"nestedcohort.{name}." for name in ("methods", "study", "inference", "report"))
RESULTS = {
    name: value
    for module in list(sys.modules.values())
    if module.__name__.startswith(HOMES)
    for name, value in vars(module).items()
    if inspect.isclass(value) and value.__module__ == module.__name__
}
BUNDLED_DATA = ":orphan:\n\n.. include:: ../../data/README.md\n   :parser: myst_parser.sphinx_\n"


def listed(text: str) -> list[str]:
    cells = re.findall(r"^\| (`.+?) \|", text, flags=re.MULTILINE)
    return re.findall(r"`(\w+)`", " ".join(cells))


def page_of(name: str) -> str:
    """Results have their own folder, as some file systems cannot tell `rates` from `Rates`."""
    return f"api/{name}" if name in nestedcohort.__all__ else f"api/results/{name}"


def signature(function: object) -> str:
    """The arguments and their defaults. The docstring gives their types in plainer words."""
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain))


def described(thing: object) -> str:
    parsed = SphinxDocString(inspect.getdoc(thing) or "")
    parsed["Attributes"] = []  # `members` gives each an entry of its own.
    for section in ("Returns", "Yields"):
        parsed[section] = [
            each._replace(type=re.sub(r"(?<!`)\b[A-Z]\w+", _link_to_result, each.type))
            for each in parsed[section]
        ]
    return str(parsed)


def _link_to_result(word: re.Match[str]) -> str:
    return f"`{word[0]}`" if word[0] in RESULTS else word[0]


def directive(kind: str, heading: str, body: str) -> str:
    return f".. py:{kind}:: {heading}\n\n{indent(body, '   ')}\n\n"


def members(cls: type) -> str:
    """Its public methods and attributes, with those that it inherits from our own classes."""
    methods, attributes = {}, {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("nestedcohort"):
            continue
        if cls.__name__ in RESULTS:  # The fields of a design are its arguments.
            attributes = dict.fromkeys(inspect.get_annotations(base), "") | attributes
        for name, value in vars(base).items():
            if inspect.isfunction(value):
                methods[name] = getattr(cls, name)
            elif hasattr(value, "__get__") and not isinstance(value, classmethod | staticmethod):
                attributes[name] = described(value) or attributes.get(name, "")
        for each in SphinxDocString(inspect.cleandoc(base.__doc__ or ""))["Attributes"]:
            attributes |= dict.fromkeys(each.name.split(", "), "\n".join(each.desc))
    entries = [
        directive("method", name + signature(method), described(method))
        for name, method in sorted(methods.items())
        if not name.startswith("_")
    ] + [
        directive("attribute", name, text)
        for name, text in sorted(attributes.items())
        if not name.startswith("_")
    ]
    return "".join(entries)


def page(name: str) -> str:
    title = f"{name}\n{'=' * len(name)}\n\n"
    if name not in nestedcohort.__all__:
        result = RESULTS[name]
        return title + directive("class", name, f"{described(result)}\n\n{members(result)}")
    thing = getattr(nestedcohort, name)
    if not inspect.isclass(thing):
        return title + directive("function", name + signature(thing), described(thing))
    if issubclass(thing, Exception):
        return title + directive("exception", name, described(thing))
    body = f"{described(thing)}\n\n{members(thing)}"
    return title + directive("class", name + signature(thing), body)


def write_pages(app: Sphinx) -> None:
    docs = Path(app.srcdir)
    shutil.rmtree(docs / "api", ignore_errors=True)
    (docs / "api" / "results").mkdir(parents=True)
    (docs / "api" / "bundled_data.rst").write_text(BUNDLED_DATA, "utf-8")
    for name in listed((docs / "reference.md").read_text("utf-8")):
        (docs / f"{page_of(name)}.rst").write_text(page(name), "utf-8")


def lead_to_pages(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = re.sub(r"\]\((\.\./)+data/README\.md", "](/api/bundled_data.rst", source[0])
    if name == "reference":
        toctrees = [
            toctree(heading, [page_of(each) for each in listed(text)])
            for heading, text in sections(source[0])
        ]
        source[0] = with_toctrees(source[0], toctrees)


def link_names(app: Sphinx, document: nodes.document) -> None:
    """Link a public name in code font to its page, but not where `coxph` may well be R's."""
    if not re.match("reference|start|warnings|glossary|guide/", app.env.docname):
        return
    for code in list(document.findall(nodes.literal)):
        name = code.astext()
        if isinstance(code.parent, nodes.paragraph) and name in {*nestedcohort.__all__, *RESULTS}:
            link = pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=name)
            code.replace_self(link)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", lead_to_pages)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
