"""Sphinx's settings. build.py gathers the pages."""

import dlmcov

project, release = "dlmcov", dlmcov.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"dlmcov {release}"
html_static_path, html_css_files = ["static"], ["width.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
smartquotes = False  # they would turn --flag into a dash
myst_heading_anchors = 3
default_role = "py:obj"
toc_object_entries_show_parents = "hide"
add_module_names = False

autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_param = napoleon_use_rtype = False  # types are shapes and prose, and no links
napoleon_custom_sections = [("Attributes", "params_style")]


def _hide_private_constructor(app, what, name, thing, options, signature, returns):
    """Users do not construct results."""
    is_made_by_users = getattr(thing, "__module__", "").startswith("dlmcov.models")
    return ("", None) if what == "class" and not is_made_by_users else None


def setup(app):
    app.connect("autodoc-process-signature", _hide_private_constructor)
