"""The settings of Sphinx. Neither `scripts/docs` nor the site that it builds needs a network."""

import sys
from pathlib import Path

import relay_gym

sys.path.append(str(Path(__file__).parent / "extensions"))

project = "relay-gym"
release = relay_gym.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "docstrings",
    "listings",
    "navigation",
]
source_suffix = {".md": "markdown"}
exclude_patterns = ["measure"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: text in straight quotes is often a value to be copied

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what each argument may be
napoleon_numpy_docstring = False
napoleon_use_ivar = True
python_maximum_signature_line_length = 200
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"relay-gym {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
