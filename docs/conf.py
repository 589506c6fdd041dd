"""Sphinx settings for `./run docs`. Nothing here needs a network."""

from pygments.lexers.special import TextLexer

import rodd

project, release = "gr-rodd", rodd.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}

myst_heading_anchors = 4
# tests/system/test_docs.py checks the links, some of which lead out of this folder.
suppress_warnings = ["myst.xref_missing"]

autoclass_content = "both"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    # Members of these bases are not ours, or not for users.
    "inherited-members": "Block, gateway_block, basic_block, hier_block2, BaseException, object",
    "exclude-members": "start, stop, forecast, general_work, upstream_finished, key_fields",
}
napoleon_use_ivar = True
napoleon_attr_annotations = False


def setup(app):
    app.add_lexer("vectors", TextLexer)
