"""The manual as a site: python scripts/bootstrap.py sphinx docs site"""

import logging
import sys
import warnings
from pathlib import Path

import gpumis

sys.path.append(str(Path(__file__).parent / "extensions"))

project = "gpumis"
release = gpumis.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "array_like",
    "commands",
    "links",
    "mathml",
]
exclude_patterns = ["examples"]
html_math_renderer = "mathml"
html_theme = "furo"
html_show_copyright = False
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
}

# Sphinx would print the notes of every run.
logging.getLogger("gpumis").setLevel(logging.WARNING)
# An example must not show a result that gpumis itself doubts.
warnings.simplefilter("error", gpumis.ResultWarning)
