"""The manual as a site: sphinx-build -W docs build/manual"""

import os
from pathlib import Path

from livetomo import __version__

project, release = "livetomo", __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "sphinxcontrib.katex",
]
exclude_patterns = ["examples"]
html_theme = "furo"
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar = True
default_role = "code"

shared = Path(os.environ.get("LIVETOMO_TEST_DATA", Path(__file__).parents[2] / "shared"))
data = Path(os.environ.setdefault("LIVETOMO_DATA", str(shared.absolute() / "data")))
has_data = data.is_dir() or bool(os.environ.get("LIVETOMO_NO_SKIPS"))
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": "." if has_data else "figure_",  # the others are shown, but not run
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 1e9,
    "show_signature": False,
}
