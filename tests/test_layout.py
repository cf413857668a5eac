"""No module imports itself by way of others, even for a type. `lint-imports` holds the layers."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "nestedcohort").rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        for name in node.names if isinstance(node, ast.ImportFrom) else ():
            module = f"{node.module}.{name.name}"
            yield module if module in MODULES else node.module


def test_the_imports_have_no_circle():
    graph = {name: set(imported(path)) & MODULES.keys() for name, path in MODULES.items()}
    assert list(TopologicalSorter(graph).static_order())[-1] == "nestedcohort"
