"""Sphinx configuration."""

from importlib.metadata import version as installed_version

project = "astropipspkg"
author = "The astropipspkg developers"
copyright = "2026, the astropipspkg developers"
release = installed_version(project)

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
html_theme = "furo"

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
