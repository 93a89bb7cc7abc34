"""Sphinx's settings for the site, which `python -m tools.site` builds."""

import re

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

project = "sector-xi"
html_title = project
html_theme = "furo"
html_copy_source = False
html_show_copyright = False
# Excerpts are fetched, which a browser refuses on a site opened from disk.
html_show_search_summary = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source is the whole repository, so that a page's links are the same there and on the site.
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs/**",
    "reports/experiments/README.md",
]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 4
highlight_language = "text"

# Docstrings put names between single backticks, and give their arguments' types in words.
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

_ROW_WITH_LINKS = re.compile(r"^\| (\w*) ?\|(.*\]\(.*)$", re.MULTILINE)
_LINKED_PAGE = re.compile(r"\]\(([^)#]+)\.md\)")


def _add_sidebar(app: Sphinx, name: str, source: list[str]) -> None:
    """The groups of the README's table of pages, and then the reference."""
    if name != root_doc:
        return
    groups: dict[str, list[str]] = {}
    caption = ""
    for readers, cells in _ROW_WITH_LINKS.findall(source[0]):
        caption = readers or caption
        groups.setdefault(caption, []).extend(_LINKED_PAGE.findall(cells))
    groups["Reference"] = ["docs/reference/*"]
    for caption, pages in groups.items():
        options = [":hidden:", ":glob:", f":caption: {caption}"]
        source[0] += "\n".join(["\n```{toctree}", *options, *pages, "```\n"])


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _add_sidebar)
