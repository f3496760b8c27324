"""Sphinx's settings. The source folder is the repository, so that links work as on GitHub."""

import sys
from pathlib import Path

import cmformula

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS))

project = "cmformula"
release = cmformula.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "builder.extension",
]
root_doc = "docs/index"
exclude_patterns = [p.name for p in DOCS.parent.iterdir() if p.name not in ("docs", "vignettes")]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # as on GitHub, so that two prices are no equation
myst_heading_anchors = 4

default_role = "literal"  # docstrings put code in single backticks
smartquotes = False  # and their quoted arguments must be fit to copy
add_module_names = False
autodoc_typehints = "none"
autosummary_generate = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"cmformula {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
html_theme_options = {"top_of_page_buttons": []}
