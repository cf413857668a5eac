"""docs/warnings.md has an entry for every code in the source, and quotes the source's own words."""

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


def anchor(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def quotes(markdown):
    blocks = re.findall(r"(?:^> .*\n)+", markdown, re.M)
    return [" ".join(line[2:] for line in block.splitlines()) for block in blocks]


ENTRIES = {
    anchor(entry.partition("\n")[0]): (section.partition("\n")[0], quotes(entry))
    for section in PAGE.split("\n## ")
    for entry in section.split("\n### ")[1:]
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


def is_in(quote, strings):
    pattern = re.compile(".*".join(re.escape(piece.strip()) for piece in quote.split("…") if piece))
    return any(map(pattern.search, strings))


def warnings_in(trees):
    """Each call that makes a warning, with its class and its code, unless it passes a code on."""
    for call in (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)):
        kind = ast.unparse(call.func)
        if kind == "warn":
            kind = ast.unparse(call.args[0])
        elif kind in ("note", "note_cells"):
            kind = "DataWarning"
        elif kind not in SECTIONS:
            continue
        code = next((each.value for each in call.keywords if each.arg == "code"), ast.Constant(""))
        if isinstance(code, ast.Constant):
            yield call, kind, code.value


def unlisted(trees):
    """The calls whose code has no entry, or whose own words that entry does not quote."""
    found = []
    for call, _, code in warnings_in(trees):
        words = [text for argument in call.args for text in texts(argument)]
        is_worded_here = any(len(re.findall(r"\w+", text)) > 2 for text in words)
        if code not in ENTRIES or (
            is_worded_here and not any(is_in(quote, words) for quote in ENTRIES[code][1])
        ):
            found.append(ast.unparse(call))
    return found


def outdated(trees):
    strings = [text for tree in trees for text in texts(tree)]
    return [quote for quote in quotes(PAGE) if not is_in(quote, strings)]


@pytest.fixture(scope="module")
def trees():
    return list(map(ast.parse, SOURCES))


def test_every_warning_has_the_code_of_an_entry_that_quotes_it(trees):
    assert unlisted(trees) == []


def test_every_entry_has_a_warning_of_its_sections_class(trees):
    given = {(code, SECTIONS.get(kind)) for _, kind, code in warnings_in(trees)}
    assert {(code, section) for code, (section, _) in ENTRIES.items()} - given == set()


def test_no_two_headings_have_one_anchor():
    anchors = list(map(anchor, re.findall(r"^#+ (.*)", PAGE, re.M)))
    assert sorted(anchors) == sorted(set(anchors))


def test_every_quotation_is_in_the_source(trees):
    assert outdated(trees) == []


@pytest.mark.parametrize(
    "call",
    [
        "warn(FitWarning, worded_elsewhere, code='something-new')",
        "warn(FitWarning, f'{name} is something new.', code='aliased')",
        "warn(FitWarning, 'A few weights dominate the sample', code='aliased')",
        "FitWarning(without_a_code)",
        "note('cause', name, 'This is something new.', code='stays-text')",
    ],
)
def test_a_new_warning_or_a_wrong_code_is_noticed(call):
    assert unlisted([ast.parse(call)]) == [call]


def test_a_reworded_warning_is_noticed():
    reworded = [ast.parse(text.replace("weights dominate", "weights rule")) for text in SOURCES]
    assert "A few weights dominate the sample" in outdated(reworded)
