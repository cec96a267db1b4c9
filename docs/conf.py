"""Settings for the site. From the checkout: python dev sphinx-build -W docs outputs/site"""

from importlib.metadata import version as installed_version

project = "simstudy"
release = installed_version("simstudy")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "sphinxarg.ext"]
html_theme = "furo"
html_title = f"simstudy {release}"
html_show_copyright = False
templates_path = ["templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"  # As in Markdown, one pair of backticks marks code.
smartquotes = False  # It would turn the two hyphens of an option into a dash.

autodoc_typehints = "none"  # The docstrings give the types, in words.
add_module_names = False
numpydoc_show_class_members = False
