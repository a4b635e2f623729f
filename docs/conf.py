"""The manual as a site. `make docs` builds it in build/site, and its pages load nothing from the network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

from tmmc_mpi import __version__

project, release = "tmmc-mpi", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the two dashes of a flag into one

add_module_names = False
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autoclass_content = "both"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_show_copyright = html_copy_source = False


def write_mathml(writer: HTML5Translator, formula: nodes.Element) -> None:
    """Browsers draw MathML with no script."""
    drawn = convert(formula.astext(), display="block" if isinstance(formula, nodes.math_block) else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", drawn):  # the converter passes these through as text
        logging.getLogger(__name__).warning("unknown command %s in a formula", unknown[0], location=formula)
    writer.body.append(drawn)
    raise nodes.SkipNode


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """The home page's tables of pages are also the sidebar, so it reads well without the site too."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            if pages := re.findall(r"^\| \[([^]]+)\]\(([^)#]+)\.md\)", section, re.M):
                entries = "".join(f"{title} <{path}>\n" for title, path in pages)
                caption = section.split("\n")[0]
                source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def escaped(mark: re.Match[str]) -> str:
    """An escaped space lets a name in backticks touch the text beside it."""
    return rf"\ {mark[0]}\ " if mark[0].startswith("`") else rf"\{mark[0]}"


def mark_up_docstring(
    app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """Docstrings are plain text, in which an indented paragraph is code, and * and | are themselves."""
    marked: list[str] = []
    for paragraph in "\n".join(lines).strip("\n").split("\n\n"):
        if not paragraph.startswith(" "):
            paragraph = re.sub(r"`[^`]*`|[*|_]", escaped, paragraph)
        elif not (marked and marked[-1].startswith(" ")):
            marked.append("::")
        marked.append(paragraph)
    lines[:] = [*"\n\n".join(marked).split("\n"), ""] if lines and what != "module" else []


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", mark_up_docstring)
