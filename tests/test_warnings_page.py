"""docs/warnings.md quotes every warning in the source, in the source's own words."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs" / "warnings.md").read_text("utf-8")
SOURCES = [path.read_text("utf-8") for path in sorted((ROOT / "nestedcohort").rglob("*.py"))]
SECTIONS = {
    "MissingDataWarning": "Missing data",
    "DesignWarning": "Design",
    "SmallSampleWarning": "Small samples",
    "FitWarning": "Fit",
    "DataWarning": "Data",
}

# These calls pass on a message that is worded elsewhere. To add one, quote its words on the page.
PASSED_ON = {
    "FitWarning(text)",
    "SmallSampleWarning(text)",
    "note_cells(_doubtful_levels, name, cells)",
    "note_cells(_left_as_text, name, cells)",
    "note_cells(_strays(kind), name, cells)",
    "note_cells(_unknown_limits, name, cells)",
    "warn(DataWarning, cause(found) if callable(cause) else _first_for_all(found))",
    "warn(DataWarning, finding)",
    "warn(DataWarning, message)",
    "warn(DesignWarning, caveat)",
    "warn(DesignWarning, f'{finding} {self.remedy}')",
    "warn(DesignWarning, self.caveat)",
    "warn(FitWarning, f'{where}{error}')",
    "warn(FitWarning, outlived[0].finding)",
    "warn(SmallSampleWarning, doubt)",
    "warn(SmallSampleWarning, f'With {scheme.words(largest)}, {found[max(found)]}{too}')",
    "warn(type(doubt), str(doubt))",
    "warn(type(warning), message)",
    "warn(type(warning), str(warning))",
    "warnings.warn(message, kind, stacklevel=level)",
}


def texts(node):
    """The strings in some code, but not its docstrings. A formatted value becomes '…'."""
    match node:
        case ast.Expr(value=ast.Constant()):
            return []
        case ast.Constant(value=str(text)):
            return [text]
        case ast.JoinedStr(values=parts):
            return ["".join(p.value if isinstance(p, ast.Constant) else "…" for p in parts)]
    return [text for child in ast.iter_child_nodes(node) for text in texts(child)]


def quotes(markdown):
    blocks = re.findall(r"(?:^> .*\n)+", markdown, re.M)
    return [" ".join(line[2:] for line in block.splitlines()) for block in blocks]


def is_in(quote, strings):
    pattern = re.compile(".*".join(re.escape(piece.strip()) for piece in quote.split("…") if piece))
    return any(map(pattern.search, strings))


def warnings_in(tree):
    """Each call that gives a warning, and the title of the section that should quote it."""
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args):
        name = ast.unparse(call.func)
        if name in ("warn", "warnings.warn", "errors.warn"):
            yield call, SECTIONS.get(ast.unparse(call.args[0]))
        elif name in ("note", "note_cells"):
            yield call, SECTIONS["DataWarning"]
        elif name in SECTIONS:
            yield call, SECTIONS[name]


def unlisted(trees):
    sections = {part.partition("\n")[0]: quotes(part) for part in PAGE.split("\n## ")}
    return {
        ast.unparse(call)
        for tree in trees
        for call, title in warnings_in(tree)
        if not any(is_in(quote, texts(call)) for quote in sections.get(title, ()))
    }


def outdated(trees):
    strings = [text for tree in trees for text in texts(tree)]
    return [quote for quote in quotes(PAGE) if not is_in(quote, strings)]


@pytest.fixture(scope="module")
def trees():
    return list(map(ast.parse, SOURCES))


def test_every_warning_is_quoted_in_the_section_of_its_class(trees):
    assert unlisted(trees) - PASSED_ON == set()


def test_every_quotation_is_in_the_source(trees):
    assert outdated(trees) == []


@pytest.mark.parametrize(
    "call",
    [
        "warn(FitWarning, f'{name} is something new.')",
        "warn(FitWarning, 'A few weights dominate the sample')",
        "warn(FitWarning, worded_elsewhere)",
        "note('cause', name, 'Something new.')",
    ],
)
def test_a_new_warning_or_one_of_another_class_is_noticed(call):
    assert unlisted([ast.parse(call)]) == {call}


def test_a_reworded_warning_is_noticed():
    reworded = [ast.parse(text.replace("weights dominate", "weights rule")) for text in SOURCES]
    assert "A few weights dominate the sample" in outdated(reworded)
