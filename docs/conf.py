"""The manual as a site: python -m sphinx -EW docs build/site. It needs no network and no data."""

import sys
from pathlib import Path

import nestedcohort

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = html_title = "nestedcohort"
release = nestedcohort.__version__

extensions = ["myst_parser", "contents", "api_pages"]
myst_heading_anchors = 3
default_role = "py:obj"  # A name in single backticks in a docstring links to its page.
smartquotes = False  # Curled quotes would break an argument that is copied from its page.
highlight_language = "python"
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_search_scorer = str(Path(__file__).parent / "_site" / "scorer.js")
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False
html_sidebars = {
    page: []
    for page in ("start", "porting", "methods", "simulations", "speed", "architecture", "search")
}
html_context = {"default_mode": "auto"}
html_theme_options = {
    "navbar_align": "left",
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
}
