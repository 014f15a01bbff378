"""The manual as a site. Its source is the repository's root, so links work there and here alike."""

from hclimits import __version__

project = "hclimits"
release = __version__
copyright = "The hclimits developers"
root_doc = "docs/index"
include_patterns = [
    "docs/*.md",
    "notebooks/*.ipynb",
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
# The tests run the notebooks.
nb_execution_mode = "off"
# Curled quotes and joined dashes would change the flags that readers copy.
smartquotes = False
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# As parameters, several attributes can share one line, as they do in the docstrings.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_attr_annotations = False


def setup(app):
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-signature", without_private_constructor)


def without_private_constructor(app, what, name, value, options, signature, returned):
    """Users never build a result themselves; the classes that they do build list parameters."""
    return ("", None) if what == "class" and "Parameters\n" not in value.__doc__ else None
