"""Sphinx settings for `./run docs`. Neither the build nor the site needs a network."""

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer

import rodd

project, release = "gr-rodd", rodd.__version__
extensions = ["myst_parser"]
html_theme, html_title = "furo", "gr-rodd"
html_show_copyright = False
highlight_language = "text"
html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# tests/system/test_docs.py checks the links, some of which lead out of this folder.
suppress_warnings = ["myst.xref_missing"]


def write_math(translator, node):
    """As MathML, which browsers draw themselves. MathJax would be fetched from another site."""
    if isinstance(node, nodes.math):
        translator.body.append(convert(node.astext()))
    else:
        translator.body.append(
            f'<div style="overflow-x: auto">{convert(node.astext(), display="block")}</div>'
        )
    raise nodes.SkipNode


def setup(app):
    for name in ("csv", "vectors"):
        app.add_lexer(name, TextLexer)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
