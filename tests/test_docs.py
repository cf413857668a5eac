"""Every vignette, and every example in the README and the docs, runs."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import nestedcohort as nested
from nestedcohort.methods.result import Result

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
WRITTEN = [page for page in PAGES if page.parent.name != "vignettes"]
VIGNETTES = sorted((ROOT / "vignettes").glob("*.py"))
ZINC = ROOT / "vignettes" / "zinc.py"

make_page = runpy.run_path(str(DOCS / "build.py"))["page"]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


@pytest.fixture(autouse=True)
def elsewhere_and_offline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NESTEDCOHORT_ZINC", str(tmp_path / "absent.RData"))


def assert_page_is_current(vignette, folder):
    made = make_page(vignette, folder)
    shown = (DOCS / "vignettes" / f"{vignette.stem}.md").read_text("utf-8")
    assert shown.splitlines() == made.splitlines(), f"Run: python docs/build.py {vignette.stem}"
    for figure in re.findall(r'figures / "(.+?)"', vignette.read_text("utf-8")):
        assert (folder / "example_figures" / figure).stat().st_size > 10_000


@pytest.mark.parametrize("vignette", [v for v in VIGNETTES if v != ZINC], ids=lambda v: v.name)
def test_a_vignettes_page_shows_what_it_prints(vignette, tmp_path):
    assert_page_is_current(vignette, tmp_path)


def test_the_zinc_page_shows_what_the_real_data_give(zinc, tmp_path, monkeypatch):
    monkeypatch.setattr(nested, "load_zinc", zinc.copy)
    assert_page_is_current(ZINC, tmp_path)


@pytest.mark.filterwarnings("ignore:The coefficient of basehistCIS rests on very few")
def test_without_its_data_the_zinc_vignette_says_first_and_last_that_it_simulates(tmp_path):
    first, *_, last = blocks(make_page(ZINC, tmp_path), "text")
    assert first.startswith("SIMULATED DATA")
    assert last == first


@pytest.mark.parametrize("page", WRITTEN, ids=name_of)
def test_a_pages_examples_run_and_print_what_it_shows(page):
    names, text = {}, page.read_text("utf-8")
    for source in blocks(text, "python"):
        exec(source, names)
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(text, "pycon")), names, "", "", 0
    )
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    assert doctest.DocTestRunner(optionflags=flags).run(examples).failed == 0
    written = [path.name for path in Path().iterdir()]
    assert all(name.startswith("example_") for name in written), "It may replace a reader's file."


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", WRITTEN, ids=name_of)
def test_a_page_has_no_example_that_the_tests_would_pass_over(page):
    text = page.read_text("utf-8")
    assert set(re.findall(r"^ *```\w+", text, re.M)) <= {
        f"```{language}" for language in ("pycon", "python", "r", "sh", "text")
    }
    assert text.count(">>> ") == "".join(blocks(text, "pycon")).count(">>> ")


def final_classes(cls):
    return [final for each in cls.__subclasses__() for final in final_classes(each)] or [cls]


def test_the_reference_lists_everything_public_and_every_result():
    """The site has a page for each name in a first column."""
    reference = (DOCS / "reference.md").read_text("utf-8")
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.+?) \|", reference, re.M)))
    results = [cls.__name__ for cls in final_classes(Result)]
    assert [name for name in [*nested.__all__, *results] if name not in listed] == []
