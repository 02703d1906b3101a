"""The manual as a site: python scripts/bootstrap.py sphinx docs site"""

from gpumis import __version__

project, release = "gpumis", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
