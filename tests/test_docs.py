"""Every vignette, and every example in the README and the docs, runs."""

import doctest
import re
import runpy
import shutil
from pathlib import Path

import pytest

import nestedcohort as nested

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
VIGNETTES = sorted((ROOT / "vignettes").glob("*.py"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run(vignette, folder):
    """Run a copy, so that its figures land outside the checkout."""
    runpy.run_path(shutil.copy(vignette, folder))


@pytest.fixture(autouse=True)
def elsewhere_and_offline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NESTEDCOHORT_ZINC", str(tmp_path / "absent.RData"))


@pytest.mark.parametrize("vignette", VIGNETTES, ids=lambda path: path.name)
def test_a_vignette_runs_and_saves_its_figures(vignette, tmp_path, capsys):
    run(vignette, tmp_path)
    printed = capsys.readouterr().out
    assert printed
    for figure in re.findall(r'figures / "(.+?)"', vignette.read_text("utf-8")):
        assert (tmp_path / "figures" / figure).stat().st_size > 10_000
    if vignette.name == "zinc.py":
        lines = printed.splitlines()
        assert lines[0].startswith("SIMULATED DATA")
        assert lines[-2] == lines[0]


def test_the_zinc_page_shows_what_its_vignette_prints(zinc, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(nested, "load_zinc", zinc.copy)
    run(ROOT / "vignettes" / "zinc.py", tmp_path)
    shown = "".join(blocks(ROOT / "docs" / "zinc.md", "text"))
    assert shown.split() == capsys.readouterr().out.split()


@pytest.mark.parametrize("page", [p for p in PAGES if p.name != "zinc.md"], ids=lambda p: p.name)
def test_a_pages_examples_run_and_print_what_it_shows(page):
    names = {}
    for source in blocks(page, "python"):
        exec(source, names)
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), names, "", "", 0
    )
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    assert doctest.DocTestRunner(optionflags=flags).run(examples).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_pages_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in nested.__all__ if name not in reference] == []
