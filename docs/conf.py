"""The site that `make docs` builds. Any warning, such as a broken link, fails the build."""

import gpu_scan

project = "gpu_scan"
author = "The gpu_scan developers"
copyright = f"2026, {author}"
release = gpu_scan.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
# The source is the whole repository, so that a link to a notebook is the same in both.
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb"]
exclude_patterns = ["**/.ipynb_checkpoints", "docs/_templates", ".*", "build"]
myst_heading_anchors = 3
# The tests run the notebooks, and the site shows their saved output.
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "code"
# Dashes only, since an option's quoted value must paste as it is.
smartquotes_action = "D"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# This style keeps several names on one line together.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"gpu_scan {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
